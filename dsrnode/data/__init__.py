"""A node's share of the data. `readers` has the file formats, and `matrices` the matrix types."""
