"""Target weights as orders."""

import math

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.orders import Book, final_holdings, orders_between
from riskbudget.errors import InvalidInput, Notice, listed, pointer_to, quoted
from riskbudget.ingest.labels import PerAsset, Universe
from riskbudget.operations.market import Market
from riskbudget.operations.reports import portfolio_fields
from riskbudget.schemas.orders import OrdersRequest
from riskbudget.schemas.replies import Orders
from riskbudget.settings import Limits

# Past this many lots a float64 cannot tell whole lots from broken ones with room to spare.
MOST_LOTS = 1e13


def bare_market(request: OrdersRequest, limits: Limits) -> Market:
    """With no risk model, the prices name the assets unless `assets` does."""
    for name in ("expected_returns", "groups", "risk_free_rate"):
        if getattr(request, name) is not None:
            raise InvalidInput(f"{name} has no effect without a risk model. Send one, or drop it.", f"/{name}")
    prices = request.prices
    if isinstance(prices, dict) and request.assets is None:
        for name in ("weights", "holdings", "lot_sizes"):
            if isinstance(getattr(request, name), np.ndarray):
                detail = (
                    f"{name} is an array, but nothing sets the order of the assets. Send assets, or key it by name."
                )
                raise InvalidInput(detail, f"/{name}")
    universe = Universe.first_named(
        len(prices) if isinstance(prices, np.ndarray) else 0,
        request.assets,
        list(prices) if isinstance(prices, dict) else None,
    )
    if not universe.size:
        raise InvalidInput("prices is empty. Give one for each asset.", "/prices")
    limits.check("max_factor_model_assets", universe.size, "assets", "/prices")
    return Market(universe, limits)


def orders(request: OrdersRequest, market: Market) -> Orders:
    if request.current_weights is not None:
        raise InvalidInput("Orders start from holdings, not current_weights. Send holdings.", "/current_weights")
    universe, capital = market.universe, request.capital
    book = Book(
        _positive(universe, request.prices, "/prices", None),
        market.weights({} if request.holdings is None else request.holdings, "/holdings"),
        _positive(universe, 1.0 if request.lot_sizes is None else request.lot_sizes, "/lot_sizes", 1.0),
        request.min_trade_value,
    )
    weights = _targets(request, market, book)
    final = final_holdings(book, weights, capital)
    held = final * book.prices / capital
    warnings = list(market.warnings)
    if len(stuck := np.flatnonzero((weights == 0) & (final != 0))):
        names = listed([universe.names[at] for at in stuck])
        warnings.append(Notice("not_closed", f"Worth less than min_trade_value, and so still held: {names}."))
    fields = {} if market.inputs is None else portfolio_fields(market, held)
    if fields:
        fields["summary"]["turnover"] = float(np.abs(final - book.holdings) @ book.prices) / capital
    return Orders.model_validate(
        {
            "assets": universe.names,
            "orders": [{**o._asdict(), "asset": universe.names[o.asset]} for o in orders_between(book, final)],
            "holdings": final,
            "weights": held,
            "cash": max(0.0, capital - math.fsum(final * book.prices)),
            "risk": fields.get("risk"),
            "summary": fields.get("summary"),
            "warnings": warnings,
        }
    )


def _positive(universe: Universe, value: PerAsset, pointer: str, neutral: float | None) -> Vector:
    vector = universe.vector(value, pointer, neutral)
    universe.require((vector >= 1e-30) & (vector <= 1e30), value, pointer, "must be positive, from 1e-30 to 1e30")
    return vector


def _targets(request: OrdersRequest, market: Market, book: Book) -> Vector:
    names, weights = market.universe.names, market.weights(request.weights, "/weights")
    if isinstance(request.weights, dict):
        for name in (names[at] for at in np.flatnonzero(book.holdings) if names[at] not in request.weights):
            detail = f"{quoted(name)} is held but has no target. Give it one; a weight of 0 closes the position."
            raise InvalidInput(detail, pointer_to("weights", name))
    if (total := math.fsum(weights)) > 1 + 1e-6:
        raise InvalidInput(
            f"The weights sum to {total:.9g}, and orders never spend more than the capital. Divide them by that "
            "sum; to use leverage, also count the borrowed money in capital.",
            "/weights",
        )
    largest = np.maximum(np.abs(weights) * request.capital, request.min_trade_value) / book.prices
    countable = np.maximum(largest, np.abs(book.holdings)) <= MOST_LOTS * book.lots
    market.universe.require(countable, 1.0, "/lot_sizes", "makes a position of over 1e13 lots: use larger lots")
    return weights / max(total, 1.0)
