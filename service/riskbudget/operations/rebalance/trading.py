"""An account's orders: found within its hard limits, and then carried out and measured apart from the search."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.accounts.after_fees import after_fees
from riskbudget.core.accounts.check import LIMIT_ACCURACY, Fill, carry_out, withheld
from riskbudget.core.accounts.restrictions import SAME_WEIGHT, Restricted
from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation
from riskbudget.core.arrays import Vector, where
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.linear import WeightBounds
from riskbudget.core.mandate import Measurement, measure_limits
from riskbudget.core.orders import Order, nearest_holdings, nearest_holdings_breaking_least, settle
from riskbudget.core.orders.book import SIDES
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, listed
from riskbudget.operations.books import require_countable
from riskbudget.operations.rebalance.account import Account
from riskbudget.operations.rebalance.target import Solved, TargetProblem

# Other orders have other fees, so a second search allows for this many times the first's.
FEE_MARGIN = 1.5
# However large the fees, the limits are not shrunk to less than this share.
LEAST_KEPT = 0.5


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
    held = account.weights_of(account.book.holdings)
    # An exclusion has no tolerance: whatever can be sold of it is.
    if (account.excluded & (held != restricted.bounds.nearest(0.0))).any():
        return False
    return not measure_limits(_hard_limits(problem, restricted, target), held, account.names, -LIMIT_ACCURACY)


def trade_to(target: Solved, problem: TargetProblem, *, strict: bool, has_band: bool) -> Trades:
    """The nearest orders. Under a band, the nearest whose fees do not push the account back out of it, if any."""
    account = problem.account
    weights = target.found.weights
    _require_prices(account, weights)
    require_countable(account.book, weights, account.value, account.market.universe)
    least_cash = _least_cash(problem, target.found)
    limits = _hard_limits(problem, target.restricted, target.found)
    trades = _checked_orders(account, weights, limits, least_cash, strict=strict)
    if not has_band or not trades.fees or trades.breaches:
        return trades

    def at_the_next_call(fees: float) -> tuple[list[Limit], float]:
        """The limits and the least cash that the next rebalance will check, once these fees are paid."""
        kept = max(1 - fees / account.value, LEAST_KEPT)
        floor = least_cash if account.min_cash is not None else kept * least_cash
        return after_fees(limits, kept, account.restrictions().reach), floor

    later, floor = at_the_next_call(trades.fees)
    held = account.weights_of(trades.holdings)
    if trades.cash >= floor and not measure_limits(later, held, account.names, -SAME_WEIGHT):
        return trades
    later, floor = at_the_next_call(FEE_MARGIN * trades.fees)
    with suppress(Infeasible, NoSolution):
        return replace(_checked_orders(account, weights, [*limits, *later], floor, strict=True), is_exact=False)
    return trades


def _checked_orders(
    account: Account, weights: Vector, limits: list[Limit], least_cash: float, *, strict: bool
) -> Trades:
    """The holdings that the risk model lacks are sold first, and the search spends what that leaves."""
    book = account.book
    names = account.names
    sales, sold = _sale_of_the_unmodelled(account)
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
    if sales:
        named += [(account.unmodelled_names[each.asset], each) for each in sales]
        named.sort(key=lambda each: SIDES.index(each[1].side))
    traded = np.concatenate([fill.traded, sold.traded])
    # The floor has been kept to within floating-point error, which is not reported as a debt.
    return Trades(named, holdings, max(cash, least_cash), fill.fees + sold.fees, traded, rounded.is_exact, breaches)


def _sale_of_the_unmodelled(account: Account) -> tuple[list[Order], Fill]:
    if not account.unmodelled_names:
        return [], Fill(0.0, 0.0, np.empty(0))
    orders, left = settle(account.unmodelled, account.unmodelled_left)
    return orders, carry_out(account.unmodelled, orders, left, account.unmodelled_names)


def _least_cash(problem: TargetProblem, target: Allocation | None) -> float:
    """The stated `min_cash`, or else 0, or what the target borrows. It never borrows more than it was asked to."""
    account = problem.account
    total = problem.stated.total
    if account.min_cash is not None:
        return account.min_cash
    assert total is not None
    invested = total.most
    if target is not None:
        reached = float(target.weights.sum()) + account.unmodelled_weight
        if reached < invested - CONSTRAINT_ACCURACY:
            invested = reached
    return min(0.0, 1 - invested) * account.value


def _hard_limits(problem: TargetProblem, restricted: Restricted, target: Allocation | None) -> list[Limit]:
    """The stated limits, with the bounds as the restrictions leave them."""
    stated = problem.stated if target is None else problem.stated.with_targets_of(target)
    others = [limit for limit in stated.hard_limits if not isinstance(limit, WeightBounds)]
    return [_bounds_on_orders(problem, restricted), *others]


def _bounds_on_orders(problem: TargetProblem, restricted: Restricted) -> WeightBounds:
    """A default bound yields to a position that is too small to close, since nobody asked for it."""
    account = problem.account
    stated = problem.stated.constraints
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
