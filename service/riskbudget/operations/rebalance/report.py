"""A rebalance's reply: the orders, what they leave, and how each stated limit stands before and after."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from riskbudget.core.accounts.check import LIMIT_ACCURACY, VALUE_ROUNDING
from riskbudget.core.allocation import CONSTRAINT_ACCURACY
from riskbudget.core.arrays import Mask, Vector, where
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.linear import WeightBounds
from riskbudget.core.constraints.shares import ShareCaps, ShareFloors
from riskbudget.core.constraints.trading import MaxGross, MaxTurnover
from riskbudget.core.mandate import Mandate, measure_limits
from riskbudget.errors import Notice, listed
from riskbudget.operations.books import far_from_target
from riskbudget.operations.mandate import stated_fields
from riskbudget.operations.rebalance.account import Account
from riskbudget.operations.rebalance.target import Solved, TargetProblem
from riskbudget.operations.rebalance.trading import Trades
from riskbudget.operations.reports import allocation_fields, decomposed, portfolio_fields, summary_fields
from riskbudget.schemas.rebalance import RebalanceRequest
from riskbudget.schemas.replies import AccountOrders

Row = dict[str, Any]


def report(
    request: RebalanceRequest,
    problem: TargetProblem,
    target: Solved,
    trades: Trades,
    outcome: Literal["trade", "within_band", "no_better_lots"],
) -> AccountOrders:
    account = problem.account
    market = problem.market
    measure = market.measure(problem.fields)
    before = account.weights_of(account.book.holdings)
    after = account.weights_of(trades.holdings)
    fields: dict[str, Any] = {"risk": None, "before": None, "target": None}
    if request.brief:
        summary = summary_fields(market, after, measure)
    else:
        held = portfolio_fields(market, after, measure)
        summary = held["summary"]
        fields["risk"] = held["risk"]
        fields["before"] = decomposed(market, before, measure)
        fields["target"] = allocation_fields(market, target.found, target.seconds, measure)
    summary["turnover"] = float(trades.traded.sum()) / account.value
    warnings = [*market.warnings_with(measure), *account.warnings, *target.found.warnings]
    warnings += _still_held(account, trades)
    if outcome == "within_band":  # Its target ignored max_trade_value, which may be what overrules a bound.
        warnings = [each for each in warnings if each.code != "limit_overruled"]
        warnings += problem.restricted(account.restrictions()).overruled
    else:
        warnings += far_from_target(target.found.weights, after, account.names)
        if not request.strict:
            warnings += _limits_broken(problem, target, trades)
    orders = [
        {"asset": name, "side": side, "quantity": quantity, "value": value}
        for name, (_, side, quantity, value, _) in trades.orders
    ]
    return AccountOrders.model_validate(
        {
            **fields,
            "assets": account.names,
            "orders": orders,
            "holdings": trades.holdings,
            "weights": after,
            "cash": trades.cash,
            "fees": trades.fees,
            "exact": trades.is_exact,
            "summary": summary,
            "warnings": warnings,
            "value": account.value,
            "outcome": outcome,
            "limits": [*_mandate_rows(problem, target, before, after), *_account_rows(request, account, trades)],
        }
    )


def _limits_broken(problem: TargetProblem, target: Solved, trades: Trades) -> list[Notice]:
    """Those that the orders break, or else the turnover, if only the target had to."""
    if trades.breaches:
        return [Notice("limit_broken", f"The orders break {breach}.") for breach in trades.breaches]
    turnover = [limit for limit in problem.stated.hard_limits if isinstance(limit, MaxTurnover)]
    return [
        Notice("limit_broken", f"The target breaks {breach}. The orders keep that limit, and so stop short of it.")
        for breach in measure_limits(turnover, target.found.weights, problem.account.names, -CONSTRAINT_ACCURACY)
    ]


def _still_held(account: Account, trades: Trades) -> list[Notice]:
    names = [account.names[at] for at in where(account.excluded & (trades.holdings != 0))]
    unmodelled = [account.unmodelled_names[at] for at in where(account.unmodelled_left != 0)]
    if not names and not unmodelled:
        return []
    detail = f"The restrictions keep some of what should not be held: {listed(names + unmodelled)}."
    if unmodelled:
        detail += f" The risk model lacks {listed(unmodelled)}, so no figure of risk counts that."
    return [Notice("not_closed", detail)]


def _mandate_rows(problem: TargetProblem, target: Solved, before: Vector, after: Vector) -> Iterator[Row]:
    mandate = _as_it_applies(problem.stated.with_targets_of(target.found), target)
    for_all_assets = {name for name, value in stated_fields(problem.fields).items() if isinstance(value, float)}
    for limit in (*mandate.hard_limits, *mandate.aims):
        thresholds = limit.thresholds
        room = limit.room(after)
        figures_before = _before_any_sale(limit, problem.account).figures(before).tolist()
        figures_after = limit.figures(after).tolist()
        for at in _shown(limit, np.isfinite(thresholds), room, for_all_assets):
            kind, name, side = limit.label(at, mandate.names.__getitem__)
            holds = bool(room[at] >= -LIMIT_ACCURACY)
            yield _row(kind, name, side, float(thresholds[at]), figures_before[at], figures_after[at], holds)


def _shown(limit: Limit, is_stated: Mask, room: Vector, for_all_assets: set[str]) -> list[int]:
    """The stated conditions. Of those that one number sets for all assets, only the one with the least room."""
    shown = []
    for kind, start, stop in _fields_of(limit, len(room)):
        stated = start + np.flatnonzero(is_stated[start:stop])
        if kind in for_all_assets and len(stated):
            shown.append(int(stated[room[stated].argmin()]))
        else:
            shown += stated.tolist()
    return shown


def _fields_of(limit: Limit, count: int) -> list[tuple[str | None, int, int]]:
    """Each per-asset field, with the range of the limit's conditions that it sets. The other ranges have None."""
    if isinstance(limit, WeightBounds):
        return [("min_weights", 0, count // 2), ("max_weights", count // 2, count)]
    if isinstance(limit, ShareFloors):
        return [("min_budgets", 0, count)]
    if isinstance(limit, ShareCaps):
        of_assets = sum(label.kind == "max_budgets" for label in limit.labels)
        return [("max_budgets", 0, of_assets), (None, of_assets, count)]
    return [(None, 0, count)]


def _as_it_applies(stated: Mandate, target: Solved) -> Mandate:
    """An asset that cannot be held has lost its floor and its lower bound."""
    barred = target.restricted.barred
    lower = stated.constraints.lower
    if not barred.any() or (stated.floors is None and lower.max() <= 0):
        return stated
    constraints = replace(stated.constraints, lower=np.where(barred & (lower > 0), -np.inf, lower))
    return replace(stated, constraints=constraints, floors=target.restricted.mandate.floors)


def _before_any_sale(limit: Limit, account: Account) -> Limit:
    """A limit counts the holdings beyond the risk model as they will be after their sale."""
    if not account.unmodelled_names or not isinstance(limit, MaxTurnover | MaxGross):
        return limit
    held = float(np.abs(account.unmodelled_weights[0]).sum())
    return replace(limit, outside=held if isinstance(limit, MaxGross) else 0.0)


def _account_rows(request: RebalanceRequest, account: Account, trades: Trades) -> Iterator[Row]:
    """The limits that are stated in money."""
    if request.min_cash is not None:
        holds = trades.cash >= request.min_cash - LIMIT_ACCURACY * account.value
        yield _row("min_cash", None, "min", request.min_cash, account.cash, trades.cash, holds)
    if request.max_trade_value is None:
        return
    names = [*account.names, *account.unmodelled_names]
    most = np.append(account.book.max_trade_value, account.unmodelled.max_trade_value)
    is_for_all = isinstance(request.max_trade_value, float)
    shown = [int(trades.traded.argmax())] if is_for_all else where(np.isfinite(most))
    for at in shown:
        limit = float(most[at])
        traded = float(trades.traded[at])
        yield _row("max_trade_value", names[at], "max", limit, 0.0, traded, traded <= limit * (1 + VALUE_ROUNDING))


def _row(kind: str, name: str | None, side: str, limit: float, before: float, after: float, holds: bool) -> Row:
    return {
        "kind": kind,
        "name": name,
        "side": side,
        "limit": limit,
        "before": None if math.isnan(before) else before,
        "after": None if math.isnan(after) else after,
        "holds": holds,
    }
