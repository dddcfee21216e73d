"""The final check: whether an answer is true of the data as the nodes loaded it.

A solver can reach a small gap for another problem than the user's: one with a column dropped, a
step left over from other data, or a wrong scale. So nothing here comes from `methods`. The check
takes only the job, the x and the intercept that will be reported, and a dual vector, and does
its own products, means, variances and transforms.

    claims      what is claimed, and what is found
    products    A x and Aᴴy at one node, from the stored entries
    definitions the loss and the penalty
    grouping    the groups of columns that a penalty takes together
    transforms  a signal's coefficients in a basis
    other_losses  the rows' sums for the lasso with another loss, weights or site effects
    evidence    the few sums that decide, over rows and over columns
    variation   the sums over columns under total variation
    measuring   one node's terms of those sums
    messages    how they travel
    verdicts    from those sums to the objective, the gap and any objection
    check       the rounds that gather the sums, on either partition
"""
