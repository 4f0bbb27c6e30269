"""What the assets still to be decided can do about a row, given the slack that the others have left in it.

A partial solution has used more or less of a row than the multipliers assume. So a shift δ of that row's multiplier
may bound it better: the bound rises by extra(δ) − δ·slack, where extra(δ) is what δ adds to the least costs of the
assets to come. The best such rise, over a ladder of shifts, is the row's *penalty*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.kernels.compiling import allocating, helper
from riskbudget.core.kernels.lots.lagrangian import ERROR, rates_under, row_norm
from riskbudget.core.kernels.lots.pieces import Record, Records
from riskbudget.core.kernels.lots.program import Program, Rates, is_charged, least_charge, plus, row_rates

# The ladder has this many shifts up, and as many down. The first is this share of how far an asset may stray.
RUNGS = 8
FIRST_RUNG = 1 / 16
RUNG_GROWTH = 2.5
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
    """For each row, the ladder up and then the ladder down."""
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
    """The rise is concave in the shift, so a ladder is climbed only while that pays."""
    best = 0.0
    for ladder in range(0, 2 * RUNGS, RUNGS):
        for rung in range(ladder, ladder + RUNGS):
            rise = extras[entry, rung] - shifts[row, rung] * slack
            if rise <= best:
                break
            best = rise
        if best > 0:
            break
    return best


@helper
def count_entries(program: Program) -> int:
    count = 0
    for row in range(len(program.room)):
        for asset in range(len(program.starts) - 1):
            count += is_charged(row_rates(program, row, asset))
    return count


@helper
def _fill_ladders(program: Program, y: Vector, stray: float, shifts: Matrix) -> None:
    """No multiplier may go below zero, and each ladder down ends there."""
    for row in range(len(y)):
        shift = FIRST_RUNG * stray / row_norm(program, row)
        for rung in range(RUNGS):
            shifts[row, rung] = shift
            shifts[row, RUNGS + rung] = -min(shift, y[row])
            shift *= RUNG_GROWTH
        shifts[row, 2 * RUNGS - 1] = -y[row]


@allocating
def outlook_of(program: Program, y: Vector, stray: float) -> Outlook:
    """Summed from the last asset back. `stray` is about how far, in weight, the assets may end from their best."""
    size = len(program.starts) - 1
    at = count_entries(program) + 1
    entries = np.empty(at, ENTRY)
    extras = np.zeros((at, 2 * RUNGS))
    starts = np.empty(size + 1, np.intp)
    errors_to_come = np.zeros(size + 1)
    shifts = np.empty((len(y), 2 * RUNGS))
    _fill_ladders(program, y, stray, shifts)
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
            for rung in range(2 * RUNGS if y[row] > 0 else RUNGS):
                if rung == 0 or shifts[row, rung] != shifts[row, rung - 1]:
                    shifted_cost, _ = least_charge(program, asset, plus(rates, shifts[row, rung], own))
                extras[at, rung] = extras[entry.following, rung] + (shifted_cost - cost)
        starts[asset] = at
    return Outlook(entries, starts, shifts, extras, errors_to_come, bound)
