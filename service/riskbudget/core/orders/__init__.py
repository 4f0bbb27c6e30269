"""From target weights to orders in whole lots.

In reading order:

- `book`: what is held, the rules of trading, and the orders that reach a position.
- `candidates`: the quantities that those rules let each asset end at.
- `program`: the integer program, which is to choose one candidate for each asset.
- `search`: the method, step by step. It calls on the other three.
- `lagrangian`: lower bounds on the error.
- `heuristics`: quick solutions, which are upper bounds.
- `beam`: branch and bound, to close the gap between the two.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector, where
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.linear import LinearRows, WeightBounds
from riskbudget.core.orders.book import Book, Order, settle
from riskbudget.core.orders.candidates import Candidates, candidates_of
from riskbudget.core.orders.program import CASH_ROW, LotProgram
from riskbudget.core.orders.search import best_choices
from riskbudget.errors import Infeasible, NoSolution, listed, pointer_to, quoted

__all__ = ["Book", "Order", "Rounded", "least_cash", "nearest_holdings", "nearest_holdings_breaking_least", "settle"]

# Room for floating-point error, so that an exact fit is not lost. Both are shares of the gross weight.
CASH_TOLERANCE = 1e-15
LIMIT_TOLERANCE = 1e-13


class Rounded(NamedTuple):
    """Holdings in whole lots, and whether it is proved that none are nearer the targets."""

    holdings: Vector
    is_exact: bool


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
    come to at most `spare_cash`, and value/capital meets the bounds and rows of `limits`.
    """
    linear = Constraints.bounds(len(weights))
    for limit in limits:
        if isinstance(limit, WeightBounds):
            linear = replace(linear, lower=limit.lower, upper=limit.upper)
        elif isinstance(limit, LinearRows):
            linear = replace(linear, rows=limit.rows, row_min=limit.low, row_max=limit.high, labels=limit.labels)
    # The search knows only proportional fees, so cash is set aside for what `min_fee` adds to them.
    set_aside = 0.0
    while True:
        found = _nearest(book, weights, capital, spare_cash - set_aside, linear, names, must_close)
        added = sum(order.fee - book.fees[order.asset] * order.value for order in settle(book, found.holdings)[0])
        if added <= set_aside:
            return Rounded(found.holdings, found.is_exact and not set_aside)
        set_aside = added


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
    """As `nearest_holdings`, but where no lots are found the limits are given up."""
    account = (book, weights, capital, spare_cash)
    try:
        return nearest_holdings(*account, limits, names, must_close=must_close, thorough=thorough)
    except (Infeasible, NoSolution):
        found = nearest_holdings(*account, (), names, must_close=must_close, thorough=thorough)
        return Rounded(found.holdings, is_exact=False)


def _nearest(
    book: Book, weights: Vector, capital: float, cash: float, limits: Constraints, names: Sequence[str], closes: Mask
) -> Rounded:
    unit_weight = book.prices / capital
    target = weights * capital / book.prices
    gross = max(1.0, float(np.abs(weights).sum()), float(np.abs(book.holdings) @ unit_weight))
    margin = LIMIT_TOLERANCE * gross
    lowest, highest = (limits.lower - margin) / unit_weight, (limits.upper + margin) / unit_weight
    candidates = candidates_of(book, weights, closes, lowest, highest)
    _require_candidates(candidates, names)

    rows, caps, ends = _as_caps(limits)
    initial = (book.holdings - target) * unit_weight
    spare_cash = cash / capital + math.fsum(initial) + CASH_TOLERANCE * gross
    program = LotProgram(
        candidates,
        target,
        unit_weight,
        initial=initial,
        fees=book.fees,
        rows=np.vstack([np.ones(len(weights)), rows]),
        room=np.append(spare_cash, caps - rows @ weights + margin),
    )
    _require_each_row_alone(program, book, limits, ends)

    choices, is_proved = best_choices(program)
    if choices is not None:
        return Rounded(candidates.quantities(choices) + 0.0, is_proved)  # Adding zero turns −0 into 0.
    remedy = f"Widen them, or use smaller lots. {_rules(book)}"
    if is_proved:
        raise Infeasible(f"No whole lots meet the constraints with the cash allowed. {remedy}", "/constraints")
    detail = "The search ended without whole lots that meet the constraints, and without proof that there are none."
    raise NoSolution(f"{detail} {remedy}", "/constraints")


def _as_caps(limits: Constraints) -> tuple[Matrix, Vector, Indices]:
    """Each stated end of a limit as row·w ≤ cap, with a largest coefficient of 1.

    Also which end each is, counting all the limits' maxima and then all their minima.
    """
    sizes = np.tile(limits.linear_rows.sizes, 2)
    caps = np.append(limits.row_max, -limits.row_min) / sizes
    ends = np.flatnonzero(np.isfinite(caps))
    rows = np.vstack([limits.rows, -limits.rows])[ends] / sizes[ends, None]
    return rows, caps[ends], ends


def _require_each_row_alone(program: LotProgram, book: Book, limits: Constraints, ends: Indices) -> None:
    """Refuse, by name, the cash or a limit that no candidates meet even without the others."""
    out_of_reach = program.least_usage.sum(axis=1) > program.room
    if out_of_reach[CASH_ROW]:
        raise _short_of_cash(book, limits)
    if out_of_reach.any():
        end = ends[out_of_reach[1:].argmax()]
        kind, name = limits.labels[end % len(limits.labels)]
        detail = f"No orders can meet the limit {quoted(name)} in constraints.{kind}. Ease it. {_rules(book)}"
        raise Infeasible(detail, pointer_to("constraints", kind, name))


def _require_candidates(candidates: Candidates, names: Sequence[str]) -> None:
    stranded = where(candidates.highest < 0)
    if stranded:
        raise Infeasible(
            f"No position that orders can reach lies within min_weights and max_weights for "
            f"{listed([names[at] for at in stranded])}. Widen the bounds, or change the target, lot_sizes, "
            "min_trade_value or allow_sells that keeps it out.",
            "/constraints",
        )


def _rules(book: Book) -> str:
    """The rules of trading that may be what stands in the way, for a refusal."""
    rules = ["a zero target is closed"]
    if not book.may_sell.any():
        rules.append("allow_sells is false")
    if book.min_trade_value.any():
        rules.append("min_trade_value applies")
    return f"Note that {', '.join(rules)}, and nothing is opened on the side opposite its target."


def _short_of_cash(book: Book, limits: Constraints) -> Infeasible:
    """Why the lowest positions that can be reached still cost too much."""
    if not book.may_sell.any():
        detail = "Without sales there is too little cash, even for the fewest purchases. Allow sales, or add capital."
        return Infeasible(detail, "/allow_sells")
    if np.isfinite(limits.lower).any():
        detail = "The smallest positions that min_weights allows leave too little cash. Lower it, or use smaller lots."
        return Infeasible(detail, "/constraints/min_weights")
    if book.min_trade_value.any():
        detail = "Holdings below min_trade_value cannot be sold, and leave too little cash. Lower min_trade_value."
        return Infeasible(detail, "/min_trade_value")
    return Infeasible("The fees cost more than the capital, even if all is sold. Check fees and capital.", "/fees")
