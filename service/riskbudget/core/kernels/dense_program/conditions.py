"""The optimality conditions at an iterate: the functions' values, the residuals, and one figure for the error."""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.kernels.compiling import helper
from riskbudget.core.kernels.dense_program.state import DenseProblem, DenseResiduals, Evaluation, Magnitudes, Variables
from riskbudget.core.kernels.dense_program.table import (
    BALL,
    DENSE,
    FLOOR,
    HINGE,
    INEQUALITY,
    LOG,
    LOWER,
    UPPER,
    ConstraintTable,
    add_row,
    hinge_price,
    row_times,
)
from riskbudget.core.kernels.dense_records import OBJECTIVE, DenseBalls
from riskbudget.core.kernels.tuning import CANCELLATION, DUAL_RESIDUAL_SHARE
from riskbudget.core.kernels.vectors import dot, sum_of

# A quantity that happens to be near 0 is still judged against this share of its ordinary size.
LEAST_SIZE_SHARE = 1e-3


@helper
def evaluate(problem: DenseProblem, table: ConstraintTable, x: Vector, at: Evaluation) -> Magnitudes:
    """Fills `at`, and the gradients of the rows that are curved."""
    magnitudes = _evaluate_objective(problem, x, sum_of(table.targets), at.y, at.gradient)
    unit = sum_of(x) if problem.homogeneous else 1.0
    for j, kind in enumerate(table.kinds):
        k = table.sources[j]
        if kind == FLOOR:
            value, size = _floor(problem.covariance, k, problem.floors[k], x, at.y, magnitudes.sigma, table.jacobian[j])
        elif kind == BALL:
            value, size = _ball(problem.balls, k, x, unit, problem.homogeneous, table.jacobian[j])
        else:
            value = row_times(table.jacobian, table.assets, j, x) - table.limits[j]
            size = magnitudes.gross
            if table.assets[j] == DENSE and kind not in (LOWER, UPPER):
                size = _size_of_row(table.jacobian[j], x, magnitudes.gross)
        at.values[j] = value
        at.sizes[j] = size
    return magnitudes


@helper
def _evaluate_objective(
    problem: DenseProblem, x: Vector, total_budget: float, y: Vector, gradient: Vector
) -> Magnitudes:
    size = len(x)
    gross = problem.least_gross
    for i in range(size):
        y[i] = dot(problem.covariance[i], x)
        gross += abs(x[i])
    sigma = math.sqrt(max(dot(x, y), 1e-300))
    undiversified = 0.0
    of_linear = 0.0
    for i in range(size):
        gradient[i] = (problem.variance + problem.volatility / sigma) * y[i] + problem.linear[i]
        undiversified += (abs(x[i]) + problem.least_gross / size) * math.sqrt(problem.covariance[i, i])
        of_linear += abs(problem.linear[i]) * (abs(x[i]) + LEAST_SIZE_SHARE * gross / size)
    if total_budget != 0:
        return Magnitudes(sigma, gross, total_budget)
    risk = max(sigma, LEAST_SIZE_SHARE * undiversified)
    return Magnitudes(sigma, gross, problem.variance * risk**2 + problem.volatility * risk + of_linear)


@helper
def _floor(
    covariance: Matrix, k: int, share: float, x: Vector, y: Vector, sigma: float, gradient: Vector
) -> tuple[float, float]:
    """xₖyₖ ≥ share·σ² in the concave form u + v − √((u − v)² + 4·share·σ²) ≥ 0, with u = xₖσₖ and v = yₖ/σₖ.

    Writes its gradient, and returns its value and size.
    """
    own_sigma = math.sqrt(covariance[k, k])
    u = x[k] * own_sigma
    v = y[k] / own_sigma
    lift = 4 * share * sigma**2
    root = math.sqrt((u - v) ** 2 + lift)
    excess = lift / (root + abs(u - v))  # root − |u − v|, without cancellation.
    by_larger = excess / root
    by_smaller = 2 - by_larger
    by_u = by_larger if u > v else by_smaller
    by_v = by_smaller if u > v else by_larger
    for i in range(len(x)):
        gradient[i] = by_v / own_sigma * covariance[k, i] - 4 * share / root * y[i]
    gradient[k] += by_u * own_sigma
    sensitivity = by_larger + 1 if u > v else by_larger
    return 2 * min(u, v) - excess, excess + LEAST_SIZE_SHARE * sigma * sensitivity


@helper
def _ball(
    balls: DenseBalls, k: int, x: Vector, unit: float, homogeneous: bool, gradient: Vector
) -> tuple[float, float]:
    """σₖ(x − centre) ≤ radius in the form 2·(radius − √(½σₖ² + ½radius²)) ≥ 0, which is smooth at the centre too.

    Writes its gradient, and returns its value and size.
    """
    covariance = balls.covariances[k]
    centre = balls.centres[k]
    radius = balls.radii[k] * unit
    variance = 0.0
    for i in range(len(x)):
        gradient[i] = dot(covariance[i], x) - unit * dot(covariance[i], centre)
        variance += gradient[i] * (x[i] - unit * centre[i])
    root = math.sqrt(max(variance, 0.0) / 2 + radius**2 / 2)
    # In a cone, the radius and the centre grow with every weight.
    radius_slope = balls.radii[k] if homogeneous else 0.0
    through_unit = radius * radius_slope - dot(gradient, centre) if homogeneous else 0.0
    for i in range(len(x)):
        gradient[i] = 2 * radius_slope - (gradient[i] + through_unit) / root
    return 2 * (radius - root), root


@helper
def _size_of_row(row: Vector, x: Vector, gross: float) -> float:
    terms = 0.0
    largest = 1e-300
    for i in range(len(x)):
        terms += abs(row[i] * x[i])
        largest = max(largest, abs(row[i]))
    return terms + LEAST_SIZE_SHARE * largest * gross


@helper
def update_residuals(
    problem: DenseProblem,
    table: ConstraintTable,
    now: Variables,
    at: Evaluation,
    sigma: float,
    residuals: DenseResiduals,
) -> None:
    size = len(now.x)
    of_risk = problem.variance * sigma + problem.volatility
    for i in range(size):
        residuals.dual[i] = at.gradient[i]
        residuals.dual_sizes[i] = abs(at.gradient[i]) + of_risk * math.sqrt(problem.covariance[i, i])
    for j, kind in enumerate(table.kinds):
        add_row(residuals.dual, -now.duals[j], table.jacobian, table.assets, j)
        residuals.primal[j] = at.values[j] - now.slacks[j] + now.heights[j]
        if kind == HINGE:
            residuals.height[j] = hinge_price(table, j, now.duals) - now.duals[j] - now.height_duals[j]
            if table.charged_to[j] != OBJECTIVE:
                residuals.primal[table.charged_to[j]] -= table.prices[j] * now.heights[j]
        elif kind in (INEQUALITY, BALL):
            for i in range(size):
                residuals.dual_sizes[i] += abs(now.duals[j] * table.jacobian[j, i])
    for i in range(size):  # A pinned asset has no condition to meet.
        residuals.dual[i] *= problem.free[i]


@helper
def relative_error(
    table: ConstraintTable,
    now: Variables,
    sizes: Vector,
    magnitudes: Magnitudes,
    residuals: DenseResiduals,
    sums_to: float,
) -> float:
    """The worst of the residuals, the duality gap and the miss of `sums_to`, each relative to its own size."""
    worst = 0.0
    gap = 0.0
    for j, kind in enumerate(table.kinds):
        worst = max(worst, abs(residuals.primal[j]) / (sizes[j] + now.slacks[j]))
        if kind == LOG:  # How far the asset's risk contribution is from its budget.
            k = table.sources[j]
            missed = abs(residuals.dual[k] * now.x[k]) + abs(now.slacks[j] * now.duals[j] - table.targets[j])
            worst = max(worst, missed / (table.targets[j] + CANCELLATION * residuals.dual_sizes[k] * now.x[k]))
        else:
            gap += now.slacks[j] * now.duals[j] + now.heights[j] * now.height_duals[j]
    worst = max(worst, gap / magnitudes.objective)

    dual_norm = 0.0
    for i in range(len(now.x)):
        dual_norm += abs(residuals.dual[i])
    if table.kinds[0] != LOG:
        worst = max(worst, DUAL_RESIDUAL_SHARE * dual_norm * magnitudes.gross / magnitudes.objective)
    if sums_to > 0:
        worst = max(worst, abs(sum_of(now.x) / sums_to - 1))
    return worst if math.isfinite(gap + dual_norm) else np.inf
