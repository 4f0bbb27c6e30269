"""From target weights to orders in whole lots.

In reading order:

- `book`: what is held, the rules of trading, and the orders that reach a position.
- `program`: a book, its targets and its limits as an integer program, which `kernels.lots` searches.
- `cuts`: a limit on volatility, as rows of that program.
- `search`: the calls of the kernel, and the effort that each is given.
- `refusals`: why there are no lots.
- `easing`: which limits to give up, for a caller that wants orders all the same.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from riskbudget.core.arrays import Mask, Vector
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.orders.book import Book, Order, settle
from riskbudget.core.orders.easing import keeping_most
from riskbudget.core.orders.program import Rounding
from riskbudget.core.orders.refusals import refusal
from riskbudget.core.orders.search import search

__all__ = ["Book", "Order", "Rounded", "least_cash", "nearest_holdings", "nearest_holdings_breaking_least", "settle"]


class Rounded(NamedTuple):
    """Holdings in whole lots."""

    holdings: Vector
    is_exact: bool
    """It is proved that no others come nearer the targets."""


def least_cash(weights: Vector) -> float:
    """As a share of the capital: orders borrow only what their targets do."""
    return min(0.0, 1 - math.fsum(weights))


def nearest_holdings(
    book: Book,
    weights: Vector,
    capital: float,
    spare_cash: float,
    limits: Sequence[Limit],
    names: Sequence[str],
    *,
    must_close: Mask,
    thorough: bool,
) -> Rounded:
    """minimise Σ(valueᵢ − wᵢ·capital)² over the positions that the book can reach, such that net purchases and fees
    come to at most `spare_cash`, and value/capital meets `limits`. Turnover is counted from the book's holdings.

    Nothing is opened or added to, except on the side of its target. Where `must_close` holds, a zero target is closed
    as far as it can be. Elsewhere it is only aimed at. `thorough` spends up to a few hundred times the work.
    """
    rounding = Rounding(book, weights, capital, spare_cash, must_close, thorough)
    outcome = search(rounding, limits)
    if outcome.holdings is None:
        raise refusal(rounding, limits, outcome, names)
    return Rounded(outcome.holdings, outcome.is_proved)


def nearest_holdings_breaking_least(
    book: Book,
    weights: Vector,
    capital: float,
    spare_cash: float,
    limits: Sequence[Limit],
    names: Sequence[str],
    *,
    must_close: Mask,
    thorough: bool,
) -> Rounded:
    """As `nearest_holdings`, but where no lots are found some limits are given up. The cash never is."""
    rounding = Rounding(book, weights, capital, spare_cash, must_close, thorough)
    outcome = search(rounding, limits)
    if outcome.holdings is not None:
        return Rounded(outcome.holdings, outcome.is_proved)
    unlimited = search(rounding, ())
    if unlimited.holdings is None:
        raise refusal(rounding, (), unlimited, names)
    return Rounded(keeping_most(rounding, limits, unlimited.holdings), is_exact=False)
