"""`riskbudget orders`: from a history and the holdings to an order list."""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskbudget.cli import flags, reason_for
from riskbudget.cli.account import ACCOUNT_FIELDS, MODEL_FIELDS, Requests
from riskbudget.cli.escapes import printable
from riskbudget.cli.inputs import Inputs
from riskbudget.cli.output import aligned, merged, money, percent, progress_bar, show
from riskbudget.cli.positions import COLUMN_FIELDS
from riskbudget.core.measures import VOLATILITY
from riskbudget.errors import InvalidInput, Notice, RiskBudgetError, quoted
from riskbudget.operations.books import SOLVER_EXCESS
from riskbudget.operations.market import Market
from riskbudget.operations.reports import decomposed, portfolio_fields
from riskbudget.operations.table import JOBS
from riskbudget.schemas.rebalance import RebalanceRequest
from riskbudget.schemas.replies import AccountOrders, Caveat, Risk
from riskbudget.schemas.replies.holdings import AccountHoldings
from riskbudget.schemas.requests import Measured

ORDER_HEADINGS = ["asset", "side", "quantity", "price", "value"]
NO_ORDERS = {"no_better_lots": "No orders.", "within_band": "No orders: the account is within its band."}


def declare(parser: argparse.ArgumentParser) -> None:
    flags.declare(parser, "the account; its cash and prices come from the files unless given", ACCOUNT_FIELDS)
    positions = parser.add_argument_group("a broker's file in --holdings")
    positions.add_argument("--account", metavar="ID", help="The one account to trade. By default, each in the file.")
    for name, field in COLUMN_FIELDS.items():
        positions.add_argument(flags.flag(name), metavar="HEADING", help=field.description)
    flags.declare(parser, "a model portfolio, in place of a method", MODEL_FIELDS)
    flags.declare_shared(
        parser, {name: each for name, each in flags.METHOD_FIELDS.items() if name != "current_weights"}
    )
    parser.set_defaults(run=run)


@dataclass(frozen=True)
class Answer:
    """One account's orders, and the request that they answer."""

    request: RebalanceRequest
    reply: AccountOrders
    warnings: list[Caveat]


def run(options: argparse.Namespace) -> None:
    with np.errstate(all="ignore"):
        inputs = Inputs(options)
        requests = Requests(inputs, inputs.market())
        if len(requests.accounts) == 1:
            _run_one(inputs, requests)
        else:
            _run_several(inputs, requests)


def _run_one(inputs: Inputs, requests: Requests) -> None:
    answer = _answer(requests, requests.accounts[0])
    warnings = merged(*inputs.warnings, *answer.warnings)
    document = _document(answer, requests.market) | {"warnings": warnings}
    lines = _lines(answer, inputs.period(requests.market.model.series))
    show(inputs.options.format, document, [ORDER_HEADINGS, *_orders(answer)], lines, warnings)


def _run_several(inputs: Inputs, requests: Requests) -> None:
    """An account that is refused does not hold up the others, but the exit status tells of it."""
    market = requests.market
    answers: dict[str, Answer] = {}
    refusals = []
    documents = []
    with progress_bar(len(requests.accounts), "accounts") as advance:
        for count, account in enumerate(requests.accounts, 1):
            name = account.id or ""
            try:
                answers[name] = _answer(requests, account)
                documents.append({"id": account.id} | _document(answers[name], market))
            except RiskBudgetError as error:
                refusals.append(f"riskbudget: account {quoted(name)}: {reason_for(error)}")
                documents.append({"id": account.id, "error": error.problem()})
            advance(count)
    shared = merged(*inputs.warnings, *market.warnings)
    rows = [[name, *order] for name, answer in answers.items() for order in _orders(answer)]
    show(
        inputs.options.format,
        {"accounts": documents, "warnings": shared},
        [["account", *ORDER_HEADINGS], *rows],
        _lines_of_several(answers, inputs.period(market.model.series)),
        [*shared, *_own_warnings(answers, shared)],
    )
    for refusal in refusals:
        print(printable(refusal), file=sys.stderr)
    if refusals:
        sys.exit(1)


def _answer(requests: Requests, account: AccountHoldings) -> Answer:
    request = requests.of(account)
    try:
        reply = JOBS["rebalance"].answer(request, requests.market)
    except InvalidInput as error:
        raise requests.explained(error, request) from None
    assert isinstance(reply, AccountOrders)
    doubts = requests.doubts(account)
    if requests.capital is not None:
        doubts += _doubts_of_the_capital(reply)
    return Answer(request, reply, merged(*doubts, *reply.warnings))


def _own_warnings(answers: dict[str, Answer], shared: list[Caveat]) -> Iterator[Caveat]:
    """Those that are not about the files, under their account's name."""
    said = {each.detail for each in shared}
    for name, answer in answers.items():
        for each in answer.warnings:
            if each.detail not in said:
                yield Caveat(code=each.code, detail=f"account {quoted(name)}: {each.detail}")


def _document(answer: Answer, market: Market) -> dict[str, Any]:
    """The reply, with each asset's price. `after` is in the method's measure, and `risk` in volatility."""
    request = answer.request
    reply = answer.reply
    assert isinstance(request.prices, dict)
    target = request.target.model_extra or {}
    measure = {name: target[name] for name in ("risk_measure", "confidence") if name in target}
    own = market.overridden_by(request).only(np.array([market.universe.index[name] for name in reply.assets]))
    assert reply.before is not None
    own = replace(own, current=reply.before.weights, capital=reply.value)
    return vars(reply) | {
        "risk": Risk.model_validate(portfolio_fields(own, reply.weights)["risk"]),
        "prices": [request.prices.get(name) for name in reply.assets],
        "after": decomposed(own, reply.weights, own.measure(Measured(**measure))),
        "warnings": answer.warnings,
    }


def _doubts_of_the_capital(reply: AccountOrders) -> list[Notice]:
    """Where the holdings are worth more than --capital, the likelier cause is that it counts only the cash."""
    assert reply.before is not None
    assert reply.target is not None
    invested = float(reply.before.weights.sum())
    if invested <= 1 + SOLVER_EXCESS or reply.target.cash_weight < -SOLVER_EXCESS:
        return []
    detail = (
        f"The holdings are worth {money(invested * reply.value)}, more than the capital, so the orders raise the "
        "difference. --capital is the cash plus the holdings."
    )
    return [Notice("holdings_exceed_capital", detail)]


def _orders(answer: Answer) -> Iterator[list[Any]]:
    prices = answer.request.prices
    assert isinstance(prices, dict)
    for order in answer.reply.orders:
        # A broker's import may refuse 120.0 shares.
        quantity = int(order.quantity) if order.quantity.is_integer() else order.quantity
        yield [order.asset, order.side, quantity, prices[order.asset], order.value]


def _shown(order: list[Any]) -> list[str]:
    asset, side, quantity, price, value = order
    shown_price = money(price) if price >= 10 else f"{price:#.5g}"
    return [asset, side.replace("_", " "), f"{quantity:,}", shown_price, money(value)]


def _lines(answer: Answer, period: str) -> Iterator[str]:
    """One account as text: its orders, each asset before and after, and the totals."""
    reply = answer.reply
    before = reply.before
    target = reply.target
    risk = reply.risk
    summary = reply.summary
    assert before is not None
    assert target is not None
    assert risk is not None
    assert summary is not None
    orders = list(map(_shown, _orders(answer)))
    if orders:
        yield from aligned([ORDER_HEADINGS, *orders], labels=2)
    else:
        yield NO_ORDERS[reply.outcome]
    yield ""
    columns = {
        "weight before": before.weights,
        "target": target.weights,
        "weight after": reply.weights,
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
    yield f"turnover {percent(summary.turnover)}, fees {money(reply.fees)}, cash {money(reply.cash)}"


def _lines_of_several(answers: dict[str, Answer], period: str) -> Iterator[str]:
    """All the orders, and then a line for each account."""
    orders = [[name, *_shown(order)] for name, answer in answers.items() for order in _orders(answer)]
    if orders:
        yield from aligned([["account", *ORDER_HEADINGS], *orders], labels=3)
    else:
        yield "No orders."
    if not answers:
        return
    rows = [["account", "value", "orders", "turnover", "fees", "cash", "volatility before", "after"]]
    for name, answer in answers.items():
        reply = answer.reply
        assert reply.before is not None
        assert reply.summary is not None
        trading = [f"{len(reply.orders):,}", percent(reply.summary.turnover), money(reply.fees), money(reply.cash)]
        volatilities = [percent(reply.before.summary.volatility), percent(reply.summary.volatility)]
        rows.append([name, money(reply.value), *trading, *volatilities])
    yield ""
    yield from aligned(rows)
    yield ""
    yield f"volatility: {period}"
