"""The recursions of `convex.chains`. A parent of −1 reads the spare last entry, which stays 0."""

from __future__ import annotations

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.kernels.compiling import kernel


@kernel
def gains(parents: Indices, g: Vector, c: Vector) -> tuple[Vector, Vector, Vector]:
    """Each innovation's variance, and its weight in the estimates of its hinge and of the parent."""
    variances = np.empty(len(g))
    own_gains = np.empty(len(g))
    parent_gains = np.empty(len(g))
    uncertainty = np.zeros(len(g) + 1)  # The last entry stands for no parent.
    for j, parent in enumerate(parents):
        inherited = uncertainty[parent]
        variances[j] = g[j] + c[j] + inherited
        own_gains[j] = c[j] / variances[j]
        parent_gains[j] = inherited / variances[j]
        uncertainty[j] = own_gains[j] * (g[j] + inherited)
        uncertainty[parent] = parent_gains[j] * (g[j] + c[j])
    return variances, own_gains, parent_gains


@kernel
def filtered(parents: Indices, own_gains: Vector, parent_gains: Vector, readings: Matrix) -> Matrix:
    """The Kalman filter's innovations, for each column of readings: what the earlier readings did not predict."""
    count, width = readings.shape
    innovations = np.empty((count, width))
    estimates = np.zeros((count + 1, width))
    for j, parent in enumerate(parents):
        for k in range(width):
            innovations[j, k] = readings[j, k] + estimates[parent, k]
            estimates[j, k] = own_gains[j] * innovations[j, k]
            estimates[parent, k] -= parent_gains[j] * innovations[j, k]
    return innovations


@kernel
def smoothed(parents: Indices, own_gains: Vector, parent_gains: Vector, scaled: Vector) -> Vector:
    """The transpose of `filtered`."""
    solution = np.empty(len(scaled))
    later = np.zeros(len(scaled) + 1)
    for j in range(len(scaled) - 1, -1, -1):
        solution[j] = scaled[j] + own_gains[j] * later[j] - parent_gains[j] * later[parents[j]]
        later[parents[j]] += solution[j]
    return solution


@kernel
def stacked(parents: Indices, values: Vector, is_relative: Mask) -> Vector:
    """sumⱼ = valueⱼ, plus its parent's sum where it `is_relative`."""
    sums = np.zeros(len(values) + 1)
    for j, parent in enumerate(parents):
        sums[j] = values[j] + sums[parent] if is_relative[j] else values[j]
    return sums[:-1]


@kernel
def heights(excess: Vector, parents: Indices) -> Vector:
    """hⱼ = max(0, excessⱼ + h[parentⱼ])."""
    levels = np.zeros(len(excess) + 1)
    for j, parent in enumerate(parents):
        levels[j] = max(0.0, excess[j] + levels[parent])
    return levels[:-1]
