"""What is held, the positions that can be reached from it, and the orders that reach them."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from riskbudget.core.arrays import Mask, Matrix, Vector, where
from riskbudget.core.orders.candidates import LOT_TOLERANCE, Candidates

Side: TypeAlias = Literal["buy", "sell", "sell_short", "buy_to_cover"]
SIDES: tuple[Side, ...] = ("sell", "sell_short", "buy_to_cover", "buy")
# Candidates end this many lots out: past any position that is accepted, and still counted exactly by a float64.
FARTHEST_LOT = 1e14
ZERO = Decimal(0)


class Order(NamedTuple):
    """Its quantity and value are positive: the side gives the direction."""

    asset: int
    side: Side
    quantity: float
    value: float


@dataclass(frozen=True)
class Book:
    """What is held, and how it may be traded. `prices` are what one unit is worth, multiplier included.

    Orders are whole lots worth at least `min_trade_value`, so an odd lot stays, except that a position is
    always closed whole. Crossing zero is two orders: one closes, and one opens.
    """

    prices: Vector
    holdings: Vector
    lots: Vector
    min_trade_value: float = 0.0
    fees: Vector | float = 0.0
    allow_sells: bool = True

    def fees_to(self, final: Vector) -> float:
        """The fees, in money, for trading to these quantities."""
        return float((self.fees * self.prices) @ np.abs(final - self.holdings))

    def candidates(self, weights: Vector, lowest: Vector, highest: Vector) -> Candidates:
        """The quantities from `lowest` to `highest` that orders for these target weights may end at."""
        is_large_enough = np.abs(self.holdings) * self.prices >= self.min_trade_value * (1 - LOT_TOLERANCE)
        closable = (self.holdings == 0) | is_large_enough
        origins, firsts, lasts = self._reachable_runs(closable)
        least, most = self._allowed_range(weights, closable)
        firsts = np.maximum(firsts, np.ceil((np.maximum(least, lowest) - origins) / self.lots))
        lasts = np.minimum(lasts, np.floor((np.minimum(most, highest) - origins) / self.lots))
        counts = np.maximum(lasts - firsts + 1, 0)
        return Candidates(self.lots, origins, np.where(counts > 0, firsts, 0), counts)

    def _reachable_runs(self, closable: Mask) -> tuple[Matrix, Matrix, Matrix]:
        """The origin, first k and last k of each run of quantities origin + k·lot, from the lowest run up.

        A first past its last makes a run empty.
        """
        held = self.holdings
        zero = np.zeros(len(held))
        fewest_lots = np.maximum(1, np.ceil(self.min_trade_value / (self.lots * self.prices) - LOT_TOLERANCE))
        most_without_closing = np.ceil(np.abs(held) / self.lots - LOT_TOLERANCE) - 1
        runs_if_long = np.array(
            [
                (zero, np.where(closable, -FARTHEST_LOT, 0), -fewest_lots),  # Cross zero.
                (zero, np.where(closable & (held != 0), 0, 1), zero),  # Close.
                (held, -most_without_closing, -fewest_lots),  # Reduce.
                (held, zero, zero),  # Keep.
                (held, fewest_lots, zero + FARTHEST_LOT),  # Add.
            ]
        )
        origins, firsts, lasts = runs_if_long.swapaxes(0, 1)
        mirrored = origins[::-1], -lasts[::-1], -firsts[::-1]
        origins, firsts, lasts = np.where(held < 0, mirrored, (origins, firsts, lasts))
        return origins, firsts, lasts

    def _allowed_range(self, weights: Vector, closable: Mask) -> tuple[Vector, Vector]:
        """Nothing is opened or added to on the side opposite its target, and a zero target is closed if it can be."""
        held = self.holdings
        if_zero_target = np.where(closable & ((held < 0) | self.allow_sells), 0.0, held)
        least = np.select([weights > 0, weights < 0], [np.minimum(held, 0), -np.inf], if_zero_target)
        most = np.select([weights > 0, weights < 0], [np.inf, np.maximum(held, 0)], if_zero_target)
        if not self.allow_sells:
            least = np.maximum(least, held)
        return least, most


def settle(book: Book, final: Vector) -> tuple[list[Order], Vector]:
    """The orders that reach `final`, and the holdings after them, both as a broker's decimal arithmetic has them.

    Sales come first, since they pay for the purchases. Otherwise the orders are in asset order.
    """
    orders: list[Order] = []
    holdings = book.holdings.copy()
    for asset in where(final != book.holdings):
        before = _decimal(book.holdings[asset])
        after = _in_whole_lots(before, _decimal(book.lots[asset]), float(final[asset]))
        holdings[asset] = float(after)
        change_in_long = max(after, ZERO) - max(before, ZERO)
        change_in_short = min(before, ZERO) - min(after, ZERO)
        quantities = (-change_in_long, change_in_short, -change_in_short, change_in_long)
        for side, quantity in zip(SIDES, map(float, quantities), strict=True):
            if quantity > 0:
                orders.append(Order(asset, side, quantity, quantity * float(book.prices[asset])))
    orders.sort(key=lambda order: SIDES.index(order.side))
    return orders, holdings + 0.0  # Adding zero turns −0 into 0.


def _decimal(value: float) -> Decimal:
    """The number as the caller wrote it: 0.1, not the binary fraction nearest to that."""
    return Decimal(repr(float(value)))


def _in_whole_lots(before: Decimal, lot: Decimal, final: float) -> Decimal:
    """The position that the float `final` stands for. One that crosses zero is closed, and counts its lots afresh."""
    stays_on_its_side = final * float(before) > 0
    origin = before if stays_on_its_side else ZERO
    after = origin + round((final - float(origin)) / float(lot)) * lot
    # Selling all but a rounding error is closing.
    return ZERO if stays_on_its_side and after * before < 0 else after
