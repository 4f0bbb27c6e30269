"""The quantities that each asset may end at, numbered so that the search can work on whole numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector

# This much of a lot is floating-point error, as in 0.3 / 0.1.
LOT_TOLERANCE = 1e-9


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
