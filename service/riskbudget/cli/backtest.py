"""`riskbudget backtest`: one method, or several strategies, walked forward over a history."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import orjson

from riskbudget.cli import flags
from riskbudget.cli.inputs import Inputs
from riskbudget.cli.output import aligned, merged, percent, progress_bar, show
from riskbudget.errors import InvalidInput
from riskbudget.operations.backtests import WalkForward
from riskbudget.schemas.backtests import BacktestRequest, Strategy
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import MarketFields
from riskbudget.schemas.replies import Backtest, Caveat, StrategyResult

WALK_FIELDS = flags.fields_of(BacktestRequest, MarketFields.model_fields)
STRATEGY_FIELDS = flags.fields_of(Strategy, ["name", "method"])


def declare(parser: argparse.ArgumentParser) -> None:
    flags.declare(parser, "the walk", {**WALK_FIELDS, **STRATEGY_FIELDS}, required=["window"])
    flags.declare_shared(parser)
    parser.usage = "%(prog)s file [file ...] --window X [flags]"
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    inputs = Inputs(options)
    with np.errstate(all="ignore"), inputs.placing_faults():
        backtest = WalkForward(_request(inputs), inputs.limits)
        checkpoints = backtest.opening_checkpoints()
        with progress_bar(backtest.date_count * len(checkpoints), "rebalances") as advance:
            for done, _ in enumerate(backtest.advance(checkpoints), 1):
                advance(done)
        reply = Backtest.model_validate(orjson.loads(backtest.reply(checkpoints)))
    reply.warnings = merged(*inputs.warnings, *reply.warnings)
    period = inputs.period(backtest.timeline.series)
    show(options.format, reply, _csv_rows(reply), _table_lines(reply, period), _warnings(reply))


def _request(inputs: Inputs) -> BacktestRequest:
    """Without --strategies, the method and its flags make the only strategy."""
    history = inputs.history()
    options = inputs.options
    fields = inputs.method_fields() | flags.given(options, ["method", *STRATEGY_FIELDS])
    market = {name: fields.pop(name) for name in MarketFields.model_fields if name in fields}
    walk = flags.given(options, WALK_FIELDS)
    if "strategies" not in walk:
        method = fields.get("method", flags.DEFAULT_METHOD)
        walk["strategies"] = [{"name": method, "method": method, **fields}]
    elif fields:
        raise InvalidInput(f"With --strategies, each has its own {next(iter(fields))}. Move it into them.")
    return validated(BacktestRequest, {"history": history, **market, **walk}, inputs.limits)


def _csv_rows(reply: Backtest) -> Iterator[list[Any]]:
    yield ["date", "strategy", "return", "growth"]
    for strategy in reply.strategies:
        for date, gain, growth in zip(reply.dates, strategy.returns.tolist(), strategy.growth.tolist(), strict=True):
            yield [date, strategy.name, gain, growth]


def _table_lines(reply: Backtest, period: str) -> Iterator[str]:
    figures: dict[str, Callable[[StrategyResult], str]] = {
        "total return": lambda each: percent(each.statistics.total_return),
        "compound return *": lambda each: percent(each.statistics.annual_return),
        "volatility *": lambda each: percent(each.statistics.volatility),
        "Sharpe ratio *": lambda each: _ratio(each.statistics.sharpe_ratio),
        "worst drawdown": lambda each: percent(each.statistics.max_drawdown),
        "turnover a rebalance": lambda each: percent(each.statistics.turnover),
        "rebalances": lambda each: f"{len(each.rebalances):,}",
        "failed rebalances": lambda each: f"{len(each.failures):,}",
    }
    if reply.strategies[0].cohorts is not None:
        figures["cohorts' return *"] = lambda each: percent(each.cohorts.annual_return if each.cohorts else None)
        figures["cohorts' volatility *"] = lambda each: percent(each.cohorts.volatility if each.cohorts else None)
    yield f"{len(reply.dates):,} periods, {reply.dates[0]} to {reply.dates[-1]}"
    yield ""
    rows = [[name, *map(figure, reply.strategies)] for name, figure in figures.items()]
    yield from aligned([["", *(each.name for each in reply.strategies)], *rows])
    yield ""
    yield f"* {period}"


def _ratio(value: float | None) -> str:
    return "-" if value is None else f"{value:z.2f}"


def _warnings(reply: Backtest) -> Iterator[Caveat]:
    """A strategy's own only count what happened, so the first failure and the first broken limit are spelt out."""
    yield from reply.warnings
    for strategy in reply.strategies:
        breaches = [event for event in strategy.events if event.kind == "limit_broken"]
        details = [(each.code, each.detail) for each in strategy.warnings]
        if strategy.failures:
            failure = strategy.failures[0]
            details.append((failure.code, f"First on {failure.date}. {failure.detail}"))
        if breaches:
            breach = breaches[0]
            details.append((breach.kind, f"First on {breach.date}. {breach.detail}"))
        for code, detail in details:
            yield Caveat(code=code, detail=f"{strategy.name}, {code}: {detail}")
