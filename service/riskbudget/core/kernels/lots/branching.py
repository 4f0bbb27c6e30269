"""The children of one node of the beam search: the candidates of the next asset that are worth going on with.

A *node* is a partial solution, with a candidate for each asset decided so far. Its *slack* is the room that those
choices leave in each row, and its `rise` is how far they lift the Lagrangian bound. The penalty of any one row (see
`outlook`) may be added to that, and the node is pruned if the sum closes the gap to the *cutoff*, the error to beat.

Its `rank` adds the penalties of all the rows. That is no bound, since rows share assets, but it is the better guess at
where the node will end, and so decides which nodes stay in the beam.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.kernels.compiling import helper
from riskbudget.core.kernels.lots.heap import place_for, rank_to_beat
from riskbudget.core.kernels.lots.lagrangian import ERROR
from riskbudget.core.kernels.lots.outlook import END, SHIFTS_EACH_WAY, entry_rates, penalty
from riskbudget.core.kernels.lots.pieces import Record, Records, Span, deviation_at, within
from riskbudget.core.kernels.lots.program import Rates, charge, charged_at_most, least_charged, plus

# Up to this many candidates of a piece are simply tried in turn.
FEW_CANDIDATES = 4

_FIGURES = [(name, float) for name in ("k", "error", "rise", "rank")]
NODE = np.dtype((np.record, [("parent", np.intp), ("piece", np.intp), *_FIGURES]))


class Level(NamedTuple):
    """A level of the search tree: what its nodes share while one asset is decided. The arrays are the outlook's."""

    entries: Records
    shifts: Matrix
    extras: Matrix
    first_entry: int
    end_entry: int
    rates: Rates
    least_cost: float
    gap: float
    """The cutoff less the bound."""
    most_error: float
    """The cutoff less the least error of the assets to come."""
    most_steps: int
    """Once the beam is full, a node tries only this many candidates on each side of its best."""


class Parent(NamedTuple):
    """A node that is being extended."""

    place: int
    error: float
    rise: float
    rank: float
    """Without the penalties of the rows that this asset is in."""
    slack: Vector


@helper
def penalties_before(level: Level, slack: Vector) -> float:
    """What the rows that this asset is in add to the rank of a node that has yet to decide it."""
    total = 0.0
    for at in range(level.first_entry, level.end_entry):
        row = level.entries[at].row
        total += penalty(level.shifts, level.extras, row, at, slack[row])
    return total


@helper
def _rank_and_rise(level: Level, parent: Parent, piece: Record, k: float) -> tuple[float, float]:
    """Those of a child. The rank is infinite if the child is pruned."""
    reduced_cost = charge(level.rates, piece, k) - level.least_cost
    rank = parent.rank + reduced_cost
    rise = parent.rise + reduced_cost
    worst_penalty = 0.0
    for at in range(level.first_entry, level.end_entry):
        entry = level.entries[at]
        slack = parent.slack[entry.row] - charge(entry_rates(entry), piece, k)
        if slack < level.entries[entry.following].least:
            return np.inf, rise
        own = penalty(level.shifts, level.extras, entry.row, entry.following, slack)
        rank += own
        if entry.following == END:  # A finished row shares no asset with the others, so its penalty is certain.
            rise += own
        else:
            worst_penalty = max(worst_penalty, own)
    return (rank if rise + worst_penalty < level.gap else np.inf), rise


@helper
def _within_rows(level: Level, parent: Parent, piece: Record, span: Span) -> Span:
    """The part of a span that leaves the assets to come enough of each row, and that no shift prunes."""
    for at in range(level.first_entry, level.end_entry):
        entry = level.entries[at]
        spare = parent.slack[entry.row] - level.entries[entry.following].least
        span = charged_at_most(span, piece, entry_rates(entry), spare)
    most_cost = level.least_cost + level.gap - parent.rise
    for at in range(level.first_entry, level.end_entry):
        entry = level.entries[at]
        for point in range(2 * SHIFTS_EACH_WAY):
            if span.last - span.first < FEW_CANDIDATES or most_cost == np.inf:
                return span
            shift = level.shifts[entry.row, point]
            if shift != 0:
                most = most_cost - level.extras[entry.following, point] + shift * parent.slack[entry.row]
                span = charged_at_most(span, piece, plus(level.rates, shift, entry_rates(entry)), most)
    return span


@helper
def _best_ranked(level: Level, parent: Parent, piece: Record, span: Span) -> float:
    """The rank is convex along a piece, so steps that double while they gain, and then halve, find its least."""
    k = within(span, least_charged(piece, level.rates))
    rank, _ = _rank_and_rise(level, parent, piece, k)
    if rank == np.inf:  # Rounding has let in an end of the span.
        k = np.floor((span.first + span.last) / 2)
        rank, _ = _rank_and_rise(level, parent, piece, k)
    step = 1.0
    has_turned = False
    while abs(step) >= 1:
        tried = within(span, k + step)
        tried_rank = np.inf if tried == k else _rank_and_rise(level, parent, piece, tried)[0]
        if tried_rank < rank:
            k = tried
            rank = tried_rank
            step *= 2
            has_turned = False
        else:
            step = step / 2 if has_turned else -step
            has_turned = not has_turned
    return k


@helper
def _offer(level: Level, parent: Parent, piece: Record, at: int, k: float, heap: Records, count: int) -> bool:
    """Put a child in the heap if it ranks well enough, and say whether it did."""
    rank, rise = _rank_and_rise(level, parent, piece, k)
    if not rank < rank_to_beat(heap, count):
        return False
    child = heap[place_for(heap, count, rank)]
    child.parent = parent.place
    child.piece = at
    child.k = k
    child.error = parent.error + deviation_at(piece, k) ** 2
    child.rise = rise
    child.rank = rank
    return True


@helper
def add_children(level: Level, parent: Parent, piece: Record, at: int, heap: Records, count: int) -> int:
    """Offer the heap a node's children on the piece at `at`. Returns its new count.

    A child that is not pruned is passed over only once the heap is full.
    """
    allowance = min(level.gap - parent.rise, rank_to_beat(heap, count) - parent.rank)
    span = Span(piece.first, piece.last)
    span = charged_at_most(span, piece, level.rates, level.least_cost + allowance)
    if span.first > span.last:
        return count
    span = charged_at_most(span, piece, ERROR, level.most_error - parent.error)
    if span.last - span.first >= FEW_CANDIDATES:
        span = _within_rows(level, parent, piece, span)

    is_short = span.last - span.first < FEW_CANDIDATES
    start = span.first if is_short else _best_ranked(level, parent, piece, span)
    for direction in (1.0, -1.0):
        k = start if direction > 0 else start - 1
        steps = 0
        while span.first <= k <= span.last:
            is_taken = _offer(level, parent, piece, at, k, heap, count)
            count = min(count + is_taken, len(heap))
            steps += 1
            if not is_short and (not is_taken or (count == len(heap) and steps >= level.most_steps)):
                break
            k += direction
    return count
