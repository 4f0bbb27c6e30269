"""`riskbudget allocate`: files through the service's own operations, printed for a person or a program."""

import argparse
from collections.abc import Iterator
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
    show(options.format, reply, _rows(reply), _lines(reply, period), reply.warnings)


def _columns(reply: Allocation) -> dict[str, Any]:
    columns = {"weight": reply.weights, "risk_share": reply.risk.relative, "amount": reply.amounts}
    return {name: values for name, values in columns.items() if values is not None}


def _rows(reply: Allocation) -> Iterator[list[Any]]:
    columns = _columns(reply)
    yield ["asset", *columns]
    for at, name in enumerate(reply.assets):
        yield [name, *(float(values[at]) for values in columns.values())]


def _lines(reply: Allocation, period: str) -> Iterator[str]:
    columns, risk, summary, diagnostics = _columns(reply), reply.risk, reply.summary, reply.diagnostics
    rows = [["asset", *(name.replace("_", " ") for name in columns)]]
    for at, name in enumerate(reply.assets):
        rows.append([name, *((money if key == "amount" else percent)(each[at]) for key, each in columns.items())])
    if reply.cash_weight:
        rows.append(["cash", percent(reply.cash_weight), *[""] * (len(columns) - 1)])
    yield from aligned(rows, least_width=COLUMN_WIDTH)
    yield ""
    if risk.factor_shares and risk.exposures:
        factors = [[name, f"{risk.exposures[name]:z.3f}", percent(each)] for name, each in risk.factor_shares.items()]
        yield from aligned([["factor", "exposure", "risk share"], *factors], least_width=COLUMN_WIDTH)
        yield ""
    figures = {
        "volatility": summary.volatility,
        "expected return": summary.expected_return,
        "tracking error": summary.tracking_error,
    }
    yield ", ".join(f"{name} {percent(each)}" for name, each in figures.items() if each is not None) + f" ({period})"
    if risk.measure != VOLATILITY.name:
        span = "from single periods, never annualised" if MEASURES[risk.measure].on_scenarios else period
        yield f"the risk shares are of {risk.measure}, {percent(risk.total)} ({span})"
    yield f"{diagnostics.status} by {diagnostics.algorithm}, residual {diagnostics.residual:.0e}"
