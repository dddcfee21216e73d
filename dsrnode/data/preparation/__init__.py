"""From a table as it was loaded to the matrix of a job. Nothing here talks to another site.

roles.py    which columns a job's options name
columns.py  one site's columns: their missing values and levels, and the matrix that they give
recipe.py   what the sites agreed on, as plain data, so that new rows can be prepared alike
summary.py  the figures of `describe`
"""
