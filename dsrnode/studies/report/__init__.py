"""A result as one HTML page that holds no script and fetches nothing.

page.py          the sections, in order
coefficients.py  the table of coefficients
charts.py        the path and the cross-validation curve, as SVG
departures.py    what left each site
markup.py        elements, in which users' text stays text
"""
