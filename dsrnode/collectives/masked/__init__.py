"""Masked sums: only the total over all nodes can be read. docs/privacy.md says against whom.

Each pair of *partners* derives a stream of random numbers, which one adds to its term and the other
subtracts. The streams cancel in the total, and in no smaller sum.

network   the collectives of a masked job: all that a method or the final check uses
partners  who is whose partner, and how they agree on a key through the tree
streams   from those keys to masks, with the primitives of `cryptography`
fields    a term as vectors of real numbers, and back
windows   which binary places of those numbers travel
digits    the vectors in their windows, as one long whole number, and back
ring      the addition of such numbers
"""
