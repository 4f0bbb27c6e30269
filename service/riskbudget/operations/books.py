"""What /orders and /rebalance share: prices and the terms of trading, read into a book."""

import numpy as np

from riskbudget.core.arrays import Mask, Vector, where
from riskbudget.core.orders import Book
from riskbudget.errors import InvalidInput, Notice, listed, quoted
from riskbudget.ingest.labels import PerAsset, Universe
from riskbudget.schemas.orders import TradingFields

# Past this many lots a float64 cannot tell whole lots from broken ones with room to spare.
MOST_LOTS = 1e13
# Weights may sum this far past 1 from a solver's tolerance.
SOLVER_EXCESS = 1e-6
# With a warning, they may sum this far past it from being rounded for display.
DISPLAY_EXCESS = 1e-3
FAR_FROM_TARGET = 0.02
# So that a figure exactly on one of those thresholds is not past it.
ON_THRESHOLD = 1e-12


def read_prices(universe: Universe, value: PerAsset, needed: Mask) -> tuple[Vector, Mask]:
    """The prices, and which assets have none or one of 0. Those get 1, which nothing may then depend on."""
    prices = universe.vector(value, "/prices", np.nan)
    is_absent = np.isnan(prices)
    lacking = where(is_absent & needed)
    if lacking:
        names = listed([universe.names[at] for at in lacking])
        detail = f"prices leaves out {names}, or has null there. Give one for every asset that is held or wanted."
        raise InvalidInput(detail, "/prices")
    unpriced = ~needed & (is_absent | (prices == 0))
    prices = np.where(unpriced, 1.0, prices)
    _require_positive(universe, prices, value, "/prices")
    return prices, unpriced


def read_book(fields: TradingFields, universe: Universe, prices: Vector, holdings: Vector) -> Book:
    """A book that only `allow_sells` restricts."""
    lots = _positive(universe, fields.lot_sizes, "/lot_sizes")
    multipliers = _positive(universe, fields.multipliers, "/multipliers")
    stated = 0.0 if fields.fees is None else fields.fees
    fees = universe.vector(stated, "/fees", 0.0)
    rule = "must be at least 0 and below 1: it is a fraction of the value traded, so 10 basis points is 0.001"
    universe.require((fees >= 0) & (fees < 1), stated, "/fees", rule)
    return Book(
        prices * multipliers,
        holdings,
        lots,
        min_trade_value=read_money(universe, fields.min_trade_value, "/min_trade_value", 0.0),
        fees=fees,
        min_fee=read_money(universe, fields.min_fee, "/min_fee", 0.0),
        may_buy=np.full(universe.size, True),
        may_sell=np.full(universe.size, fields.allow_sells),
        max_trade_value=np.full(universe.size, np.inf),
    )


def read_money(universe: Universe, value: PerAsset | None, pointer: str, default: float) -> Vector:
    """An amount for each asset, which is `default` for one that is left out."""
    if value is None:
        return np.full(universe.size, default)
    amounts = universe.vector(value, pointer, default)
    universe.require(amounts >= 0, value, pointer, "must be at least 0")
    return amounts


def _positive(universe: Universe, value: PerAsset | None, pointer: str) -> Vector:
    if value is None:
        return np.ones(universe.size)
    vector = universe.vector(value, pointer, 1.0)
    _require_positive(universe, vector, value, pointer)
    return vector


def _require_positive(universe: Universe, vector: Vector, value: PerAsset, pointer: str) -> None:
    universe.require((vector >= 1e-30) & (vector <= 1e30), value, pointer, "must be positive, from 1e-30 to 1e30")


def require_countable(book: Book, weights: Vector, capital: float, universe: Universe) -> None:
    largest = np.maximum(np.abs(weights) * capital, book.min_trade_value) / book.prices
    countable = np.maximum(largest, np.abs(book.holdings)) <= MOST_LOTS * book.lots
    universe.require(countable, 1.0, "/lot_sizes", "makes a position of over 1e13 lots: use larger lots")


def total_without_borrowing(total: float, to_borrow: str) -> tuple[float, list[Notice]]:
    """What weights that sum to `total` are scaled to. `to_borrow` tells the caller how to ask for more than 1."""
    if total > 1 + DISPLAY_EXCESS + ON_THRESHOLD:
        raise InvalidInput(
            f"The weights sum to {total:.9g}, which would spend more than the capital. To borrow the rest, "
            f"{to_borrow}. Or else divide them by that sum.",
            "/weights",
        )
    if total <= 1 + SOLVER_EXCESS:
        return min(total, 1.0), []
    detail = f"The weights sum to {total:.9g}, and were divided by that. To borrow instead, {to_borrow}."
    return 1.0, [Notice("weights_scaled", detail)]


def far_from_target(target: Vector, held: Vector, names: list[str], excused: float = 0.0) -> list[Notice]:
    """A miss of up to `excused` more has a warning of its own."""
    misses = np.abs(held - target)
    worst = int(misses.argmax())
    if misses[worst] <= FAR_FROM_TARGET + excused + ON_THRESHOLD:
        return []
    far = listed([names[at] for at in where(misses > FAR_FROM_TARGET + ON_THRESHOLD)])
    detail = (
        f"More than {100 * FAR_FROM_TARGET:g} points from the target: {far}. "
        f"The furthest is {quoted(names[worst])}, at {held[worst]:.2%} against {target[worst]:.2%}."
    )
    return [Notice("far_from_target", detail)]
