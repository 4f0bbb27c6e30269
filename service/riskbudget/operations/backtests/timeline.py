"""What all of a backtest's strategies share: when they rebalance, among which assets, and on what estimate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix
from riskbudget.core.backtest import log_growth
from riskbudget.core.estimators.rolling import Rolling
from riskbudget.core.estimators.unequal_histories import FEWEST_RETURNS
from riskbudget.core.lazy import cached_property
from riskbudget.errors import InvalidInput, Notice
from riskbudget.ingest.calendar import first_rows
from riskbudget.ingest.series import Series
from riskbudget.operations.histories import annualised, read_series, uses_every_return
from riskbudget.operations.inputs import RiskInputs
from riskbudget.operations.risk_inputs import sole_form
from riskbudget.schemas.backtests import BacktestRequest
from riskbudget.settings import Limits

# An event weighs about as much in a reply as this many numbers.
EVENT_WEIGHT = 10
ROWS_DROPPED = Notice("rows_dropped", "Only the periods in which every asset in play is alive were used.")


@dataclass(frozen=True)
class RebalanceDate:
    """A rebalance, which looks back on the `past` rows of `series`, and whose weights are held until period `stop`.

    `absent` assets have ended or not begun. `frozen` ones cannot be traded, since their latest value was filled in.
    Those `in_play` have lived for a whole window and are not frozen. `estimate` covers them, or is None if none are.
    """

    index: int
    series: Series
    past: slice
    stop: int
    absent: Mask
    frozen: Mask
    in_play: Mask
    estimate: RiskInputs | None

    @property
    def start(self) -> int:
        return int(self.past.stop)

    @cached_property
    def with_scenarios(self) -> RiskInputs | None:
        """The estimate with the periods behind it, which only a measure on scenarios has to read."""
        if self.estimate is None:
            return None
        assets = None if self.in_play.all() else np.flatnonzero(self.in_play)
        return replace(self.estimate, series=self.series.part(self.past, assets))


class Timeline:
    """`starts` are the periods that begin with a rebalance. `eligible` and `frozen` have a row for each."""

    def __init__(self, request: BacktestRequest, limits: Limits) -> None:
        if request.history is None:
            raise InvalidInput("history is required. Add it, or name a model that holds one.", "/history")
        sole_form(request)
        self.history = request.history
        self.request = request
        self.universe, self.series = read_series(request.history, request.assets, in_sequence=True)
        count = len(self.series.returns)
        window = request.window
        if window + (request.hold_for or 1) > count:
            field = "window" if window >= count else "hold_for"
            raise InvalidInput(f"The history has only {count} returns. Shorten {field}, or send more.", f"/{field}")
        self.dates = self.series.dates or [str(row) for row in range(count)]
        self.starts = self._starts()
        alive = self.series.alive
        # A life is unbroken, so its two ends show whether it spans the window and goes on.
        self.eligible = alive[self.starts - window] & alive[self.starts]
        self.frozen = self.series.filled[self.starts - 1] & alive[self.starts]
        limits.check("max_strategies", len(request.strategies), "strategies", "/strategies")
        reported = len(self.starts) * (self.universe.size + 10) + 2 * count + EVENT_WEIGHT * int(self.frozen.sum())
        limits.check(
            "max_values", len(request.strategies) * reported, "figures to return", "/rebalance_every", fraction=3
        )
        self.events = self._events()
        history = self.history
        self.rolling = Rolling(self.series.returns, self.series.factors, history.estimator, history.half_life)
        self._latest: RebalanceDate | None = None

    def rebalance_date(self, index: int) -> RebalanceDate:
        """The same to the last bit, whichever were asked for before it."""
        if self._latest is None or self._latest.index != index:
            start = int(self.starts[index])
            stop = int(self.starts[index + 1]) if index + 1 < len(self.starts) else len(self.dates)
            past = slice(0 if self.request.expanding else start - self.request.window, start)
            absent = ~self.series.alive[start]
            frozen = self.frozen[index]
            in_play = self.eligible[index] & ~frozen
            estimate = self._estimate(past, in_play)
            self._latest = RebalanceDate(index, self.series, past, stop, absent, frozen, in_play, estimate)
        return self._latest

    @cached_property
    def log_growth(self) -> Matrix:
        """Each asset's since the history began, at each rebalance date."""
        return log_growth(self.series.returns)[self.starts - 1]

    def when(self, period: int) -> dict[str, Any]:
        """The moment at which a period begins."""
        return {"period": period, "date": self.dates[period - 1]}

    def _estimate(self, past: slice, in_play: Mask) -> RiskInputs | None:
        """The risk of the assets in play, from the `past` rows alone."""
        assets = in_play.nonzero()[0]
        if len(assets) == 0:
            return None
        universe = self.universe if len(assets) == self.universe.size else self.universe.only(assets)
        history = self.history
        year = self.series.periods_per_year
        if not self.request.expanding:
            return annualised(self.rolling.reread(past, assets), universe, history, year)
        firsts = self.rolling.firsts[assets]
        common = slice(int(firsts.max()), past.stop)
        is_ragged = firsts.min() < common.start
        # A newcomer that is too young to regress on the others is not kept waiting past its window.
        if is_ragged and uses_every_return(history) and common.stop - common.start >= FEWEST_RETURNS:
            return annualised(self.rolling.regressed(past.stop, assets, universe.names), universe, history, year)
        estimate = annualised(self.rolling.rolled(common, assets), universe, history, year)
        return replace(estimate, warnings=(ROWS_DROPPED, *estimate.warnings)) if is_ragged else estimate

    def _starts(self) -> Indices:
        window = self.request.window
        every = self.request.rebalance_every
        if isinstance(every, int):
            return np.array(range(window, len(self.dates), every))
        days = self.series.calendar.required(f"rebalance_every {every}", "/rebalance_every", "give it in periods")
        firsts = first_rows(days, every)
        return np.append(window, firsts[firsts > window])

    def _events(self) -> list[dict[str, Any]]:
        """The assets' entries, exits and freezes, which every strategy reports."""
        alive = self.series.alive
        starts = self.starts
        window = self.request.window
        entering = self.eligible[1:] & ~self.eligible[:-1]
        leaving = alive[window - 1 : -1] & ~alive[window:]
        kinds = (
            ("entry", entering, starts[1:], "It has lived for a whole window, and can be chosen."),
            ("exit", leaving, range(window, len(alive)), "This is its last value. Any holding turns to cash."),
            ("freeze", self.frozen & self.eligible, starts, "It has no value of its own, so its weight stays."),
        )
        events = []
        for kind, happens, periods, detail in kinds:
            for row, asset in np.argwhere(happens):
                when = self.when(int(periods[row]))
                events.append({**when, "kind": kind, "asset": self.universe.names[asset], "detail": detail})
        return events
