"""Risk budgets on the volatility by Newton's method, which needs only products with Σ, and the check of any answer.

Σ arrives in three parts, of which a dense model fills the first and a factor model the others:
Σ = matrix + loadingsᵀ·loadings + diag(specific).
"""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.kernels.compiling import helper, kernel
from riskbudget.core.kernels.vectors import dot

# Two digits past the check's aim.
TOLERANCE = 1e-11
MAX_STEPS = 30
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
    matrix: Matrix, loadings: Matrix, specific: Vector, variances: Vector, diagonal: Vector, error: float, work: Matrix
) -> bool:
    """Solve (Σ + diag)·work[0] = work[1] only as well as a Newton step from this error can use."""
    move, residual, direction, product, inverse = work[0], work[1], work[2], work[3], work[4]
    for i in range(len(move)):
        inverse[i] = 1 / (variances[i] + diagonal[i])
        move[i], direction[i] = 0.0, inverse[i] * residual[i]
    size = dot(residual, direction)
    enough = size * min(0.1, max(error, 0.1 * TOLERANCE / error)) ** 2
    for _ in range(MAX_PRODUCTS):
        _times(matrix, loadings, specific, direction, product)
        for i in range(len(move)):
            product[i] += diagonal[i] * direction[i]
        length, last, size = size / dot(direction, product), size, 0.0
        for i in range(len(move)):
            move[i] += length * direction[i]
            residual[i] -= length * product[i]
            size += residual[i] * residual[i] * inverse[i]
        if size <= enough:
            return True
        for i in range(len(move)):
            direction[i] = inverse[i] * residual[i] + size / last * direction[i]
    return False


@kernel
def newton_step(
    matrix: Matrix, loadings: Matrix, specific: Vector, variances: Vector, diagonal: Vector, right: Vector, error: float
) -> tuple[Vector, bool]:
    """(Σ + diag)⁻¹·right, and whether conjugate gradients got there."""
    work = np.empty((5, len(right)))
    for i in range(len(right)):
        work[1, i] = right[i]
    return work[0], _conjugate_gradients(matrix, loadings, specific, variances, diagonal, error, work)


@kernel
def solve(
    matrix: Matrix, loadings: Matrix, specific: Vector, variances: Vector, budgets: Vector, start: Vector
) -> tuple[Vector, int, float]:
    """minimise ½xᵀΣx − bᵀlog x. Returns x/Σx, the steps taken, and the error. `start` may be empty."""
    size = len(budgets)
    x, work = np.empty(size), np.empty((7, size))
    move, residual, y, diagonal = work[0], work[1], work[5], work[6]
    for i in range(size):
        x[i] = start[i] if len(start) else math.sqrt(budgets[i] / variances[i])
    for round_ in range(FIRST_ROUNDS + 1):
        _times(matrix, loadings, specific, x, y)
        scale = 1 / math.sqrt(dot(x, y))
        for i in range(size):
            x[i], y[i] = x[i] * scale, y[i] * scale
        for i in range(size * (round_ < FIRST_ROUNDS)):
            # Each asset's exact answer given the others, averaged with the last so that it cannot oscillate.
            others = y[i] - variances[i] * x[i]
            far = math.sqrt(others * others + 4 * variances[i] * budgets[i]) + abs(others)
            x[i] = math.sqrt(x[i] * (2 * budgets[i] / far if others > 0 else far / (2 * variances[i])))

    previous, error, step = np.inf, np.inf, 0
    for step in range(MAX_STEPS):
        error = 0.0
        for i in range(size):
            wanted = budgets[i] / x[i]
            residual[i] = wanted - y[i]
            missed = abs(residual[i] / wanted)
            error = max(error, missed) if missed < np.inf else np.inf
            # Far below its answer an asset's own curvature b/x² would let it only double; y/x lets it jump.
            diagonal[i] = (min(y[i], wanted) if y[i] > 0 else wanted) / x[i]
        if not TOLERANCE < error < np.inf or previous < min(2 * error, 1e-6) or step == MAX_STEPS - 1:
            break
        previous = error
        if not _conjugate_gradients(matrix, loadings, specific, variances, diagonal, error, work):
            break
        for i in range(size):  # To first order x + move, and positive however long the step.
            x[i] = x[i] + move[i] if move[i] > 0 else x[i] * x[i] / (x[i] - move[i])
        _times(matrix, loadings, specific, x, y)
    total = 0.0
    for i in range(size):
        total += x[i]
    for i in range(size):
        x[i] /= total
    return x, step, error


@kernel
def budget_error(weights: Vector, marginal: Vector, budgets: Vector) -> float:
    """max |shareᵢ/bᵢ − 1| for positive budgets; infinite unless the weights and the risk are positive."""
    total, worst = 0.0, 0.0
    for i in range(len(weights)):
        total += weights[i] * marginal[i] if weights[i] > 0 else np.nan
    if not 0 < total < np.inf:
        return np.inf
    for i in range(len(weights)):
        worst = max(worst, abs(weights[i] * marginal[i] / (total * budgets[i]) - 1))
    return worst
