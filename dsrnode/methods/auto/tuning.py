"""The tuned numbers of `auto`, each with its reason.

No status rests on any of them. A poor value costs time, rounds or bytes, and at worst makes a job
end as `stopped`. The few numbers that a status does rest on stand beside their use, and say so.
"""

# Rounding of sums: operators/precision.py

FINE_BITS = 16  # a quarter of the bytes, and enough that exact corrections are rare
MEDIUM_BITS = 8  # with --optimize bytes: enough to see which columns are near their bounds
COARSE_BITS = 4  # with --optimize bytes: enough to see which columns stand out
COARSE_PASSES = 8  # an easy problem is done by then, and a hard one needs more bits
FEW_COLUMNS = 500  # their correlations are not worth rounding
LONG_PRODUCT = 2000  # from here on, sending a vector costs more than rounding it
ROUNDED_SHRINKS_TO = 1e-4  # what products of 16 bits allow one inner solve
EXACT_SHRINKS_TO = 1e-6  # what a Gram matrix allows, as it squares the condition number
# The squared residual after an inner solve is a difference, and so known only to these shares.
ROUNDED_FORETELLS_TO = 1e-5
EXACT_FORETELLS_TO = 1e-10

# The Gram matrix: operators/gram_cache.py, rows.py, rows_worker.py and columns_gram.py

GRAM_COLUMNS = 2048  # the largest set whose dense Gram matrix the root keeps: 34 MB
SPARSE_GRAM_ENTRIES = 1_000_000  # a sparse one with more is given up: it is no cheaper than rounds
SMALL_SET = 400  # its Gram matrix pays even where it must be formed by products
ROUNDED_SET = 200  # from here on, a rounded Gram matrix saves more than its corrections cost
GRAM_DRIFT = 1e-3  # of the shortest column's square: the most that rounding may move eigenvalues
GRAM_SPEED = 30  # how many multiplications a matrix product does in the time of one in a pass
USUAL_INNER_STEPS = 100  # to tell whether an inner solve should leave the event loop
DIRECT_ROWS = 1536  # the largest order of a matrix A D Aᴴ that is summed: 9 MB a message
NUMBERS_PER_ROUND = 8000  # a round on a fast link takes about as long as sending so many
SPAN_SHARE = 0.5  # of the rows: a hard problem's set with fewer columns is solved in its own span
OUTER_PRODUCT_ENTRIES = 1 << 20  # of the columns that are multiplied at a time, to bound memory

# Copies of the working set: operators/working_set.py and column_copy.py

COPY_SHARE, COPY_BYTES = 0.4, 16e6  # of the block, and on top: the memory that a copy may take
COPY_GROWTH = 4  # room to reserve, per column held; moving the copy costs more than spare room
MOVED_ENTRIES = 1 << 16  # at a time, so that the temporary stays in the processor's cache
GATHERED_ENTRIES = 1 << 18  # at a time; more than that, as each gather visits every row
SINGLE_COPY_ENTRIES = 1 << 15, 1 << 22  # the sizes at which a copy in single precision pays

# Conjugate gradients: inner/conjugate_gradients.py

FLAT_CURVATURE = 1e-15  # below this share of the residual's size, curvature is rounding
NEXT_STEP_MARGIN = 2  # real columns are less orthogonal than random ones
NEXT_STEP_LEAST_ERROR = 0.05  # a guessed step is never trusted further
LOCAL_STEPS = 300  # at the root they cost no round, so the limit only ends a hopeless solve

# Gradient steps: inner/lasso.py and fista.py

FINEST_ACCURACY = 1e-15  # what double precision allows
GRADIENT_STEPS = 300  # at most, in the first solve; twice as many after each failure
LEAST_GRADIENT_STEPS = 30  # an easy lasso is solved by then, however cheap Newton's steps are
DIRECT_SOLVES_PER_NEWTON_RUN = 10  # what Newton's method usually takes
FAILURES_BEFORE_NEWTON = 3  # where it has no direct solves, and so is dearer
STEPS_PER_LOCAL_TEST = 4  # with a local Gram matrix, the test costs as much as a step
RATE_OVERSHOOT = 1.3  # a step may be this much too long; FISTA stays stable up to 4/3
RATE_CUT, RATE_GROWTH = 0.8, 1.05  # about one step in five is then taken again
MOST_RATE = 1e3  # keeps the rate finite where G is flat

# Newton's steps: inner/newton.py

FIRST_REACH = 30.0  # a short proximal step is safe, and the reach soon grows
LEAST_REACH, MOST_REACH = 1.0, 1e11  # no better than a gradient step; G's rounding would show
REACH_GROWTH = (2, 8.0), (5, 3.0), (float("inf"), 1.5)  # by how few Newton steps it needed
REACH_CUT = 10  # after a proximal step that would not converge, and for each new lasso
NEWTON_STEPS_PER_CENTRE = 25  # more means that the reach is too long
NEWTON_STEPS_PER_REPORT = 60  # then the outer loop reports, and goes on
MOST_NEWTON_STEPS = 600  # if not even one proximal step has succeeded
NEWTON_SYSTEM_ACCURACY = 1e-4  # squared: two digits keep Newton's method fast
NEWTON_SYSTEM_STEPS = 300  # of conjugate gradients, where there is no direct solve
CHEAP_DIRECT_PRICE = 3  # in products: conjugate gradients would take more
NEWTON_GOOD_PROGRESS = 10  # a whole step that shrinks the squared error so much is always taken
FLAT_SLOPE = 1e-3  # of the first slope: a whole step that ends so flat is taken too

# Newton's steps on groups: inner/group_newton.py

GROUP_NEWTON_ENTRIES = 400  # nonzeros: with more, three direct solves cost more than gradient steps
GROUP_NEWTON_STEPS = 10  # from a near start they take two to four
GROUP_NEWTON_SETBACK = (
    100  # times the least squared error: a group that enters raises it for a step
)

# The working-set method: solvers/working_set_method.py, assessment.py and stall.py

NEAR_BOUND = 0.85  # a column this close to its bound is likely to be needed soon
MERELY_NEAR = 1e-30  # scales such a column's score below that of any that breaks its bound
FEWEST_ADDED = 64  # columns cost little beside a round
ADDED_PER_ROW = 1 / 16  # so that a large problem's first sets are not needlessly small
GROWTH, LOCAL_GROWTH = 1.0, 0.5  # columns added per nonzero; a Gram matrix makes each dearer
IDLE, IDLE_WITH_GRAM = 0.3, 1.0  # idle columns per nonzero that are kept before all are dropped
FULLEST_GRAM = 0.95  # of its largest size; the rest is for the remainder of the last group added
INCOMPLETE_ACCURACY = 0.05  # per unit of excess, while the set lacks columns that it needs
MOST_EXCESS = 20  # beyond it, that accuracy would be no accuracy at all
FREE_ACCURACY = 1e-5  # as a cosine, per unit of accuracy: brings free columns below ORTHOGONAL
BLURRED = 0.1  # of the least bound: a rounding error that hides which columns break theirs
EARLY_ITERATIONS = 2  # in these the error is large only because the residual still is
NOTICEABLE_ROUNDING = 0.01  # of the tolerance: rounding that costs the gap less is not forgiven
REAL_GAIN = 0.7  # a gap that falls by less may only be wandering
PATIENCE = 60  # iterations without a real gain; continuation can need dozens
PATIENCE_AT_ROUNDING = 6  # enough for `tighten` to reach the finest accuracy
ROUNDING_GAP = 1e-7  # below it, a solved lasso whose gap stays is held up by rounding
UNSOLVED_ROUNDING_GAP = 1e-11  # the same, where the inner solver ran out of steps
OUTSIZED_COLUMN = 1e4  # times the shortest column in use: worth telling the user of

# Continuation: solvers/continuation.py

LOOSE = 0.02  # the accuracy of a lasso that is only a stop on the way
FINAL_ACCURACY = 0.3  # of the tolerance: the gap is then usually within it
TIGHTENING = 0.1  # when it is not
FIRST_DESCENT = 0.02  # of the λ that x solves: further at once would add far too many columns
DESCENT_FACTOR, DESCENT_EXCESS = 0.1, 5  # each later cut of λ, once no bound is broken by more
FIRST_LAMBDA = 0.2  # of the λ that x solves, for bp and bpdn: a first lasso that is quick
WARM_LAMBDA = 1e-3  # of ‖b‖² / penalty(x): keeps a given x, and leaves the lasso well-posed
NEGLIGIBLE_SIGMA = 1e-3  # of bp's allowed residual: a search for so small a σ would be ill-posed
MULTIPLIER_EXCESS = 0.3  # multipliers change only once the set is about right
MULTIPLIER_CUT = 0.25  # of λ, with each change of the multipliers
FAST_PROGRESS = 0.02  # a residual that shrinks so fast needs no smaller λ
SLOW_PROGRESS, STEEP_CUT = 0.9, 0.02  # one that hardly shrinks waits for a far smaller entry
ACCURACY_PER_CHANGE = 0.01  # a lasso's error must stay well below the multipliers' step
ACCURACY_PER_MISS = 0.01  # and well below the distance of its residual from σ
TRUSTED_ACCURACY = 10  # times that: a trial that is no worse still steers the search
COARSEST_TRIAL = 0.3  # however far from σ
CARE_AFTER_MISPLACING = 0.25  # trials have proved too coarse
WIDEST_MARGIN = 1e-3  # inside σ, at a loose tolerance
LEAST_RESIDUAL_RATIO = 1e-3  # keeps the logarithm of a residual of 0 finite
LEAST_SECANT = 1e-11  # between two λ, relatively; closer, and rounding sets the slope
HIDDEN_SLOPE = 1e-6  # of the steepest slope: stands in for one that inexact solves have hidden
OVERSHOT_RESIDUAL = 0.95  # of σ: with groups, so low a residual ends a trial that lacks columns
FLAT_RESIDUAL = 0.99  # a residual that falls by less allows the steep cut
SECANT_CUT, SECANT_RISE = 0.15, 10  # further at once, and the support would change too much

# Primal-dual steps: solvers/primal_dual.py

UNEVENNESS = 1.5  # the largest eigenvalue over their mean: 1 for orthonormal rows, 30 for a blur
BPDN_UNEVENNESS = 8  # more, as the working-set method would have to search for λ
RELAXATION = 1.7  # below 2 it converges; this takes a third fewer steps than 1
FIRST_THRESHOLD = 0.1  # the balance soon corrects it
PRIMAL_WEIGHT = 0.7  # 1 in theory; most of x's moves are thresholded away
FIRST_ADAPTIVITY, ADAPTIVITY_DECAY = 0.5, 0.95  # a balance that never settles can run away
STEPS_PER_ASSESSMENT, ASSESSMENTS_PER_BALANCE = 4, 2  # one costs about a step; moves must add up
PRIMAL_DUAL_PATIENCE = 25  # assessments in which the gap must halve, or Newton's steps do better
RUNAWAY = 100  # times ‖b‖: steps that reach such a residual are too long, and diverge
ROUGH_DISTANCE = 5e-4  # below this gap, correlations of 16 bits would hold the steps back
WIDEST_INSIDE = 0.3  # of σ: how far inside the constraint to aim, at a loose tolerance
POWER_STEPS, POWER_ACCURACY, POWER_MARGIN = 12, 1e-4, 1.1  # the estimate is always a little low

# Total variation: solvers/variation/

SPELL, LOCAL_SPELL = 24, 200  # steps between reports, each of which costs a round
FIRST_SMOOTHING = 0.2  # of an average difference; the balance soon corrects it
VARIATION_RELAXATION = 1.5  # less than for the l1 norm, as it magnifies the error of a denoising
VARIATION_WEIGHT = 0.8  # 1 in theory; a shorter step makes the denoising easier
VARIATION_ADAPTIVITY = 0.5  # half-way to the balanced rate, in the logarithm
BALANCE_GROWTH = 1.4  # of the steps so far: when the next balance comes
VARIATION_PATIENCE = 2000  # steps without a real gain; an ill-conditioned A has long plateaus
VARIATION_PATIENCE_SHARE = 3  # or so many times the steps before the last gain
STUCK_VIOLATION = 1e-5  # of ‖b‖: a stall so far outside the constraint is not due to rounding
DENOISING_ACCURACY = 0.005  # of the gap: at 0.03 the steps take half as many rounds again
STEPS_PER_DENOISING_TEST = 10  # a test costs about a step
DENOISING_TESTS = 30  # then the next denoising goes on from there
DENOISING_WORK = 2000  # multiplications for each pixel, to tell when to leave the event loop

# The interior-point method: solvers/interior_point.py and operators/normal_equations.py

NORMAL_WORK = 3e10  # rows² times columns: a matrix then takes about a second to form
NORMAL_DAMPING = 1e-10  # of the diagonal; with less, y grows along A's near null space and stalls
INTERIOR_STEP = 0.95  # of the way to the boundary; nearer, and the next step is short
INTERIOR_PATIENCE = 10  # steps without a real gain; the first few often have none
INTERIOR_LATEST = 60  # iterations so far; leaves room for two or three tries that faults cut short
INTERIOR_OVERSHOOT = 0.01  # of the tolerance: x is then as exact as the other solvers leave it

# bp's greedy path: solvers/greedy.py and screening.py

GREEDY_ITERATIONS = 30  # an easy problem takes under ten
GREEDY_PROGRESS, GREEDY_SETBACKS = 0.8, 2  # a residual that twice falls by less will not vanish
GREEDY_OVERSHOOT = 3e-3, 0.1  # of the tolerance, at least and at most: the last digits are cheap
GREEDY_FINEST = 1e-14  # of ‖b‖: what double precision allows
FULL_SET = 0.7  # of the rows: a fit with more columns says little about which are right
CROWDED_SET = 0.2  # of the rows: from here on, entries that look like noise leave the set
NOISE_DEVIATIONS = 2.5  # keeps one false entry in eighty
FIT_FLATNESS, LOCAL_FIT_FLATNESS = 0.2, 1e-6  # a fit on an incomplete set is worth few rounds
FIT_STEPS = 40  # random columns need far fewer
SAMPLED_ENTRIES = 1e6  # below this size, a whole pass costs less than a wasted round
ROWS_PER_RESIDUAL_LEFT, LEAST_ROW_SHARE = 4, 0.25  # so that the missing columns still stand out
FALSE_SHARE = 0.45  # of the candidates, how many may be there by chance; the fit weeds them out
LOWEST_LEVEL = 1.8  # deviations; the levels below only leave room for a guess that was too high
DEVIATION_GUESS_RANGE = 0.8, 1.4  # outside it, the histogram's levels miss those that matter
ROWS_PER_MOST_CANDIDATES = 6  # more would make the fit ill-conditioned
ROWS_PER_FEWEST_CANDIDATES = 100  # fewer would waste the pass
FEW_CANDIDATES = 3  # times the fewest: the threshold has then settled

# bp's proof: solvers/dual_certificate.py

PINNED = 0.85  # of its bound: where a correlation that comes too close is held
HOPELESS_RATIO = 3.0  # times its bound: x is then not the best, and pins cannot help
PROOF_PASSES = 6  # two or three are usual
PROOF_REFINEMENTS = 4  # each gains four digits or more
PROOF_ACCURACY = 1 / 6  # of the tolerance: the largest error is a few times the typical one
LOCAL_PROOF_MARGIN = 1e4  # squared: a solve that costs no round can afford far more
PROOF_STEPS = 80  # a set that is 70% full needs about so many
DRAFT_ACCURACY = 0.05  # of a y that only shows where to pin
STIR_DEVIATIONS = 5  # among a million columns, one is stirred about so far

# ksparse: solvers/hard_thresholding.py, support_search.py and support_fit.py

LONGEST_TRIAL_STEP, STEP_HALVINGS = 2, 8  # from twice the best step to a sixty-fourth of it
LEAST_GAIN = 1e-3  # of the accuracy: a support that gains less is no better
SURE_GAIN = 1e-12  # of the loss: less may be rounding, and supports could cycle
ROUGH_FLATNESS, ROUGH_FIT_STEPS = 0.1, 30  # enough to compare supports, where steps are rounds
FINAL_FIT_STEPS = 1000  # after that, the problem counts as ill-conditioned
ROUGH_LOSS_ACCURACY, ROUGH_LOSS_STEPS = 1e-3, 40  # the same for other losses
LOSS_STEPS = 200  # then the outer loop reports, and goes on
RECENT_LOSSES = 10  # Barzilai and Borwein's steps must be allowed to go uphill for a while
LOSS_RATE_FACTOR = 4  # by which a step shrinks after failing, or grows where the loss is flat
UNEVEN_COLUMNS = 30  # times the shortest column: one so long leaves the other too few of 16 bits
NULL_ACCURACY, NULL_STEPS = 1e-8, 100  # squared: enough to leave a null vector standing out

# Paths: solvers/path_method.py

RUN_SPAN = 2.5  # by which λ falls in a run; further ahead, columns cannot be foretold
FREE_RUN_SPAN = 6.0  # where columns cost no bytes, the set is so large that few are missed
RUN_ENTRIES = 1 << 23  # lanes times a run's length times that of its vectors, to bound memory
RUN_SET_PER_NONZERO, RUN_SET_EXTRA = 2, 64  # more cost more bytes than the misses that they spare
RUN_SET_SLACK = 1.3  # times that size: idle columns stay while there is so much room
RUN_NEAR = 0.5  # of its bound: a column that is foretold to stay below it is left out
EXTENSION_TRUST = 0.5  # correlations bend as the support changes, so half their trend is believed
ROOM_PER_NONZERO = 1.2  # with less room in the set, a run would end at its first step
RUN_SETBACKS = 3  # runs in a row that prove nothing; then the working-set method takes over
RUN_PAUSE_GROWTH = 4  # so that a path of 100 steps wastes only a few such attempts
RUN_GRAM_BITS = 32  # a run has no later pass to correct it, and this leaves gaps near 1e-9

# Runs on a Gram matrix: inner/path.py and homotopy.py

PATH_ATTEMPTS = 5  # the homotopy, gradient steps, and three spells of Newton's steps
FACTORISATION_PRICE = 0.1  # in products with G, for each nonzero
EVENTS_PER_COLUMN = 4  # in one solve; any more are a cycle
LEAST_PIVOT = 1e-10  # of its square: a column with less outside the others' span depends on them

# Runs with columns split: operators/columns_newton.py

ROW_SPACE_ORDER = 128  # its matrix then has about NUMBERS_PER_ROUND entries
ROW_SPACE_ORDER_FOR_BYTES = 48  # past it, gradient steps often send less
ROW_SPACE_COLUMNS_PER_ROW = 30  # there are no more nonzeros than rows, so this leaves ample room
FIRST_ROW_SPACE_REACH, ROW_SPACE_REACH_GROWTH = 10.0, 5  # bolder steps change the support too much
ROW_SPACE_BITS = 32  # of each entry of a matrix, which only steers the steps
MOST_ROW_SPACE_REACH = 1e6  # further, and the rounding of that matrix would mislead them
ROW_SPACE_ROUNDING = 0.3  # of the allowed error: what the rounding of y may grow to
MOST_ROW_SPACE_ROUNDS = 200  # a run that fills all the rows takes about 70
NEAR_CENTRE = 10  # times the squared advance: a squared error that lets the centre move

# Cross-validation on Gram matrices: model/fold_grams.py

NARROW_COLUMNS_PER_STEP = 3  # up to here, a Gram matrix is about as short as a path's correlations
NARROW_COLUMNS, NARROW_SOLVES = 300, 20_000  # the root then needs seconds at most, with no progress
FOLD_STRIP_ENTRIES = 1 << 19  # that are copied at a time

# Batches: model/batch.py

MOST_LANES = 32  # problems that share their rounds; each holds its own working set
BATCH_COLUMNS = 1 << 24  # lanes times the length of the vectors that they send, to bound memory

# Other losses: glm/search.py, fit.py, hessians.py and inner/active_set.py

FIRST_DAMPING, DAMPING_CUT, LEAST_DAMPING = 0.1, 0.1, 1e-9  # it falls about as fast as the error
DAMPING_PER_GAP = 0.01  # with less, a loss that is straight in most rows has no model to solve
FORETOLD_DAMPING = 1e-4  # for a point that is only foretold, whose gap is not yet known
STEP_CUT = 0.3  # of a step whose objective has risen
QUADRATIC_GAP = 1e-6  # below it, the objective's fall may be less than its rounding
REAL_DESCENT = 1e-6  # of the objective: a step that gains so much is no stall
NEWTON_PATIENCE = 25  # steps without a real gain; cutting one step back can take a dozen
STEPS_BEFORE_PROBING = 12  # a fit that has a finite answer is usually done by then
NAMED_COLUMNS = 6  # of those that separate the classes
MODEL_ACCURACY = 1e-3  # of the gap: a model's lasso is solved so well that only its own error shows
USUAL_CONTRACTION = 0.02  # of the distance in one step, with a Hessian from nearby
POOR_CONTRACTION = 0.15  # a new Hessian then saves more steps than it costs
PASS_DISTANCE = 3.0  # a pass that comes a step early costs less than a round that comes late
HESSIAN_DRIFT, HESSIAN_ROUNDING = 2.0, 1e-13  # keep it positive: its errors' norm, and a floor
ACTIVE_SET_GUESSES = 25  # from a near start, two or three are usual
FEWEST_JOINING, JOINING_SHARE = 8, 0.1  # in one guess; of more, most would leave again
BOLD_GUESSES = 4  # after these, none joins while any changes sides
MOST_BORDER = 0.3  # of the support: with more changes since its inverse, a new one is cheaper

# Other losses, rows split: glm/in_runs.py, worker.py, sample.py and weighted.py

NARROW_HESSIAN = 128  # columns: up to here, it pays to keep them all in the working set
NEWTON_RUN_SPAN = 1.5  # by which λ falls in a run; further, and Hessians between fit poorly
NEAR_GAP = 0.3  # a problem with a smaller one is near enough to foretell the next run
SHARING_SPAN = 1.25  # of λ, within which one new Hessian serves all
MOST_FITS = 100  # of one series at a time, to bound a message
STEP_WORK, LOSS_WORK = 1e6, 100  # multiplications that a model's lasso, and one row's loss, cost
FITTED_ENTRIES, WEIGHTED_STRIP_ENTRIES = 1 << 15, 1 << 17  # at a time, to stay in the cache
INTERCEPT_STEPS = 400  # enough to double from 1 to the largest b, or to halve down to the least
INTERCEPT_ACCURACY = 1e-8  # of Newton's last step but one; the last then leaves only rounding
LEAST_CENTRED_SQUARES = 1e-12  # of a column's uncentred squares: less may be rounding

# Other losses, without Hessians: glm/by_reweighting.py

SHORTEST_STRETCH = 3  # of a path; each stretch begins cold, which costs about two steps of it
LEAST_ROW_DAMPING = 1e-3  # with less, y / √h is so long that the lasso's gap shows too little
STUCK_SHRINKAGE = 1 - 1e-7  # makes a solver work on an x that it already takes for the answer
FINEST_MODEL_TOLERANCE = 1e-14
MODEL_ITERATIONS = 30  # then the outer loop reports, and goes on
