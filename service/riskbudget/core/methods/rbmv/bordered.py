"""RBMV with no constraints but its two targets: the risk-budget Newton system, bordered by two rows."""

import math

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.arrays import TINY, Matrix, Vector
from riskbudget.core.risk_models import Hessian, RiskModel, Solver

# Newton's method converges in a few steps or not at all, and then the interior-point method takes over.
MAX_BORDERED_STEPS = 15
# Two digits past the aim of the check.
BORDERED_TOLERANCE = 1e-11


def bordered_newton(
    risk: RiskModel, budgets: Vector, excess: Vector | None, cap: float | None, start: Vector
) -> tuple[Vector, float, float, int] | None:
    """Solve Σu − b/u = α·excess + β·1, with α ≥ 0 complementary to excessᵀu ≥ 0 and β ≥ 0 to σ(u) ≤ cap·Σu.

    Returns u/σ(u), the duals λ_μ = ασ(u) and λ_σ = σ(u)² − 1, and the steps taken. There is no line search,
    so where the steps do not settle quickly the result is None.
    """
    size = len(risk)
    return_row = np.zeros(size) if excess is None else excess
    volatility_row = np.zeros(size) if cap is None else np.ones(size)
    rows = np.array([return_row, volatility_row])
    u = start / risk.volatility(start)
    multipliers = np.zeros(2)
    with np.errstate(all="ignore"):
        for step in range(MAX_BORDERED_STEPS):
            y = risk.times(u)
            barrier_slope = budgets / u
            sigma = math.sqrt(abs(u @ y))
            risk_slope = y - multipliers @ rows
            slopes = np.array([rows[0], np.zeros(size) if cap is None else cap - y / sigma])
            room = slopes @ u
            missed = np.where(multipliers > 0, np.abs(room), -room) / (np.abs(slopes) @ u + TINY)
            error = float(max(np.abs(risk_slope / barrier_slope - 1).max(), missed.max()))
            if error <= BORDERED_TOLERANCE:
                return_dual = float(multipliers[0]) * sigma
                volatility_dual = sigma**2 - 1 if multipliers[1] else 0.0
                return u / sigma, return_dual, volatility_dual, step
            if not error < np.inf:
                break
            try:
                solve = _step_solver(risk, u, risk_slope, barrier_slope, error)
                move = solve(barrier_slope - risk_slope)
                # How u moves with each multiplier.
                responses = np.array([solve(row) if row.any() else row for row in rows])
            except np.linalg.LinAlgError:
                break
            response = slopes @ responses.T
            updated = _complementary(room + slopes @ move - response @ multipliers, response)
            if updated is None:
                break
            move = move + (updated - multipliers) @ responses
            multipliers = updated
            u = np.where(move > 0, u + move, u * u / (u - move))  # To first order u + move, and always positive.
    return None


def _step_solver(risk: RiskModel, u: Vector, risk_slope: Vector, barrier_slope: Vector, error: float) -> Solver:
    """Solves with Σ + diag(b/u²), eased as in `kernels.parity`, by conjugate gradients or else by factorising."""
    diagonal = np.where(risk_slope > 0, np.minimum(risk_slope, barrier_slope), barrier_slope) / u

    def solve(right: Vector) -> Vector:
        move, is_solved = kernels.parity.newton_step(*risk.parts, diagonal, right, error)
        return move if is_solved else risk.solver(Hessian(diagonal, 1.0))(right)

    return solve


def _complementary(room: Vector, response: Matrix) -> Vector | None:
    """m ≥ 0 with room + response·m ≥ 0, each entry of one zero where the other's is not."""
    p, q = room.tolist()
    (a, b), (c, d) = response.tolist()
    # Neither target binds, or only the first, or only the second, or both.
    if p >= 0 and q >= 0:
        return np.zeros(2)
    if a > 0 > p and q - c * p / a >= 0:
        return np.array([-p / a, 0.0])
    if d > 0 > q and p - b * q / d >= 0:
        return np.array([0.0, -q / d])
    both = np.array([b * q - d * p, c * p - a * q]) / (a * d - b * c)
    return both if both.min() >= 0 else None
