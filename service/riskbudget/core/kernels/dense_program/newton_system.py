"""The Newton step of the optimality conditions. With H the Hessian of the Lagrangian, they are to first order

    H·dx − Jᵀ·dz = −dual residual,    J·dx − ds = −primal residual,    z·ds + s·dz = change.

The last gives ds. The second then gives dz = weight·(aim − J·dx), where weight = z/s and aim = change/z − primal
residual. That leaves one positive definite system over the assets:

    (H + Jᵀ·diag(weights)·J)·dx = −dual residual + Jᵀ·(weights·aims).

A hinge's dh and du are eliminated in the same way, which makes its weight 1/(s/z + h/u). An equality is treated as
a row with a tiny fixed s/z.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.kernels.compiling import helper
from riskbudget.core.kernels.dense_program.state import (
    DenseNewtonSystem,
    DenseProblem,
    DenseResiduals,
    Evaluation,
    Magnitudes,
    ProductChanges,
    Variables,
)
from riskbudget.core.kernels.dense_program.table import (
    BALL,
    DENSE,
    EQUALITY,
    FLOOR,
    HINGE,
    LOWER,
    UPPER,
    ConstraintTable,
    add_row,
    hinge_price,
    row_times,
)
from riskbudget.core.kernels.dense_records import OBJECTIVE, DenseBalls
from riskbudget.core.kernels.vectors import add, cholesky, cholesky_solve, copy, dot, gram

# A dense constraint's slack counts as at least this share of its size, or its row would drown the Newton matrix. The
# effect is proportional to the change in a dual, so it vanishes at the solution.
LEAST_DENSE_SLACK = 1e-7


class FloorAt(NamedTuple):
    """One risk floor at the current iterate."""

    asset: int
    share: float
    holding: float
    dual: float
    weight: float  # Of its row in the Newton matrix.


@helper
def weigh_rows(
    table: ConstraintTable, now: Variables, sizes: Vector, objective_size: float, system: DenseNewtonSystem
) -> None:
    """Sets the system's rows, ratios and row weights."""
    ratios = system.ratios
    height_ratios = system.height_ratios
    inverse_weights = system.row_weights  # Until the last loop.
    for j, kind in enumerate(table.kinds):
        least_slack = 0.0
        if table.assets[j] == DENSE:
            copy(system.rows[j], table.jacobian[j])
            least_slack = LEAST_DENSE_SLACK * sizes[j]
            if kind in (LOWER, UPPER):  # A cone's bound is dense, but only as large as one weight.
                least_slack /= len(now.x)
        else:
            system.rows[j, table.assets[j]] = table.jacobian[j, table.assets[j]]
        if kind == HINGE:
            height_ratios[j] = now.heights[j] / now.height_duals[j]
        if kind == EQUALITY:
            ratios[j] = LEAST_DENSE_SLACK * sizes[j] ** 2 / objective_size
        else:
            ratios[j] = max(now.slacks[j] / now.duals[j], least_slack / now.duals[j] - height_ratios[j])
        inverse_weights[j] = ratios[j] + height_ratios[j]
    for j, row in enumerate(table.charged_to):
        if row != OBJECTIVE:  # The row moves with x through its hinges as well.
            through = table.prices[j] * height_ratios[j] / inverse_weights[j]
            add_row(system.rows[row], through, table.jacobian, table.assets, j)
            inverse_weights[row] += table.prices[j] * through * ratios[j]
    for j in range(len(inverse_weights)):
        system.row_weights[j] = 1 / inverse_weights[j]


@helper
def factorise(
    problem: DenseProblem,
    table: ConstraintTable,
    now: Variables,
    at: Evaluation,
    magnitudes: Magnitudes,
    system: DenseNewtonSystem,
) -> bool:
    """Forms the lower triangle of H + Jᵀ·diag(weights)·J and its Cholesky factor. False if it has none.

    The matrix is gathered as  sum(rrᵀ) + (variance + of_sigma)·Σ + with_y·yᵀ + y·with_yᵀ + diag(diagonal),  so that
    all the dense rows r are multiplied out at once. Rows with one asset, and the balls' curvature, are added later.
    """
    size = len(now.x)
    sigma = magnitudes.sigma
    y = at.y
    matrix = system.factor
    with_y = system.scratch[0]
    diagonal = system.scratch[1]
    for i in range(size):
        with_y[i] = 0.0
        diagonal[i] = 0.0
    of_sigma = problem.volatility / sigma  # The multiple of Σ − yyᵀ/σ², which is σ times σ's Hessian.
    of_yy = 0.0  # Any other multiple of yyᵀ.

    dense_rows = 0
    for j, kind in enumerate(table.kinds):
        if table.assets[j] != DENSE:
            continue
        rank_one = system.rank_ones[dense_rows]
        dense_rows += 1
        if kind == FLOOR:
            k = table.sources[j]
            copy(rank_one, table.jacobian[j])
            floor = FloorAt(k, problem.floors[k], now.x[k], now.duals[j], system.row_weights[j])
            more_of_sigma, more_of_yy = _gather_floor(floor, problem.covariance[k], y, sigma, rank_one, system.scratch)
            of_sigma += more_of_sigma
            of_yy += more_of_yy
        else:
            root = math.sqrt(system.row_weights[j])
            for i in range(size):
                rank_one[i] = root * system.rows[j, i]

    gram(system.rank_ones[:dense_rows], matrix)
    add(with_y, (of_yy - of_sigma / sigma**2) / 2, y)
    for a in range(size):
        for b in range(a + 1):
            matrix[a, b] += (
                (problem.variance + of_sigma) * problem.covariance[a, b] + with_y[a] * y[b] + y[a] * with_y[b]
            )
        matrix[a, a] += diagonal[a]

    for j, kind in enumerate(table.kinds):
        asset = table.assets[j]
        if asset != DENSE:
            matrix[asset, asset] += system.row_weights[j]
        elif kind == BALL:
            k = table.sources[j]
            multiple = now.duals[j] / at.sizes[j]
            _add_ball(problem.balls, k, problem.homogeneous, table.jacobian[j], multiple, matrix, system.scratch)
    return cholesky(matrix, problem.free)


@helper
def _gather_floor(
    floor: FloorAt, covariances: Vector, y: Vector, sigma: float, row: Vector, scratch: Matrix
) -> tuple[float, float]:
    """A floor adds weight·rrᵀ for its gradient r, and curvature·ttᵀ for the tangent t of its root.

    Both are mixes of eₖ, Σₖ and y. They are recombined into one dense row and one mix of eₖ and y alone, which halves
    the work. The first replaces r in `row`, and the second goes to `with_y` and `diagonal` of `factorise`. Returns what
    the floor adds to `of_sigma` and `of_yy`. The names are those of `conditions._floor`.
    """
    k = floor.asset
    with_y = scratch[0]
    diagonal = scratch[1]
    own_sigma = math.sqrt(covariances[k])
    difference = floor.holding * own_sigma - y[k] / own_sigma  # u − v
    lift = 4 * floor.share * sigma**2
    root = math.sqrt(difference**2 + lift)
    by_larger = lift / (root * (root + abs(difference)))
    by_v = 2 - by_larger if difference > 0 else by_larger
    by_y = 4 * floor.share / root
    curvature = floor.dual * lift / root**3

    # r = by_v·Σₖ/σₖ + (2 − by_v)·σₖeₖ − by_y·y,  and  t = σₖeₖ − Σₖ/σₖ − (u − v)·y/σ².
    combined = floor.weight * by_v**2 + curvature
    norm = math.sqrt(combined)
    for i in range(len(row)):
        tangent = -covariances[i] / own_sigma - difference / sigma**2 * y[i]
        row[i] = (floor.weight * by_v * row[i] - curvature * tangent) / norm
    row[k] -= curvature * own_sigma / norm

    # What is left is rest·mmᵀ, where m = r + by_v·t = of_own·eₖ + of_y·y.
    rest = floor.weight * curvature / combined
    of_own = 2 * own_sigma
    of_y = -by_y - by_v * difference / sigma**2
    with_y[k] += rest * of_own * of_y
    diagonal[k] += rest * of_own**2
    return floor.dual * by_y, rest * of_y**2


@helper
def _add_ball(
    balls: DenseBalls, k: int, homogeneous: bool, gradient: Vector, multiple: float, matrix: Matrix, scratch: Matrix
) -> None:
    """Adds the curvature of the root in `conditions._ball`. `multiple` is the ball's dual over that root."""
    size = len(matrix)
    slope = scratch[0]  # Of twice the root.
    with_centre = scratch[1]  # This and the next two are 0 but in a cone, whose balls grow with sum(x).
    radius_slope = balls.radii[k] if homogeneous else 0.0
    for i in range(size):
        slope[i] = 2 * radius_slope - gradient[i]
        with_centre[i] = dot(balls.covariances[k, i], balls.centres[k]) if homogeneous else 0.0
    common = dot(with_centre, balls.centres[k]) + radius_slope**2
    for a in range(size):
        for b in range(a + 1):
            curvature = balls.covariances[k, a, b] - slope[a] * slope[b] / 2 + common - with_centre[a] - with_centre[b]
            matrix[a, b] += multiple * curvature


@helper
def newton_step(
    table: ConstraintTable,
    now: Variables,
    residuals: DenseResiduals,
    system: DenseNewtonSystem,
    changes: ProductChanges,
    step: Variables,
) -> None:
    """Writes the step that, to first order, clears the residuals and adds `changes` to the products."""
    row_weights = system.row_weights
    ratios = system.ratios
    height_ratios = system.height_ratios
    aims = system.aims

    for j, kind in enumerate(table.kinds):
        of_slack = 0.0 if kind == EQUALITY else changes.of_slacks[j] / now.duals[j]
        aims[j] = of_slack - residuals.primal[j]
        if kind == HINGE:
            of_height = changes.of_heights[j] / now.height_duals[j] - height_ratios[j] * residuals.height[j]
            row = table.charged_to[j]
            if row != OBJECTIVE:
                aims[row] += table.prices[j] * row_weights[j] * (height_ratios[j] * aims[j] + ratios[j] * of_height)
            aims[j] -= of_height

    # dx, from the factorised system.
    for i in range(len(step.x)):
        step.x[i] = -residuals.dual[i]
    for j in range(len(aims)):
        add_row(step.x, row_weights[j] * aims[j], system.rows, table.assets, j)
    cholesky_solve(system.factor, step.x)

    # Then dz from dx, and ds from dz.
    for j, kind in enumerate(table.kinds):
        step.duals[j] = row_weights[j] * (aims[j] - row_times(system.rows, table.assets, j, step.x))
        if kind == HINGE:
            # z and u sum to the hinge's price, which moves with the dual of any row that it is charged to.
            repriced = 0.0 if table.charged_to[j] == OBJECTIVE else row_weights[j] * hinge_price(table, j, step.duals)
            step.height_duals[j] = residuals.height[j] - step.duals[j] + repriced * ratios[j]
            step.duals[j] += repriced * height_ratios[j]
            step.heights[j] = (changes.of_heights[j] - now.heights[j] * step.height_duals[j]) / now.height_duals[j]
        if kind != EQUALITY:
            step.slacks[j] = (changes.of_slacks[j] - now.slacks[j] * step.duals[j]) / now.duals[j]
