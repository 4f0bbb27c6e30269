"""`riskbudget orders`: from a history and the holdings to an order list."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from riskbudget.cli import flags
from riskbudget.cli.inputs import Inputs
from riskbudget.cli.output import aligned, money, percent, show
from riskbudget.cli.rebalance import ORDER_FIELDS, TradePlan, rebalance
from riskbudget.core.measures import VOLATILITY

HEADINGS = ["asset", "side", "quantity", "price", "value"]


def declare(parser: argparse.ArgumentParser) -> None:
    flags.declare(parser, "the book; prices are the file's last unless given", ORDER_FIELDS, required=["capital"])
    derived = ("capital", "current_weights")
    flags.declare_shared(parser, {name: each for name, each in flags.METHOD_FIELDS.items() if name not in derived})
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    with np.errstate(all="ignore"):
        inputs = Inputs(options)
        market = inputs.market()
        done = rebalance(inputs, market)
    period = inputs.period(market.model.series)
    document = vars(done.orders) | {name: part for name, part in vars(done).items() if name != "orders"}
    show(options.format, document, [HEADINGS, *_orders(done)], _lines(done, period), done.orders.warnings)


def _orders(done: TradePlan) -> Iterator[list[Any]]:
    prices = dict(zip(done.orders.assets, done.prices.tolist(), strict=True))
    for order in done.orders.orders:
        # A broker's import may refuse 120.0 shares.
        quantity = int(order.quantity) if order.quantity.is_integer() else order.quantity
        yield [order.asset, order.side, quantity, prices[order.asset], order.value]


def _lines(done: TradePlan, period: str) -> Iterator[str]:
    before, target, after = done.before, done.target, done.after
    orders = [
        [asset, side.replace("_", " "), f"{quantity:,}", money(price) if price >= 10 else f"{price:#.5g}", money(value)]
        for asset, side, quantity, price, value in _orders(done)
    ]
    yield from aligned([HEADINGS, *orders], labels=2) if orders else ["No orders."]
    yield ""
    columns = {
        "weight before": before.weights,
        "target": target.weights,
        "weight after": after.weights,
        "risk share before": before.risk.relative,
        "risk share after": after.risk.relative,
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
        old, new = getattr(before.summary, name), getattr(after.summary, name)
        if new is not None:
            yield f"{name.replace('_', ' ')} {percent(old)} before, {percent(new)} after ({period})"
    yield f"turnover {percent(after.summary.turnover)}, fees {money(done.orders.fees)}, cash {money(done.orders.cash)}"
