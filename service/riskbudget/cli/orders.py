"""`riskbudget orders`: from a history and the holdings to an order list."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from riskbudget.cli import flags
from riskbudget.cli.account import ACCOUNT_FIELDS, MODEL_FIELDS, explained, read_request
from riskbudget.cli.inputs import Inputs
from riskbudget.cli.output import aligned, merged, money, percent, show
from riskbudget.core.measures import VOLATILITY
from riskbudget.errors import InvalidInput, Notice
from riskbudget.operations.books import SOLVER_EXCESS
from riskbudget.operations.market import Market
from riskbudget.operations.reports import decomposed, portfolio_fields
from riskbudget.operations.table import JOBS
from riskbudget.schemas.account_replies import AccountOrders
from riskbudget.schemas.rebalance import RebalanceRequest
from riskbudget.schemas.replies import Risk
from riskbudget.schemas.requests import Measured

HEADINGS = ["asset", "side", "quantity", "price", "value"]
NO_ORDERS = {"no_better_lots": "No orders.", "within_band": "No orders: the account is within its band."}


def declare(parser: argparse.ArgumentParser) -> None:
    flags.declare(parser, "the account; prices are the file's last unless given", ACCOUNT_FIELDS)
    flags.declare(parser, "a model portfolio, in place of a method", MODEL_FIELDS)
    flags.declare_shared(
        parser, {name: each for name, each in flags.METHOD_FIELDS.items() if name != "current_weights"}
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    with np.errstate(all="ignore"):
        inputs = Inputs(options)
        market = inputs.market()
        request = read_request(inputs, market)
        try:
            done = JOBS["rebalance"].answer(request, market)
        except InvalidInput as error:
            raise explained(error, request, market) from None
        assert isinstance(done, AccountOrders)
        assert isinstance(request.prices, dict)
        document = _document(done, request, market)
    doubts = [] if options.capital is None else _doubts_of_the_capital(done)
    document["warnings"] = warnings = merged(*inputs.warnings, *doubts, *done.warnings)
    rows = list(_orders(done, request.prices))
    show(options.format, document, [HEADINGS, *rows], _lines(done, rows, inputs.period(market.model.series)), warnings)


def _document(done: AccountOrders, request: RebalanceRequest, market: Market) -> dict[str, Any]:
    """The reply, with each asset's price. `after` is in the method's measure, and `risk` in volatility."""
    assert isinstance(request.prices, dict)
    target = request.target.model_extra or {}
    measure = {name: target[name] for name in ("risk_measure", "confidence") if name in target}
    own = market.overridden_by(request).only(np.array([market.universe.index[name] for name in done.assets]))
    assert done.before is not None
    own = replace(own, current=done.before.weights, capital=done.value)
    after = decomposed(own, done.weights, own.measure(Measured(**measure)))
    in_volatility = portfolio_fields(own, done.weights)
    return vars(done) | {
        "risk": Risk.model_validate(in_volatility["risk"]),
        "prices": [request.prices.get(name) for name in done.assets],
        "after": after,
    }


def _doubts_of_the_capital(done: AccountOrders) -> list[Notice]:
    """Where the holdings are worth more than --capital, the likelier cause is that it counts only the cash."""
    assert done.before is not None
    assert done.target is not None
    invested = float(done.before.weights.sum())
    if invested <= 1 + SOLVER_EXCESS or done.target.cash_weight < -SOLVER_EXCESS:
        return []
    detail = (
        f"The holdings are worth {money(invested * done.value)}, more than the capital, so the orders raise the "
        "difference. --capital is the cash plus the holdings."
    )
    return [Notice("holdings_exceed_capital", detail)]


def _orders(done: AccountOrders, prices: dict[str, float]) -> Iterator[list[Any]]:
    for order in done.orders:
        # A broker's import may refuse 120.0 shares.
        quantity = int(order.quantity) if order.quantity.is_integer() else order.quantity
        yield [order.asset, order.side, quantity, prices[order.asset], order.value]


def _lines(done: AccountOrders, rows: list[list[Any]], period: str) -> Iterator[str]:
    before, target, risk, summary = done.before, done.target, done.risk, done.summary
    assert before is not None
    assert target is not None
    assert risk is not None
    assert summary is not None
    orders = [
        [asset, side.replace("_", " "), f"{quantity:,}", money(price) if price >= 10 else f"{price:#.5g}", money(value)]
        for asset, side, quantity, price, value in rows
    ]
    yield from aligned([HEADINGS, *orders], labels=2) if orders else [NO_ORDERS[done.outcome]]
    yield ""
    columns = {
        "weight before": before.weights,
        "target": target.weights,
        "weight after": done.weights,
        "risk share before": before.risk.relative,
        "risk share after": risk.relative,
    }
    rows = [
        [name, *(percent(None if values is None else values[at]) for values in columns.values())]
        for at, name in enumerate(target.assets)
    ]
    yield from aligned([["asset", *columns], *rows])
    yield ""
    if target.risk.measure != VOLATILITY.name:
        yield f"the risk shares are of {target.risk.measure}"
    for name in ("volatility", "tracking_error"):
        old, new = getattr(before.summary, name), getattr(summary, name)
        if new is not None:
            yield f"{name.replace('_', ' ')} {percent(old)} before, {percent(new)} after ({period})"
    yield f"turnover {percent(summary.turnover)}, fees {money(done.fees)}, cash {money(done.cash)}"
