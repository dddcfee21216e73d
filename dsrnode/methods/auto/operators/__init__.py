"""A, spread over the network, behind one interface for both partitions.

operator           that interface: all that solvers use
working_set        one node's part of the working set, of x and of y
column_copy        a dense working set, copied side by side for speed
precision          how many bits each sum keeps
rows               rows split: the root, which runs the solver and asks for sums
rows_worker        rows split: any node's part of each sum
rows_messages      rows split: the requests and the sums
gram_cache         rows split: the working set's Gram matrix, kept at the root
columns            columns split: every node runs the solver on its own entries of x
columns_gram       columns split: products with the Gram matrix, and direct solves
columns_newton     columns split: a run of lassos in step, where rows or columns are few
columns_gradients  columns split: the same where both are many
span               columns split: a few columns, in the coordinates of their own span
normal_equations   columns split: the systems of the interior-point method
hermitian          a Hermitian matrix as the half that is sent
"""
