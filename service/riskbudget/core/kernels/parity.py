"""Risk budgets on the volatility by Newton's method, which needs only products with Σ, and the check of any answer.

Σ arrives in three parts, of which a dense model fills the first and a factor model the others:
Σ = matrix + loadingsᵀ·loadings + diag(specific).
"""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.kernels.compiling import helper, kernel
from riskbudget.core.kernels.vectors import copy, dot, sum_of

# Two digits past the check's aim.
BUDGET_TOLERANCE = 1e-11
MOST_NEWTON_STEPS = 30
# Products with Σ, in one solve by conjugate gradients.
MAX_PRODUCTS = 100
# Rounds of exact one-asset updates that bring the start within reach of Newton's method.
FIRST_ROUNDS = 2


@helper
def _times(matrix: Matrix, loadings: Matrix, specific: Vector, x: Vector, y: Vector) -> None:
    """y = Σx. Rows go four at a time, and only to the diagonal, since reading the matrix is most of the cost."""
    size = len(x)
    for i in range(size):
        y[i] = specific[i] * x[i] if len(specific) else 0.0
    for k in range(len(loadings)):
        exposure = dot(loadings[k], x)
        for i in range(size):
            y[i] += exposure * loadings[k, i]
    whole = len(matrix) - len(matrix) % 4
    for i in range(0, whole, 4):
        x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
        y0 = y1 = y2 = y3 = 0.0
        for j in range(i):
            a, b, c, d = matrix[i, j], matrix[i + 1, j], matrix[i + 2, j], matrix[i + 3, j]
            y0, y1, y2, y3 = y0 + a * x[j], y1 + b * x[j], y2 + c * x[j], y3 + d * x[j]
            y[j] += a * x0 + b * x1 + c * x2 + d * x3
        y[i], y[i + 1], y[i + 2], y[i + 3] = y[i] + y0, y[i + 1] + y1, y[i + 2] + y2, y[i + 3] + y3
        for row in range(i, i + 4):
            y[row] += matrix[row, i] * x0 + matrix[row, i + 1] * x1 + matrix[row, i + 2] * x2 + matrix[row, i + 3] * x3
    for i in range(whole, len(matrix)):
        y[i] += dot(matrix[i, : i + 1], x[: i + 1])
        for j in range(i):
            y[j] += matrix[i, j] * x[i]


@helper
def _conjugate_gradients(
    matrix: Matrix,
    loadings: Matrix,
    specific: Vector,
    variances: Vector,
    diagonal: Vector,
    error: float,
    residual: Vector,
    move: Vector,
    scratch: Matrix,
) -> bool:
    """Solve (Σ + diag)·move = residual only as well as a Newton step from this error can use. Uses up `residual`."""
    direction = scratch[0]
    product = scratch[1]
    preconditioner = scratch[2]
    for i in range(len(move)):
        preconditioner[i] = 1 / (variances[i] + diagonal[i])
        move[i] = 0.0
        direction[i] = preconditioner[i] * residual[i]
    squared_norm = dot(residual, direction)
    enough = squared_norm * min(0.1, max(error, 0.1 * BUDGET_TOLERANCE / error)) ** 2
    for _ in range(MAX_PRODUCTS):
        _times(matrix, loadings, specific, direction, product)
        for i in range(len(move)):
            product[i] += diagonal[i] * direction[i]
        length = squared_norm / dot(direction, product)
        previous = squared_norm
        squared_norm = 0.0
        for i in range(len(move)):
            move[i] += length * direction[i]
            residual[i] -= length * product[i]
            squared_norm += residual[i] * residual[i] * preconditioner[i]
        if squared_norm <= enough:
            return True
        for i in range(len(move)):
            direction[i] = preconditioner[i] * residual[i] + squared_norm / previous * direction[i]
    return False


@kernel
def newton_step(
    matrix: Matrix, loadings: Matrix, specific: Vector, variances: Vector, diagonal: Vector, right: Vector, error: float
) -> tuple[Vector, bool]:
    """(Σ + diag)⁻¹·right, and whether conjugate gradients got there."""
    work = np.empty((5, len(right)))
    move = work[0]
    residual = work[1]
    copy(residual, right)
    is_solved = _conjugate_gradients(matrix, loadings, specific, variances, diagonal, error, residual, move, work[2:])
    return move, is_solved


@helper
def _approach(
    matrix: Matrix, loadings: Matrix, specific: Vector, variances: Vector, budgets: Vector, x: Vector, y: Vector
) -> None:
    """Brings x within reach of Newton's method. Leaves it with a variance of 1, and y = Σx."""
    for round_ in range(FIRST_ROUNDS + 1):
        _times(matrix, loadings, specific, x, y)
        scale = 1 / math.sqrt(dot(x, y))
        for i in range(len(x)):
            x[i] *= scale
            y[i] *= scale
        if round_ == FIRST_ROUNDS:
            return
        for i in range(len(x)):
            # Each asset's exact answer given the others: the root of variance·x² + others·x = budget.
            others = y[i] - variances[i] * x[i]
            far = math.sqrt(others * others + 4 * variances[i] * budgets[i]) + abs(others)
            exact = 2 * budgets[i] / far if others > 0 else far / (2 * variances[i])
            x[i] = math.sqrt(x[i] * exact)  # Averaged with the last, so that it cannot oscillate.


@kernel
def solve(
    matrix: Matrix, loadings: Matrix, specific: Vector, variances: Vector, budgets: Vector, start: Vector
) -> tuple[Vector, int, float]:
    """minimise ½xᵀΣx − bᵀlog x. Returns x/sum(x), the steps taken, and the error. `start` may be empty."""
    size = len(budgets)
    x = np.empty(size)
    work = np.empty((7, size))
    move = work[0]
    residual = work[1]
    y = work[2]
    diagonal = work[3]
    scratch = work[4:]
    for i in range(size):
        x[i] = start[i] if len(start) else math.sqrt(budgets[i] / variances[i])
    _approach(matrix, loadings, specific, variances, budgets, x, y)

    error = previous_error = np.inf
    step = 0
    for step in range(MOST_NEWTON_STEPS):
        error = 0.0
        for i in range(size):
            wanted = budgets[i] / x[i]
            residual[i] = wanted - y[i]
            missed = abs(residual[i] / wanted)
            error = max(error, missed) if missed < np.inf else np.inf
            # Far below its answer an asset's own curvature b/x² would let it only double; y/x lets it jump.
            eased = min(y[i], wanted) if y[i] > 0 else wanted
            diagonal[i] = eased / x[i]
        has_stalled = previous_error < min(2 * error, 1e-6)
        if not BUDGET_TOLERANCE < error < np.inf or has_stalled or step == MOST_NEWTON_STEPS - 1:
            break
        previous_error = error
        if not _conjugate_gradients(matrix, loadings, specific, variances, diagonal, error, residual, move, scratch):
            break
        for i in range(size):  # To first order x + move, and positive however long the step.
            x[i] = x[i] + move[i] if move[i] > 0 else x[i] * x[i] / (x[i] - move[i])
        _times(matrix, loadings, specific, x, y)

    total = sum_of(x)
    for i in range(size):
        x[i] /= total
    return x, step, error


@kernel
def budget_error(weights: Vector, marginal: Vector, budgets: Vector) -> float:
    """max |shareᵢ/bᵢ − 1| for positive budgets; infinite unless the weights and the risk are positive."""
    total = worst = 0.0
    for i in range(len(weights)):
        total += weights[i] * marginal[i] if weights[i] > 0 else np.nan
    if not 0 < total < np.inf:
        return np.inf
    for i in range(len(weights)):
        worst = max(worst, abs(weights[i] * marginal[i] / (total * budgets[i]) - 1))
    return worst
