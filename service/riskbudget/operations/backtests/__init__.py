"""Walking forward over a history: estimate from the past, allocate, hold, and repeat."""

from collections.abc import Iterator, Mapping, Sequence

from riskbudget.ingest.matrices import require_unique
from riskbudget.operations.backtests.leg import Leg
from riskbudget.operations.backtests.record import result
from riskbudget.operations.backtests.strategy import Run
from riskbudget.operations.backtests.timeline import Timeline
from riskbudget.operations.market import Market
from riskbudget.schemas.replies import Backtest, to_json
from riskbudget.schemas.requests import BacktestRequest
from riskbudget.settings import Limits


class Walk:
    """A backtest as one worker holds it. How far a strategy has come is in its legs, so any worker can take it on."""

    def __init__(self, request: BacktestRequest, limits: Limits) -> None:
        self.timeline = Timeline(request, limits)
        require_unique([strategy.name for strategy in request.strategies], "/strategies")
        self.base = Market(self.timeline.universe, limits).overridden_by(request)
        self.runs = [Run(request, at, self.base, self.timeline) for at in range(len(request.strategies))]
        self.total = len(self.timeline.starts)

    def first_legs(self) -> dict[int, Leg]:
        return {at: run.first_leg() for at, run in enumerate(self.runs)}

    def steps(self, legs: Mapping[int, Leg]) -> Iterator[int]:
        """Make one strategy's next rebalance, and yield its position. They keep abreast, and so share each estimate."""
        for index in range(min(leg.done for leg in legs.values()), self.total):
            for at, leg in legs.items():
                if leg.done == index:
                    self.runs[at].advance(leg, self.timeline.occasion(index))
                    yield at

    def part(self, position: int, legs: Sequence[Leg]) -> bytes:
        """One strategy's part of the reply. Joined by commas, the parts are the whole of it."""
        part = to_json(result(self.runs[position], legs))
        is_first, is_last = position == 0, position == len(self.runs) - 1
        if not (is_first or is_last):
            return part
        timeline = self.timeline
        of_strategies = [each for run in self.runs for each in run.warnings]
        shell = {
            "assets": timeline.universe.names,
            "dates": timeline.dates[timeline.request.window :],
            "strategies": [],
            "warnings": [*timeline.series.warnings, *self.base.warnings, *of_strategies],
        }
        # No name can hold this text, since its quotes would be escaped.
        before, opening, after = to_json(Backtest.model_validate(shell)).partition(b'"strategies":[')
        return b"".join([(before + opening) * is_first, part, after * is_last])

    def whole(self) -> bytes:
        """The reply, made in one go."""
        legs = self.first_legs()
        for _ in self.steps(legs):
            pass
        return b",".join(self.part(at, [leg]) for at, leg in legs.items())
