"""An account's orders as JSON, as rows of CSV, and as tables. Every figure is an operation's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from riskbudget.cli.output import aligned, money, percent
from riskbudget.core.measures import VOLATILITY
from riskbudget.operations.market import Market
from riskbudget.operations.table import JOBS
from riskbudget.schemas.rebalance import RebalanceRequest
from riskbudget.schemas.replies import AccountOrders, Caveat, Portfolio
from riskbudget.schemas.requests import DecompositionRequest

ORDER_HEADINGS = ["asset", "side", "quantity", "price", "value"]
NO_ORDERS = {"no_better_lots": "No orders.", "within_band": "No orders: the account is within its band."}
LIMITS_IN_MONEY = ("min_cash", "max_trade_value")


@dataclass(frozen=True)
class Answer:
    """One account's orders, and the request that they answer."""

    request: RebalanceRequest
    reply: AccountOrders
    warnings: list[Caveat]

    @property
    def prices(self) -> dict[str, float]:
        assert isinstance(self.request.prices, dict)
        return self.request.prices


def document(answer: Answer, market: Market) -> dict[str, Any]:
    """The reply, with each asset's price. `after` is in the method's measure, and `risk` in volatility."""
    target = answer.request.target.model_extra or {}
    measure: dict[str, Any] = {name: target[name] for name in ("risk_measure", "confidence") if name in target}
    after = _decomposition_after(answer, market, measure)
    in_volatility = _decomposition_after(answer, market, {}) if measure else after
    return vars(answer.reply) | {
        "risk": in_volatility.risk,
        "prices": [answer.prices.get(name) for name in answer.reply.assets],
        "after": after,
        "warnings": answer.warnings,
    }


def _decomposition_after(answer: Answer, market: Market, measure: dict[str, Any]) -> Portfolio:
    """What /risk/decomposition says of the holdings that the orders leave."""
    reply = answer.reply
    assert reply.before is not None
    request = DecompositionRequest(
        weights=reply.weights, current_weights=reply.before.weights, capital=reply.value, **measure
    )
    of_the_account = market.overridden_by(answer.request).picked(reply.assets, "/assets")
    after = JOBS["risk/decomposition"].answer(request, of_the_account)
    assert isinstance(after, Portfolio)
    return after


def order_rows(answer: Answer) -> Iterator[list[Any]]:
    """A row under `ORDER_HEADINGS` for each order. A broker's import may refuse 120.0 shares, or 785.4000000000001."""
    for order in answer.reply.orders:
        quantity = int(order.quantity) if order.quantity.is_integer() else order.quantity
        value = float(f"{order.value:.15g}")
        yield [order.asset, order.side, quantity, answer.prices[order.asset], value]


def lines_of_one(answer: Answer, period: str) -> Iterator[str]:
    """Its orders, each asset and each limit before and after, and the totals."""
    reply = answer.reply
    orders = list(map(_as_text, order_rows(answer)))
    if orders:
        yield from aligned([ORDER_HEADINGS, *orders], labels=2)
    else:
        yield NO_ORDERS[reply.outcome]
    yield ""
    yield from aligned(_asset_rows(reply))
    yield ""
    if reply.limits:
        yield from aligned(_limit_rows(reply))
        yield ""
    yield from _totals(reply, period)


def lines_of_several(answers: dict[str, Answer], period: str) -> Iterator[str]:
    """All the orders, and then a line for each account. Nothing, if every account was refused."""
    if not answers:
        return
    orders = [[name, *_as_text(order)] for name, answer in answers.items() for order in order_rows(answer)]
    if orders:
        yield from aligned([["account", *ORDER_HEADINGS], *orders], labels=3)
    else:
        yield "No orders."
    yield ""
    yield from aligned(_account_rows(answers))
    yield ""
    yield f"volatility: {period}"


def _as_text(order: list[Any]) -> list[str]:
    asset, side, quantity, price, value = order
    shown_price = money(price) if price >= 10 else f"{price:#.5g}"
    return [asset, side.replace("_", " "), f"{quantity:,}", shown_price, money(value)]


def _asset_rows(reply: AccountOrders) -> Iterator[list[str]]:
    assert reply.before is not None
    assert reply.target is not None
    assert reply.risk is not None
    columns = {
        "weight before": reply.before.weights,
        "target": reply.target.weights,
        "weight after": reply.weights,
        "risk share before": reply.before.risk.relative,
        "risk share after": reply.risk.relative,
    }
    yield ["asset", *columns]
    for at, name in enumerate(reply.assets):
        yield [name, *(percent(None if values is None else values[at]) for values in columns.values())]


def _limit_rows(reply: AccountOrders) -> Iterator[list[str]]:
    yield ["limit", "set at", "before", "after", ""]
    for row in reply.limits:
        title = row.kind
        if row.name is not None:
            title += f" {row.name}"
        if row.kind in ("groups", "linear"):  # These may be limited from either side.
            title += f" {row.side}"
        figures = [_limit_figure(row.kind, value) for value in (row.limit, row.before, row.after)]
        yield [title, *figures, "" if row.holds else "missed"]


def _limit_figure(kind: str, value: float | None) -> str:
    if value is None:
        return "-"
    if kind == "linear":  # A row is in its own units, such as years of duration.
        return f"{value:z.6g}"
    return money(value) if kind in LIMITS_IN_MONEY else percent(value)


def _totals(reply: AccountOrders, period: str) -> Iterator[str]:
    assert reply.before is not None
    assert reply.risk is not None
    assert reply.summary is not None
    if reply.risk.measure != VOLATILITY.name:
        yield f"the risk shares are of {reply.risk.measure}"
    for name in ("volatility", "tracking_error"):
        before = getattr(reply.before.summary, name)
        after = getattr(reply.summary, name)
        if after is not None:
            yield f"{name.replace('_', ' ')} {percent(before)} before, {percent(after)} after ({period})"
    yield f"turnover {percent(reply.summary.turnover)}, fees {money(reply.fees)}, cash {money(reply.cash)}"


def _account_rows(answers: dict[str, Answer]) -> Iterator[list[str]]:
    yield ["account", "value", "orders", "turnover", "fees", "cash", "volatility before", "after"]
    for name, answer in answers.items():
        reply = answer.reply
        assert reply.before is not None
        assert reply.summary is not None
        trading = [f"{len(reply.orders):,}", percent(reply.summary.turnover), money(reply.fees), money(reply.cash)]
        volatilities = [percent(reply.before.summary.volatility), percent(reply.summary.volatility)]
        yield [name, money(reply.value), *trading, *volatilities]
