"""RBMV with no constraints but its two targets: the risk-budget Newton system, bordered by two rows."""

import math

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.arrays import TINY, Matrix, Vector
from riskbudget.core.risk_models import Hessian, RiskModel, Solver

# Newton's method converges in a few steps or not at all, and then the interior-point method takes over.
MAX_STEPS = 15
# Two digits past the aim of the check.
TOLERANCE = 1e-11


def bordered_newton(
    risk: RiskModel, budgets: Vector, excess: Vector | None, cap: float | None, start: Vector
) -> tuple[Vector, float, float, int] | None:
    """Solve Σu − b/u = α·excess + β·1, with α ≥ 0 complementary to excessᵀu ≥ 0 and β ≥ 0 to σ(u) ≤ cap·Σu.

    Returns u/σ(u), the duals λ_μ = ασ(u) and λ_σ = σ(u)² − 1, and the steps taken. There is no line search,
    so where the steps do not settle quickly the result is None.
    """
    size = len(risk)
    rows = np.array([np.zeros(size) if excess is None else excess, np.full(size, float(cap is not None))])
    u, multipliers = start / risk.volatility(start), np.zeros(2)
    with np.errstate(all="ignore"):
        for step in range(MAX_STEPS):
            y, of_logs = risk.times(u), budgets / u
            sigma, wanted = math.sqrt(abs(u @ y)), y - multipliers @ rows
            slopes = np.array([rows[0], np.zeros(size) if cap is None else cap - y / sigma])
            room = slopes @ u
            missed = np.where(multipliers > 0, np.abs(room), -room) / (np.abs(slopes) @ u + TINY)
            error = float(max(np.abs(wanted / of_logs - 1).max(), missed.max()))
            if error <= TOLERANCE:
                return u / sigma, float(multipliers[0]) * sigma, (sigma**2 - 1) * bool(multipliers[1]), step
            if not error < np.inf:
                break
            try:
                solve = _step_solver(risk, u, wanted, of_logs, error)
                move, responses = solve(of_logs - wanted), np.array([solve(f) if f.any() else f for f in rows])
            except np.linalg.LinAlgError:
                break
            response = slopes @ responses.T
            updated = _complementary(room + slopes @ move - response @ multipliers, response)
            if updated is None:
                break
            move, multipliers = move + (updated - multipliers) @ responses, updated
            u = np.where(move > 0, u + move, u * u / (u - move))  # To first order u + move, and always positive.
    return None


def _step_solver(risk: RiskModel, u: Vector, wanted: Vector, of_logs: Vector, error: float) -> Solver:
    """Solves with Σ + diag(b/u²), eased as in `kernels.parity`, by conjugate gradients or else by factorising."""
    diagonal = np.where(wanted > 0, np.minimum(wanted, of_logs), of_logs) / u

    def solve(right: Vector) -> Vector:
        move, is_solved = kernels.parity.newton_step(*risk.parts, diagonal, right, error)
        return move if is_solved else risk.solver(Hessian(diagonal, 1.0))(right)

    return solve


def _complementary(room: Vector, response: Matrix) -> Vector | None:
    """m ≥ 0 with room + response·m ≥ 0, each entry of one zero where the other's is not."""
    (p, q), ((a, b), (c, d)) = room.tolist(), response.tolist()
    if p >= 0 and q >= 0:
        return np.zeros(2)
    if a > 0 > p and q - c * p / a >= 0:
        return np.array([-p / a, 0.0])
    if d > 0 > q and p - b * q / d >= 0:
        return np.array([0.0, -q / d])
    both = np.array([b * q - d * p, c * p - a * q]) / (a * d - b * c)
    return both if both.min() >= 0 else None
