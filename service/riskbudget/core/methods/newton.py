"""The risk-budget portfolio by Newton's method, and the check that any claimed one must pass."""

import numpy as np

from riskbudget.core.allocation import BUDGET_ACCURACY
from riskbudget.core.arrays import Vector
from riskbudget.core.convex.interior_point import interior_point
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.risk_models import Hessian, RiskModel, Solver

TOLERANCE = 1e-11
# Below this many assets one Cholesky factorisation is quicker than a round of conjugate gradients.
DIRECT_BELOW = 80


def budget_error(weights: Vector, marginal: Vector, budgets: Vector) -> float:
    """max |shareᵢ/bᵢ − 1| for positive budgets; infinite unless the weights and the risk are positive."""
    contributions = weights * marginal
    total = contributions.sum()
    if not (0 < total < np.inf and weights.min() > 0):
        return np.inf
    return float(np.abs(contributions / (total * budgets) - 1).max())


def naive(risk: RiskModel, budgets: Vector) -> Vector:
    """The risk-budget portfolio if the assets were uncorrelated."""
    weights: Vector = np.sqrt(budgets) / risk.divisors
    return weights / float(weights.sum())


def newton(risk: RiskModel, budgets: Vector, start: Vector | None = None) -> tuple[Vector, int]:
    """minimise ½xᵀΣx − bᵀlog x, for positive budgets and variances. Returns x/Σx and the steps taken.

    Plain steps need only products Σv and nearly always converge. Where they do not, primal-dual steps,
    which are slower and surer, take over.
    """
    with np.errstate(all="ignore"):
        first = naive(risk, budgets) if start is None else start
        x, steps, error = _plain_steps(risk, budgets, first)
        if not error <= BUDGET_ACCURACY:
            program = Program(risk, Region.orthant(len(risk)), variance=1.0, budgets=budgets)
            point = interior_point(program, first / (risk.volatility(first) or risk.volatilities @ first))
            steps += point.iterations
            if not error < budget_error(point.x, risk.times(point.x), budgets):
                x = point.x
        return x / x.sum(), steps


def _plain_steps(risk: RiskModel, budgets: Vector, x: Vector) -> tuple[Vector, int, float]:
    variances = risk.variances
    floor = 4 * variances * budgets
    for _ in range(2):
        # Each asset's exact answer given the others, averaged with the last so that it cannot oscillate.
        y = risk.times(x)
        size = (x @ y) ** -0.5
        x = x * size
        others = y * size - variances * x
        far = np.sqrt(others * others + floor) + np.abs(others)
        x = np.sqrt(x * np.where(others > 0, 2 * budgets / far, far / (2 * variances)))
    x = x * (x @ risk.times(x)) ** -0.5

    previous = np.inf
    for step in range(30):
        y, pull = risk.times(x), budgets / x
        residual = pull - y
        error = float(np.abs(residual / pull).max())
        if not TOLERANCE < error < np.inf or previous < min(2 * error, 1e-6):
            return x, step, error
        previous = error
        try:
            x = stepped(x, step_solver(risk, x, y, pull, error)(residual))
        except np.linalg.LinAlgError:
            break
    return x, step, np.inf


def stepped(x: Vector, move: Vector) -> Vector:
    """The same to first order as x + move, and positive however long the step."""
    return np.where(move > 0, x + move, x * x / (x - move))


def step_solver(risk: RiskModel, x: Vector, wanted: Vector, pull: Vector, error: float, uses: int = 1) -> Solver:
    """Solves with Σ + diag(pull/x), where `pull` is b/x and `wanted` is what it must come to equal."""
    # Far below its answer an asset's own curvature b/x² would let it only double; wanted/x lets it jump.
    hessian = Hessian(np.where(wanted > 0, np.minimum(wanted, pull), pull) / x, 1.0)
    if len(x) < DIRECT_BELOW * uses:
        return risk.solver(hessian)

    def solve(right: Vector) -> Vector:
        move = _conjugate_gradients(risk, hessian.diagonal, right, error)
        return risk.solver(hessian)(right) if move is None else move

    return solve


def _conjugate_gradients(risk: RiskModel, diagonal: Vector, residual: Vector, error: float) -> Vector | None:
    """Solve (Σ + diag)·move = residual only as well as this Newton step can use; None if that stalls."""
    inverse = 1 / (risk.variances + diagonal)
    move, direction = np.zeros(len(residual)), inverse * residual
    size = float(residual @ direction)
    enough = size * min(0.1, max(error, 0.1 * TOLERANCE / error)) ** 2
    for _ in range(100):
        product = risk.times(direction) + diagonal * direction
        length = size / (direction @ product)
        move += length * direction
        residual = residual - length * product
        eased = inverse * residual
        size, last = float(residual @ eased), size
        if size <= enough:
            return move
        direction = eased + (size / last) * direction
    return None
