"""What is held, the rules of trading it, and the orders that reach a position."""

from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from riskbudget.core.arrays import Mask, Vector

Side: TypeAlias = Literal["buy", "sell", "sell_short", "buy_to_cover"]
SIDES: tuple[Side, ...] = ("sell", "sell_short", "buy_to_cover", "buy")
# A trade may pass `max_trade_value` by this share of it, so that an exact fit is not lost to floating-point error.
TRADE_TOLERANCE = 1e-14
# Floats add and multiply whole numbers below this exactly.
LARGEST_WHOLE = 1e15
ZERO = Decimal(0)


class Order(NamedTuple):
    """Its quantity and value are positive: the side gives the direction."""

    asset: int
    side: Side
    quantity: float
    value: float
    fee: float


class Book(NamedTuple):
    """What is held, and how it may be traded. Each field has an entry for each asset.

    Orders are whole lots worth at least `min_trade_value`, so an odd lot stays, except that a position is
    always closed whole. Crossing zero is two orders: one closes, and one opens.
    """

    prices: Vector
    """What one unit is worth, multiplier included."""
    holdings: Vector
    lots: Vector
    min_trade_value: Vector
    fees: Vector
    min_fee: Vector
    """An order costs the larger of this and `fees` × its value."""
    may_buy: Mask
    """Whether the quantity may rise."""
    may_sell: Mask
    """Whether the quantity may fall."""
    max_trade_value: Vector
    """In money, over both orders where zero is crossed. Infinite for no limit."""

    def most_traded(self) -> Vector:
        """The quantity that `max_trade_value` is worth."""
        return self.max_trade_value / self.prices * (1 + TRADE_TOLERANCE)

    def reach(self) -> tuple[Vector, Vector]:
        """The lowest and the highest quantities that the restrictions allow in whole lots, `min_trade_value` apart."""
        held = self.holdings
        if np.isinf(self.max_trade_value).all():
            return np.where(self.may_sell, -np.inf, held), np.where(self.may_buy, np.inf, held)
        most = self.most_traded()
        in_lots = np.floor(most / self.lots) * self.lots
        left_after_closing = most - np.abs(held)
        past_zero = np.floor(left_after_closing / self.lots) * self.lots
        can_close = left_after_closing >= 0
        lowest = np.where(can_close & (held > 0), 0.0 - past_zero, held - in_lots)
        highest = np.where(can_close & (held < 0), past_zero, held + in_lots)
        return np.where(self.may_sell, lowest, held), np.where(self.may_buy, highest, held)


def settle(book: Book, final: Vector) -> tuple[list[Order], Vector]:
    """The orders that reach `final`, and the holdings after them, both as a broker's decimal arithmetic has them.

    Sales come first, since they pay for the purchases. Otherwise the orders are in asset order.
    """
    by_side: dict[Side, list[Order]] = {side: [] for side in SIDES}
    holdings = book.holdings.tolist()
    columns = (final, book.holdings, book.lots, book.prices, book.fees, book.min_fee)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    for asset, (after, before, lot, price, fee, min_fee) in enumerate(rows):
        if after == before:
            continue
        holdings[asset], change_in_long, change_in_short = _changes(before, after, lot)
        if change_in_long:
            side: Side = "buy" if change_in_long > 0 else "sell"
            value = abs(change_in_long) * price
            by_side[side].append(Order(asset, side, abs(change_in_long), value, max(fee * value, min_fee)))
        if change_in_short:
            side = "sell_short" if change_in_short > 0 else "buy_to_cover"
            value = abs(change_in_short) * price
            by_side[side].append(Order(asset, side, abs(change_in_short), value, max(fee * value, min_fee)))
    orders = [order for side in SIDES for order in by_side[side]]
    return orders, np.array(holdings, dtype=float) + 0.0  # Adding zero turns −0 into 0.


def _changes(before: float, after: float, lot: float) -> tuple[float, float, float]:
    """The position that `after` stands for, and how much its long side and its short side grow."""
    if before.is_integer() and after.is_integer() and lot.is_integer() and abs(before) + abs(after) < LARGEST_WHOLE:
        if before >= 0 and after >= 0:
            return after, after - before, 0.0
        return after, max(after, 0.0) - max(before, 0.0), min(before, 0.0) - min(after, 0.0)
    start = _decimal(before)
    end = _in_whole_lots(start, _decimal(lot), after)
    return float(end), float(max(end, ZERO) - max(start, ZERO)), float(min(start, ZERO) - min(end, ZERO))


def _decimal(value: float) -> Decimal:
    """The number as the caller wrote it: 0.1, not the binary fraction nearest to that."""
    return Decimal(repr(value))


def _in_whole_lots(before: Decimal, lot: Decimal, final: float) -> Decimal:
    """The position that the float `final` stands for. One that crosses zero is closed, and counts its lots afresh."""
    stays_on_its_side = final * float(before) > 0
    origin = before if stays_on_its_side else ZERO
    after = origin + round((final - float(origin)) / float(lot)) * lot
    # Selling all but a rounding error is closing.
    return ZERO if stays_on_its_side and after * before < 0 else after
