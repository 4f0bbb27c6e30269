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
TOLERANCE = 1e-10
# The iteration converges only linearly, so it is allowed many steps, and its progress is judged over a window of them.
MAX_STEPS = 20_000
WINDOW = 100
# The gradient's slope is taken over a step that changes no weight by more than this share.
PROBE = 1e-6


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
    required, checkpoint = max(0.5, contraction ** (WINDOW / 4)), np.inf
    for step in range(MAX_STEPS):
        if (terms := expansion(risk, budgets, x)) is None:
            break
        gap = terms[0]
        if np.abs(gap / budgets).max() <= TOLERANCE:
            return Allocation(x / x.sum(), "fixed_point", step)
        norm = float(np.sqrt(gap @ gap))
        if step % WINDOW == 0:
            if not 0 < norm < required * checkpoint:
                break
            checkpoint = norm
        if not (length := _step_length(x, terms, contraction)):
            break
        x = x + length * gap

    if finish is None:
        weights, steps = newton(risk, budgets, np.sqrt(x * naive(risk, budgets)))
        found = Allocation(weights, "newton", steps)
    else:
        found = finish()
    return replace(found, algorithm="fixed_point", iterations=step, refinement_steps=found.iterations).warn(
        "fixed_point_stalled",
        f"The fixed-point iteration stalled after {step} steps, and Newton's method finished in {found.iterations}.",
    )


def _of_variance(risk: RiskModel, budgets: Vector, x: Vector) -> Matrix | None:
    """A, B and C, divided by the variance."""
    y = risk.times(x)
    if not (variance := float(x @ y)) > 0:
        return None
    gap = x * y / variance - budgets
    y, turn = y / variance, risk.times(gap) / variance
    return np.array([gap, x * turn + gap * y - 2 * (x @ turn) * budgets, gap * turn - (gap @ turn) * budgets])


def _of_measure(measure: Measure, risk: RiskModel, budgets: Vector, x: Vector) -> Matrix | None:
    """A, B and C, divided by the risk, taking the gradient as linear along the step."""
    marginal = measure.marginal(risk, x)
    if not (total := float(x @ marginal)) > 0:
        return None
    gap = x * marginal / total - budgets
    probe = PROBE / (float(np.abs(gap / x).max()) or 1.0)
    y, turn = marginal / total, (measure.marginal(risk, x + probe * gap) - marginal) / (probe * total)
    return np.array([gap, x * turn + gap * y - (gap @ y) * budgets, gap * turn - (gap @ turn) * budgets / 2])


def _step_length(x: Vector, terms: Matrix, contraction: float) -> float:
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
        turns = 1 / _real_roots(powers[1:] * np.arange(1, 5))
        length = unit * turns[np.abs(turns).argmin()] if len(turns) else 0.0
    fall = float((length * terms[0] / x).min())
    return float(length if fall > -0.9 else -0.9 * length / fall)


def _real_roots(coefficients: Vector) -> Vector:
    roots = np.roots(coefficients)
    real: Vector = roots.real[(roots.imag == 0) & (roots.real != 0)]
    return real
