"""Target weights as orders."""

import math
from collections.abc import Iterator

import numpy as np

from riskbudget.core.accounts.check import LIMIT_ACCURACY, carry_out, withheld
from riskbudget.core.arrays import Mask, Vector, where
from riskbudget.core.mandate import Mandate
from riskbudget.core.orders import Book, least_cash, nearest_holdings, settle
from riskbudget.errors import InvalidInput, Notice, listed, pointer_to, quoted
from riskbudget.ingest.labels import Universe
from riskbudget.operations.books import (
    far_from_target,
    read_book,
    read_prices,
    require_countable,
    total_without_borrowing,
)
from riskbudget.operations.limits import linear_constraints
from riskbudget.operations.market import Market
from riskbudget.operations.reports import portfolio_fields
from riskbudget.schemas.market import LinearFields
from riskbudget.schemas.orders import OrdersRequest
from riskbudget.schemas.replies import Orders
from riskbudget.settings import Limits


def bare_market(request: OrdersRequest, limits: Limits) -> Market:
    """With no risk model, the prices name the assets unless `assets` does."""
    for name in ("expected_returns", "benchmark_weights", "risk_free_rate"):
        if getattr(request, name) is not None:
            raise InvalidInput(f"{name} has no effect without a risk model. Send one, or drop it.", f"/{name}")
    if request.groups is not None and not (request.constraints and request.constraints.groups):
        detail = "groups has no effect without a risk model or constraints.groups. Send one, or drop it."
        raise InvalidInput(detail, "/groups")
    prices = request.prices
    if isinstance(prices, dict) and request.assets is None:
        for name in _by_position(request):
            detail = f"{name} goes by position, but nothing sets the order of the assets. Send assets, or use names."
            raise InvalidInput(detail, f"/{name}")
    if isinstance(prices, dict):
        universe = Universe.first_named(0, request.assets, [*prices, *_idle_and_unpriced(request, prices)])
    else:
        universe = Universe.first_named(np.size(prices), request.assets)
    if not universe.size:
        raise InvalidInput("prices is empty. Give one for each asset.", "/prices")
    limits.check("max_factor_model_assets", universe.size, "assets", "/prices")
    return Market(universe, limits)


def _idle_and_unpriced(request: OrdersRequest, prices: dict[str, float]) -> list[str]:
    """The assets that are named only with a weight or a holding of 0."""
    named = [field for field in (request.weights, request.holdings) if isinstance(field, dict)]
    unpriced = dict.fromkeys(name for field in named for name in field if name not in prices)
    return [name for name in unpriced if not any(field.get(name) for field in named)]


def _by_position(request: OrdersRequest) -> Iterator[str]:
    """The fields that rely on the order of the assets."""
    limits = request.constraints or LinearFields()
    per_asset = ("weights", "holdings", "lot_sizes", "fees", "min_fee", "min_trade_value", "multipliers")
    fields = {name: getattr(request, name) for name in per_asset}
    fields |= {f"constraints/{name}": getattr(limits, name) for name in ("min_weights", "max_weights")}
    fields |= {f"constraints/linear/{at}/coefficients": row.coefficients for at, row in enumerate(limits.linear or [])}
    yield from (name for name, value in fields.items() if isinstance(value, np.ndarray))
    if any(isinstance(member, int) for members in (request.groups or {}).values() for member in members):
        yield "groups"


def orders(request: OrdersRequest, market: Market) -> Orders:
    if request.current_weights is not None:
        raise InvalidInput("Orders start from holdings, not current_weights. Send holdings.", "/current_weights")
    names, capital = market.universe.names, request.capital
    weights = market.weights(request.weights, "/weights")
    holdings = market.weights({} if request.holdings is None else request.holdings, "/holdings")
    prices, _ = read_prices(market.universe, request.prices, needed=(holdings != 0) | (weights != 0))
    book = read_book(request, market.universe, prices, holdings)
    _require_targets(request, holdings, names)
    require_countable(book, weights, capital, market.universe)
    weights, scaling = _within_capital(weights, request.allow_borrowing)
    mandate = Mandate(names, linear_constraints(request.constraints or LinearFields(), market))
    floor = least_cash(weights) * capital if request.allow_borrowing else 0.0
    spare_cash = capital - floor - math.fsum(book.holdings * book.prices)
    every_asset = np.ones(len(names), dtype=bool)
    final, is_exact = nearest_holdings(
        book, weights, capital, spare_cash, mandate.hard_limits, names, must_close=every_asset, thorough=True
    )
    trades, final = settle(book, final)
    held = final * book.prices / capital
    fees = carry_out(book, trades, final, names).fees
    for breach in mandate.breaches(held, LIMIT_ACCURACY * max(1.0, float(np.abs(held).sum()))):
        raise withheld(f"they break {breach}")
    cash = capital - math.fsum(final * book.prices) - fees
    if cash < floor - LIMIT_ACCURACY * max(capital, float(np.abs(book.holdings) @ book.prices)):
        raise withheld("they leave too little cash")
    fields = {} if market.inputs is None else portfolio_fields(market, held)
    if fields:
        fields["summary"]["turnover"] = float(np.abs(final - book.holdings) @ book.prices) / capital
    return Orders.model_validate(
        {
            "assets": names,
            "orders": [{**order._asdict(), "asset": names[order.asset]} for order in trades],
            "holdings": final,
            "weights": held,
            # The search has kept cash above its floor, to within floating-point error. This removes that error.
            "cash": max(floor, cash),
            "fees": fees,
            "exact": is_exact,
            "risk": fields.get("risk"),
            "summary": fields.get("summary"),
            "warnings": [*market.warnings, *scaling, *_misses(book, weights, held, names)],
        }
    )


def _require_targets(request: OrdersRequest, holdings: Vector, names: list[str]) -> None:
    if not isinstance(request.weights, dict):
        return
    for at in where(holdings != 0):
        if names[at] not in request.weights:
            detail = f"{quoted(names[at])} is held but has no target. Give it one; a weight of 0 closes the position."
            raise InvalidInput(detail, pointer_to("weights", names[at]))


def _within_capital(weights: Vector, allow_borrowing: bool) -> tuple[Vector, list[Notice]]:
    total = math.fsum(weights)
    if allow_borrowing or total <= 1:
        return weights, []
    return weights / total, total_without_borrowing(total, "set allow_borrowing to true")[1]


def _misses(book: Book, weights: Vector, held: Vector, names: list[str]) -> Iterator[Notice]:
    def named(which: Mask) -> str:
        return listed([names[at] for at in where(which)])

    still_held = (weights == 0) & (held != 0)
    too_small = still_held & (np.abs(book.holdings) * book.prices < book.min_trade_value)
    if too_small.any():
        yield Notice("not_closed", f"Worth less than min_trade_value, and so still held: {named(too_small)}.")
    unsold = still_held & ~too_small
    if unsold.any():
        yield Notice("not_closed", f"Still held despite a zero target, since allow_sells is false: {named(unsold)}.")
    # What is too small to close also explains a miss of that size elsewhere.
    yield from far_from_target(weights, held, names, excused=float(np.abs(held[too_small]).max(initial=0)))
