"""A lasso, frame after frame, on columns of the Gram matrix that the root keeps.

solver     the rounds of one frame, at every node
kept_gram  the root's columns of AᴴA, and the lasso on them
messages   what travels
"""
