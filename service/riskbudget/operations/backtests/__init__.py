"""Walking forward over a history: estimate from the past, allocate, hold, and repeat."""

from collections.abc import Callable

from riskbudget.ingest.matrices import require_unique
from riskbudget.operations.backtests.strategy import Run
from riskbudget.operations.backtests.timeline import Timeline
from riskbudget.operations.market import Market
from riskbudget.schemas.replies import Backtest
from riskbudget.schemas.requests import BacktestRequest
from riskbudget.settings import Limits


def backtest(request: BacktestRequest, limits: Limits, progress: Callable[[int, int], None]) -> Backtest:
    timeline = Timeline(request, limits)
    require_unique([strategy.name for strategy in request.strategies], "/strategies")
    base = Market(timeline.universe, limits).overridden_by(request)
    runs = [Run(request, at, base, timeline) for at in range(len(request.strategies))]
    for done, occasion in enumerate(timeline.occasions(), 1):
        for run in runs:
            run.advance(occasion)
        progress(done, len(timeline.starts))
    return Backtest.model_validate(
        {
            "assets": timeline.universe.names,
            "dates": timeline.dates[request.window :],
            "strategies": [run.result() for run in runs],
            "warnings": [*timeline.series.warnings, *base.warnings],
        }
    )
