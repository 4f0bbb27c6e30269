"""Hinges that stand on one another, as each drawdown does on the one before.

Eliminating such hinges from a Newton step leaves W = diag(g) + M·diag(c)·Mᵀ, where (Mh)ⱼ = hⱼ − h[parentⱼ]. That is
the covariance of noisy readings Mh of independent h, so a Kalman filter factorises it. Unlike Cholesky's method it
never subtracts one variance from another, which matters when they lie twenty orders apart. Once a hinge has been
read, either it or its parent must have no further children.
"""

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.arrays import Indices, Mask, Matrix, Vector


class Chain:
    """W, factorised. g are the links' ratios of slack to dual, and c are those of h ≥ 0."""

    def __init__(self, parents: Indices, g: Vector, c: Vector) -> None:
        self.parents = parents
        self.variances, self.own_gains, self.parent_gains = kernels.chains.gains(parents, g, c)

    def whitened(self, columns: Matrix) -> Matrix:
        """Z with ZᵀZ = columnsᵀ·W⁻¹·columns."""
        return self._innovations(columns) / np.sqrt(self.variances)[:, None]

    def solve(self, right: Vector) -> Vector:
        """W⁻¹·right."""
        scaled = self._innovations(right.reshape(-1, 1))[:, 0] / self.variances
        return kernels.chains.smoothed(self.parents, self.own_gains, self.parent_gains, scaled)

    def stacked(self, values: Vector, is_relative: Mask) -> Vector:
        """Add its parent's to each value that is relative to it."""
        return kernels.chains.stacked(self.parents, values, is_relative)

    def _innovations(self, columns: Matrix) -> Matrix:
        """What each reading adds to those before it."""
        return kernels.chains.filtered(self.parents, self.own_gains, self.parent_gains, np.ascontiguousarray(columns))
