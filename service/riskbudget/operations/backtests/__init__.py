"""A walk-forward backtest: at each rebalance date, estimate from the past, allocate, and hold until the next.

`timeline` has what the strategies share, `strategy` takes one strategy through a date, `checkpoint` holds where that
leaves it, and `record` sums a strategy up.
"""

from collections.abc import Iterator, Mapping, Sequence

from riskbudget.ingest.matrices import require_unique
from riskbudget.operations.backtests.checkpoint import Checkpoint
from riskbudget.operations.backtests.named import with_history_of
from riskbudget.operations.backtests.record import strategy_result
from riskbudget.operations.backtests.strategy import StrategyRules
from riskbudget.operations.backtests.timeline import Timeline
from riskbudget.operations.market import Market
from riskbudget.operations.named_models import Models
from riskbudget.operations.slices import Slice
from riskbudget.schemas.backtests import BacktestRequest
from riskbudget.schemas.replies import Backtest, ModelUsed, to_json
from riskbudget.settings import Limits


class WalkForward:
    """A backtest, read and checked. In slices, its items are the strategies and its steps the rebalance dates.

    How far a strategy has come is not kept here but in its checkpoints, so any worker can take it on.
    """

    def __init__(self, request: BacktestRequest, limits: Limits, models: Models | None = None) -> None:
        self.model: ModelUsed | None = None
        of_the_file = None
        if request.model is not None:
            named = (models or Models.none(limits)).named_by(request)
            self.model = named.market.model.source
            request, of_the_file = with_history_of(named, request)
        self.timeline = Timeline(request, limits)
        require_unique([strategy.name for strategy in request.strategies], "/strategies")
        self.base = (of_the_file or Market(self.timeline.universe, limits)).overridden_by(request)
        self.item_count = len(request.strategies)
        self.date_count = len(self.timeline.starts)
        self.strategies = [StrategyRules(request, at, self.base, self.timeline) for at in range(self.item_count)]

    def run_whole(self) -> bytes:
        """The reply, made in one go."""
        checkpoints = self.opening_checkpoints()
        for _ in self.advance(checkpoints):
            pass
        return self.reply(checkpoints)

    def run_slice(self, turn: Slice) -> bytes:
        """Take the slice's strategies further or, if they have all reached the end, write their results."""

        def part_from_checkpoints(position: int) -> bytes:
            return self._part_of_reply(position, [Checkpoint.from_bytes(each) for each in turn.checkpoints[position]])

        if self.model is not None:
            turn.report["digests"] = {self.model.name: self.model.sha256}
        checkpoints = {position: self._resume(position, turn) for position in turn.items}
        if all(each.dates_done == self.date_count for each in checkpoints.values()):
            return turn.write(part_from_checkpoints)

        moved = set()
        try:
            for position in self.advance(checkpoints):
                moved.add(position)
                if turn.is_over():
                    break
        finally:  # After a refusal too, since the front must know at which step it came.
            turn.report["steps"] = self.date_count
            turn.report["steps_done"] = [each.dates_done for each in checkpoints.values()]
        for position in sorted(moved):
            turn.emit(checkpoints[position].to_bytes())
        return b""

    def opening_checkpoints(self) -> dict[int, Checkpoint]:
        """Every strategy before its first date, by position."""
        return {position: rules.opening_checkpoint() for position, rules in enumerate(self.strategies)}

    def advance(self, checkpoints: Mapping[int, Checkpoint]) -> Iterator[int]:
        """Move these checkpoints to the end, in place. After each step, yield the position of the one that moved.

        All pass a date before any goes on to the next, so that they share its estimate.
        """
        earliest = min(each.dates_done for each in checkpoints.values())
        for index in range(earliest, self.date_count):
            for position, checkpoint in checkpoints.items():
                if checkpoint.dates_done == index:
                    self.strategies[position].advance(checkpoint, self.timeline.rebalance_date(index))
                    yield position

    def reply(self, checkpoints: Mapping[int, Checkpoint]) -> bytes:
        """The reply, where one checkpoint holds the whole of each strategy's record."""
        return b",".join(self._part_of_reply(position, [each]) for position, each in checkpoints.items())

    def _resume(self, position: int, turn: Slice) -> Checkpoint:
        """A checkpoint for this slice to fill, which starts where the strategy's latest one ended."""
        if position not in turn.checkpoints:
            return self.strategies[position].opening_checkpoint()
        return Checkpoint.from_bytes(turn.checkpoints[position][-1]).following()

    def _part_of_reply(self, position: int, checkpoints: Sequence[Checkpoint]) -> bytes:
        """One strategy's result. The first also opens the reply and the last closes it, so commas join them into it."""
        part = to_json(strategy_result(self.strategies[position], checkpoints))
        if position == 0:
            opening, _ = self._around_the_strategies()
            part = opening + part
        if position == self.item_count - 1:
            _, closing = self._around_the_strategies()
            part = part + closing
        return part

    def _around_the_strategies(self) -> tuple[bytes, bytes]:
        """The reply's JSON before its first strategy, and after its last."""
        timeline = self.timeline
        of_strategies = [warning for rules in self.strategies for warning in rules.warnings]
        doubts = dict.fromkeys(
            [*self.base.warnings, *(each for rules in self.strategies for each in rules.base.doubts)]
        )
        fields = {
            "assets": timeline.universe.names,
            "dates": timeline.dates[timeline.request.window :],
            "strategies": [],
            "warnings": [*timeline.series.warnings, *doubts, *of_strategies],
            "model": self.model,
        }
        # No name can hold this text, since its quotes would be escaped.
        before, bracket, after = to_json(Backtest.model_validate(fields)).partition(b'"strategies":[')
        return before + bracket, after
