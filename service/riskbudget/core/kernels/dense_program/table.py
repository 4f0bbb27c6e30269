"""Every constraint of a program in one table, with a function for each kind of row.

Row j says cⱼ(x) ≥ 0. Most are linear: cⱼ(x) = jacobianⱼ·x − limitsⱼ. Two kinds stand for terms of the objective:

- A logarithm −b·log xₖ is the row xₖ ≥ 0, whose slack times dual is driven to b instead of to 0.
- A hinge price·max(a·x − offset, 0) is price·h for a new variable h ≥ 0, its *height*, and the row
  offset − a·x + h ≥ 0. If it is charged to another row, as in a limit on turnover, price·h is taken off that row.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.kernels.compiling import allocating, helper
from riskbudget.core.kernels.dense_records import OBJECTIVE, DenseHinges, DenseRegion
from riskbudget.core.kernels.vectors import add, dot

# The kinds of row, in the table's order. The region's rows, INEQUALITY and EQUALITY, keep their own order.
LOG, LOWER, UPPER, FLOOR, INEQUALITY, EQUALITY, BALL, HINGE = range(8)
# In place of an asset, for a row that is not simply ± one weight.
DENSE = -1


class ConstraintTable(NamedTuple):
    kinds: Indices
    sources: Indices  # The asset, region's row, ball or hinge that each row came from.
    assets: Indices  # The row's one asset, or DENSE.
    charged_to: Indices  # For a hinge, a row of this table. Otherwise OBJECTIVE.
    jacobian: Matrix  # The gradients ∇cⱼ. A floor's and a ball's are rewritten at each iterate.
    limits: Vector
    prices: Vector  # A hinge's.
    targets: Vector  # Slack times dual at the solution: λ·budget for a logarithm, and otherwise 0.


@allocating
def tabulate(budgets: Vector, region: DenseRegion, free: Mask, balls: int, hinges: DenseHinges) -> ConstraintTable:
    """Each `_write` function adds the rows of its kind, and returns the index of the next row to write."""
    size = len(free)
    most = 4 * size + len(region.rows) + balls + len(hinges.rows)
    integers = np.empty((4, most), np.intp)
    floats = np.zeros((3, most))
    jacobian = np.zeros((most, size))

    table = _first_rows(most, integers, jacobian, floats)
    for j in range(most):
        table.assets[j] = DENSE
        table.charged_to[j] = OBJECTIVE
    j = _write_logarithms(table, budgets, free)
    j = _write_bounds(table, j, budgets, region, free)
    first_of_region = _write_floors(table, j, region.floors)
    j = _write_region_rows(table, first_of_region, region.rows, region.limits, region.equal)
    j = _write_balls(table, j, balls)
    j = _write_hinges(table, j, hinges, first_of_region, region.homogeneous)
    return _first_rows(j, integers, jacobian, floats)


@allocating
def _first_rows(count: int, integers: Indices, jacobian: Matrix, floats: Matrix) -> ConstraintTable:
    return ConstraintTable(
        kinds=integers[0, :count],
        sources=integers[1, :count],
        assets=integers[2, :count],
        charged_to=integers[3, :count],
        jacobian=jacobian[:count],
        limits=floats[0, :count],
        prices=floats[1, :count],
        targets=floats[2, :count],
    )


@helper
def _write_logarithms(table: ConstraintTable, budgets: Vector, free: Mask) -> int:
    j = 0
    for k in range(len(free)):
        if free[k] and budgets[k] > 0:
            table.kinds[j] = LOG
            table.sources[j] = k
            table.jacobian[j, k] = 1.0
            table.assets[j] = k
            table.targets[j] = budgets[k]
            j += 1
    return j


@helper
def _write_bounds(table: ConstraintTable, j: int, budgets: Vector, region: DenseRegion, free: Mask) -> int:
    for k in range(len(free)):
        # A logarithm or a floor keeps its weight above 0 already.
        is_implied = (budgets[k] > 0 or region.floors[k] > 0) and region.lower[k] <= 0
        if free[k] and math.isfinite(region.lower[k]) and not is_implied:
            table.kinds[j] = LOWER
            table.sources[j] = k
            table.jacobian[j, k] = 1.0
            _set_limit(table, j, region.lower[k], region.homogeneous)
            j += 1
    for k in range(len(free)):
        if free[k] and math.isfinite(region.upper[k]):
            table.kinds[j] = UPPER
            table.sources[j] = k
            table.jacobian[j, k] = -1.0
            _set_limit(table, j, -region.upper[k], region.homogeneous)
            j += 1
    return j


@helper
def _write_floors(table: ConstraintTable, j: int, floors: Vector) -> int:
    for k in range(len(floors)):
        if floors[k] != 0:
            table.kinds[j] = FLOOR
            table.sources[j] = k
            j += 1
    return j


@helper
def _write_region_rows(table: ConstraintTable, j: int, rows: Matrix, limits: Vector, equal: Mask) -> int:
    """Even in a cone their limits are no multiples of sum(x), since one of them may be what fixes the scale."""
    for k in range(len(rows)):
        table.kinds[j] = EQUALITY if equal[k] else INEQUALITY
        table.sources[j] = k
        add(table.jacobian[j], 1.0, rows[k])
        table.limits[j] = limits[k]
        j += 1
    return j


@helper
def _write_balls(table: ConstraintTable, j: int, balls: int) -> int:
    for k in range(balls):
        table.kinds[j] = BALL
        table.sources[j] = k
        j += 1
    return j


@helper
def _write_hinges(table: ConstraintTable, j: int, hinges: DenseHinges, first_of_region: int, homogeneous: bool) -> int:
    for k in range(len(hinges.rows)):
        table.kinds[j] = HINGE
        table.sources[j] = k
        add(table.jacobian[j], -1.0, hinges.rows[k])
        _set_limit(table, j, -hinges.offsets[k], homogeneous)
        table.prices[j] = hinges.prices[k]
        if hinges.charged_to[k] != OBJECTIVE:
            table.charged_to[j] = first_of_region + hinges.charged_to[k]
        j += 1
    return j


@helper
def _set_limit(table: ConstraintTable, j: int, limit: float, homogeneous: bool) -> None:
    """Completes a bound or a hinge, and notes whether it is left with a single asset."""
    row = table.jacobian[j]
    if homogeneous:  # row·x ≥ limit·sum(x) is (row − limit)·x ≥ 0.
        for i in range(len(row)):
            row[i] -= limit
    else:
        table.limits[j] = limit
    entries = 0
    last = 0
    for i in range(len(row)):
        if row[i] != 0:
            entries += 1
            last = i
    if entries == 1 and abs(row[last]) == 1:
        table.assets[j] = last


@helper
def row_times(rows: Matrix, assets: Indices, j: int, x: Vector) -> float:
    """rowsⱼ·x, in one product if the row has one asset."""
    return dot(rows[j], x) if assets[j] == DENSE else rows[j, assets[j]] * x[assets[j]]


@helper
def add_row(total: Vector, multiple: float, rows: Matrix, assets: Indices, j: int) -> None:
    """total += multiple·rowsⱼ, likewise."""
    if assets[j] == DENSE:
        add(total, multiple, rows[j])
    else:
        total[assets[j]] += multiple * rows[j, assets[j]]


@helper
def hinge_price(table: ConstraintTable, j: int, duals: Vector) -> float:
    """What a unit of height adds to the Lagrangian: the price, times the dual of any row that it is charged to."""
    row = table.charged_to[j]
    price: float = table.prices[j] * (1.0 if row == OBJECTIVE else duals[row])
    return price


@helper
def count_pairs(kinds: Indices) -> int:
    """The products that are driven to a target: slack times dual but for equalities, and height times its dual."""
    pairs = 0
    for kind in kinds:
        if kind == HINGE:
            pairs += 2
        elif kind != EQUALITY:
            pairs += 1
    return pairs
