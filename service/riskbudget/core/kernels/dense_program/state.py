"""What the iteration works on. It is all allocated here, once, and then overwritten in place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Mask, Matrix, Vector
from riskbudget.core.kernels.compiling import allocating
from riskbudget.core.kernels.dense_records import DenseBalls


class DenseProblem(NamedTuple):
    """What the iteration needs of the program, besides its table. An asset that is not `free` keeps its weight."""

    covariance: Matrix
    variance: float  # The coefficient of ½σ².
    volatility: float  # The coefficient of σ.
    linear: Vector
    floors: Vector
    balls: DenseBalls
    homogeneous: bool  # The region is a cone: bounds, hinges and balls scale with sum(x).
    least_gross: float
    free: Mask


class Variables(NamedTuple):
    """An iterate, or a step from one. All but x have an entry for each row of the table."""

    x: Vector
    slacks: Vector  # s, which is 0 for an equality.
    duals: Vector  # z
    heights: Vector  # h, which is 0 but for a hinge.
    height_duals: Vector  # u, the duals of h ≥ 0.


class Evaluation(NamedTuple):
    """The program's functions at the current x."""

    y: Vector  # Σx
    gradient: Vector  # ∇f
    values: Vector  # c(x)
    sizes: Vector  # What each value is large or small against.


class Magnitudes(NamedTuple):
    """The sizes of things at the current x."""

    sigma: float  # The volatility.
    gross: float  # sum(|x|), or a little more.
    objective: float  # What the duality gap is large or small against.


class DenseResiduals(NamedTuple):
    """How far the optimality conditions are from holding."""

    dual: Vector  # ∇f − Jᵀz
    primal: Vector  # c(x) + h − s, less the cost of any hinges that are charged to the row.
    height: Vector  # price − z − u
    dual_sizes: Vector  # The size of the terms that cancel in `dual`.


class DenseNewtonSystem(NamedTuple):
    """H + rowsᵀ·diag(row_weights)·rows, factorised. `newton_system` derives it."""

    factor: Matrix
    rows: Matrix  # J, with what charged hinges add.
    row_weights: Vector  # z/s, for an ordinary row.
    ratios: Vector  # s/z
    height_ratios: Vector  # h/u
    aims: Vector  # The right side, for each row.
    rank_ones: Matrix  # Room for the vectors r of the matrix's terms rrᵀ.
    scratch: Matrix  # Room for two vectors over the assets.


class ProductChanges(NamedTuple):
    """What a Newton step is asked to add to each s·z and h·u."""

    of_slacks: Vector
    of_heights: Vector


class Directions(NamedTuple):
    """Room for one iteration's Newton steps."""

    predictor: Variables
    corrector: Variables
    response: Variables  # What doubling λ would add to either.
    changes: ProductChanges


@allocating
def new_variables(size: int, count: int) -> Variables:
    by_row = np.zeros((4, count))
    return Variables(np.zeros(size), by_row[0], by_row[1], by_row[2], by_row[3])


@allocating
def new_workspace(size: int, count: int) -> tuple[Evaluation, DenseResiduals, DenseNewtonSystem, Directions]:
    """For `size` assets and a table of `count` rows. The arrays share a few blocks, since allocating takes time."""
    by_asset = np.zeros((6, size))
    by_row = np.zeros((10, count))
    matrices = np.zeros((size + 2 * count, size))
    at = Evaluation(y=by_asset[0], gradient=by_asset[1], values=by_row[0], sizes=by_row[1])
    residuals = DenseResiduals(dual=by_asset[2], primal=by_row[2], height=by_row[3], dual_sizes=by_asset[3])
    system = DenseNewtonSystem(
        factor=matrices[:size],
        rows=matrices[size : size + count],
        row_weights=by_row[4],
        ratios=by_row[5],
        height_ratios=by_row[6],
        aims=by_row[7],
        rank_ones=matrices[size + count :],
        scratch=by_asset[4:],
    )
    directions = Directions(
        predictor=new_variables(size, count),
        corrector=new_variables(size, count),
        response=new_variables(size, count),
        changes=ProductChanges(by_row[8], by_row[9]),
    )
    return at, residuals, system, directions
