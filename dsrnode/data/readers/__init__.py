"""Files to arrays: one module for each format, and `formats` to find A and b in them."""
