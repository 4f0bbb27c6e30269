"""An account's orders: found within its hard limits, and then carried out and measured apart from the search."""

from dataclasses import dataclass

import numpy as np

from riskbudget.core.accounts.check import LIMIT_ACCURACY, carry_out, withheld
from riskbudget.core.accounts.restrictions import Restricted
from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation
from riskbudget.core.arrays import Vector, where
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.linear import WeightBounds
from riskbudget.core.mandate import Measurement, measure_limits
from riskbudget.core.orders import Order, nearest_holdings, nearest_holdings_breaking_least, settle
from riskbudget.core.orders.book import SIDES
from riskbudget.errors import InvalidInput, listed
from riskbudget.operations.books import require_countable
from riskbudget.operations.rebalance.account import Account
from riskbudget.operations.rebalance.target import Solved, TargetProblem


@dataclass(frozen=True)
class Trades:
    """Checked orders, each with its asset's name. `traded` is by asset, in money, and the unmodelled come last."""

    orders: list[tuple[str, Order]]
    holdings: Vector
    cash: float
    fees: float
    traded: Vector
    is_exact: bool
    breaches: list[Measurement]


def no_orders(account: Account) -> Trades:
    traded = np.zeros(len(account.names) + len(account.unmodelled_names))
    return Trades([], account.book.holdings, account.cash, 0.0, traded, False, [])


def needs_no_orders(problem: TargetProblem, restricted: Restricted, target: Allocation | None) -> bool:
    """Whether every hard limit holds already. Without a `target`, the limits that it sets are taken as met."""
    account = problem.account
    if (account.unmodelled_left != account.unmodelled.holdings).any():
        return False
    if account.cash < _least_cash(problem, target) - LIMIT_ACCURACY * account.value:
        return False
    limits = _hard_limits(problem, restricted, target)
    return not measure_limits(limits, account.weights_of(account.book.holdings), account.names, -LIMIT_ACCURACY)


def trade_to(target: Solved, problem: TargetProblem, *, strict: bool) -> Trades:
    """The holdings that the risk model lacks are sold first, and the search spends what that leaves."""
    account, weights = problem.account, target.found.weights
    book, names = account.book, account.names
    _require_prices(account, weights)
    require_countable(book, weights, account.value, account.market.universe)
    sales, left = settle(account.unmodelled, account.unmodelled_left)
    sold = carry_out(account.unmodelled, sales, left, account.unmodelled_names)

    least_cash = _least_cash(problem, target.found)
    limits = _hard_limits(problem, target.restricted, target.found)
    search = nearest_holdings if strict else nearest_holdings_breaking_least
    spare_cash = account.cash - sold.spent - least_cash
    rounded = search(
        book, weights, account.value, spare_cash, limits, names, must_close=account.excluded, thorough=False
    )
    orders, holdings = settle(book, rounded.holdings)

    fill = carry_out(book, orders, holdings, names)
    cash = account.cash - sold.spent - fill.spent
    if cash < least_cash - LIMIT_ACCURACY * account.value:
        raise withheld("they leave too little cash")
    breaches = measure_limits(limits, account.weights_of(holdings), names, -LIMIT_ACCURACY)
    if strict and breaches:
        raise withheld(f"they break {breaches[0]}")
    named = [(names[each.asset], each) for each in orders]
    named += [(account.unmodelled_names[each.asset], each) for each in sales]
    named.sort(key=lambda each: SIDES.index(each[1].side))
    traded = np.append(fill.traded, sold.traded)
    # The floor has been kept to within floating-point error, which is not reported as a debt.
    return Trades(named, holdings, max(cash, least_cash), fill.fees + sold.fees, traded, rounded.is_exact, breaches)


def _least_cash(problem: TargetProblem, target: Allocation | None) -> float:
    """The stated `min_cash`, or else 0, or what the target borrows. It never borrows more than it was asked to."""
    account, total = problem.account, problem.stated.total
    if account.min_cash is not None:
        return account.min_cash
    assert total is not None
    invested = total.most
    if target is not None:
        reached = float(target.weights.sum() + account.unmodelled_weights[1].sum())
        invested = reached if reached < invested - CONSTRAINT_ACCURACY else invested
    return min(0.0, 1 - invested) * account.value


def _hard_limits(problem: TargetProblem, restricted: Restricted, target: Allocation | None) -> list[Limit]:
    """The stated limits, with the bounds as the restrictions leave them."""
    stated = problem.stated if target is None else problem.stated.with_targets_of(target)
    others = [limit for limit in stated.hard_limits if not isinstance(limit, WeightBounds)]
    return [_bounds_on_orders(problem, restricted), *others]


def _bounds_on_orders(problem: TargetProblem, restricted: Restricted) -> WeightBounds:
    """A default bound yields to a position that is too small to close, since nobody asked for it."""
    account, stated = problem.account, problem.stated.constraints
    lower, upper = restricted.hard_bounds
    book = account.book
    is_stuck = np.abs(book.holdings) * book.prices < book.min_trade_value
    if is_stuck.any():
        held = account.weights_of(book.holdings)
        lower = np.where(is_stuck & np.isinf(stated.lower), np.minimum(lower, held), lower)
        upper = np.where(is_stuck & np.isinf(stated.upper), np.maximum(upper, held), upper)
    return WeightBounds(lower, upper, ceiling=np.inf)


def _require_prices(account: Account, weights: Vector) -> None:
    lacking = [account.names[at] for at in where(account.unpriced & (weights != 0))]
    if lacking:
        raise InvalidInput(
            f"prices has none above 0 for {listed(lacking)}, which the target holds. Give one, or name the asset in "
            "exclude, or leave it out of the universe.",
            "/prices",
        )
