"""Fassino and Uberti's fixed-point iteration for the risk-budget portfolio."""

from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.methods.newton import naive, newton
from riskbudget.core.risk_models import RiskModel

TOLERANCE = 1e-10
MAX_STEPS = 20_000
WINDOW = 100


def fixed_point(risk: RiskModel, budgets: Vector, contraction: float = 0.5, start: Vector | None = None) -> Allocation:
    """Step along A = x∘Σx − (xᵀΣx)·b, by the shortest k that multiplies ‖A‖ by `contraction`.

    The next A is A + kB + k²C, so k is a root of a quartic. If the iteration stalls, Newton's method
    finishes, and a warning says so. The caller checks the answer.
    """
    x = naive(risk, budgets) if start is None else start
    # A window must show this much progress: a halving, or a fair part of what the contraction promises.
    required, checkpoint = max(0.5, contraction ** (WINDOW / 4)), np.inf
    for step in range(MAX_STEPS):
        y = risk.times(x)
        variance = float(x @ y)
        if not variance > 0:
            break
        gap = x * y / variance - budgets
        if np.abs(gap / budgets).max() <= TOLERANCE:
            return Allocation(x / x.sum(), "fixed_point", step)
        norm = float(np.sqrt(gap @ gap))
        if step % WINDOW == 0:
            if not 0 < norm < required * checkpoint:
                break
            checkpoint = norm
        length = _step_length(x, y / variance, gap, risk.times(gap) / variance, budgets, contraction)
        if not length:
            break
        x = x + length * gap

    weights, steps = newton(risk, budgets, np.sqrt(x * naive(risk, budgets)))
    return replace(Allocation(weights, "fixed_point", step), refinement_steps=steps).warn(
        "fixed_point_stalled",
        f"The fixed-point iteration stalled after {step} steps, and Newton's method finished in {steps}.",
    )


def _step_length(x: Vector, y: Vector, gap: Vector, bent: Vector, budgets: Vector, contraction: float) -> float:
    """`bent` is Σ·gap; it and y are divided by the variance."""
    terms = np.array([gap, x * bent + gap * y - 2 * (x @ bent) * budgets, gap * bent - (gap @ bent) * budgets])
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
    fall = float((length * gap / x).min())
    return float(length if fall > -0.9 else -0.9 * length / fall)


def _real_roots(coefficients: Vector) -> Vector:
    roots = np.roots(coefficients)
    real: Vector = roots.real[(roots.imag == 0) & (roots.real != 0)]
    return real
