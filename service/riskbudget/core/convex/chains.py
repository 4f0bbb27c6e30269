"""Hinges that stand on one another, as each drawdown does on the one before.

Eliminating such hinges from a Newton step leaves W = diag(g) + M·diag(c)·Mᵀ, where (Mh)ⱼ = hⱼ − h[parentⱼ]. That is
the covariance of noisy readings Mh of independent h, so a Kalman filter factorises it. Unlike Cholesky's method it
never subtracts one variance from another, which matters when they lie twenty orders apart. Once a hinge has been
read, either it or its parent must have no further children.
"""

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.compiled import compiled


class Chain:
    def __init__(self, parents: Indices, g: Vector, c: Vector) -> None:
        self.parents = parents
        self.variances, self.own_gains, self.parent_gains = _gains(parents, g, c)

    def whitened(self, columns: Matrix) -> Matrix:
        """Z with ZᵀZ = columnsᵀ·W⁻¹·columns."""
        return self._innovations(columns) / np.sqrt(self.variances)[:, None]

    def solve(self, right: Vector) -> Vector:
        scaled = self._innovations(right.reshape(-1, 1))[:, 0] / self.variances
        return _smoothed(self.parents, self.own_gains, self.parent_gains, scaled)

    def stacked(self, values: Vector, is_relative: Mask) -> Vector:
        """Add its parent's to each value that is relative to it."""
        return _stacked(self.parents, values, is_relative)

    def _innovations(self, columns: Matrix) -> Matrix:
        return _filtered(self.parents, self.own_gains, self.parent_gains, np.ascontiguousarray(columns))


@compiled
def _gains(parents: Indices, g: Vector, c: Vector) -> tuple[Vector, Vector, Vector]:
    """Each innovation's variance, and its weight in the estimates of its hinge and of the parent."""
    variances, own_gains, parent_gains = np.empty(len(g)), np.empty(len(g)), np.empty(len(g))
    uncertainty = np.zeros(len(g) + 1)  # The last entry stands for no parent.
    for j, parent in enumerate(parents):
        inherited = uncertainty[parent]
        variances[j] = g[j] + c[j] + inherited
        own_gains[j], parent_gains[j] = c[j] / variances[j], inherited / variances[j]
        uncertainty[j] = own_gains[j] * (g[j] + inherited)
        uncertainty[parent] = parent_gains[j] * (g[j] + c[j])
    return variances, own_gains, parent_gains


@compiled
def _filtered(parents: Indices, own_gains: Vector, parent_gains: Vector, readings: Matrix) -> Matrix:
    count, width = readings.shape
    innovations, estimates = np.empty((count, width)), np.zeros((count + 1, width))
    for j, parent in enumerate(parents):
        for k in range(width):
            innovations[j, k] = readings[j, k] + estimates[parent, k]
            estimates[j, k] = own_gains[j] * innovations[j, k]
            estimates[parent, k] -= parent_gains[j] * innovations[j, k]
    return innovations


@compiled
def _smoothed(parents: Indices, own_gains: Vector, parent_gains: Vector, scaled: Vector) -> Vector:
    """The transpose of `_filtered`."""
    solution, later = np.empty(len(scaled)), np.zeros(len(scaled) + 1)
    for j in range(len(scaled) - 1, -1, -1):
        solution[j] = scaled[j] + own_gains[j] * later[j] - parent_gains[j] * later[parents[j]]
        later[parents[j]] += solution[j]
    return solution


@compiled
def _stacked(parents: Indices, values: Vector, is_relative: Mask) -> Vector:
    sums = np.zeros(len(values) + 1)
    for j, parent in enumerate(parents):
        sums[j] = values[j] + sums[parent] * is_relative[j]
    return sums[:-1]
