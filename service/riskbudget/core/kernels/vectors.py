"""Small linear algebra for the kernels."""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Mask, Matrix, Vector
from riskbudget.core.kernels.compiling import allocating, helper


@helper
def dot(first: Vector, second: Vector) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@helper
def add(total: Vector, multiple: float, vector: Vector) -> None:
    for i in range(len(total)):
        total[i] += multiple * vector[i]


@helper
def cholesky(matrix: Matrix, free: Mask) -> bool:
    """In place, in the lower triangle, with the reciprocals on the diagonal. A 0 there holds a pinned asset still."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            left = matrix[i, j]
            for k in range(j):
                left -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = left * matrix[j, j]
            elif free[i] and not left > 0:
                return False
            else:
                matrix[i, i] = 1 / math.sqrt(left) if free[i] else 0.0
    return True


@allocating
def gram(rows: Matrix, product: Matrix) -> None:
    np.dot(rows.T, rows, product)
