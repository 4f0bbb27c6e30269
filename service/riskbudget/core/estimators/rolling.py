"""Estimates from ever more of one history, at a cost that does not grow with its length.

The periods from each first row are summed in fixed blocks, and an estimate adds the last few rows to the latest whole
block. So its every bit depends on its own rows alone, and not on which estimates were asked for before it.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from riskbudget.core.arrays import Indices, Matrix
from riskbudget.core.estimators import FactorFit, Moments, estimate, fit_factors
from riskbudget.core.estimators.sums import ProductSums, RegressionSums
from riskbudget.core.estimators.unequal_histories import from_spans

Sums: TypeAlias = ProductSums | RegressionSums

# With fewer rows in a block, NumPy's cost for each call would outweigh the arithmetic.
SHORTEST_BLOCK = 128
# Sums may take the room of the history itself, or of this many numbers. Those that do not fit are made again.
MOST_NUMBERS_KEPT = 4_000_000


class Rolling:
    """Estimates over windows of one history. `returns` is NaN before each asset's first return and after its last."""

    def __init__(self, returns: Matrix, factors: Matrix | None, estimator: str, half_life: float | None) -> None:
        self.returns = returns
        self.factors = factors
        self.estimator = estimator
        self.half_life = half_life
        self.firsts = np.isnan(returns).argmin(axis=0)
        # By their first row and the row after their last, with the longest unused first.
        self._kept: dict[tuple[int, int], Sums] = {}

    def reread(self, rows: slice, assets: Indices) -> Moments | FactorFit:
        """An estimate from the rows themselves, in all of which the assets are alive."""
        returns = self.returns[rows].take(assets, axis=1)
        if self.factors is None:
            return estimate(returns, self.estimator, self.half_life)
        return fit_factors(returns, self.factors[rows])

    def rolled(self, rows: slice, assets: Indices) -> Moments | FactorFit:
        """As `reread` to rounding, from what was summed for earlier estimates with this first row."""
        alive = np.flatnonzero(~np.isnan(self.returns[rows.start]))
        depth = ProductSums.depth(self.estimator, len(alive)) if self.factors is None else self.factors.shape[1]
        count = rows.stop - rows.start
        # Sums save nothing until they are a good deal smaller than the rows that they stand for.
        if count <= 2 * max(SHORTEST_BLOCK, depth):
            return self.reread(rows, assets)
        block = max(SHORTEST_BLOCK, depth // 8)
        edge = rows.start + (count - 1) // block * block
        whole_blocks = self._summed(rows.start, edge, block, alive)
        sums = whole_blocks.only(np.searchsorted(alive, assets))
        return sums.extended(self._table(edge, rows.stop, assets)).estimate()

    def regressed(self, stop: int, assets: Indices, names: Sequence[str]) -> Moments:
        """Stambaugh's estimate from all that the assets returned before `stop`, when they are all still alive."""

        def sample(rows: slice, among: Indices) -> Moments:
            moments = self.rolled(rows, assets[among])
            assert isinstance(moments, Moments)
            return moments

        return from_spans(self.firsts[assets], stop - self.firsts[assets], names, sample)

    def _summed(self, first: int, stop: int, block: int, assets: Indices) -> Sums:
        """The sums of the whole blocks from `first` to `stop`, built on the longest that is kept."""
        reached = max((end for start, end in self._kept if start == first and end <= stop), default=first)
        sums = self._kept.pop((first, reached), None) or self._empty(len(assets))
        for start in range(reached, stop, block):
            # An asset that has ended is never asked for again, so its sums need only stay finite.
            sums = sums.extended(np.nan_to_num(self._table(start, start + block, assets)))
        if reached < stop:
            self._make_room()
        self._kept[first, stop] = sums
        return sums

    def _make_room(self) -> None:
        """Forget the sums that have gone longest unused, until the rest fit."""
        room = max(MOST_NUMBERS_KEPT, self.returns.size)
        while sum(each.size for each in self._kept.values()) > room:
            del self._kept[next(iter(self._kept))]

    def _empty(self, size: int) -> Sums:
        if self.factors is None:
            return ProductSums.empty(size, self.estimator, self.half_life)
        return RegressionSums.empty(size, self.factors.shape[1])

    def _table(self, start: int, stop: int, assets: Indices) -> Matrix:
        """Some rows as the sums take them, with any factors in the first columns."""
        returns = self.returns[start:stop].take(assets, axis=1)
        return returns if self.factors is None else np.hstack([self.factors[start:stop], returns])
