"""A history once it has been read: returns, oldest first, with what is known of their rows."""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.lazy import cached_property
from riskbudget.errors import Notice, listed, quoted
from riskbudget.ingest.calendar import Calendar


@dataclass(frozen=True)
class Series:
    """A return is NaN before its asset's first value and after its last, and nowhere else.

    `dates` labels the period that each return ends, as the caller spelled it. `filled` marks the periods for which a
    living asset had no value of its own.
    """

    returns: Matrix
    names: list[str]
    filled: Mask
    dates: list[str] | None
    calendar: Calendar
    periods_per_year: float = 1.0
    factors: Matrix | None = None
    warnings: tuple[Notice, ...] = ()
    # False for rows that are numbered out of order, and were left so because the estimate does not depend on it.
    is_ordered: bool = True
    # To trade at, if the history was of prices. NaN for an asset with none in the last period.
    last_prices: Vector | None = None

    @cached_property
    def alive(self) -> Mask:
        """Where an asset is between its first return and its last."""
        return ~np.isnan(self.returns)

    @cached_property
    def is_ragged(self) -> bool:
        """Whether some asset is alive in a period in which another is not."""
        return bool((self.alive != self.alive[:, :1]).any())

    def when(self, row: int | np.intp) -> str:
        """A period, fit to stand in a message."""
        return f"period {row}" if self.dates is None else quoted(self.dates[row])

    def part(self, rows: slice, assets: Indices | None = None) -> "Series":
        """Some periods of some assets, without the warnings and last prices of the whole."""
        columns = slice(None) if assets is None else assets
        return replace(
            self,
            returns=self.returns[rows, columns],
            names=self.names if assets is None else [self.names[at] for at in assets],
            filled=self.filled[rows, columns],
            dates=None if self.dates is None else self.dates[rows],
            calendar=self.calendar[rows],
            factors=None if self.factors is None else self.factors[rows],
            warnings=(),
            last_prices=None,
        )

    def only(self, assets: Indices) -> "Series":
        """The whole history of some assets."""
        last_prices = None if self.last_prices is None else self.last_prices[assets]
        return replace(self.part(slice(None), assets), last_prices=last_prices)

    @cached_property
    def common(self) -> "Series":
        """The periods in which every asset is alive. Its warning says what that leaves out."""
        rows = np.flatnonzero(self.alive.all(axis=1))
        common = self.part(slice(rows[0], rows[-1] + 1) if len(rows) else slice(0))
        if not self.is_ragged:
            return common
        used = np.count_nonzero(self.alive.any(axis=1))
        detail = (
            f"Only the periods in which every asset is alive were used, so {used - len(rows):,} of {used:,} "
            f"({1 - len(rows) / used:.0%}) were dropped, for lack of {listed(self.shortest_first())}."
        )
        return replace(common, warnings=(Notice("rows_dropped", detail),))

    def shortest_first(self) -> list[str]:
        """The assets that miss some period in which another is alive."""
        lengths = self.alive.sum(axis=0)
        used = np.count_nonzero(self.alive.any(axis=1))
        return [self.names[at] for at in np.argsort(lengths, kind="stable") if lengths[at] < used]

    def as_sent(self) -> Matrix:
        """Returns that, read again with missing=available, give this series."""
        first = self.alive & (self.alive.cumsum(axis=0) == 1)
        return np.where(self.filled & ~first, np.nan, self.returns)
