"""From target weights to orders in whole lots."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Vector, where
from riskbudget.core.constraints import Constraints
from riskbudget.core.orders.book import Book, Ladder, Order, settle
from riskbudget.core.orders.rounding import Rounding
from riskbudget.core.orders.search import best_rungs
from riskbudget.errors import Infeasible, NoSolution, listed, pointer_to, quoted

__all__ = ["Book", "Order", "Rounded", "least_cash", "nearest_holdings", "settle"]

# Room for floating-point error, so that an exact fit is not lost. Both are shares of the gross weight.
CASH_TOLERANCE, LIMIT_TOLERANCE = 1e-15, 1e-13


class Rounded(NamedTuple):
    holdings: Vector
    is_exact: bool


def least_cash(weights: Vector) -> float:
    """As a share of the capital: orders borrow only what their targets do."""
    return min(0.0, 1 - math.fsum(weights))


def nearest_holdings(book: Book, weights: Vector, capital: float, limits: Constraints, names: Sequence[str]) -> Rounded:
    """minimise Σ(valueᵢ − wᵢ·capital)² over the positions that the book can reach, such that cash after fees is
    at least `least_cash`, and value/capital meets the bounds and rows of `limits`. An unstated bound is no bound.
    """
    unit = book.prices / capital
    target = weights * capital / book.prices
    gross = max(1.0, float(np.abs(weights).sum()), float(np.abs(book.holdings) @ unit))
    margin = LIMIT_TOLERANCE * gross
    ladder = book.ladder(weights, (limits.lower - margin) / unit, (limits.upper + margin) / unit)
    _require_rungs(ladder, names)

    # Each end of a limit becomes a row of its own, as a cap, with a largest coefficient of 1.
    sizes = np.tile(limits.linear_rows.sizes, 2)
    caps = np.append(limits.row_max, -limits.row_min) / sizes
    stated = np.flatnonzero(np.isfinite(caps))
    rows = np.vstack([limits.rows, -limits.rows])[stated] / sizes[stated, None]
    spare_cash = max(0.0, 1 - math.fsum(weights)) + CASH_TOLERANCE * gross
    rounding = Rounding(
        ladder,
        target,
        unit,
        held=(book.holdings - target) * unit,
        fees=np.broadcast_to(book.fees, len(weights)),
        rows=np.vstack([np.ones(len(weights)), rows]),
        room=np.append(spare_cash, caps[stated] - rows @ weights + margin),
    )
    out_of_reach = rounding.least_usage.sum(axis=1) > rounding.room
    if out_of_reach[0]:
        raise _short_of_cash(book, limits)
    if out_of_reach.any():
        kind, name = (2 * limits.labels)[stated[out_of_reach[1:].argmax()]]
        detail = f"No orders can meet the limit {quoted(name)} in constraints.{kind}. Ease it. {_rules(book)}"
        raise Infeasible(detail, pointer_to("constraints", kind, name))

    rungs, is_complete = best_rungs(rounding)
    if rungs is not None:
        return Rounded(ladder.at(rungs) + 0.0, is_complete)
    remedy = f"Widen them, or use smaller lots. {_rules(book)}"
    if is_complete:
        raise Infeasible(f"No whole lots meet the constraints with the cash allowed. {remedy}", "/constraints")
    detail = "The search ended without whole lots that meet the constraints, and without proof that there are none."
    raise NoSolution(f"{detail} {remedy}", "/constraints")


def _require_rungs(ladder: Ladder, names: Sequence[str]) -> None:
    if stranded := where(ladder.top < 0):
        raise Infeasible(
            f"No position that orders can reach lies within min_weights and max_weights for "
            f"{listed([names[at] for at in stranded])}. Widen the bounds, or change the target, lot_sizes, "
            "min_trade_value or allow_sells that keeps it out.",
            "/constraints",
        )


def _rules(book: Book) -> str:
    also = ", allow_sells is false" * (not book.allow_sells) + ", min_trade_value applies" * (book.min_trade_value > 0)
    return f"Note that a zero target is closed{also}, and nothing is opened on the side opposite its target."


def _short_of_cash(book: Book, limits: Constraints) -> Infeasible:
    """Why the lowest positions that can be reached still cost too much."""
    if not book.allow_sells:
        detail = "Without sales there is too little cash, even for the fewest purchases. Allow sales, or add capital."
        return Infeasible(detail, "/allow_sells")
    if np.isfinite(limits.lower).any():
        detail = "The smallest positions that min_weights allows leave too little cash. Lower it, or use smaller lots."
        return Infeasible(detail, "/constraints/min_weights")
    if book.min_trade_value:
        detail = "Holdings below min_trade_value cannot be sold, and leave too little cash. Lower min_trade_value."
        return Infeasible(detail, "/min_trade_value")
    return Infeasible("The fees cost more than the capital, even if all is sold. Check fees and capital.", "/fees")
