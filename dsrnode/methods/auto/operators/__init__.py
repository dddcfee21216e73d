"""A, spread over the network, behind one interface for both partitions.

operator        that interface: all that solvers use
working_set     what one node holds, and the arithmetic that needs no other node
column_copy     a dense working set, copied side by side for speed
precision       how many bits each sum keeps
rows            rows split: the root, which runs the solver and asks for sums
rows_worker     rows split: any node's part of each sum
rows_messages   rows split: the requests and the sums
gram_cache      rows split: the working set's Gram matrix, kept at the root
columns         columns split: every node runs the solver on its own entries of x
columns_gram    columns split: products with the Gram matrix, and direct solves
hermitian       a Hermitian matrix as the half that is sent
"""
