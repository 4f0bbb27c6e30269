"""Lower bounds on the error, by Lagrangian relaxation.

Drop the rows, and charge multipliers y ≥ 0 for their use instead. The program then separates: each asset minimises
its own *cost*, dᵢ² + y·usageᵢ, which along each piece is a parabola. For any y, the sum of those minima, less y·room,
is at most the error of every feasible solution. That is the Lagrangian bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import TINY, Matrix, Vector
from riskbudget.core.kernels.compiling import allocating, helper
from riskbudget.core.kernels.lot_records import Effort
from riskbudget.core.kernels.lots.pieces import deviation_at, quantity_at
from riskbudget.core.kernels.lots.program import (
    Candidate,
    IntegerProgram,
    Rates,
    charge,
    is_charged,
    least_charge,
    least_charged,
    plus,
    row_rates,
)

# Any multipliers give a valid bound, so these only decide how tight it is.
BRACKETING_STEPS = 24
BRACKET_GROWTH = 4.0
NARROWING_STEPS = 40
# At these rates an asset is charged its error.
ERROR = Rates(square=1.0, deviation=0.0, trade=0.0, size=0.0, fee=0.0)


class Relaxation(NamedTuple):
    """The program under some multipliers, with each asset at its least cost."""

    y: Vector
    bound: float
    solution: Vector
    """It need not be feasible."""
    reduced_costs: Vector
    """The least that moving each asset from there adds to the bound. Infinite if it cannot move."""
    spacings: Vector
    """The weight of that move, or of a lot if that is more. A *coarse* asset has a wide spacing."""


@helper
def rates_under(program: IntegerProgram, y: Vector, asset: int) -> Rates:
    """Those at which an asset is charged its cost."""
    rates = ERROR
    for row in range(len(y)):
        if y[row] > 0:
            rates = plus(rates, y[row], row_rates(program, row, asset))
    return rates


@helper
def row_norm(program: IntegerProgram, row: int) -> float:
    """How strongly the row's usage answers to its multiplier, which sets the scale of that."""
    total = TINY
    for asset in range(len(program.starts) - 1):
        rates = row_rates(program, row, asset)
        lot_weight = program.pieces[program.starts[asset]].step
        total += (rates.square * lot_weight + abs(rates.deviation) + rates.trade + rates.size) ** 2
    return math.sqrt(total)


@helper
def _runner_up(program: IntegerProgram, asset: int, rates: Rates, best: Candidate) -> tuple[float, float]:
    """The least cost of any other candidate than the best, and its deviation."""
    least = np.inf
    deviation = 0.0
    for at in range(program.starts[asset], program.starts[asset + 1]):
        piece = program.pieces[at]
        nearest = least_charged(piece, rates)
        for offset in range(-1, 2):
            k = nearest + offset
            is_other = at != best.piece or k != best.k
            cost = charge(rates, piece, k)
            if is_other and piece.first <= k <= piece.last and cost < least:
                least = cost
                deviation = deviation_at(piece, k)
    return least, deviation


@allocating
def relax(program: IntegerProgram, y: Vector) -> Relaxation:
    """Put each asset at its least cost under the multipliers y."""
    size = len(program.starts) - 1
    solution = np.empty(size)
    reduced_costs = np.empty(size)
    spacings = np.empty(size)
    bound = 0.0
    for asset in range(size):
        rates = rates_under(program, y, asset)
        cost, best = least_charge(program, asset, rates)
        next_cost, next_deviation = _runner_up(program, asset, rates, best)
        piece = program.pieces[best.piece]
        solution[asset] = quantity_at(piece, best.k)
        reduced_costs[asset] = next_cost - cost
        spacings[asset] = max(piece.step, abs(next_deviation - deviation_at(piece, best.k)))
        bound += cost
    for row in range(len(y)):
        bound -= y[row] * program.room[row]
    return Relaxation(y, bound, solution, reduced_costs, spacings)


@helper
def _rates_of(table: Matrix, asset: int) -> Rates:
    return Rates(table[asset, 0], table[asset, 1], table[asset, 2], table[asset, 3], table[asset, 4])


@helper
def _set_rates(table: Matrix, asset: int, rates: Rates) -> None:
    for field in range(len(rates)):
        table[asset, field] = rates[field]


@helper
def _mean_square_lot(program: IntegerProgram) -> float:
    """In weight, over the assets that have a run of lots to choose from."""
    total = 0.0
    count = 0
    for at in range(program.starts[-1]):
        piece = program.pieces[at]
        if piece.first < piece.last:
            total += piece.step**2
            count += 1
    return total / max(count, 1)


@helper
def _excess(program: IntegerProgram, table: Matrix, row: int, shift: float) -> float:
    """A row's usage less its room, with its multiplier shifted. That is the bound's slope, and falls with the shift."""
    usage = 0.0
    for asset in range(len(table)):
        rates = row_rates(program, row, asset)
        if is_charged(rates):
            _, best = least_charge(program, asset, plus(_rates_of(table, asset), shift, rates))
            usage += charge(rates, program.pieces[best.piece], best.k)
    return float(usage - program.room[row])


@helper
def _best_shift(
    program: IntegerProgram, table: Matrix, row: int, multiplier: float, tolerance: float
) -> tuple[float, float]:
    """The change of one multiplier that raises the bound most, and about how much it does.

    The bound peaks where its slope changes sign. `near` is a shift short of the peak, and `far` one past it.
    """
    first_slope = _excess(program, table, row, 0.0)
    if first_slope == 0 or (first_slope < 0 and multiplier == 0):
        return 0.0, 0.0
    near = 0.0
    near_slope = far_slope = first_slope
    far = 2 * first_slope / row_norm(program, row) ** 2  # The peak, if every asset could move freely.
    for _ in range(BRACKETING_STEPS):
        far = max(far, -multiplier)
        far_slope = _excess(program, table, row, far)
        if far_slope * first_slope <= 0:
            break
        if far == -multiplier:
            return far, far * first_slope / 2
        near = far
        near_slope = far_slope
        far *= BRACKET_GROWTH
    if far_slope * first_slope > 0:  # No multiplier meets the row, except by rounding.
        return 0.0, 0.0

    for step in range(NARROWING_STEPS):
        if abs(far - near) * min(abs(near_slope), abs(far_slope)) <= tolerance:
            break
        # The secant suits fine lots, and halving suits the steps that coarse lots make, so they take turns.
        share = near_slope / (near_slope - far_slope) if step % 2 == 0 else 0.5
        middle = near + share * (far - near)
        slope = _excess(program, table, row, middle)
        if slope * first_slope > 0:
            near = middle
            near_slope = slope
        else:
            far = middle
            far_slope = slope
    shift = near if abs(near_slope) < abs(far_slope) else far
    return shift, shift * first_slope / 2


@allocating
def best_multipliers(program: IntegerProgram, effort: Effort) -> Vector:
    """Those that give about the highest bound, by coordinate ascent."""
    size = len(program.starts) - 1
    tolerance = effort.precision * _mean_square_lot(program)
    y = np.zeros(len(program.room))
    table = np.zeros((size, len(ERROR)))  # Each asset's rates under y.
    for asset in range(size):
        _set_rates(table, asset, ERROR)
    for _ in range(effort.sweeps if len(y) > 1 else 1):
        rise = 0.0
        for row in range(len(y)):
            shift, gain = _best_shift(program, table, row, y[row], tolerance)
            if shift == 0:
                continue
            y[row] += shift
            rise += gain
            for asset in range(size):
                _set_rates(table, asset, plus(_rates_of(table, asset), shift, row_rates(program, row, asset)))
        if rise <= tolerance:
            break
    return y
