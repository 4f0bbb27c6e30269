"""Each allocation's fields, read into a call of its method."""

from dataclasses import replace
from functools import partial

import numpy as np

from riskbudget.core.allocation import Allocation, Binding
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.decomposition import dependent_factors, least_covariance
from riskbudget.core.methods import diversification
from riskbudget.core.methods import mean_variance as markowitz
from riskbudget.core.methods.factor_risk_budget import FactorBudgets
from riskbudget.core.methods.factor_risk_budget import factor_risk_budget as factor_budgeted
from riskbudget.core.methods.fit import risk_budget_fit as fit
from riskbudget.core.methods.hrp import hrp as hierarchical
from riskbudget.core.methods.mean_variance import TargetRule, Targets
from riskbudget.core.methods.min_risk_budget import Preferences, overlays
from riskbudget.core.methods.min_risk_budget import min_risk_budget as floored
from riskbudget.core.methods.min_risk_budget.caps import Caps, capped_risk_budget
from riskbudget.core.methods.rbmv import rbmv as targeted
from riskbudget.core.methods.risk_budget import risk_budget as budgeted
from riskbudget.core.methods.risk_budget.sign_search import sign_search
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, listed, pointer_to, quoted
from riskbudget.ingest.labels import Universe
from riskbudget.operations.mandate import Mandate
from riskbudget.operations.market import SMALLEST_BUDGET, Market
from riskbudget.schemas import requests

NOT_WITH_LEVERAGE = ("max_turnover", "max_tracking_error", "max_gross", "total_weight")


def risk_budget(request: requests.RiskBudgetRequest, market: Market) -> Allocation:
    if request.contraction is not None and request.algorithm != "fixed_point":
        raise InvalidInput("contraction needs algorithm fixed_point. Set that, or drop it.", "/contraction")
    budgets = market.budgets(request.budgets) if request.group_budgets is None else _by_group(request, market)
    measure, contraction = market.measure(request), request.contraction or 0.5
    if isinstance(request.signs, str):
        mandate = Mandate(request, market)
        if mandate.constraints.shape_the_mix or not measure.is_quadratic:
            other = "constraints on the mix" if measure.is_quadratic else f"risk_measure {measure.name}"
            raise InvalidInput(f'signs "search" cannot be combined with {other}. Give each sign instead.', "/signs")
        return _scaled(sign_search(market.risk, budgets, request.algorithm, contraction), mandate)
    mandate = Mandate(request, market, request.signs)
    measure = mandate.measure()
    method = partial(
        budgeted, mandate.risk, budgets, measure=measure, algorithm=request.algorithm, contraction=contraction
    )
    return mandate.solve(lambda constraints: method(constraints=constraints), held=budgets > 0)


def _scaled(mix: Allocation, mandate: Mandate) -> Allocation:
    """For a method whose mix no limit shapes."""
    return mandate.solve(lambda constraints: constraints.measured(mix, mandate.risk, constraints.total * mix.weights))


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
    mandate, budgets, rule = Mandate(request, market, request.signs), market.budgets(request.budgets), _rule(request)
    targets = mandate.targets("target_rule" if rule else None if request.min_return is None else "min_return")
    mandate.constraints.require_long_only(market.risk)

    def method(constraints: Constraints) -> Allocation:
        chosen = targets if rule is None else rule.set_on(targets, mandate.risk, constraints.only(budgets > 0))
        found = targeted(mandate.risk, budgets, chosen, constraints, request.algorithm, mandate.measure())
        return _noting_idle_costs(found, chosen)

    return mandate.solve(method, held=budgets > 0, targets=targets)


def mean_variance(request: requests.MeanVarianceRequest, market: Market) -> Allocation:
    if request.target_volatility is not None:
        detail = (
            "mean-variance takes no target_volatility. Use max_volatility, with total_weight to hold cash or borrow."
        )
        raise InvalidInput(detail, "/target_volatility")
    mandate, rule = Mandate(request, market, may_be_neutral=True), _rule(request)
    if rule is None and (request.min_return is None) == (request.max_volatility is None):
        raise InvalidInput("Give exactly one of min_return, max_volatility and target_rule.", "/min_return")
    if rule is not None and (rule.return_margin, rule.return_cap) != (TargetRule.return_margin, TargetRule.return_cap):
        detail = "Only the rule's volatility half applies here. Drop return_margin and return_cap."
        raise InvalidInput(detail, "/target_rule")
    targets = mandate.targets("mean-variance")

    def method(constraints: Constraints) -> Allocation:
        chosen = (
            targets if rule is None else replace(targets, max_volatility=rule.max_volatility(market.risk, constraints))
        )
        found = markowitz.mean_variance(market.risk, chosen, constraints)
        return found if chosen.min_return is None else _noting_idle_costs(found, chosen)

    return mandate.solve(method, targets=targets)


def _noting_idle_costs(found: Allocation, targets: Targets) -> Allocation:
    if targets.costs is None or any(each.kind == "min_return" for each in found.binding):
        return found
    return found.warn(
        "cost_has_no_effect",
        "transaction_cost counts only against the return target, and no such target binds. To trade less, set "
        "constraints.max_turnover.",
    )


def _rule(request: requests.Targeted) -> TargetRule | None:
    if request.target_rule is None:
        return None
    if request.min_return is not None or request.max_volatility is not None:
        raise InvalidInput("target_rule sets min_return and max_volatility. Give it or them, not both.", "/target_rule")
    return TargetRule(**dict(request.target_rule))


def min_risk_budget(request: requests.MinRiskBudgetRequest, market: Market) -> Allocation:
    if request.min_budgets is None and request.max_budgets is None and request.group_max_budgets is None:
        raise InvalidInput("Give at least one of min_budgets, max_budgets and group_max_budgets.", "/min_budgets")
    mandate, risk = Mandate(request, market), market.risk
    floors = market.shares(0.0 if request.min_budgets is None else request.min_budgets, "/min_budgets", 0.0)
    preferences, caps = _preferences(request, market), _caps(request, market)
    if request.leverage is not None and request.constraints is not None:
        for name in (name for name in NOT_WITH_LEVERAGE if getattr(request.constraints, name) is not None):
            detail = f"leverage scales the weights after they are chosen, so it cannot keep to {name}."
            raise InvalidInput(f"{detail} Use target_volatility instead, with max_gross to borrow.", "/leverage")
    if request.abstain:
        market.returns("abstain")
        overlays.require_cash_allowed(mandate.constraints)

    def method(constraints: Constraints) -> Allocation:
        if caps is None:
            return floored(risk, floors, preferences, constraints, request.algorithm)
        return capped_risk_budget(risk, floors, caps, preferences, constraints, request.algorithm)

    found = mandate.solve(method, floors=floors)
    if request.abstain:
        found = overlays.abstained(found, preferences.returns)
    if (leverage := request.leverage) is not None:
        found = overlays.levered(found, risk, mandate.constraints, leverage.target_volatility, leverage.max)
    return found


def _preferences(request: requests.MinRiskBudgetRequest, market: Market) -> Preferences:
    returns = np.zeros(market.universe.size) if market.expected_returns is None else market.expected_returns
    if (costs := market.costs(request.transaction_cost)) is not None:
        current = costs.anchor if request.leverage is None else overlays.mix_of(costs.anchor)
        return Preferences(returns, request.risk_aversion, costs.prices, current)
    if not (request.risk_aversion or returns.any()):
        detail = "With no risk aversion, returns or costs, every portfolio is as good as any other. Give one."
        raise InvalidInput(detail, "/risk_aversion")
    return Preferences(returns, request.risk_aversion)


def _caps(request: requests.MinRiskBudgetRequest, market: Market) -> Caps | None:
    if request.max_budgets is None and request.group_max_budgets is None:
        return None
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


def factor_risk_budget(request: requests.FactorRiskBudgetRequest, market: Market) -> Allocation:
    if request.budgets is not None and request.factor_importance == 1:
        detail = (
            "budgets has no effect while factor_importance is 1. Lower that, or use factor_budgets for the factors."
        )
        raise InvalidInput(detail, "/budgets")
    mandate, factors = Mandate(request, market), _factor_budgets(request, market)
    budgets = market.budgets(request.budgets)
    try:
        return mandate.solve(partial(factor_budgeted, market.risk, factors, budgets), held=budgets > 0)
    except Infeasible as error:  # An eased limit must leave room for the exposures too.
        raise mandate.with_remedies(error, factors.exposed(mandate.constraints.only(budgets > 0)), None, None) from None


def _factor_budgets(request: requests.FactorRiskBudgetRequest, market: Market) -> FactorBudgets:
    if (model := market.model.factors) is None:
        detail = (
            "factor-risk-budget needs loadings. Send the market as factor_model, or as history with factor_returns."
        )
        raise InvalidInput(detail, "/factor_model")
    of_factors = replace(market, universe=Universe(len(model.names), model.names, "factor"))
    shares = of_factors.shares(1.0 if request.factor_budgets is None else request.factor_budgets, "/factor_budgets")
    if not shares.any():
        raise InvalidInput("Every factor's budget is 0. Make at least one positive.", "/factor_budgets")
    if dependent := dependent_factors(model.loadings):
        detail = (
            f"The loadings on {listed([model.names[at] for at in dependent])} are linearly dependent over these "
            f"{market.universe.size} assets, so no shares are defined. Remove one such factor, or add assets."
        )
        if market.universe.is_partial:  # More assets may be in play at the next rebalance.
            raise NoSolution(detail)
        raise InvalidInput(
            detail, "/factor_model/loadings" if market.model.series is None else "/history/factor_returns"
        )
    least = least_covariance(market.risk, model.loadings, model.covariance)
    return FactorBudgets(model.names, model.loadings, least, shares / shares.sum(), request.factor_importance)


def risk_budget_fit(request: requests.RiskBudgetFitRequest, market: Market) -> Allocation:
    market.require_dense("risk-budget-fit")
    reward = request.return_weight * market.returns("return_weight") if request.return_weight else None
    budgets, formulation = market.budgets(request.budgets), request.formulation
    return Mandate(request, market).solve(
        lambda constraints: fit(market.risk, budgets, constraints, formulation, reward, request.volatility_weight)
    )


def min_variance(request: requests.MinVarianceRequest, market: Market) -> Allocation:
    return Mandate(request, market).solve(partial(markowitz.min_variance, market.risk))


def max_diversification(request: requests.MaxDiversificationRequest, market: Market) -> Allocation:
    return Mandate(request, market).solve(partial(diversification.max_diversification, market.risk))


def max_decorrelation(request: requests.MaxDecorrelationRequest, market: Market) -> Allocation:
    return Mandate(request, market).solve(partial(diversification.max_decorrelation, market.risk))


def inverse_volatility(request: requests.InverseVolatilityRequest, market: Market) -> Allocation:
    mix = diversification.inverse_volatility(market.risk, market.budgets(request.budgets))
    return _scaled(mix, Mandate(request, market))


def equal_weight(request: requests.EqualWeightRequest, market: Market) -> Allocation:
    return _scaled(diversification.equal_weight(market.budgets(request.budgets)), Mandate(request, market))


def hrp(request: requests.HrpRequest, market: Market) -> Allocation:
    market.require_dense("hrp")
    mandate = Mandate(request, market)
    return _scaled(hierarchical(market.risk, request.linkage), mandate)
