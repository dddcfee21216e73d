"""Rows split: each node keeps a copy of x, and the copies are pulled together."""
