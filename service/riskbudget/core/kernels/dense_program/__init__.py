"""The primal-dual interior-point method of `convex.interior_point`, for programs small enough to treat as dense.

At that size NumPy's cost for each call outweighs the arithmetic, so this form is compiled whole.

`table` brings the program to the form: minimise f(x) such that c(x) ≥ 0, where

    f(x) = ½·variance·σ² + volatility·σ + linear·x,    with σ² = xᵀΣx.

With J the Jacobian of c, slacks s ≥ 0 and duals z ≥ 0, the optimum is where

    ∇f − Jᵀz = 0,    c(x) − s = 0,    and each product s·z is at its target, which is 0 but for a logarithm.

λ multiplies the budgets of the logarithms. It is 1 unless `sums_to` is set, when each step also moves it so that the
weights reach that sum.

Each iteration measures how far these are from holding (`conditions`), factorises their Newton system
(`newton_system`), and takes a predictor-corrector step that keeps s and z positive (`step`). `dense_records` has the
arguments, `state` the working arrays and their symbols, and `ends` the starting point and the answer.
"""

from __future__ import annotations

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.kernels.compiling import helper, kernel
from riskbudget.core.kernels.dense_program.conditions import evaluate, relative_error, update_residuals
from riskbudget.core.kernels.dense_program.ends import free_assets, keep_iterate, start_slacks_and_duals
from riskbudget.core.kernels.dense_program.newton_system import factorise, weigh_rows
from riskbudget.core.kernels.dense_program.state import DenseProblem, new_variables, new_workspace
from riskbudget.core.kernels.dense_program.step import take_step
from riskbudget.core.kernels.dense_program.table import tabulate
from riskbudget.core.kernels.dense_records import (
    DenseBalls,
    DenseHinges,
    DenseObjective,
    DenseRegion,
    DenseSolution,
)
from riskbudget.core.kernels.tuning import DIVERGED, ERROR_TOLERANCE, LEAST_RISE, MAX_ITERATIONS, PATIENCE, PROGRESS
from riskbudget.core.kernels.vectors import add


@helper
def _patience(least_error: float) -> int:
    """The iterations that are allowed without progress."""
    for below, iterations in PATIENCE:
        if least_error < below:
            return iterations
    return 0


@kernel
def solve(
    objective: DenseObjective,
    region: DenseRegion,
    balls: DenseBalls,
    hinges: DenseHinges,
    start: Vector,
    solution: DenseSolution,
) -> tuple[int, float, float]:
    """Writes the best iterate to `solution`. Returns the iterations taken, that iterate's error, and its λ.

    λ is NaN where the weights' sum does not clearly rise with it.
    """
    problem = DenseProblem(
        covariance=objective.covariance,
        variance=objective.variance,
        volatility=objective.volatility,
        linear=objective.linear,
        floors=region.floors,
        balls=balls,
        homogeneous=region.homogeneous,
        least_gross=region.least_gross,
        free=free_assets(region),
    )
    table = tabulate(objective.budgets, region, problem.free, len(balls.radii), hinges)
    if len(table.kinds) == 0:
        return 0, np.inf, 1.0
    at, residuals, system, directions = new_workspace(len(start), len(table.kinds))
    now = new_variables(len(start), len(table.kinds))
    for i in range(len(start)):
        now.x[i] = start[i] if problem.free[i] else region.lower[i]

    least_error = error_at_progress = np.inf
    budget_scale = best_budget_scale = 1.0  # λ
    iteration = last_progress = 0
    rise = 0.0
    for iteration in range(MAX_ITERATIONS):
        magnitudes = evaluate(problem, table, now.x, at)
        if iteration == 0:
            start_slacks_and_duals(table, now, at, magnitudes)
        update_residuals(problem, table, now, at, magnitudes.sigma, residuals)
        error = relative_error(table, now, at.sizes, magnitudes, residuals, objective.sums_to)

        if error < least_error:
            least_error = error
            best_budget_scale = budget_scale
            keep_iterate(problem, table, now, at.y, magnitudes.sigma, solution)
        if error < PROGRESS * error_at_progress:
            error_at_progress = error
            last_progress = iteration
        has_stalled = iteration - last_progress >= _patience(least_error)
        has_diverged = not error < DIVERGED * max(least_error, 1.0)
        if least_error < ERROR_TOLERANCE or has_stalled or has_diverged:
            break

        weigh_rows(table, now, at.sizes, magnitudes.objective, system)
        if not factorise(problem, table, now, at, magnitudes, system):
            break
        growth, rise = take_step(table, now, residuals, system, directions, magnitudes.objective, objective.sums_to)
        budget_scale *= 1 + growth
        add(table.targets, growth, table.targets)  # targets *= 1 + growth

    is_scale_clear = objective.sums_to == 0 or rise > LEAST_RISE
    return iteration, least_error, best_budget_scale if is_scale_clear else np.nan
