"""Columns split: each node keeps its own block of x."""
