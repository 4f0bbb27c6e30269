"""Lower bounds on the error, by Lagrangian relaxation.

Drop the rows, and charge multipliers y ≥ 0 for their use instead. The program then separates: each asset minimises
its own convex cost, dᵢ² + y·usageᵢ, over its candidates. For any y, the sum of those minima, less y·room, is at most
the error of every feasible solution. That is the Lagrangian bound.
"""

import numpy as np
from scipy.optimize import minimize

from riskbudget.core.arrays import Vector
from riskbudget.core.orders.program import LotProgram

# Any multipliers give a valid bound, so these only decide how tight it is.
BRACKETING_STEPS = 60
BRACKET_GROWTH = 8
BISECTIONS = 24
DUAL_EVALUATIONS = 100


def cost(program: LotProgram, choices: Vector, y: Vector) -> Vector:
    """Each asset's squared deviation, plus the charge for what it takes of the rows. Several y may be stacked."""
    deviation = program.deviation(choices)
    y_cash = y[..., :1]
    return deviation * (deviation + y @ program.rows) + y_cash * program.fees * np.abs(deviation - program.initial)


def cheapest(program: LotProgram, y: Vector) -> Vector:
    """Each asset's choice of least cost. The cost is convex, so it is beside the minimum over real numbers."""
    candidates = program.candidates
    without_fees = -(y @ program.rows) / 2
    # Fees pull that minimum towards the present holding, by up to this much.
    pull = y[..., :1] * program.fees / 2
    minimum = np.clip(program.initial, without_fees - pull, without_fees + pull)
    below = candidates.clip(candidates.floor(program.quantity(minimum)))
    above = candidates.clip(below + 1)
    return np.where(cost(program, above, y) < cost(program, below, y), above, below)


def bound(program: LotProgram, y: Vector) -> float:
    """No feasible solution has a smaller error than this."""
    return float(cost(program, cheapest(program, y), y).sum() - y @ program.room)


def best_multipliers(program: LotProgram) -> Vector:
    """Those that give about the highest bound. The worst breach at y = 0 tells how large they will be."""
    zero = np.zeros(len(program.room))
    breach = float((-program.slack(cheapest(program, zero)) / program.row_norms).max())
    if breach <= 0:
        return zero
    if len(program.room) == 1:
        return _by_bisection(program, breach)
    return _by_dual_ascent(program, breach)


def _by_bisection(program: LotProgram, breach: float) -> Vector:
    """With cash as the only row: the least multiplier at which the cheapest choices are affordable."""
    low = np.zeros(1)
    high = breach / program.row_norms
    for _ in range(BRACKETING_STEPS):
        if program.is_feasible(cheapest(program, high)):
            break
        low, high = high, BRACKET_GROWTH * high
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if program.is_feasible(cheapest(program, middle)):
            high = middle
        else:
            low = middle
    return high


def _by_dual_ascent(program: LotProgram, breach: float) -> Vector:
    """Maximise the bound with L-BFGS-B, scaled to be near 1. It is concave in y, and its slope is minus the slack."""
    scale = breach / program.row_norms
    tried: list[tuple[float, Vector]] = []

    def negated_bound_and_slope(scaled: Vector) -> tuple[float, Vector]:
        y = scaled * scale
        choices = cheapest(program, y)
        slack = program.slack(choices)
        value = program.error(choices) - float(y @ slack)
        tried.append((value, y))
        return -value / breach**2, slack * scale / breach**2

    minimize(
        negated_bound_and_slope,
        np.zeros(len(scale)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * len(scale),
        options={"maxfun": DUAL_EVALUATIONS, "ftol": 0, "gtol": 0},
    )
    # The bound has kinks, at which a line search gives up and forgets its best point.
    _, best = max(tried, key=lambda each: each[0])
    return best
