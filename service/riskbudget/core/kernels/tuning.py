"""The constants that both forms of the interior-point method share."""

import math

# Three digits past the tightest aim of the check, and about the best that double precision gives.
ERROR_TOLERANCE = 1e-12
# Progress is cutting the error to this share of what it was at the last progress.
PROGRESS = 0.7
MAX_ITERATIONS = 200
# The iterations allowed without progress, once the error is below each figure. Near the solution a pause means that
# rounding has taken over; far from it, patience pays.
PATIENCE = ((1e-10, 2), (1e-7, 6), (math.inf, 40))
# An error this many times the least so far means that the duals are running off, as they do if nothing is feasible.
DIVERGED = 1e9
# Terms that cancel leave rounding in proportion to their size, so this share of them counts as scale.
CANCELLATION = 1e-3
# Without budgets, the bound on what the dual residual could gain is loose, so only this share of it counts as error.
DUAL_RESIDUAL_SHARE = 1e-2
# The gap is kept above this share of the residuals. One that closes faster pins the iterate to curved constraints.
GAP_LAG = 0.01
# The corrector is dropped if it shortens the predictor's step to less than this share.
CORRECTOR_HARM = 0.3
# A step stops short of the boundary by a share between these two, smaller as the predictor succeeds.
LEAST_MARGIN = 1e-4
MOST_MARGIN = 1e-2
# λ changes by at most this factor in a step.
MOST_GROWTH = 3.0
# As λ grows, the weights' sum must gain this share of all that they move. Otherwise the limits may be what sets it.
LEAST_RISE = 0.02
