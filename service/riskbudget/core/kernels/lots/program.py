"""The integer program: minimise Σdᵢ² such that each row's usage is within its room, with each asset at a candidate.

dᵢ is an asset's final weight less its target, and Σdᵢ² is the *error*. It is distance in weights, not tracking error:
no covariance enters. A row's *usage* and *room* are the left and right sides of its inequality in `LotRows`. A
*solution* is a final quantity for each asset.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.kernels.compiling import allocating, helper
from riskbudget.core.kernels.lot_records import CASH_ROW, NO_ROW
from riskbudget.core.kernels.lots.pieces import (
    Record,
    Records,
    Span,
    deviation_at,
    narrowed,
    nearest_lot,
    quantity_at,
    within,
)


class IntegerProgram(NamedTuple):
    """The pieces of asset i are from starts[i] up to starts[i + 1]. The rest is as in `LotRows`."""

    pieces: Records
    starts: Indices
    curvatures: Matrix
    slopes: Matrix
    on_trades: Vector
    on_sizes: Vector
    room: Vector


class Rates(NamedTuple):
    """What an asset is charged for each unit of its squared deviation, its deviation, its trade, its size and its fee.

    Its usage of a row is such a charge, and so is any weighted sum of its usages.
    """

    square: float
    deviation: float
    trade: float
    size: float
    fee: float


class Parabola(NamedTuple):
    """curvature·d² + slope·d + offset. The curvature is never negative, and for most rows is 0."""

    curvature: float
    slope: float
    offset: float


class Candidate(NamedTuple):
    """A quantity that an asset may end at: its piece's place in the program, and its k there."""

    piece: int
    k: float


@helper
def row_rates(program: IntegerProgram, row: int, asset: int) -> Rates:
    on_fees = 1.0 if row == CASH_ROW else 0.0
    square = program.curvatures[row, asset]
    return Rates(square, program.slopes[row, asset], program.on_trades[row], program.on_sizes[row], on_fees)


@helper
def is_charged(rates: Rates) -> bool:
    """Whether an asset with these rates takes part in the row."""
    return rates.deviation != 0 or rates.trade != 0 or rates.size != 0 or rates.square != 0


@helper
def plus(rates: Rates, multiple: float, other: Rates) -> Rates:
    return Rates(
        rates.square + multiple * other.square,
        rates.deviation + multiple * other.deviation,
        rates.trade + multiple * other.trade,
        rates.size + multiple * other.size,
        rates.fee + multiple * other.fee,
    )


@helper
def along(piece: Record, rates: Rates) -> Parabola:
    """The charge along a piece."""
    slope = rates.trade * piece.trade_slope + rates.size * piece.size_slope + rates.fee * piece.fee_slope
    offset = rates.trade * piece.trade_offset + rates.size * piece.size_offset + rates.fee * piece.fee_offset
    return Parabola(rates.square, rates.deviation + slope, offset)


@helper
def charge(rates: Rates, piece: Record, k: float) -> float:
    curve = along(piece, rates)
    deviation = deviation_at(piece, k)
    return (curve.curvature * deviation + curve.slope) * deviation + curve.offset


@helper
def least_charged(piece: Record, rates: Rates) -> float:
    """The k at which the charge is least."""
    curve = along(piece, rates)
    if curve.curvature > 0:
        return nearest_lot(piece, -curve.slope / (2 * curve.curvature))
    return float(piece.last if curve.slope < 0 else piece.first)


@helper
def charged_at_most(span: Span, piece: Record, rates: Rates, most: float) -> Span:
    """The part of a span that is charged at most so much."""
    if most == np.inf:
        return span
    curve = along(piece, rates)
    spare = most - curve.offset
    discriminant = curve.slope**2 + 4 * curve.curvature * spare
    if discriminant < 0:
        return Span(1.0, 0.0)
    if discriminant == 0:  # A level line, or a parabola that only touches. Trying the candidates will tell.
        return span
    # This form of the roots loses no digits as the curvature falls to 0, where the far one is infinite.
    half_sum = (curve.slope + math.copysign(math.sqrt(discriminant), curve.slope)) / 2
    near = spare / half_sum
    far = -half_sum / abs(curve.curvature)
    return narrowed(span, piece, min(near, far), max(near, far))


@helper
def least_charge(program: IntegerProgram, asset: int, rates: Rates) -> tuple[float, Candidate]:
    """The least that an asset can be charged at these rates, and the candidate at which it is."""
    least = np.inf
    best = Candidate(program.starts[asset], 0.0)
    for at in range(program.starts[asset], program.starts[asset + 1]):
        piece = program.pieces[at]
        k = least_charged(piece, rates)
        amount = charge(rates, piece, k)
        if amount < least:
            least = amount
            best = Candidate(at, k)
    return least, best


@helper
def row_out_of_reach(program: IntegerProgram) -> int:
    """The first row that no candidates meet even without the others, or `NO_ROW`."""
    for row in range(len(program.room)):
        least = 0.0
        for asset in range(len(program.starts) - 1):
            rates = row_rates(program, row, asset)
            if is_charged(rates):
                least += least_charge(program, asset, rates)[0]
        if least > program.room[row]:
            return row
    return NO_ROW


@helper
def candidate_near(program: IntegerProgram, asset: int, quantity: float) -> Candidate:
    """The candidate nearest a quantity."""
    nearest = Candidate(program.starts[asset], 0.0)
    least_distance = np.inf
    for at in range(program.starts[asset], program.starts[asset + 1]):
        piece = program.pieces[at]
        k = within(Span(piece.first, piece.last), np.floor((quantity - piece.origin) / piece.lot + 0.5))
        distance = abs(quantity_at(piece, k) - quantity)
        if distance < least_distance:
            least_distance = distance
            nearest = Candidate(at, k)
    return nearest


@helper
def add_usage(program: IntegerProgram, asset: int, quantity: float, usage: Vector) -> float:
    """Add to `usage` what an asset takes of each row at a candidate. Returns its deviation there."""
    candidate = candidate_near(program, asset, quantity)
    piece = program.pieces[candidate.piece]
    for row in range(len(usage)):
        usage[row] += charge(row_rates(program, row, asset), piece, candidate.k)
    return deviation_at(piece, candidate.k)


@allocating
def error_if_feasible(program: IntegerProgram, solution: Vector) -> float:
    """Infinite if the solution breaks a row."""
    usage = np.zeros(len(program.room))
    error = 0.0
    for asset in range(len(solution)):
        error += add_usage(program, asset, solution[asset], usage) ** 2
    for row in range(len(usage)):
        if not usage[row] <= program.room[row]:
            return np.inf
    return error


@allocating
def subproblem(program: IntegerProgram, assets: Indices, solution: Vector) -> tuple[IntegerProgram, float]:
    """The program over some assets, in the order given, while the others stay as in `solution`. Also their error."""
    rows = len(program.room)
    pieces = np.empty(program.starts[-1], program.pieces.dtype)
    starts = np.empty(len(assets) + 1, np.intp)
    curvatures = np.empty((rows, len(assets)))
    slopes = np.empty((rows, len(assets)))
    is_chosen = np.zeros(len(solution))
    starts[0] = 0
    count = 0
    for place in range(len(assets)):
        asset = assets[place]
        is_chosen[asset] = 1
        for at in range(program.starts[asset], program.starts[asset + 1]):
            pieces[count] = program.pieces[at]
            count += 1
        starts[place + 1] = count
        for row in range(rows):
            curvatures[row, place] = program.curvatures[row, asset]
            slopes[row, place] = program.slopes[row, asset]

    usage = np.zeros(rows)
    error = 0.0
    for asset in range(len(solution)):
        if not is_chosen[asset]:
            error += add_usage(program, asset, solution[asset], usage) ** 2
    room = np.empty(rows)
    for row in range(rows):
        room[row] = program.room[row] - usage[row]
    return IntegerProgram(pieces, starts, curvatures, slopes, program.on_trades, program.on_sizes, room), error
