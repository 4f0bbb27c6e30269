"""What the assets still to be decided can do about a row, given the slack that the others have left in it.

A partial solution has used more or less of a row than the multipliers assume. So a shift δ of that row's multiplier
may bound it better: the bound rises by extra(δ) − δ·slack, where extra(δ) is what δ adds to the least costs of the
assets to come. The best such rise, over a geometric grid of shifts, is the row's *penalty*.

The *outlook* tabulates extra(δ) once for a search. It has an *entry* for each asset in each row that it takes part in.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.kernels.compiling import allocating, helper
from riskbudget.core.kernels.lots.lagrangian import ERROR, rates_under, row_norm
from riskbudget.core.kernels.lots.pieces import Record, Records
from riskbudget.core.kernels.lots.program import IntegerProgram, Rates, is_charged, least_charge, plus, row_rates

# The grid has this many shifts up, and as many down.
SHIFTS_EACH_WAY = 8
# The smallest shift moves the assets by about this share of how far they may stray.
FIRST_SHIFT = 1 / 16
SHIFT_GROWTH = 2.5
# The entry that follows a row's last. Nothing is to come there.
END = 0

# One asset's part in one row. `following` is the row's next entry, and `least` the least usage from this one on.
_LINKS = [("row", np.intp), ("following", np.intp)]
ENTRY = np.dtype((np.record, _LINKS + [(name, float) for name in ("least", *Rates._fields)]))


class Outlook(NamedTuple):
    """The entries of asset i are from starts[i] up to starts[i + 1]."""

    entries: Records
    starts: Indices
    shifts: Matrix
    """For each row, the shifts up and then the shifts down, each growing in size."""
    extras: Matrix
    """For each entry and shift, the extra cost of the assets from that entry on."""
    errors_to_come: Vector
    """The least error of the assets from each one on."""
    bound: float


@helper
def entry_rates(entry: Record) -> Rates:
    return Rates(entry.square, entry.deviation, entry.trade, entry.size, entry.fee)


@helper
def penalty(shifts: Matrix, extras: Matrix, row: int, entry: int, slack: float) -> float:
    """The rise is concave in the shift, so each direction is followed only while that pays."""
    best = 0.0
    for first in range(0, 2 * SHIFTS_EACH_WAY, SHIFTS_EACH_WAY):
        for point in range(first, first + SHIFTS_EACH_WAY):
            rise = extras[entry, point] - shifts[row, point] * slack
            if rise <= best:
                break
            best = rise
        if best > 0:
            break
    return best


@helper
def count_entries(program: IntegerProgram) -> int:
    count = 0
    for row in range(len(program.room)):
        for asset in range(len(program.starts) - 1):
            count += is_charged(row_rates(program, row, asset))
    return count


@helper
def _fill_shifts(program: IntegerProgram, y: Vector, stray: float, shifts: Matrix) -> None:
    """No multiplier may go below zero, and the last shift down takes it there."""
    for row in range(len(y)):
        shift = FIRST_SHIFT * stray / row_norm(program, row)
        for point in range(SHIFTS_EACH_WAY):
            shifts[row, point] = shift
            shifts[row, SHIFTS_EACH_WAY + point] = -min(shift, y[row])
            shift *= SHIFT_GROWTH
        shifts[row, 2 * SHIFTS_EACH_WAY - 1] = -y[row]


@allocating
def outlook_of(program: IntegerProgram, y: Vector, stray: float) -> Outlook:
    """Summed from the last asset back. `stray` is about how far, in weight, the assets may end from their best."""
    size = len(program.starts) - 1
    at = count_entries(program) + 1
    entries = np.empty(at, ENTRY)
    extras = np.zeros((at, 2 * SHIFTS_EACH_WAY))
    starts = np.empty(size + 1, np.intp)
    errors_to_come = np.zeros(size + 1)
    shifts = np.empty((len(y), 2 * SHIFTS_EACH_WAY))
    _fill_shifts(program, y, stray, shifts)
    latest = np.empty(len(y), np.intp)
    bound = 0.0
    for row in range(len(y)):
        latest[row] = END
        bound -= y[row] * program.room[row]
    entries[END].least = 0.0
    starts[size] = at

    for asset in range(size - 1, -1, -1):
        rates = rates_under(program, y, asset)
        cost, _ = least_charge(program, asset, rates)
        bound += cost
        errors_to_come[asset] = errors_to_come[asset + 1] + least_charge(program, asset, ERROR)[0]
        for row in range(len(y)):
            own = row_rates(program, row, asset)
            if not is_charged(own):
                continue
            at -= 1
            entry = entries[at]
            entry.row = row
            entry.following = latest[row]
            entry.least = entries[entry.following].least + least_charge(program, asset, own)[0]
            entry.square, entry.deviation, entry.trade, entry.size, entry.fee = own
            latest[row] = at
            shifted_cost = cost
            for point in range(2 * SHIFTS_EACH_WAY if y[row] > 0 else SHIFTS_EACH_WAY):
                if point == 0 or shifts[row, point] != shifts[row, point - 1]:
                    shifted_cost, _ = least_charge(program, asset, plus(rates, shifts[row, point], own))
                extras[at, point] = extras[entry.following, point] + (shifted_cost - cost)
        starts[asset] = at
    return Outlook(entries, starts, shifts, extras, errors_to_come, bound)
