"""From an account to its orders: value it, find its target, round that to lots, and check the result.

`choice` reads what the target is, and `account` the holdings and restrictions. `target` solves, `trading` finds and
checks the orders, and `report` writes the reply.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from riskbudget.core.accounts.check import LIMIT_ACCURACY
from riskbudget.core.accounts.restrictions import Restrictions, TooLittleToSell
from riskbudget.core.decomposition import decompose
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, NotConverged, RiskBudgetError
from riskbudget.operations.attainable import sent_back
from riskbudget.operations.market import Market
from riskbudget.operations.operation import Operation
from riskbudget.operations.rebalance import trading
from riskbudget.operations.rebalance.account import Account, read_account, short_of_cash
from riskbudget.operations.rebalance.choice import Choice, read_choice
from riskbudget.operations.rebalance.report import report
from riskbudget.operations.rebalance.target import Solved, TargetProblem
from riskbudget.schemas.rebalance import Band, RebalanceRequest
from riskbudget.schemas.replies import AccountOrders

# Where `strict` is false, a target is sought with this much more turnover than the least, each in turn.
EXTRA_TURNOVER = (0.0, 0.01, 0.1, 1.0)
# Each `attainable` figure that whole lots may need more of, and where a reply's summary has it.
IN_THE_SUMMARY = {"min_turnover": "turnover", "min_tracking_error": "tracking_error", "min_volatility": "volatility"}
# At the least figure one portfolio is left, which lots rarely fit. So these shares more are tried, each in turn.
ROOM_FOR_LOTS = (0.002, 0.02)
# An offer is this share above what some orders were seen to need, so that rounding cannot put them past it.
OFFER_MARGIN = 1e-6
OWN_FIELDS = frozenset(RebalanceRequest.model_fields)
NO_ANSWER = (Infeasible, NoSolution, NotConverged)


def rebalance(methods: Mapping[str, Operation], request: RebalanceRequest, market: Market) -> AccountOrders:
    """`methods` are the allocations that a target may name."""
    if request.band is not None and request.band.weights is None and request.band.risk_shares is None:
        raise InvalidInput("A band with neither weights nor risk_shares has no effect. Give one.", "/band")
    choice = read_choice(request.target, methods, market.limits)
    try:
        market = market.overridden_by(choice.fields)
    except InvalidInput as error:
        raise error.under("/target") from None
    try:
        return _orders_for(request, choice, market)
    except Infeasible as error:
        attainable = error.attainable or {}
        offers = {name: _offer(name, figure, request, choice, market) for name, figure in attainable.items()}
        error.attainable = {name: figure for name, figure in offers.items() if figure is not None}
        raise


def _orders_for(request: RebalanceRequest, choice: Choice, market: Market) -> AccountOrders:
    account = read_account(request, market, choice.model_names)
    with _in_the_requests_terms(request, account):
        problem = TargetProblem(choice, account, market)
        restrictions = account.restrictions()
        target = None
        if request.band is not None:
            target = _target_for_the_band(problem, restrictions)
            if target is not None and _is_within(request.band, problem, target, restrictions):
                return report(request, problem, target, trading.no_orders(account), "within_band")
        # The band's target ignores the limits on trading, so it can be traded to only if there are none.
        if target is None or problem.max_turnover is not None or request.max_trade_value is not None:
            target = _target(problem, restrictions, strict=request.strict)
        trades = trading.trade_to(target, problem, strict=request.strict, has_band=request.band is not None)
    return report(request, problem, target, trades, "trade" if trades.orders else "no_better_lots")


def _target(problem: TargetProblem, restrictions: Restrictions, *, strict: bool) -> Solved:
    """Unless it is `strict`, an account that needs more turnover than it may have gets about the least that will do."""
    try:
        return problem.solve(restrictions)
    except (Infeasible, NoSolution) as refusal:
        if strict or problem.max_turnover is None:
            raise
        least = (refusal.attainable or {}).get("min_turnover", problem.max_turnover)
        for extra in EXTRA_TURNOVER:
            with suppress(*NO_ANSWER):
                return problem.solve(restrictions, problem.with_turnover(least + extra))
        # With no limit on turnover, a refusal names what else is in the way.
        with suppress(NotConverged):
            return problem.solve(restrictions, problem.with_turnover(None))
        raise


def _target_for_the_band(problem: TargetProblem, restrictions: Restrictions) -> Solved | None:
    """Without the limits on trading, which would hide the drift. None if the account must trade whatever its drift."""
    with suppress(*NO_ANSWER):
        if trading.needs_no_orders(problem, problem.restricted(restrictions), None):
            return problem.solve(problem.account.restrictions(limit_trade_values=False), problem.with_turnover(None))
    return None


def _is_within(band: Band, problem: TargetProblem, target: Solved, restrictions: Restrictions) -> bool:
    """Whether the account is within its band and its hard limits, and so is left alone."""
    market = problem.market
    found = target.found
    held = market.current_weights("band", "/band")
    if band.weights is not None:
        drift = held - found.weights
        if max(np.abs(drift).max(), abs(drift.sum())) > band.weights + LIMIT_ACCURACY:
            return False
    if band.risk_shares is not None:
        measure = market.measure(problem.fields)
        shares = decompose(market.risk, held, measure).relative
        wanted = decompose(market.risk, found.weights, measure, found.marginal).relative
        if shares is None or wanted is None:  # With no risk there are no shares, and only the like is near it.
            if shares is not wanted:
                return False
        elif np.abs(shares - wanted).max() > band.risk_shares + LIMIT_ACCURACY:
            return False
    # Only the target shows how much may be borrowed, and what cap on volatility a rule sets.
    return trading.needs_no_orders(problem, problem.restricted(restrictions), found)


def _offer(name: str, figure: float, request: RebalanceRequest, choice: Choice, market: Market) -> float | None:
    """The figure, or a looser one that whole lots need, once it has been seen to give orders."""

    def answer(offered: float, *, strict: bool) -> AccountOrders:
        fields = choice.fields.model_copy(update=sent_back(choice.fields, name, offered))
        eased = request.model_copy(update={"strict": strict, "brief": True})
        return _orders_for(eased, replace(choice, fields=fields), market)

    for offered in _candidates(name, figure, answer):
        with suppress(RiskBudgetError):
            answer(offered, strict=request.strict)
            return offered
    return None


def _candidates(name: str, figure: float, answer: Callable[..., AccountOrders]) -> Iterator[float]:
    """The figure for the target, then a little more, and last what some orders that are not strict come to."""
    yield figure
    if name not in IN_THE_SUMMARY:
        return
    for share in ROOM_FOR_LOTS:
        yield figure * (1 + share)
    try:
        reached = getattr(answer(figure, strict=False).summary, IN_THE_SUMMARY[name])
    except RiskBudgetError:
        return
    if reached > figure:
        yield reached * (1 + OFFER_MARGIN)


@contextmanager
def _in_the_requests_terms(request: RebalanceRequest, account: Account) -> Iterator[None]:
    """A method's refusal points at its own fields, which stand under `target` here."""
    try:
        yield
    except TooLittleToSell as shortage:
        raise short_of_cash(shortage, request, account) from None
    except RiskBudgetError as error:
        if error.errors:
            _, _, path = error.errors[0].pointer.partition("/")
            field, _, _ = path.partition("/")
            if field not in OWN_FIELDS:
                error.under("/target")
        raise
