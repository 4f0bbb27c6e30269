"""What all of a backtest's strategies share: when they rebalance, among which assets, and on what estimate."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from riskbudget.core.arrays import Indices, Mask
from riskbudget.core.estimators.unequal_histories import FEWEST_RETURNS
from riskbudget.errors import InvalidInput
from riskbudget.ingest.calendar import first_rows
from riskbudget.operations.histories import estimated, read_series
from riskbudget.operations.inputs import RiskInputs
from riskbudget.operations.risk_inputs import sole_form
from riskbudget.schemas.requests import BacktestRequest
from riskbudget.settings import Limits

# An event weighs about as much in a reply as this many numbers.
EVENT_WEIGHT = 10


@dataclass(frozen=True)
class Occasion:
    """A rebalance, whose weights are held from period `start` until `stop`.

    `frozen` assets cannot be traded. `estimate` covers those `in_play`, and is None if there are none.
    """

    start: int
    stop: int
    in_play: Mask
    frozen: Mask
    estimate: RiskInputs | None


class Timeline:
    def __init__(self, request: BacktestRequest, limits: Limits) -> None:
        sole_form(request)
        self.request = request
        self.universe, self.series = read_series(request.history, request.assets, in_sequence=True)
        count, window = len(self.series.returns), request.window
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

    def occasions(self) -> Iterator[Occasion]:
        request, spans = self.request, pairwise([*self.starts.tolist(), len(self.dates)])
        for (start, stop), eligible, frozen in zip(spans, self.eligible, self.frozen, strict=True):
            in_play, estimate = eligible & ~frozen, None
            if in_play.any():
                rows = slice(0 if request.expanding else start - request.window, start)
                past = self.series.part(rows, None if in_play.all() else np.flatnonzero(in_play))
                # A newcomer that is too young to regress on the others is not kept waiting past its window.
                regress = request.expanding and bool(past.alive.sum(axis=0).min() >= FEWEST_RETURNS)
                estimate = estimated(self.universe.only(in_play), past, request.history, use_all=regress)
            yield Occasion(start, stop, in_play, frozen, estimate)

    def when(self, period: int) -> dict[str, Any]:
        """The moment at which a period begins."""
        return {"period": period, "date": self.dates[period - 1]}

    def _starts(self) -> Indices:
        window, every = self.request.window, self.request.rebalance_every
        if isinstance(every, int):
            return np.array(range(window, len(self.dates), every))
        days = self.series.calendar.required(f"rebalance_every {every}", "/rebalance_every", "give it in periods")
        firsts = first_rows(days, every)
        return np.append(window, firsts[firsts > window])

    def _events(self) -> list[dict[str, Any]]:
        alive, starts, window = self.series.alive, self.starts, self.request.window
        entering = self.eligible[1:] & ~self.eligible[:-1]
        leaving = alive[window - 1 : -1] & ~alive[window:]
        kinds = (
            ("entry", entering, starts[1:], "It has lived for a whole window, and can be chosen."),
            ("exit", leaving, range(window, len(alive)), "This is its last value. Any holding turns to cash."),
            ("freeze", self.frozen & self.eligible, starts, "It has no value of its own, so its weight stays."),
        )
        return [
            {**self.when(int(periods[row])), "kind": kind, "asset": self.universe.names[asset], "detail": detail}
            for kind, happens, periods, detail in kinds
            for row, asset in np.argwhere(happens)
        ]
