"""`riskbudget allocate`: files through the service's own operations, printed for a person or a program."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from riskbudget.cli import flags
from riskbudget.cli.inputs import Inputs
from riskbudget.cli.output import aligned, merged, money, percent, show
from riskbudget.core.measures import MEASURES, VOLATILITY
from riskbudget.schemas.replies import Allocation

COLUMN_WIDTH = 12


def declare(parser: argparse.ArgumentParser) -> None:
    flags.declare_shared(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    with np.errstate(all="ignore"):
        inputs = Inputs(options)
        market = inputs.market()
        operation, request = inputs.method()
        reply = operation.answer(request, market)
    assert isinstance(reply, Allocation)
    reply.warnings = merged(*inputs.warnings, *reply.warnings)
    period = inputs.period(market.model.series)
    show(options.format, reply, _csv_rows(reply), _table_lines(reply, period), reply.warnings)


def _columns(reply: Allocation) -> dict[str, Any]:
    """The figures for each asset that this reply has, by heading."""
    columns = {"weight": reply.weights, "risk_share": reply.risk.relative, "amount": reply.amounts}
    return {name: values for name, values in columns.items() if values is not None}


def _csv_rows(reply: Allocation) -> Iterator[list[Any]]:
    columns = _columns(reply)
    yield ["asset", *columns]
    for at, name in enumerate(reply.assets):
        yield [name, *(float(values[at]) for values in columns.values())]


def _table_lines(reply: Allocation, period: str) -> Iterator[str]:
    yield from aligned(_asset_rows(reply), least_width=COLUMN_WIDTH)
    yield ""
    risk = reply.risk
    if risk.factor_shares and risk.exposures:
        factors = [[name, f"{risk.exposures[name]:z.3f}", percent(each)] for name, each in risk.factor_shares.items()]
        yield from aligned([["factor", "exposure", "risk share"], *factors], least_width=COLUMN_WIDTH)
        yield ""
    yield from _summary_lines(reply, period)


def _asset_rows(reply: Allocation) -> Iterator[list[str]]:
    columns = _columns(reply)
    formats: dict[str, Callable[[float], str]] = {"weight": percent, "risk_share": percent, "amount": money}
    yield ["asset", *(heading.replace("_", " ") for heading in columns)]
    for at, name in enumerate(reply.assets):
        yield [name, *(formats[heading](values[at]) for heading, values in columns.items())]
    if reply.cash_weight:
        blanks = [""] * (len(columns) - 1)
        yield ["cash", percent(reply.cash_weight), *blanks]


def _summary_lines(reply: Allocation, period: str) -> Iterator[str]:
    figures = {
        "volatility": reply.summary.volatility,
        "expected return": reply.summary.expected_return,
        "tracking error": reply.summary.tracking_error,
    }
    known = [f"{name} {percent(value)}" for name, value in figures.items() if value is not None]
    yield f"{', '.join(known)} ({period})"
    risk = reply.risk
    if risk.measure != VOLATILITY.name:
        span = "from single periods, never annualised" if MEASURES[risk.measure].on_scenarios else period
        yield f"the risk shares are of {risk.measure}, {percent(risk.total)} ({span})"
    diagnostics = reply.diagnostics
    yield f"{diagnostics.status} by {diagnostics.algorithm}, residual {diagnostics.residual:.0e}"
