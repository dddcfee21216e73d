"""The lasso with another loss than least squares, or with row weights, an offset or site effects.

    min  Σ v ℓ(A x + c + offset, b) + λ Σ w φ(x) + ½ ridge ‖x‖²

Both solvers take proximal Newton steps: each solves a lasso on a quadratic model of the loss.

run            the entry: from a job to its series of problems, and from those to an answer
sample         a node's rows, and the arithmetic on them
weighted       products in which the rows have weights
set_up         the sums that come before any step, and the refusals that they show
plan           the problems of a job: for each series, one λ or a path
ledger         what has been solved so far, to show it and to resume from it
gap            how near a point is to the answer
search         one problem's line search, and when it ends
in_runs        rows split: many problems share each round, and the root keeps Hessians
fit            the root's state of one of those problems; hessians has the quadratic models
worker         any node's part of those rounds; messages has what they send
by_reweighting any other data: each step is a least-squares lasso for `auto`'s other solvers
row_spaces     where that lasso is posed
uncertainty    the standard errors of an unpenalised fit
"""
