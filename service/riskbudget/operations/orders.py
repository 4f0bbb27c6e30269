"""Target weights as orders."""

import math
from collections.abc import Iterator

import numpy as np

from riskbudget.core.arrays import Mask, Vector
from riskbudget.core.mandate import Mandate
from riskbudget.core.orders import Book, least_cash, nearest_holdings, settle
from riskbudget.errors import InvalidInput, NotConverged, Notice, listed, pointer_to, quoted
from riskbudget.ingest.labels import PerAsset, Universe
from riskbudget.operations.limits import linear_constraints
from riskbudget.operations.market import Market
from riskbudget.operations.reports import portfolio_fields
from riskbudget.schemas.market import LinearFields
from riskbudget.schemas.orders import OrdersRequest
from riskbudget.schemas.replies import Orders
from riskbudget.settings import Limits

# Past this many lots a float64 cannot tell whole lots from broken ones with room to spare.
MOST_LOTS = 1e13
# Weights may sum this far past 1 from a solver's tolerance, or, with a warning, from being rounded for display.
SOLVER_EXCESS, DISPLAY_EXCESS = 1e-6, 1e-3
FAR_FROM_TARGET = 0.02
# So that a figure exactly on one of those thresholds is not past it.
ON_THRESHOLD = 1e-12
# The rounded holdings keep every limit to within this.
LIMIT_ACCURACY = 1e-9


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
    book = _book(request, market, weights)
    _check_targets(request, market, book, weights)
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
    fees = math.fsum(order.fee for order in trades)
    for breach in mandate.breaches(held, LIMIT_ACCURACY * max(1.0, float(np.abs(held).sum()))):
        raise NotConverged(f"The orders failed their last check, and are withheld: they break {breach}.")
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
            "cash": max(floor, capital - math.fsum(final * book.prices) - fees),
            "fees": fees,
            "exact": is_exact,
            "risk": fields.get("risk"),
            "summary": fields.get("summary"),
            "warnings": [*market.warnings, *scaling, *_misses(book, weights, held, names)],
        }
    )


def _book(request: OrdersRequest, market: Market, weights: Vector) -> Book:
    universe = market.universe
    holdings = market.weights({} if request.holdings is None else request.holdings, "/holdings")
    prices = _prices(universe, request.prices, needed=(holdings != 0) | (weights != 0))
    lots = _positive(universe, 1.0 if request.lot_sizes is None else request.lot_sizes, "/lot_sizes", 1.0)
    multipliers = _positive(universe, 1.0 if request.multipliers is None else request.multipliers, "/multipliers", 1.0)
    stated = 0.0 if request.fees is None else request.fees
    fees = universe.vector(stated, "/fees", 0.0)
    rule = "must be at least 0 and below 1: it is a fraction of the value traded, so 10 basis points is 0.001"
    universe.require((fees >= 0) & (fees < 1), stated, "/fees", rule)
    return Book(
        prices * multipliers,
        holdings,
        lots,
        min_trade_value=_money(universe, request.min_trade_value, "/min_trade_value"),
        fees=fees,
        min_fee=_money(universe, 0.0 if request.min_fee is None else request.min_fee, "/min_fee"),
        may_buy=np.full(universe.size, True),
        may_sell=np.full(universe.size, request.allow_sells),
        max_trade_value=np.full(universe.size, np.inf),
    )


def _money(universe: Universe, value: PerAsset, pointer: str) -> Vector:
    """An amount for each asset, which is 0 for one that is left out."""
    amounts = universe.vector(value, pointer, 0.0)
    universe.require(amounts >= 0, value, pointer, "must be at least 0")
    return amounts


def _prices(universe: Universe, value: PerAsset, needed: Mask) -> Vector:
    """An asset that is never traded may have no price, or one of 0. It then gets 1, which nothing depends on."""
    prices = universe.vector(value, "/prices", np.nan)
    lacking = np.isnan(prices) & needed
    if lacking.any():
        names = listed([universe.names[at] for at in np.flatnonzero(lacking)])
        raise InvalidInput(f"prices leaves out {names}. Give one for every asset that is held or wanted.", "/prices")
    prices = np.where(~needed & (np.isnan(prices) | (prices == 0)), 1.0, prices)
    _require_positive(universe, prices, value, "/prices")
    return prices


def _positive(universe: Universe, value: PerAsset, pointer: str, neutral: float) -> Vector:
    vector = universe.vector(value, pointer, neutral)
    _require_positive(universe, vector, value, pointer)
    return vector


def _require_positive(universe: Universe, vector: Vector, value: PerAsset, pointer: str) -> None:
    universe.require((vector >= 1e-30) & (vector <= 1e30), value, pointer, "must be positive, from 1e-30 to 1e30")


def _check_targets(request: OrdersRequest, market: Market, book: Book, weights: Vector) -> None:
    names = market.universe.names
    if isinstance(request.weights, dict):
        for name in (names[at] for at in np.flatnonzero(book.holdings) if names[at] not in request.weights):
            detail = f"{quoted(name)} is held but has no target. Give it one; a weight of 0 closes the position."
            raise InvalidInput(detail, pointer_to("weights", name))
    largest = np.maximum(np.abs(weights) * request.capital, book.min_trade_value) / book.prices
    countable = np.maximum(largest, np.abs(book.holdings)) <= MOST_LOTS * book.lots
    market.universe.require(countable, 1.0, "/lot_sizes", "makes a position of over 1e13 lots: use larger lots")


def _within_capital(weights: Vector, allow_borrowing: bool) -> tuple[Vector, list[Notice]]:
    total = math.fsum(weights)
    if allow_borrowing or total <= 1:
        return weights, []
    if total > 1 + DISPLAY_EXCESS + ON_THRESHOLD:
        raise InvalidInput(
            f"The weights sum to {total:.9g}, which would spend more than the capital. Set allow_borrowing to true "
            "to borrow the rest, or divide them by that sum.",
            "/weights",
        )
    detail = f"The weights sum to {total:.9g}, and were divided by that. To borrow instead, set allow_borrowing."
    return weights / total, [Notice("weights_scaled", detail)] if total > 1 + SOLVER_EXCESS else []


def _misses(book: Book, weights: Vector, held: Vector, names: list[str]) -> Iterator[Notice]:
    def named(which: Mask) -> str:
        return listed([names[at] for at in np.flatnonzero(which)])

    still_held = (weights == 0) & (held != 0)
    too_small = still_held & (np.abs(book.holdings) * book.prices < book.min_trade_value)
    if too_small.any():
        yield Notice("not_closed", f"Worth less than min_trade_value, and so still held: {named(too_small)}.")
    unsold = still_held & ~too_small
    if unsold.any():
        yield Notice("not_closed", f"Still held despite a zero target, since allow_sells is false: {named(unsold)}.")
    # What is too small to close has its own warning, which also explains a miss of that size elsewhere.
    misses = np.abs(held - weights)
    if misses.max() > FAR_FROM_TARGET + np.abs(held[too_small]).max(initial=0) + ON_THRESHOLD:
        worst = int(misses.argmax())
        is_far = misses > FAR_FROM_TARGET + ON_THRESHOLD
        yield Notice(
            "far_from_target",
            f"More than {100 * FAR_FROM_TARGET:g} points from the target: {named(is_far)}. "
            f"The furthest is {quoted(names[worst])}, at {held[worst]:.2%} against {weights[worst]:.2%}.",
        )
