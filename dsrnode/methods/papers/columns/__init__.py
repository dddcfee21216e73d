"""Columns split: each node keeps its own block x_p of x, and all hold the same b.

All three methods are from "Distributed Algorithms for Sparse Reconstruction", and numbers in
brackets are its equations. Its dual vector λ is `dual` in the code.
"""
