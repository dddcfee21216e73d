"""The rounds in which the sites prepare their tables alike. A plain job imports none of this.

site_table.py  one site's steps, and its refusals
by_rows.py     with rows split: agree on the levels and the means
prepared.py    what that gives: a share, and the job as the method is to see it
union.py       the union of the sites' level names, as a sum
by_columns.py  with columns split: agree on the rows and on where each block lies
describing.py  the job that only summarises the columns
"""
