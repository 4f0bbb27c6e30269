"""The interior-point method for programs small enough to treat as dense.

At that size NumPy's cost for each call outweighs the arithmetic, so this form is compiled whole.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrices, Matrix, Vector
from riskbudget.core.kernels.compiling import allocating, kernel
from riskbudget.core.kernels.dense_program import layout
from riskbudget.core.kernels.dense_program.layout import EQUALITY, FLOOR, LINK, LOG, LOWER, ROW, UPPER, Iterate, Problem
from riskbudget.core.kernels.dense_program.search import search
from riskbudget.core.kernels.vectors import add


@allocating
def zeros(size: int, count: int) -> Iterate:
    return Iterate(np.zeros(size), np.zeros((2, count)), np.zeros((2, count)))


@kernel
def solve(
    covariance: Matrix,
    variance: float,
    volatility: float,
    linear: Vector,
    budgets: Vector,
    floors: Vector,
    lower: Vector,
    upper: Vector,
    homogeneous: bool,
    least_gross: float,
    rows: Matrix,
    limits: Vector,
    equal: Mask,
    ball_covariances: Matrices,
    centres: Matrix,
    radii: Vector,
    hinges: Matrix,
    offsets: Vector,
    prices: Vector,
    hinge_rows: Indices,
    start: Vector,
    sums_to: float,
) -> Any:
    """The parts of a `Program`, with zeros for those that it lacks. Returns the duals and x, then as `search`."""
    size = len(start)
    most = 4 * size + len(rows) + len(radii) + len(hinges)
    free, x, reply = np.empty(size, np.bool_), np.empty(size), np.zeros(most + size)
    for i in range(size):
        free[i] = lower[i] != upper[i] or (homogeneous and lower[i] != 0)
        x[i] = reply[most + i] = start[i] if free[i] else lower[i]
    table, figures, jacobian = np.empty((5, most), np.intp), np.zeros((3, most)), np.zeros((most, size))
    kinds, indices, places, picks, charged_to = table[0], table[1], table[2], table[3], table[4]
    own_limits, own_prices, targets = figures[0], figures[1], figures[2]
    place = count = first_row = 0
    for kind, length in enumerate((size, size, size, size, len(rows), len(radii), len(hinges))):
        first_row = count if kind == ROW else first_row
        for k in range(length):
            place, charged_to[count] = place + 1, -1
            if kind < FLOOR:
                bound = 0.0 if kind == LOG else lower[k] if kind == LOWER else upper[k]
                is_kept_positive, sign = (
                    budgets[k] > 0 or (floors[k] > 0 and kind != LOG),
                    -1.0 if kind == UPPER else 1.0,
                )
                is_needed = (
                    is_kept_positive
                    if kind == LOG
                    else math.isfinite(bound) and not (is_kept_positive and sign * bound <= 0 < sign)
                )
                if not (free[k] and is_needed):
                    continue
                jacobian[count, k], own_limits[count] = sign, sign * bound
                targets[count] = budgets[k] * (kind == LOG)
            elif kind == FLOOR and not floors[k]:
                continue
            elif kind == ROW:
                add(jacobian[count], 1.0, rows[k])
                own_limits[count] = limits[k]
            elif kind == LINK:
                add(jacobian[count], -1.0, hinges[k])
                own_limits[count], own_prices[count] = -offsets[k], prices[k]
                charged_to[count] = -1 if hinge_rows[k] < 0 else first_row + hinge_rows[k]
            # A cone's bounds and kinks are multiples of Σx. A row's limit is not: it may be what fixes the scale.
            scales_with_sum = homogeneous and kind != ROW
            entries = last = 0
            for i in range(size):
                jacobian[count, i] -= own_limits[count] * scales_with_sum
                entries, last = (entries + 1, i) if jacobian[count, i] else (entries, last)
            own_limits[count] *= not scales_with_sum
            picks[count] = last if entries == 1 and kind != ROW and abs(jacobian[count, last]) == 1 else -1
            kinds[count], indices[count], places[count] = EQUALITY if kind == ROW and equal[k] else kind, k, place - 1
            count += 1
    if not count:
        return reply, 0, np.inf, 1.0
    problem = Problem(
        covariance,
        variance,
        volatility,
        linear,
        floors,
        homogeneous,
        least_gross,
        free,
        ball_covariances,
        centres,
        radii,
        kinds[:count],
        indices[:count],
        places[:count],
        picks[:count],
        jacobian[:count],
        own_limits,
        own_prices,
        charged_to[:count],
    )
    each, by_asset, now = np.zeros((5, count)), np.zeros((5, size)), zeros(size, count)
    add(now.x, 1.0, x)
    at = layout.Local(
        by_asset[0], by_asset[1], each[0], each[1], by_asset[2], each[2], each[3], np.zeros(2), by_asset[3:]
    )
    room = np.zeros((size + 2 * count, size))
    system = layout.System(room[:size], room[size : size + count], each[4], np.zeros((2, count)), room[size + count :])
    for j in range(count):
        add(system.rows[j], 1.0, jacobian[j])
    steps = layout.Steps(zeros(size, count), zeros(size, count), zeros(size, count), np.zeros((2, count)))
    iterations, error, multiplier = search(problem, now, targets[:count], sums_to, at, system, steps, reply)
    return reply, iterations, error, multiplier
