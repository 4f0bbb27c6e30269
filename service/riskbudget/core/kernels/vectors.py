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
    """total += multiple·vector, with no temporary array."""
    for i in range(len(total)):
        total[i] += multiple * vector[i]


@helper
def copy(destination: Vector, source: Vector) -> None:
    for i in range(len(destination)):
        destination[i] = source[i]


@helper
def sum_of(vector: Vector) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i]
    return total


@helper
def cholesky(matrix: Matrix, free: Mask) -> bool:
    """In place, in the lower triangle, with the reciprocals on the diagonal. A 0 there holds a pinned asset still."""
    size = len(matrix)
    for j in range(size):
        pivot = matrix[j, j] - dot(matrix[j, :j], matrix[j, :j])
        if free[j] and not pivot > 0:
            return False
        inverse = 1 / math.sqrt(pivot) if free[j] else 0.0
        matrix[j, j] = inverse
        whole = size - (size - j - 1) % 4
        for i in range(j + 1, whole, 4):  # Four rows at a time, whose sums do not wait for one another.
            a = b = c = d = 0.0
            for k in range(j):
                a += matrix[i, k] * matrix[j, k]
                b += matrix[i + 1, k] * matrix[j, k]
                c += matrix[i + 2, k] * matrix[j, k]
                d += matrix[i + 3, k] * matrix[j, k]
            matrix[i, j] = (matrix[i, j] - a) * inverse
            matrix[i + 1, j] = (matrix[i + 1, j] - b) * inverse
            matrix[i + 2, j] = (matrix[i + 2, j] - c) * inverse
            matrix[i + 3, j] = (matrix[i + 3, j] - d) * inverse
        for i in range(whole, size):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i, :j], matrix[j, :j])) * inverse
    return True


@helper
def cholesky_solve(factor: Matrix, vector: Vector) -> None:
    """vector = (LLᵀ)⁻¹·vector, for a factor L as `cholesky` leaves it."""
    for i in range(len(vector)):
        vector[i] = (vector[i] - dot(factor[i, :i], vector[:i])) * factor[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] *= factor[i, i]
        add(vector[:i], -vector[i], factor[i, :i])


@allocating
def gram(rows: Matrix, product: Matrix) -> None:
    """product = rowsᵀ·rows, by BLAS."""
    np.dot(rows.T, rows, product)
