"""The judgment of `core.covariance` on a small matrix, where its calls to NumPy would cost more than its sums."""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.kernels.compiling import allocating, helper, kernel
from riskbudget.core.kernels.vectors import cholesky, cholesky_solve, copy, dot


@helper
def _norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@allocating
def _largest_of_inverse(factor: Matrix, probe: Vector) -> float:
    """Two solves turn toward the eigenvector, and a third measures its eigenvalue."""
    turned = np.empty(len(probe))
    copy(turned, probe)
    before = 0.0
    for _ in range(3):
        before = _norm(turned)
        cholesky_solve(factor, turned)
    return _norm(turned) / before


@allocating
def _largest(matrix: Matrix, probe: Vector) -> float:
    """The same with products, from near equal weights, as the market's own direction is."""
    turned = np.empty(len(probe))
    before = np.empty(len(probe))
    for i in range(len(probe)):
        turned[i] = 1 + 0.5 * probe[i]
    for _ in range(3):
        copy(before, turned)
        for i in range(len(probe)):
            turned[i] = dot(matrix[i], before)
    return _norm(turned) / _norm(before)


@kernel
def condition_number(covariance: Matrix, probe: Vector, shift: float, least_variance: float) -> float:
    """An estimate for the correlation matrix C, by power iteration on C and on (C + shift·I)⁻¹.

    It is infinite unless the matrix is exactly symmetric and positive definite, with no variance below the least.
    """
    size = len(covariance)
    volatilities = np.empty(size)
    for i in range(size):
        if not covariance[i, i] >= least_variance:
            return math.inf
        volatilities[i] = math.sqrt(covariance[i, i])

    correlation = np.empty((size, size))
    factor = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            if covariance[i, j] != covariance[j, i]:
                return math.inf
            correlation[i, j] = covariance[i, j] / (volatilities[i] * volatilities[j])
        copy(factor[i], correlation[i])
        factor[i, i] += shift
    if not cholesky(factor, np.ones(size, np.bool_)):
        return math.inf

    smallest = 1 / _largest_of_inverse(factor, probe) - shift
    if not smallest > 0:
        return math.inf
    return max(1.0, _largest(correlation, probe) / smallest)
