"""The quantities that each asset may end at, which are its *candidates*.

They are too many to list, so they are kept as a few *pieces*: runs of consecutive lots, origin + k·lot for k from
`first` to `last`. With 130 held in lots of 100, the candidates 0, 30, 130, 230, ... are four pieces: close, reduce,
keep and add. A piece also ends where `min_fee` gives way to the proportional fee. So along a piece the weight traded,
the size of the position and the fee are all straight lines in the deviation d.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from riskbudget.core.arrays import Indices
from riskbudget.core.kernels.compiling import allocating, helper
from riskbudget.core.kernels.lot_records import FARTHEST_LOT, LotRules

# This much of a lot is floating-point error, as in 0.3 / 0.1.
LOT_TOLERANCE = 1e-9
# Keep and close, and at each of the two kinds of fee: add, reduce and cross zero.
MOST_PIECES = 8

# A row of a structured array, whose fields are read as attributes, and such an array.
Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

_QUANTITY = ("origin", "lot", "first", "last")
_DEVIATION = ("at_origin", "step")  # d = at_origin + k·step
_LINES = ("trade_slope", "trade_offset", "size_slope", "size_offset", "fee_slope", "fee_offset")
PIECE = np.dtype((np.record, [(name, float) for name in (*_QUANTITY, *_DEVIATION, *_LINES)]))


class Span(NamedTuple):
    """The whole numbers from `first` to `last`. It is empty if `first` is the greater."""

    first: float
    last: float


class _Run(NamedTuple):
    """The quantities origin + direction·n·lot, for n from `fewest` to `most`."""

    origin: float
    direction: float
    fewest: float
    most: float


@helper
def quantity_at(piece: Record, k: float) -> float:
    return float(piece.origin + k * piece.lot)


@helper
def deviation_at(piece: Record, k: float) -> float:
    return float(piece.at_origin + k * piece.step)


@helper
def within(span: Span, k: float) -> float:
    return min(max(k, span.first), span.last)


@helper
def nearest_lot(piece: Record, deviation: float) -> float:
    """The k of the piece that comes nearest a deviation. The lower wins a tie."""
    return within(Span(piece.first, piece.last), np.ceil((deviation - piece.at_origin) / piece.step - 0.5))


@helper
def narrowed(span: Span, piece: Record, low: float, high: float) -> Span:
    """The part of a span whose deviations are from `low` to `high`."""
    first = np.ceil((low - piece.at_origin) / piece.step - LOT_TOLERANCE)
    last = np.floor((high - piece.at_origin) / piece.step + LOT_TOLERANCE)
    return Span(max(span.first, first), min(span.last, last))


@helper
def _add_piece(pieces: Records, count: int, rules: LotRules, asset: int, run: _Run, rate: float, fixed: float) -> int:
    """Append what the bounds leave of a run whose fee is fixed + rate·(weight traded). Returns the new count."""
    unit = rules.unit_weights[asset]
    lot = rules.lots[asset]
    target = rules.targets[asset]
    first = run.fewest if run.direction >= 0 else -run.most
    last = run.most if run.direction >= 0 else -run.fewest
    first = max(first, np.ceil((rules.lower[asset] / unit - run.origin) / lot))
    last = min(last, np.floor((rules.upper[asset] / unit - run.origin) / lot))
    if first > last:
        return count
    side = -1.0 if run.origin + first * lot < 0 else 1.0
    piece = pieces[count]
    piece.origin = run.origin
    piece.lot = lot
    piece.first = first
    piece.last = last
    piece.at_origin = (run.origin - target) * unit
    piece.step = lot * unit
    piece.trade_slope = run.direction
    piece.trade_offset = run.direction * (target - rules.holdings[asset]) * unit
    piece.size_slope = side
    piece.size_offset = side * target * unit
    piece.fee_slope = rate * piece.trade_slope
    piece.fee_offset = rate * piece.trade_offset + fixed
    return count + 1


@helper
def _add_run(pieces: Records, count: int, rules: LotRules, asset: int, run: _Run) -> int:
    """Append a run of orders: those that cost `min_fee`, and then the larger. One from zero first closes the asset."""
    rate = rules.fees[asset]
    min_fee = rules.min_fees[asset]
    closed = abs(rules.holdings[asset] - run.origin) * rules.unit_weights[asset]
    closing_fee = max(rate * closed, min_fee) if closed > 0 else 0.0
    fee_for_a_lot = rate * rules.lots[asset] * rules.unit_weights[asset]
    most_at_min_fee = np.floor(min_fee / fee_for_a_lot) if min_fee > 0 else 0.0
    small = _Run(run.origin, run.direction, run.fewest, min(run.most, most_at_min_fee))
    large = _Run(run.origin, run.direction, max(run.fewest, most_at_min_fee + 1), run.most)
    count = _add_piece(pieces, count, rules, asset, small, 0.0, closing_fee + min_fee)
    return _add_piece(pieces, count, rules, asset, large, rate, closing_fee - rate * closed)


@helper
def _add_asset(pieces: Records, count: int, rules: LotRules, asset: int) -> int:
    """Append an asset's pieces. Nothing is opened or added to, except on the side of its target."""
    held = rules.holdings[asset]
    lot = rules.lots[asset]
    target = rules.targets[asset]
    most_traded = rules.most_traded[asset]
    fewest_lots = max(1.0, np.ceil(rules.least_traded[asset] / lot - LOT_TOLERANCE))
    most_lots = min(np.floor(most_traded / lot), FARTHEST_LOT)
    is_forced_out = target == 0 and rules.must_close[asset]

    inward = -1.0 if held > 0 else 1.0
    may_shrink = held != 0 and (rules.may_sell[asset] if held > 0 else rules.may_buy[asset])
    may_close = may_shrink and rules.least_traded[asset] * (1 - LOT_TOLERANCE) <= abs(held) <= most_traded
    most_without_closing = min(most_lots, np.ceil(abs(held) / lot - LOT_TOLERANCE) - 1)
    may_reduce = may_shrink and fewest_lots <= most_without_closing

    if may_close:
        fee = max(rules.fees[asset] * abs(held) * rules.unit_weights[asset], rules.min_fees[asset])
        count = _add_piece(pieces, count, rules, asset, _Run(0.0, inward, 0.0, 0.0), 0.0, fee)
        if is_forced_out:
            return count
    if may_reduce:
        fewest = most_without_closing if is_forced_out else fewest_lots
        count = _add_run(pieces, count, rules, asset, _Run(held, inward, fewest, most_without_closing))
        if is_forced_out:
            return count
    count = _add_piece(pieces, count, rules, asset, _Run(held, 0.0, 0.0, 0.0), 0.0, 0.0)

    outward = 1.0 if target > 0 else -1.0
    may_grow = target != 0 and (rules.may_buy[asset] if target > 0 else rules.may_sell[asset])
    if may_grow and held * outward >= 0:
        count = _add_run(pieces, count, rules, asset, _Run(held, outward, fewest_lots, most_lots))
    elif may_grow and may_close:
        most_past_zero = min(np.floor((most_traded - abs(held)) / lot), FARTHEST_LOT)
        count = _add_run(pieces, count, rules, asset, _Run(0.0, outward, fewest_lots, most_past_zero))
    return count


@allocating
def all_pieces(rules: LotRules) -> tuple[Records, Indices]:
    """Every asset's pieces, and where each asset's begin. The last start is the end of them all."""
    size = len(rules.holdings)
    pieces = np.empty(MOST_PIECES * size, PIECE)
    starts = np.empty(size + 1, np.intp)
    starts[0] = 0
    for asset in range(size):
        starts[asset + 1] = _add_asset(pieces, starts[asset], rules, asset)
    return pieces, starts
