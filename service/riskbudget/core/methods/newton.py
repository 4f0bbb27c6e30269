"""The risk-budget portfolio by Newton's method, and the check that any claimed one must pass."""

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.allocation import BUDGET_ACCURACY
from riskbudget.core.arrays import Vector, as_shares, as_vector, sum_of
from riskbudget.core.convex.interior_point import interior_point
from riskbudget.core.convex.program import NOTHING, Program, Region
from riskbudget.core.risk_models import RiskModel


def budget_error(weights: Vector, marginal: Vector, budgets: Vector) -> float:
    """max |shareᵢ/bᵢ − 1|. The marginal risks come from the caller's own product, and owe nothing to a solver."""
    size = len(weights)
    return kernels.parity.budget_error(
        as_vector(weights, size, "weights"), as_vector(marginal, size, "marginal"), as_vector(budgets, size, "budgets")
    )


def naive(risk: RiskModel, budgets: Vector) -> Vector:
    """The risk-budget portfolio if the assets were uncorrelated."""
    weights: Vector = np.sqrt(budgets) / risk.divisors
    return weights / sum_of(weights)


def newton(risk: RiskModel, budgets: Vector, start: Vector | None = None) -> tuple[Vector, int]:
    """minimise ½xᵀΣx − bᵀlog x, for positive budgets and variances. Returns x/Σx and the steps taken.

    Plain steps need only products Σv and nearly always converge. Where they do not, primal-dual steps,
    which are slower and surer, take over.
    """
    budgets = as_shares(budgets, len(risk), "budgets")
    start = None if start is None else as_vector(start, len(risk), "start")
    x, steps, error = kernels.parity.solve(*risk.parts, budgets, NOTHING if start is None else start)
    if error <= 0.1 * BUDGET_ACCURACY:
        return x, steps
    with np.errstate(all="ignore"):
        initial = naive(risk, budgets) if start is None else start
        volatility = risk.volatility(initial) or risk.volatilities @ initial
        program = Program(risk, Region.orthant(len(risk)), variance=1.0, budgets=budgets)
        point = interior_point(program, initial / volatility)
        primal_dual = point.x / point.x.sum()
        finished, finishing_steps, _ = kernels.parity.solve(*risk.parts, budgets, primal_dual)
        best = min((x, primal_dual, finished), key=lambda each: budget_error(each, risk.times(each), budgets))
        return best, steps + point.iterations + finishing_steps
