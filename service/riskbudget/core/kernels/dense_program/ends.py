"""The two ends of the iteration: where it starts, and how its answer is read."""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Mask, Vector
from riskbudget.core.kernels.compiling import allocating, helper
from riskbudget.core.kernels.dense_program.state import DenseProblem, Evaluation, Magnitudes, Variables
from riskbudget.core.kernels.dense_program.table import (
    BALL,
    EQUALITY,
    FLOOR,
    HINGE,
    INEQUALITY,
    LOG,
    LOWER,
    UPPER,
    ConstraintTable,
    count_pairs,
    hinge_price,
)
from riskbudget.core.kernels.dense_records import DenseRegion, DenseSolution
from riskbudget.core.kernels.vectors import copy


@allocating
def free_assets(region: DenseRegion) -> Mask:
    """Equal bounds pin an asset. In a cone they only fix its share, unless that is 0."""
    free = np.empty(len(region.lower), np.bool_)
    for i in range(len(free)):
        free[i] = region.lower[i] != region.upper[i] or (region.homogeneous and region.lower[i] != 0)
    return free


@helper
def start_slacks_and_duals(table: ConstraintTable, now: Variables, at: Evaluation, magnitudes: Magnitudes) -> None:
    """Slacks of a usual size, and duals that make each product a fair share of what the objective could gain."""
    size = len(now.x)
    if table.kinds[0] == LOG:
        gain = 3 * magnitudes.objective
    else:
        steepest = 0.0
        for i in range(size):
            steepest = max(steepest, abs(at.gradient[i]))
        gain = 0.3 * max(steepest * magnitudes.gross, magnitudes.objective)
    centre = gain / count_pairs(table.kinds)

    for j, kind in enumerate(table.kinds):
        value = at.values[j]
        if kind == HINGE:
            dual = hinge_price(table, j, now.duals) / 2
            now.duals[j] = dual
            now.height_duals[j] = dual
            now.slacks[j] = max(value, 0.0) + centre / dual
            now.heights[j] = max(-value, 0.0) + centre / dual
        elif kind != EQUALITY:
            hinges = 0
            if kind == LOG:
                slack = value
            elif kind in (LOWER, UPPER):
                slack = max(abs(value), 0.5 * (magnitudes.gross / size))
            elif kind == FLOOR:
                slack = max(abs(value), 0.5 * (magnitudes.sigma / size))
            else:
                value, hinges = _less_hinges(table, j, at.values)
                slack = max(abs(value), 0.5 * at.sizes[j])
            now.slacks[j] = slack
            now.duals[j] = max(table.targets[j], centre) / slack * max(1.0, hinges / 2)


@helper
def _less_hinges(table: ConstraintTable, row: int, values: Vector) -> tuple[float, int]:
    """A row's value less the cost of the hinges that are charged to it, and how many they are."""
    value = values[row]
    hinges = 0
    for j in range(row + 1, len(values)):
        if table.charged_to[j] == row:
            value -= table.prices[j] * max(-values[j], 0.0)
            hinges += 1
    return value, hinges


@helper
def keep_iterate(
    problem: DenseProblem, table: ConstraintTable, now: Variables, y: Vector, sigma: float, solution: DenseSolution
) -> None:
    """Copies x and the duals into the solution, sorted by kind. A logarithm's dual is no part of it."""
    copy(solution.x, now.x)
    for j, kind in enumerate(table.kinds):
        k = table.sources[j]
        if kind == LOWER:
            solution.lower[k] = now.duals[j]
        elif kind == UPPER:
            solution.upper[k] = now.duals[j]
        elif kind == FLOOR:  # From the concave form of `conditions._floor` to xₖyₖ − share·σ² ≥ 0.
            variance = problem.covariance[k, k]
            squared_difference = (now.x[k] * variance - y[k]) ** 2 / variance
            root = math.sqrt(squared_difference + 4 * problem.floors[k] * sigma**2)
            solution.floors[k] = now.duals[j] * (2 / root)
        elif kind in (INEQUALITY, EQUALITY):
            solution.rows[k] = now.duals[j]
        elif kind == BALL:
            solution.balls[k] = now.duals[j]
        elif kind == HINGE:
            solution.hinges[k] = now.duals[j]
