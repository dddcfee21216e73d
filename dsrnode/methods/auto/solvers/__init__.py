"""The solvers. Each works through an `Operator`, and so on either partition.

solver             the entry: which solver takes a problem, and from where it starts
working_set_method bp, bpdn and the lasso: lassos on a growing set of columns
continuation       which lasso comes next, for each of those problems
path_method        a path of lassos, in runs that share their rounds
primal_dual        the convex problems on a matrix-free A, with no working set
variation/         the convex problems under total variation
interior_point     a hard bp with columns split
greedy             bp's fast path: a sparse exact fit
screening          the columns that stand out from the noise, for that fit
dual_certificate   the proof that such a fit is the best
hard_thresholding  ksparse
support_search     its search for a better support
support_fit        its best fit on one support
assessment         the duality gap of the present x and y
stall              when to give up
outcome            how a solve ends, and its count of iterations
"""
