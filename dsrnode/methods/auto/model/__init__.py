"""From a job's options to the problems that solvers see. docs/models.md describes the options.

refusals          options that do not suit the data or each other
design            the centred, scaled or transformed A and b, and the way back to the user's x
moments           means and deviations across the network
bases             the bases in which a signal may be sparse
path              the values of λ
series            problems that are solved one after another, such as a path's
batch             series that share their rounds
folds             which rows each fold holds out
cross_validation  a path on each fold, and the choice of λ
fold_grams        the same in one round, for few columns
selection         from held-out errors to the chosen λ
reporting         from solutions to the user's x and intercept
journal           what has been solved so far, to show it and to resume from it
"""
