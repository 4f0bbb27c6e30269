"""What is held, the positions that can be reached from it, and the orders that reach them."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector, where

Side: TypeAlias = Literal["buy", "sell", "sell_short", "buy_to_cover"]
SIDES: tuple[Side, ...] = ("sell", "sell_short", "buy_to_cover", "buy")
# This much of a lot is floating-point error, as in 0.3 / 0.1.
DUST = 1e-9
# A ladder ends this many lots out: past any position that is accepted, and still counted exactly by a float64.
FAR = 1e14
ZERO = Decimal(0)


class Order(NamedTuple):
    asset: int
    side: Side
    quantity: float
    value: float


@dataclass(frozen=True)
class Ladder:
    """Each asset's reachable quantities, numbered upwards from rung 0.

    They come in a few runs, one to a row: origin + k·lot, for `counts` whole numbers k from `firsts` on. Rungs are
    held as floats. Arguments have the assets on their last axis.
    """

    lots: Vector
    origins: Matrix
    firsts: Matrix
    counts: Matrix

    @cached_property
    def top(self) -> Vector:
        """The highest rung, or −1 where nothing can be reached."""
        top: Vector = self.counts.sum(axis=0) - 1
        return top

    def only(self, assets: Indices) -> "Ladder":
        return Ladder(self.lots[assets], self.origins[:, assets], self.firsts[:, assets], self.counts[:, assets])

    def at(self, rungs: Vector) -> Vector:
        quantities = np.zeros_like(rungs)
        for origin, first, count in self._runs():
            quantities = np.where(rungs >= 0, origin + (first + rungs) * self.lots, quantities)
            rungs = rungs - count
        return quantities

    def floor(self, quantities: Vector) -> Vector:
        """The highest rung at or below each quantity, or −1."""
        return self._count_up_to(quantities, DUST) - 1

    def ceil(self, quantities: Vector) -> Vector:
        """The lowest rung at or above each quantity, or one past the top."""
        return self._count_up_to(quantities, -DUST)

    def clip(self, rungs: Vector) -> Vector:
        return np.minimum(np.maximum(rungs, 0), self.top)

    def _count_up_to(self, quantities: Vector, dust: float) -> Vector:
        total = np.zeros_like(quantities)
        for origin, first, count in self._runs():
            total += np.fmin(np.fmax(np.floor((quantities - origin) / self.lots + dust) - (first - 1), 0), count)
        return total

    def _runs(self) -> Iterator[tuple[Vector, Vector, Vector]]:
        return zip(self.origins, self.firsts, self.counts, strict=True)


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
        return float((self.fees * self.prices) @ np.abs(final - self.holdings))

    def ladder(self, weights: Vector, lowest: Vector, highest: Vector) -> Ladder:
        """The quantities from `lowest` to `highest` that orders for these targets may end at."""
        held, lots, zero = self.holdings, self.lots, np.zeros(len(weights))
        fewest = np.maximum(1, np.ceil(self.min_trade_value / (lots * self.prices) - DUST))
        closable = (held == 0) | (np.abs(held) * self.prices >= self.min_trade_value * (1 - DUST))
        short_of_closing = np.ceil(np.abs(held) / lots - DUST) - 1
        # Each run's origin, first k and last k, for a long position. A first past its last makes a run empty.
        runs = np.array(
            [
                (zero, np.where(closable, -FAR, 0), -fewest),  # Cross zero.
                (zero, np.where(closable & (held != 0), 0, 1), zero),  # Close.
                (held, -short_of_closing, -fewest),  # Reduce.
                (held, zero, zero),  # Keep.
                (held, fewest, zero + FAR),  # Add.
            ]
        )
        origins, firsts, lasts = runs.swapaxes(0, 1)
        origins, firsts, lasts = np.where(
            held < 0, (origins[::-1], -lasts[::-1], -firsts[::-1]), (origins, firsts, lasts)
        )

        # Nothing is opened or added to on the side opposite its target, and a zero target is closed if it can be.
        closed = np.where(closable & ((held < 0) | self.allow_sells), 0.0, held)
        least = np.select([weights > 0, weights < 0], [np.minimum(held, 0), -np.inf], closed)
        most = np.select([weights > 0, weights < 0], [np.inf, np.maximum(held, 0)], closed)
        least = least if self.allow_sells else np.maximum(least, held)
        firsts = np.maximum(firsts, np.ceil((np.maximum(least, lowest) - origins) / lots))
        lasts = np.minimum(lasts, np.floor((np.minimum(most, highest) - origins) / lots))
        counts = np.maximum(lasts - firsts + 1, 0)
        return Ladder(lots, origins, np.where(counts > 0, firsts, 0), counts)


def settle(book: Book, final: Vector) -> tuple[list[Order], Vector]:
    """The orders that reach `final`, and the holdings after them, both as a broker's decimal arithmetic has them.

    Sales come first, since they pay for the purchases. Otherwise the orders are in asset order.
    """
    orders: list[Order] = []
    holdings = book.holdings.copy()
    for asset in where(final != book.holdings):
        before, lot = _decimal(book.holdings[asset]), _decimal(book.lots[asset])
        after = _in_whole_lots(before, lot, float(final[asset]))
        holdings[asset] = float(after)
        change_in_long = max(after, ZERO) - max(before, ZERO)
        change_in_short = min(before, ZERO) - min(after, ZERO)
        quantities = (-change_in_long, change_in_short, -change_in_short, change_in_long)
        for side, quantity in zip(SIDES, map(float, quantities), strict=True):
            if quantity > 0:
                orders.append(Order(asset, side, quantity, quantity * float(book.prices[asset])))
    return sorted(orders, key=lambda order: SIDES.index(order.side)), holdings + 0.0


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
