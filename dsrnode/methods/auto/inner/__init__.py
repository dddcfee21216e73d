"""Inner solvers: they work on the working set alone, and see A only as its Gram matrix G.

gram                 G, whether it is a matrix at the root or spread over the nodes
joint_gram           G for several right-hand sides that share a support
group_damping        what Newton's steps add to G under a group norm
conjugate_gradients  least squares
subproblem           the lasso on the working set
lasso                solves it, by `fista` and, if that is slow, by `newton`
group_newton         a shortcut for a group lasso that is nearly solved
active_set           many of them on one G, from starts that are nearly right
path                 solves a run of them, mostly by `homotopy`
"""
