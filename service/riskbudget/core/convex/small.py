"""A small program, handed to the compiled form of the interior-point method."""

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.arrays import Vector, as_vector, require_shape
from riskbudget.core.convex.program import NO_INDICES, NOTHING, Point, Program
from riskbudget.core.convex.region import Ball, Hinges
from riskbudget.core.kernels.dense_records import (
    OBJECTIVE,
    DenseBalls,
    DenseHinges,
    DenseObjective,
    DenseRegion,
    DenseSolution,
)

# Past these, the general method's structure saves more than its calls to NumPy cost.
MOST_ASSETS = 128
MOST_DENSE_ROWS = 300
# An answer with a larger error is left to the general method, which is slower and surer.
MOST_COMPILED_ERROR = 3e-11

NO_BALLS = DenseBalls(np.empty((0, 0, 0)), np.empty((0, 0)), NOTHING)
NO_HINGES = DenseHinges(np.empty((0, 0)), NOTHING, NOTHING, NO_INDICES)


def is_small(program: Program) -> bool:
    """Whether the compiled method has all of the program's terms, and is the quicker at its size."""
    if len(program.risk) > MOST_ASSETS or len(program.auxiliary) or program.row_budgets is not None:
        return False
    dense_rows = len(program.region.rows)
    for hinges in program.all_hinges:
        if not hinges.is_plain:
            return False
        if hinges.picks is None:
            dense_rows += len(hinges.of)
    return dense_rows <= MOST_DENSE_ROWS


def solve_small(program: Program, start: Vector) -> Point | None:
    """None if the compiled method falls short."""
    size = len(program.risk)
    zeros = np.zeros(size)
    objective = DenseObjective(
        program.risk.as_dense.matrix,
        program.variance,
        program.volatility,
        zeros if program.linear is None else program.linear,
        zeros if program.budgets is None else program.budgets,
        program.sums_to or 0.0,
    )
    region = DenseRegion(
        np.ascontiguousarray(program.region.lower),
        np.ascontiguousarray(program.region.upper),
        zeros if program.floors is None else program.floors,
        np.ascontiguousarray(program.region.rows),
        program.region.limits,
        program.region.equal,
        program.region.homogeneous,
        program.region.least_gross,
    )
    balls = _dense_balls(program.balls) if program.balls else NO_BALLS
    hinges = _dense_hinges(program.all_hinges, size) if program.all_hinges else NO_HINGES
    found = DenseSolution(
        x=np.zeros(size),
        lower=np.zeros(size),
        upper=np.zeros(size),
        floors=np.zeros(size),
        rows=np.zeros(len(region.rows)),
        balls=np.zeros(len(balls.radii)),
        hinges=np.zeros(len(hinges.prices)),
    )
    start = as_vector(start, size, "start")
    iterations, error, multiplier = kernels.dense_program.solve(objective, region, balls, hinges, start, found)
    if not error <= MOST_COMPILED_ERROR:
        return None
    slopes = _by_group(found.hinges, program.all_hinges)
    return Point(
        found.x,
        found.lower,
        found.upper,
        found.rows,
        found.balls,
        found.floors,
        slopes,
        iterations,
        multiplier=multiplier,
    )


def _dense_balls(balls: tuple[Ball, ...]) -> DenseBalls:
    return DenseBalls(
        covariances=np.array([each.risk.dense() for each in balls]),
        centres=np.array([each.centre for each in balls]),
        radii=np.array([each.radius for each in balls], dtype=float),
    )


def _dense_hinges(groups: tuple[Hinges, ...], size: int) -> DenseHinges:
    """The groups end to end, with a full row for each hinge."""
    rows = np.concatenate([each.of if each.picks is None else np.eye(size)[each.picks] for each in groups])
    offsets = np.concatenate([each.offsets for each in groups])
    prices = np.concatenate([each.prices for each in groups])
    charged_to = [np.full(len(each.prices), OBJECTIVE if each.row is None else each.row) for each in groups]
    require_shape(rows, (len(offsets), size), "The scenarios")
    return DenseHinges(np.ascontiguousarray(rows, dtype=float), offsets, prices, np.concatenate(charged_to))


def _by_group(slopes: Vector, groups: tuple[Hinges, ...]) -> tuple[Vector, ...]:
    parts = []
    first = 0
    for group in groups:
        end = first + len(group.prices)
        parts.append(slopes[first:end])
        first = end
    return tuple(parts)
