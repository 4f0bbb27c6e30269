"""A backtest on a named model, which must hold a history."""

from dataclasses import replace

import numpy as np

from riskbudget.core.benchmark import Benchmark
from riskbudget.errors import InvalidInput
from riskbudget.ingest.matrices import Table
from riskbudget.operations.market import Market
from riskbudget.operations.named_models import NamedModel
from riskbudget.schemas.backtests import BacktestRequest
from riskbudget.schemas.market import History


def with_history_of(model: NamedModel, request: BacktestRequest) -> tuple[BacktestRequest, Market]:
    """The request as if it had carried the file's history, and the file's lighter fields.

    What was estimated from the whole history is left behind, since each rebalance may see only its own past.
    """
    if model.history is None:
        raise InvalidInput("A backtest needs a history, and this model has none. Publish one, or send it.", "/model")
    market = model.market_of(request.assets)
    history = model.history if request.assets is None else _of_assets(model.history, model.market, request.assets)
    base = replace(
        market,
        inputs=None,
        picked_from=None,
        expected_returns=market.expected_returns if model.states_returns else None,
        benchmark=_whole_benchmark(market, model.market),
    )
    assets = None if market.universe.given is None else market.universe.names
    return request.model_copy(update={"model": None, "history": history, "assets": assets}), base


def _of_assets(history: History, whole: Market, assets: list[str]) -> History:
    kind = "returns" if history.returns else "prices"
    table: Table = getattr(history, kind)
    places = whole.universe.index if table.columns is None else {name: at for at, name in enumerate(table.columns)}
    values = table.values[:, [places[name] for name in assets]]
    return history.model_copy(update={kind: Table(values, table.rows, assets)})


def _whole_benchmark(market: Market, whole: Market) -> Benchmark | None:
    """None if some of its assets were not picked, since no rebalance estimates their risk."""
    if market.benchmark is None or whole.benchmark is None:
        return None
    weights = market.benchmark.weights
    return Benchmark.of(weights) if np.count_nonzero(weights) == np.count_nonzero(whole.benchmark.weights) else None
