"""The quantities that each asset may end at, numbered so that the search can work on whole numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.orders.book import Book

# This much of a lot is floating-point error, as in 0.3 / 0.1.
LOT_TOLERANCE = 1e-9
# Candidates end this many lots out: past any position that is accepted, and still counted exactly by a float64.
FARTHEST_LOT = 1e14


@dataclass(frozen=True)
class Candidates:
    """Each asset's candidate quantities, numbered upwards from 0. A *choice* is one of those numbers.

    They are too many to list, so they are kept as a few runs of consecutive lots. Row r of each matrix is run r:
    the quantities origin + k·lot, for `counts` whole numbers k from `firsts` on. With 130 held in lots of 100, the
    candidates 0, 30, 130, 230, ... are four runs (close, reduce, keep, add), and choice 2 keeps the position.

    Choices are held as floats. Every argument has the assets on its last axis.
    """

    lots: Vector
    origins: Matrix
    firsts: Matrix
    counts: Matrix

    @cached_property
    def highest(self) -> Vector:
        """Each asset's highest choice, or −1 where it has no candidate."""
        highest: Vector = self.counts.sum(axis=0) - 1
        return highest

    def only(self, assets: Indices) -> "Candidates":
        return Candidates(self.lots[assets], self.origins[:, assets], self.firsts[:, assets], self.counts[:, assets])

    def quantities(self, choices: Vector) -> Vector:
        quantities = np.zeros_like(choices)
        place_in_run = choices
        for origin, first, count in self._runs():
            quantities = np.where(place_in_run >= 0, origin + (first + place_in_run) * self.lots, quantities)
            place_in_run = place_in_run - count
        return quantities

    def floor(self, quantities: Vector) -> Vector:
        """The highest choice at or below each quantity, or −1."""
        return self._count_up_to(quantities, LOT_TOLERANCE) - 1

    def ceil(self, quantities: Vector) -> Vector:
        """The lowest choice at or above each quantity, or one past the highest."""
        return self._count_up_to(quantities, -LOT_TOLERANCE)

    def clip(self, choices: Vector) -> Vector:
        """The nearest choices that exist."""
        return np.minimum(np.maximum(choices, 0), self.highest)

    def _count_up_to(self, quantities: Vector, extra_lots: float) -> Vector:
        """How many candidates are at most each quantity plus `extra_lots`."""
        total = np.zeros_like(quantities)
        for origin, first, count in self._runs():
            last = np.floor((quantities - origin) / self.lots + extra_lots)
            total += np.fmin(np.fmax(last - (first - 1), 0), count)
        return total

    def _runs(self) -> Iterator[tuple[Vector, Vector, Vector]]:
        return zip(self.origins, self.firsts, self.counts, strict=True)


def candidates_of(book: Book, weights: Vector, must_close: Mask, lowest: Vector, highest: Vector) -> Candidates:
    """The quantities from `lowest` to `highest` that orders for these target weights may end at."""
    held = book.holdings
    closable = (held == 0) | (np.abs(held) * book.prices >= book.min_trade_value * (1 - LOT_TOLERANCE))
    origins, firsts, lasts = _reachable_runs(book, closable)
    least, most = book.reach()
    nearest_zero = np.clip(0.0, least, most)
    nearest_zero = np.where(np.abs(nearest_zero - held) * book.prices >= book.min_trade_value, nearest_zero, held)
    closes = must_close & (weights == 0)
    least = np.where(closes, nearest_zero, np.maximum(least, np.where(weights < 0, -np.inf, np.minimum(held, 0))))
    most = np.where(closes, nearest_zero, np.minimum(most, np.where(weights > 0, np.inf, np.maximum(held, 0))))
    slop = LOT_TOLERANCE * book.lots
    firsts = np.maximum(firsts, np.ceil((np.maximum(least - slop, lowest) - origins) / book.lots))
    lasts = np.minimum(lasts, np.floor((np.minimum(most + slop, highest) - origins) / book.lots))
    counts = np.maximum(lasts - firsts + 1, 0)
    return Candidates(book.lots, origins, np.where(counts > 0, firsts, 0), counts)


def _reachable_runs(book: Book, closable: Mask) -> tuple[Matrix, Matrix, Matrix]:
    """The origin, first k and last k of each run of quantities origin + k·lot, from the lowest run up.

    A first past its last makes a run empty.
    """
    held = book.holdings
    zero = np.zeros(len(held))
    fewest_lots = np.maximum(1, np.ceil(book.min_trade_value / (book.lots * book.prices) - LOT_TOLERANCE))
    most_without_closing = np.ceil(np.abs(held) / book.lots - LOT_TOLERANCE) - 1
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
