"""From a job's options to the problems that solvers see. docs/models.md describes the options.

refusals  models that have no meaning
design    the centred, scaled or transformed A and b, and the way back to the user's x
moments   means and deviations across the network
bases     the bases in which a signal may be sparse
path      the values of λ
folds     cross-validation
batch     series of problems that share their rounds
journal   what has been solved so far, to show it and to resume from it
"""
