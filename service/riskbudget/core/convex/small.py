"""A small program, handed to the compiled form of the interior-point method."""

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.arrays import Vector, as_vector, require_shape
from riskbudget.core.convex.program import NO_INDICES, NOTHING, Point, Program
from riskbudget.core.convex.region import LEAST_GROSS

# Past these, the general method's structure saves more than its calls to NumPy cost.
MOST_ASSETS, MOST_DENSE_ROWS = 128, 300
# An answer with a larger error is left to the general method, which is slower and surer.
ACCEPTED = 3e-11


def is_small(program: Program) -> bool:
    if len(program.risk) > MOST_ASSETS or len(program.auxiliary) or program.row_budgets is not None:
        return False
    dense_rows = len(program.region.rows) + sum(len(each.of) for each in program.all_hinges if each.picks is None)
    return dense_rows <= MOST_DENSE_ROWS and all(each.is_plain for each in program.all_hinges)


def solve_small(program: Program, start: Vector) -> Point | None:
    region, size, groups, balls = program.region, len(program.risk), program.all_hinges, program.balls
    none, rows = np.zeros(size), len(region.rows)
    of_balls = np.empty((0, size, size)), np.empty((0, size)), NOTHING
    if balls:
        covariances, centres = (
            np.array([each.risk.dense() for each in balls]),
            np.array([each.centre for each in balls]),
        )
        of_balls = covariances, centres, np.array([each.radius for each in balls], dtype=float)
    of_hinges = of_balls[1][:0], NOTHING, NOTHING, NO_INDICES
    if groups:
        of_hinges = (
            np.concatenate([each.of if each.picks is None else np.eye(size)[each.picks] for each in groups]),
            np.concatenate([each.offsets for each in groups]),
            np.concatenate([each.prices for each in groups]),
            np.concatenate([np.full(len(each.prices), -1 if each.row is None else each.row) for each in groups]),
        )
    require_shape(of_hinges[0], (len(of_hinges[1]), size), "The scenarios")
    packed = np.ascontiguousarray
    reply, iterations, error, multiplier = kernels.dense_program.solve(
        program.risk.as_dense.matrix,
        program.variance,
        program.volatility,
        none if program.linear is None else program.linear,
        none if program.budgets is None else program.budgets,
        none if program.floors is None else program.floors,
        packed(region.lower),
        packed(region.upper),
        region.homogeneous,
        0.0 if region.total else LEAST_GROSS,
        packed(region.rows),
        region.limits,
        region.equal,
        *of_balls,
        packed(of_hinges[0], dtype=float),
        *of_hinges[1:],
        as_vector(start, size, "start"),
        program.sums_to or 0.0,
    )
    if not error <= ACCEPTED:
        return None
    slopes, at = [], 4 * size + rows + len(balls)
    for hinges in groups:
        slopes.append(reply[at : (at := at + len(hinges.prices))])
    lower, upper, floors = reply[size : 2 * size], reply[2 * size : 3 * size], reply[3 * size : 4 * size]
    of_rows, on_balls = reply[4 * size : 4 * size + rows], reply[4 * size + rows : 4 * size + rows + len(balls)]
    return Point(reply[at:], lower, upper, of_rows, on_balls, floors, tuple(slopes), iterations, multiplier=multiplier)
