"""Each allocation's fields, read into a call of its method."""

from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import Allocation, Binding
from riskbudget.core.arrays import Vector
from riskbudget.core.methods import diversification, overlays
from riskbudget.core.methods import mean_variance as markowitz
from riskbudget.core.methods.fit import risk_budget_fit as fit
from riskbudget.core.methods.mean_variance import TargetRule, Targets
from riskbudget.core.methods.min_risk_budget import Preferences
from riskbudget.core.methods.min_risk_budget import min_risk_budget as floored
from riskbudget.core.methods.rbmv import rbmv as targeted
from riskbudget.core.methods.risk_budget import risk_budget as budgeted
from riskbudget.core.methods.risk_caps import Caps, capped_risk_budget
from riskbudget.core.methods.sign_search import sign_search
from riskbudget.errors import InvalidInput, listed, pointer_to, quoted
from riskbudget.operations.market import SMALLEST_BUDGET, Market
from riskbudget.schemas import requests


def risk_budget(request: requests.RiskBudgetRequest, market: Market) -> Allocation:
    if request.contraction is not None and request.algorithm != "fixed_point":
        raise InvalidInput("contraction needs algorithm fixed_point. Set that, or drop it.", "/contraction")
    budgets = market.budgets(request.budgets) if request.group_budgets is None else _by_group(request, market)
    measure, contraction, signs = market.measure(request), request.contraction or 0.5, None
    if isinstance(request.signs, str):
        if request.constraints is not None or measure.name != "volatility":
            other = "constraints" if request.constraints is not None else f"risk_measure {measure.name}"
            raise InvalidInput(f'signs "search" cannot be combined with {other}. Give each sign instead.', "/signs")
        return sign_search(market.risk, budgets, request.algorithm, contraction)
    if request.signs is not None:
        signs = market.universe.vector(request.signs, "/signs")
        market.universe.require(np.abs(signs) == 1, request.signs, "/signs", "must be +1 or -1")
    return budgeted(
        market.risk,
        budgets,
        measure=measure,
        constraints=None if request.constraints is None else market.constraints(request.constraints),
        signs=signs,
        algorithm=request.algorithm,
        contraction=contraction,
    )


def _by_group(request: requests.RiskBudgetRequest, market: Market) -> Vector:
    if request.budgets is not None:
        raise InvalidInput("Give budgets or group_budgets, not both.", "/group_budgets")
    names, budgets = market.universe.names, np.full(market.universe.size, np.nan)
    for name, share in (request.group_budgets or {}).items():
        members = market.group(name, "/group_budgets")
        if len(twice := members[~np.isnan(budgets[members])]):
            detail = f"Asset {quoted(names[twice[0]])} is in two budgeted groups. Keep it in one, or use budgets."
            raise InvalidInput(detail, pointer_to("group_budgets", name))
        if 0 < share < SMALLEST_BUDGET * sum((request.group_budgets or {}).values()):
            raise InvalidInput("This share is too small to solve for. Use 0.", pointer_to("group_budgets", name))
        budgets[members] = share / max(len(members), 1)
    if len(left := np.flatnonzero(np.isnan(budgets))):
        detail = f"No budgeted group holds {listed([names[at] for at in left])}. Add one, with a share of 0 if need be."
        raise InvalidInput(detail, "/group_budgets")
    if not budgets.any():
        raise market.nothing_budgeted("Every group's share is 0. Make at least one positive.", "/group_budgets")
    budgets /= budgets.sum()
    return budgets


def rbmv(request: requests.RbmvRequest, market: Market) -> Allocation:
    budgets, constraints = market.budgets(request.budgets), market.constraints(request.constraints)
    returns = None if request.min_return is None else market.returns("min_return")
    targets = Targets(returns, request.min_return, request.max_volatility)
    if (rule := _rule(request)) is not None:
        constraints.require_long_only(market.risk)
        targets = rule.targets(market.risk, market.returns("target_rule"), constraints.only(budgets > 0))
    return targeted(market.risk, budgets, targets, constraints, request.algorithm)


def mean_variance(request: requests.MeanVarianceRequest, market: Market) -> Allocation:
    constraints, cap = market.constraints(request.constraints), request.max_volatility
    if (rule := _rule(request)) is not None:
        if (rule.return_margin, rule.return_cap) != (TargetRule.return_margin, TargetRule.return_cap):
            detail = "Only the rule's volatility half applies here. Drop return_margin and return_cap."
            raise InvalidInput(detail, "/target_rule")
        cap = rule.max_volatility(market.risk, constraints)
    elif (request.min_return is None) == (cap is None):
        raise InvalidInput("Give exactly one of min_return, max_volatility and target_rule.", "/min_return")
    targets = Targets(market.returns("mean-variance"), request.min_return, cap)
    return markowitz.mean_variance(market.risk, targets, constraints)


def _rule(request: requests.Targeted) -> TargetRule | None:
    if request.target_rule is None:
        return None
    if request.min_return is not None or request.max_volatility is not None:
        raise InvalidInput("target_rule sets min_return and max_volatility. Give it or them, not both.", "/target_rule")
    return TargetRule(**dict(request.target_rule))


def min_risk_budget(request: requests.MinRiskBudgetRequest, market: Market) -> Allocation:
    if request.min_budgets is None and request.max_budgets is None and request.group_max_budgets is None:
        raise InvalidInput("Give at least one of min_budgets, max_budgets and group_max_budgets.", "/min_budgets")
    risk, constraints = market.risk, market.constraints(request.constraints)
    floors = market.shares(0.0 if request.min_budgets is None else request.min_budgets, "/min_budgets", 0.0)
    preferences, caps = _preferences(request, market), _caps(request, market)
    if request.abstain:
        market.returns("abstain")
        overlays.require_cash_allowed(constraints)
    if caps is None:
        found = floored(risk, floors, preferences, constraints, request.algorithm)
    else:
        found = capped_risk_budget(risk, floors, caps, preferences, constraints, request.algorithm)
    if request.abstain:
        found = overlays.abstained(found, preferences.returns)
    if request.leverage is not None:
        found = overlays.levered(found, risk, constraints, request.leverage.target_volatility, request.leverage.max)
    return found


def _preferences(request: requests.MinRiskBudgetRequest, market: Market) -> Preferences:
    returns = np.zeros(market.universe.size) if market.expected_returns is None else market.expected_returns
    preferences = Preferences(returns, request.risk_aversion)
    if request.transaction_cost is not None:
        costs = market.universe.vector(request.transaction_cost, "/transaction_cost", 0.0)
        market.universe.require(costs >= 0, request.transaction_cost, "/transaction_cost", "must not be negative")
        if costs.any():
            if market.current is None:
                detail = "transaction_cost has no effect without current_weights. Send them, or drop the cost."
                raise InvalidInput(detail, "/transaction_cost")
            current = market.current if request.leverage is None else overlays.mix_of(market.current)
            preferences = replace(preferences, costs=costs, current=current)
    if not (request.risk_aversion or returns.any() or preferences.costs is not None):
        detail = "With no risk aversion, returns or costs, every portfolio is as good as any other. Give one."
        raise InvalidInput(detail, "/risk_aversion")
    return preferences


def _caps(request: requests.MinRiskBudgetRequest, market: Market) -> Caps | None:
    each = market.shares(np.inf if request.max_budgets is None else request.max_budgets, "/max_budgets", np.inf)
    capped, groups = np.flatnonzero(np.isfinite(each)), request.group_max_budgets or {}
    if not len(capped) and not groups:
        return None
    market.require_dense("a cap on risk shares")
    return Caps(
        np.vstack([np.eye(len(each))[capped], market.membership(list(groups), "/group_max_budgets")]),
        np.append(each[capped], list(groups.values())),
        (
            *(Binding("max_budgets", market.universe.names[at], "max") for at in capped),
            *(Binding("group_max_budgets", name, "max") for name in groups),
        ),
    )


def risk_budget_fit(request: requests.RiskBudgetFitRequest, market: Market) -> Allocation:
    market.require_dense("risk-budget-fit")
    reward = request.return_weight * market.returns("return_weight") if request.return_weight else None
    budgets, constraints = market.budgets(request.budgets), market.constraints(request.constraints)
    return fit(market.risk, budgets, constraints, request.formulation, reward, request.volatility_weight)


def min_variance(request: requests.MinVarianceRequest, market: Market) -> Allocation:
    return markowitz.min_variance(market.risk, market.constraints(request.constraints))


def max_diversification(request: requests.MaxDiversificationRequest, market: Market) -> Allocation:
    return diversification.max_diversification(market.risk, market.constraints(request.constraints))


def max_decorrelation(request: requests.MaxDecorrelationRequest, market: Market) -> Allocation:
    return diversification.max_decorrelation(market.risk, market.constraints(request.constraints))


def inverse_volatility(request: requests.InverseVolatilityRequest, market: Market) -> Allocation:
    return diversification.inverse_volatility(market.risk, market.budgets(request.budgets))


def equal_weight(request: requests.EqualWeightRequest, market: Market) -> Allocation:
    return diversification.equal_weight(market.budgets(request.budgets))
