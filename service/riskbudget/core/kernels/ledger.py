"""The sums of `convex.certificate`, one kind of constraint at a time. Nothing here is shared with a solver.

Each kernel takes its constraints' part off `gradient`, the Lagrangian's. It adds their size to `terms`, against which
rounding is judged, and returns their complementarity gap and their worst violation.

`claimed` are the duals that a solver claims. `unit` is the weights' sum in a `homogeneous` region, whose limits are
multiples of it, and otherwise 1. `gross` is Σ|xᵢ|.
"""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Sums, Vector
from riskbudget.core.kernels.compiling import helper, kernel

# Terms that cancel leave rounding in proportion to their size, so this much of them counts as scale.
SHARE_OF_CANCELLED_TERMS = 1e-4
# A bound further out than this many times the portfolio would only magnify rounding.
FURTHEST_BOUND = 100.0
# A portfolio with no risk, or an asset with no weight, is still judged against this share of an ordinary one's.
LEAST_JUDGED_SHARE = 1e-3


@helper
def _worse(first: float, second: float) -> float:
    """NaN is worst."""
    return first if math.isnan(first) or second <= first else second


@kernel
def bounds(
    x: Vector, bound: Vector, claimed: Vector, sign: float, unit: float, homogeneous: bool, gradient: Sums, terms: Sums
) -> tuple[float, float]:
    """sign·(x − bound·unit) ≥ 0."""
    gap = violation = through_unit = 0.0
    for i in range(len(x)):
        if math.isfinite(bound[i]):
            value = sign * (x[i] - bound[i] * unit)
            dual = max(claimed[i], 0.0)
            gap += dual * abs(value)
            violation = _worse(violation, -value / abs(unit))
            if homogeneous:
                through_unit += dual * bound[i]
    for i in range(len(x)):
        # A product, so that a claim of NaN is not passed over.
        dual = max(claimed[i], 0.0) * math.isfinite(bound[i])
        term = sign * (dual - through_unit)
        gradient[i] -= term
        terms[i] += abs(term)
    return gap, violation


@kernel
def picked_hinges(
    x: Vector,
    picks: Indices,
    offsets: Vector,
    prices: Vector,
    multiple: float,
    claimed: Vector,
    unit: float,
    homogeneous: bool,
    gradient: Sums,
) -> tuple[float, float]:
    """A hinge lies above every line through its kink with a slope from 0 to its price, here times `multiple`.

    In place of a violation, it returns what the hinges cost.
    """
    gap = paid = through_unit = 0.0
    for j, i in enumerate(picks):
        slope = min(max(claimed[j], 0.0), multiple * prices[j])
        excess = x[i] - offsets[j] * unit
        gap = gap + multiple * prices[j] * max(excess, 0.0) - slope * excess
        paid += prices[j] * max(excess, 0.0)
        gradient[i] += slope
        if homogeneous:
            through_unit += slope * offsets[j]
    for i in range(len(x)):
        gradient[i] -= through_unit
    return gap, paid


@kernel
def rows(
    variables: Vector,
    matrix: Matrix,
    limits: Vector,
    equal: Mask,
    budgets: Vector,
    claimed: Vector,
    gross: float,
    gradient: Sums,
    terms: Sums,
) -> tuple[float, float, float]:
    """matrix·variables ≥ limits. Also returns how far a logarithm's dual is from its budget over its row."""
    gap = violation = of_logs = 0.0
    term = np.zeros(len(variables))
    for j in range(len(matrix)):
        dual = claimed[j] if equal[j] else max(claimed[j], 0.0)
        value = -limits[j]
        largest = 1e-300
        for i in range(len(variables)):
            value += matrix[j, i] * variables[i]
            largest = max(largest, abs(matrix[j, i]))
            term[i] += dual * matrix[j, i]
        shortfall = abs(value) if equal[j] else -value
        violation = _worse(violation, shortfall / (largest * gross))
        if len(budgets) and budgets[j] > 0:
            of_logs = _worse(of_logs, abs(dual * value / budgets[j] - 1))
        else:
            gap += abs(dual * value)
    for i in range(len(variables)):
        gradient[i] -= term[i]
        terms[i] += abs(term[i])
    return gap, violation, of_logs


@kernel
def ball(
    offset: Vector,
    y: Vector,
    centre: Vector,
    radius: float,
    claimed: float,
    unit: float,
    homogeneous: bool,
    gradient: Sums,
    terms: Sums,
) -> tuple[float, float]:
    """σ(offset) ≤ radius·unit, where the offset is x − centre·unit, and y is the ball's covariance times it."""
    variance = with_centre = 0.0
    for i in range(len(offset)):
        variance += offset[i] * y[i]
        with_centre += centre[i] * y[i]
    distance = math.sqrt(_worse(variance, 1e-300))
    dual = _worse(claimed, 0.0)
    through_unit = radius + with_centre / distance if homogeneous else 0.0
    for i in range(len(offset)):
        slope = y[i] / distance
        term = dual * (through_unit - slope)
        gradient[i] -= term
        terms[i] += abs(term) + dual * abs(slope)
    value = radius * unit - distance
    size = radius * abs(unit)
    return dual * abs(value), -value / size if size else np.nan


@kernel
def floors(
    x: Vector, y: Vector, variance: float, shares: Vector, duals: Vector, spread: Vector, gradient: Sums, terms: Sums
) -> tuple[float, float]:
    """xᵢyᵢ ≥ sharesᵢ·variance, where y = Σx and `spread` is Σ(duals∘x)."""
    gap = violation = through_variance = 0.0
    for i in range(len(x)):
        value = (x[i] * y[i] - shares[i] * variance) * (shares[i] > 0)
        gap += duals[i] * abs(value)
        violation = _worse(violation, -value / variance)
        through_variance += 2 * duals[i] * shares[i]
    for i in range(len(x)):
        term = (duals[i] - through_variance) * y[i] + spread[i]
        gradient[i] -= term
        terms[i] += abs(term)
    return gap, violation


@kernel
def budget_residual(
    x: Vector, budgets: Vector, total: float, pinned: Mask, gradient: Vector, terms: Vector, gross: float, gap: float
) -> float:
    """The worst error in an asset's first-order condition, relative to its budget, or the gap relative to them all."""
    worst = all_terms = 0.0
    for i in range(len(x)):
        if budgets[i] > 0 and not x[i] > 0:
            return np.inf
        if budgets[i] > 0:
            held = x[i]
            size = budgets[i]
        else:  # It may rightly be at 0, so its error is weighed as if it had an average holding.
            held = max(abs(x[i]), gross / len(x))
            size = total
        all_terms += terms[i] * abs(x[i])
        if not pinned[i]:
            missed = abs(held * gradient[i] - budgets[i])
            worst = _worse(worst, missed / (size + SHARE_OF_CANCELLED_TERMS * terms[i] * abs(x[i])))
    return _worse(worst, gap / (total + SHARE_OF_CANCELLED_TERMS * all_terms))


@kernel
def tangent_fall(
    x: Vector, lower: Vector, upper: Vector, unit: float, total: float, pinned: Mask, gradient: Vector, gross: float
) -> float:
    """The Lagrangian is convex, so over the box it can fall by no more than its tangent does."""
    fall = least_sum = 0.0
    for i in range(len(x)):
        least_sum += max(lower[i] * unit, -FURTHEST_BOUND * gross)
    for i in range(len(x)):
        low = max(lower[i] * unit, -FURTHEST_BOUND * gross)
        high = min(upper[i] * unit, total - (least_sum - low))
        if not pinned[i]:
            fall += _worse(gradient[i] * (x[i] - low), gradient[i] * (x[i] - high))
    return fall


@kernel
def term_sizes(sizes: Vector, volatilities: Vector, divisors: Vector, linear: Vector) -> tuple[float, float]:
    """The least volatility that counts for a portfolio of these sizes, and the size of its linear term."""
    gross = undiversified = 0.0
    calmest = np.inf
    for i in range(len(sizes)):
        gross += sizes[i]
        undiversified += sizes[i] * volatilities[i]
        calmest = min(calmest, divisors[i])
    least_volatility = LEAST_JUDGED_SHARE * (undiversified + LEAST_JUDGED_SHARE * calmest * gross)

    of_linear = steepness = 0.0
    for i in range(len(linear)):
        of_linear += abs(linear[i]) * sizes[i]
        steepness += abs(linear[i])
    return least_volatility, of_linear + LEAST_JUDGED_SHARE * steepness * gross / len(sizes)
