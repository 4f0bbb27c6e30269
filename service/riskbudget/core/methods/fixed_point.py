"""Fassino and Uberti's fixed-point iteration for the risk-budget portfolio."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Matrix, Vector, as_shares, as_vector
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.core.methods.newton import naive, newton
from riskbudget.core.risk_models import RiskModel

# One digit past the aim of the check.
FIXED_POINT_TOLERANCE = 1e-10
# The iteration converges only linearly, so it is allowed many steps, and its progress is judged over a window of them.
MAX_FIXED_POINT_STEPS = 20_000
WINDOW = 100
# The gradient's slope is taken over a step that changes no weight by more than this share.
DIFFERENCE_STEP = 1e-6
# A step takes away at most this share of any weight, so that all stay positive.
LARGEST_FALL = 0.9


def fixed_point(
    risk: RiskModel,
    budgets: Vector,
    contraction: float = 0.5,
    start: Vector | None = None,
    *,
    measure: Measure = VOLATILITY,
    finish: Callable[[], Allocation] | None = None,
) -> Allocation:
    """Step along A = x∘∇R − R·b, by the shortest k that multiplies ‖A‖ by `contraction`.

    The next A is A + kB + k²C, exactly so for the variance, and k is then a root of a quartic. If the iteration
    stalls, Newton's method finishes, by way of `finish` for other measures. The caller checks the answer.
    """
    budgets = as_shares(budgets, len(risk), "budgets")
    start = None if start is None else as_vector(start, len(risk), "start")
    x = naive(risk, budgets) if start is None else start
    expansion = _of_variance if measure.is_quadratic else partial(_of_measure, measure)
    # A window must show this much progress: a halving, or a fair part of what the contraction promises.
    required = max(0.5, contraction ** (WINDOW / 4))
    checkpoint = np.inf
    for step in range(MAX_FIXED_POINT_STEPS):
        terms = expansion(risk, budgets, x)
        if terms is None:
            break
        gap = terms[0]
        if np.abs(gap / budgets).max() <= FIXED_POINT_TOLERANCE:
            return Allocation(x / x.sum(), "fixed_point", step)
        norm = float(np.sqrt(gap @ gap))
        if step % WINDOW == 0:
            if not 0 < norm < required * checkpoint:
                break
            checkpoint = norm
        length = _step_length(x, terms, contraction)
        if not length:
            break
        x = x + length * gap

    if finish is None:
        weights, steps = newton(risk, budgets, np.sqrt(x * naive(risk, budgets)))
        found = Allocation(weights, "newton", steps)
    else:
        found = finish()
    finished = replace(found, algorithm="fixed_point", iterations=step, refinement_steps=found.iterations)
    return finished.warn(
        "fixed_point_stalled",
        f"The fixed-point iteration stalled after {step} steps, and Newton's method finished in {found.iterations}.",
    )


def _of_variance(risk: RiskModel, budgets: Vector, x: Vector) -> Matrix | None:
    """A, B and C, divided by the variance."""
    y = risk.times(x)
    variance = float(x @ y)
    if not variance > 0:
        return None
    gap = x * y / variance - budgets
    gradient = y / variance
    change = risk.times(gap) / variance  # Of the gradient, along the step.
    linear = x * change + gap * gradient - 2 * (x @ change) * budgets
    quadratic = gap * change - (gap @ change) * budgets
    return np.array([gap, linear, quadratic])


def _of_measure(measure: Measure, risk: RiskModel, budgets: Vector, x: Vector) -> Matrix | None:
    """A, B and C, divided by the risk, taking the gradient as linear along the step."""
    marginal = measure.marginal(risk, x)
    total = float(x @ marginal)
    if not total > 0:
        return None
    gap = x * marginal / total - budgets
    step = DIFFERENCE_STEP / (float(np.abs(gap / x).max()) or 1.0)
    gradient = marginal / total
    change = (measure.marginal(risk, x + step * gap) - marginal) / (step * total)
    linear = x * change + gap * gradient - (gap @ gradient) * budgets
    quadratic = gap * change - (gap @ change) * budgets / 2
    return np.array([gap, linear, quadratic])


def _step_length(x: Vector, terms: Matrix, contraction: float) -> float:
    """The shortest k with ‖A + kB + k²C‖ = contraction·‖A‖, or else the nearest turning point. 0 if neither exists."""
    (aa, ab, ac), (_, bb, bc), (_, _, cc) = terms @ terms.T
    if not bb > 0:
        return 0.0
    # In t = unit/k the quartic's leading coefficient cannot vanish, and the nearest root is the largest.
    unit = float(np.sqrt(aa / bb))
    powers = np.array([aa, 2 * ab, bb + 2 * ac, 2 * bc, cc]) * unit ** np.arange(5) / aa
    roots = _real_roots(powers - np.array([contraction**2, 0, 0, 0, 0]))
    if len(roots):
        length = unit / roots[np.abs(roots).argmax()]
    else:
        turning_points = 1 / _real_roots(powers[1:] * np.arange(1, 5))
        length = unit * turning_points[np.abs(turning_points).argmin()] if len(turning_points) else 0.0
    fall = float((length * terms[0] / x).min())
    return float(length if fall > -LARGEST_FALL else -LARGEST_FALL * length / fall)


def _real_roots(coefficients: Vector) -> Vector:
    """Those that are not 0, since the caller divides by them."""
    roots = np.roots(coefficients)
    real: Vector = roots.real[(roots.imag == 0) & (roots.real != 0)]
    return real
