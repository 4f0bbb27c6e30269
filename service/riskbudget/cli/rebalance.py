"""From holdings to orders: value the book, allocate from there, and round to lots."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbudget.cli import flags
from riskbudget.cli.inputs import Inputs
from riskbudget.cli.output import merged, money
from riskbudget.core.allocation import CONSTRAINT_ACCURACY
from riskbudget.core.arrays import Vector, where
from riskbudget.core.mandate import Mandate
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, Notice, listed
from riskbudget.ingest.labels import PerAsset
from riskbudget.operations.books import SOLVER_EXCESS
from riskbudget.operations.limits import linear_constraints
from riskbudget.operations.market import Market
from riskbudget.operations.orders import orders
from riskbudget.operations.reports import decomposition
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import LinearFields, MarketFields
from riskbudget.schemas.orders import OrdersRequest
from riskbudget.schemas.replies import Allocation, Orders, Portfolio
from riskbudget.schemas.requests import DecompositionRequest, Measured

# The allocation decides the weights, whether they borrow, and their limits.
ORDER_FIELDS = flags.fields_of(
    OrdersRequest, [*(MarketFields.model_fields.keys() - {"capital"}), "weights", "allow_borrowing", "constraints"]
)
# Whole lots may be unable to meet a mandate that the weights do. These are the limits to ask of them, in turn.
LIMITS_TO_TRY = (tuple(LinearFields.model_fields), ("min_weights", "max_weights"), ("max_weights",))


@dataclass(frozen=True)
class TradePlan:
    """`before` and `after` are measured as the `target` is. The orders hold every step's warnings."""

    orders: Orders
    prices: Vector
    before: Portfolio
    target: Allocation
    after: Portfolio


def rebalance(inputs: Inputs, market: Market) -> TradePlan:
    fields, universe = inputs.fields(ORDER_FIELDS), market.universe
    book = validated(OrdersRequest, {"weights": {}, "prices": {}} | fields, inputs.limits)
    prices = _prices(book.prices, market)
    multipliers = universe.vector(1.0 if book.multipliers is None else book.multipliers, "/multipliers", 1.0)
    holdings = market.weights({} if book.holdings is None else book.holdings, "/holdings")
    current = holdings * prices * multipliers / book.capital

    operation, request = inputs.method(current_weights=current)
    target = operation.answer(request, market)
    assert isinstance(target, Allocation)

    market, mandate = market.overridden_by(request), getattr(request, "constraints", None)
    # Weights pass 1 only where total_weight, max_gross or leverage asked them to.
    borrows = target.cash_weight < -SOLVER_EXCESS
    book = book.model_copy(update={"weights": target.weights, "prices": prices, "allow_borrowing": borrows})
    trades = _in_lots(book, mandate, market, target.weights)
    trades.warnings = merged(
        *inputs.warnings, *target.warnings, *_debt(current, book), *trades.warnings, *_breaches(trades, mandate, market)
    )
    before, after = (_measured(weights, request, market) for weights in (current, trades.weights))
    return TradePlan(trades, prices, before, target, after)


def _prices(given: PerAsset, market: Market) -> Vector:
    """The file's last prices, except where others are given."""
    universe, series = market.universe, market.model.series
    prices = universe.vector(given, "/prices", np.nan)
    last = None if series is None else series.last_prices
    if last is not None:
        prices = np.where(np.isnan(prices), last, prices)
    if lacking := [universe.names[at] for at in where(np.isnan(prices))]:
        if last is None:
            raise InvalidInput(f"The file holds no prices. Give --prices for {listed(lacking)}.")
        raise InvalidInput(
            f"There is no price to trade {listed(lacking)} at: the file's last row has none, or only an index. "
            "Give one in --prices, or leave the asset out with --ignore-columns."
        )
    universe.require(prices > 0, given, "/prices", "must be a positive price")
    return prices


def _in_lots(book: OrdersRequest, mandate: Any, market: Market, target: Vector) -> Orders:
    """Within as much of the mandate as whole lots can meet."""
    tried: list[set[str]] = [set()]
    for names in LIMITS_TO_TRY:
        stated = {name: value for name in names if (value := getattr(mandate, name, None)) is not None}
        limits = LinearFields.model_construct(**stated)
        if set(stated) not in tried and not any(_broken(limits, target, market)):
            tried.append(set(stated))
            with suppress(Infeasible, NoSolution):
                return orders(book.model_copy(update={"constraints": limits}), market)
    return orders(book, market)


def _broken(limits: LinearFields, weights: Vector, market: Market) -> Iterator[str]:
    for breach in Mandate(market.universe.names, linear_constraints(limits, market)).breaches(weights):
        yield breach.subject


def _breaches(trades: Orders, mandate: Any, market: Market) -> Iterator[Notice]:
    broken = list(_broken(mandate, trades.weights, market)) if isinstance(mandate, LinearFields) else []
    assert trades.summary is not None
    figures = {
        "max_turnover": trades.summary.turnover,
        "max_tracking_error": trades.summary.tracking_error,
        "max_gross": float(np.abs(trades.weights).sum()),
    }
    for name, figure in figures.items():
        most = getattr(mandate, name, None)
        if most is not None and figure is not None and figure > most + CONSTRAINT_ACCURACY:
            broken.append(f"{name}, at {figure:.6g} against {most:g}")
    for limit in broken:
        yield Notice("limit_broken", f"In whole lots, the orders break {limit}.")


def _debt(current: Vector, book: OrdersRequest) -> Iterator[Notice]:
    """The likelier cause is a capital that counts only the cash."""
    if current.sum() > 1 + SOLVER_EXCESS and not book.allow_borrowing:
        yield Notice(
            "holdings_exceed_capital",
            f"The holdings are worth {money(current.sum() * book.capital)}, more than the capital, so the orders "
            "raise the difference. --capital is the cash plus the holdings.",
        )


def _measured(weights: Vector, request: MarketFields, market: Market) -> Portfolio:
    measure = request.model_dump(include={"risk_measure", "confidence"}) if isinstance(request, Measured) else {}
    return decomposition(DecompositionRequest(weights=weights, **measure), market)
