"""The default method. docs/auto.md explains how it works.

run        the entry: from a job to its solves, and from those to an answer
tracking/  frame after frame, on a working set that is kept between them
glm/       the lasso with another loss, row weights, an offset or site effects
model/     the problem that is really solved: centring, bases, paths, folds, batches
solvers/   the outer algorithms, which decide which columns matter
inner/     solvers on a working set of columns alone
operators/ A, spread over the network, behind one interface for both partitions
tuning     the tuned numbers, each with its reason
"""
