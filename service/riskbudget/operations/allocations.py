"""Each allocation's fields, read into a call of its method."""

from dataclasses import replace
from functools import partial

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.decomposition import dependent_factors, least_covariance
from riskbudget.core.mandate import Mandate
from riskbudget.core.methods import diversification, tracking
from riskbudget.core.methods import mean_variance as markowitz
from riskbudget.core.methods.factor_risk_budget import FactorBudgets
from riskbudget.core.methods.factor_risk_budget import factor_risk_budget as factor_budgeted
from riskbudget.core.methods.fit import risk_budget_fit as fit
from riskbudget.core.methods.hrp import hrp as hierarchical
from riskbudget.core.methods.mandated import MandatedSolve
from riskbudget.core.methods.mean_variance import TargetRule, Targets
from riskbudget.core.methods.min_risk_budget import Preferences, overlays
from riskbudget.core.methods.min_risk_budget import min_risk_budget as floored
from riskbudget.core.methods.min_risk_budget.caps import Caps, capped_risk_budget
from riskbudget.core.methods.rbmv import rbmv as targeted
from riskbudget.core.methods.risk_budget import risk_budget as budgeted
from riskbudget.core.methods.risk_budget.sign_search import sign_search
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, listed, pointer_to, quoted
from riskbudget.ingest.labels import Universe
from riskbudget.operations.market import SMALLEST_BUDGET, Market
from riskbudget.schemas import requests
from riskbudget.schemas.market import MarketFields

DEFAULT_CONTRACTION = 0.5


def risk_budget(request: requests.RiskBudgetRequest, market: Market, mandate: Mandate) -> Allocation:
    if request.contraction is not None and request.algorithm != "fixed_point":
        raise InvalidInput("contraction needs algorithm fixed_point. Set that, or drop it.", "/contraction")
    budgets = _risk_budgets(request, market)
    measure = market.measure(request)
    contraction = request.contraction or DEFAULT_CONTRACTION
    solve = MandatedSolve(mandate)
    if isinstance(request.signs, str):
        if mandate.constraints.shape_the_mix or not measure.is_quadratic:
            other = "constraints on the mix" if measure.is_quadratic else f"risk_measure {measure.name}"
            raise InvalidInput(f'signs "search" cannot be combined with {other}. Give each sign instead.', "/signs")
        return _scaled(sign_search(market.risk, budgets, request.algorithm, contraction), mandate)

    def method(constraints: Constraints) -> Allocation:
        return budgeted(
            solve.risk,
            budgets,
            measure=solve.on_sizes(measure),
            constraints=constraints,
            algorithm=request.algorithm,
            contraction=contraction,
        )

    return solve.run(method, held=budgets > 0)


def _scaled(mix: Allocation, mandate: Mandate) -> Allocation:
    """For a method whose mix no limit shapes."""
    solve = MandatedSolve(mandate)
    return solve.run(lambda constraints: constraints.measured(mix, solve.risk, constraints.total * mix.weights))


def risk_budget_as_rbmv(request: requests.RiskBudgetRequest, market: Market, mandate: Mandate) -> Allocation:
    """The same budgets under the same limits, in the sense that always has an answer if the limits can be met."""
    budgets = _risk_budgets(request, market)
    solve = MandatedSolve(mandate)
    measure = solve.on_sizes(market.measure(request))
    return solve.run(partial(targeted, solve.risk, budgets, Targets(), measure=measure), held=budgets > 0)


def binding_budgets(request: MarketFields, market: Market) -> Vector | None:
    """The budgets of a method that gives no weight to an asset without one."""
    if isinstance(request, requests.RiskBudgetRequest):
        return _risk_budgets(request, market)
    if isinstance(request, requests.RbmvRequest | requests.FactorRiskBudgetRequest):
        return market.budgets(request.budgets)
    return None


def _risk_budgets(request: requests.RiskBudgetRequest, market: Market) -> Vector:
    """Each asset's own, or else its group's share, split equally among the members."""
    if request.group_budgets is None:
        return market.budgets(request.budgets)
    if request.budgets is not None:
        raise InvalidInput("Give budgets or group_budgets, not both.", "/group_budgets")
    names = market.universe.names
    budgets = np.full(len(names), np.nan)
    for name, share in request.group_budgets.items():
        members = market.group(name, "/group_budgets")
        # An account or a backtest rescales its budgets over what it can hold. A pick must not lose one unseen.
        if share and not len(members) and not market.universe.is_partial:
            detail = f"None of the assets picked is in group {quoted(name)}. Pick one, or give it a share of 0."
            raise InvalidInput(detail, pointer_to("group_budgets", name))
        twice = members[~np.isnan(budgets[members])]
        if len(twice):
            detail = f"Asset {quoted(names[twice[0]])} is in two budgeted groups. Keep it in one, or use budgets."
            raise InvalidInput(detail, pointer_to("group_budgets", name))
        if 0 < share < SMALLEST_BUDGET * sum(request.group_budgets.values()):
            raise InvalidInput("This share is too small to solve for. Use 0.", pointer_to("group_budgets", name))
        # A member that an account cannot hold leaves its part to the others, as one outside its universe does.
        sharing = members if market.barred is None else members[~market.barred[members]]
        budgets[members] = share / max(len(sharing), 1)
    if market.barred is not None:
        budgets[market.barred] = 0.0
    left = np.flatnonzero(np.isnan(budgets))
    if len(left):
        detail = f"No budgeted group holds {listed([names[at] for at in left])}. Add one, with a share of 0 if need be."
        raise InvalidInput(detail, "/group_budgets")
    return market.as_budgets(budgets, "Every group's share is 0.", "/group_budgets")


def rbmv(request: requests.RbmvRequest, market: Market, mandate: Mandate) -> Allocation:
    budgets = market.budgets(request.budgets)
    rule = _rule(request)
    if rule is not None or request.min_return is not None:
        market.returns("min_return" if rule is None else "target_rule")
    solve = MandatedSolve(mandate)
    solve.constraints.require_long_only(market.risk)
    measure = solve.on_sizes(market.measure(request))

    def method(constraints: Constraints) -> Allocation:
        targets = solve.targets
        if rule is not None:
            targets = rule.set_on(targets, solve.risk, constraints.only(budgets > 0))
        found = targeted(solve.risk, budgets, targets, constraints, request.algorithm, measure)
        return _noting_idle_costs(found, targets)

    return solve.run(method, held=budgets > 0)


def mean_variance(request: requests.MeanVarianceRequest, market: Market, mandate: Mandate) -> Allocation:
    rule = _rule(request)
    if rule is None and (request.min_return is None) == (request.max_volatility is None):
        raise InvalidInput("Give exactly one of min_return, max_volatility and target_rule.", "/min_return")
    if rule is not None and (rule.return_margin, rule.return_cap) != (TargetRule.return_margin, TargetRule.return_cap):
        detail = "Only the rule's volatility half applies here. Drop return_margin and return_cap."
        raise InvalidInput(detail, "/target_rule")
    market.returns("mean-variance")

    def method(constraints: Constraints) -> Allocation:
        targets = mandate.targets
        if rule is not None:
            targets = replace(targets, max_volatility=rule.max_volatility(market.risk, constraints))
        found = markowitz.mean_variance(market.risk, targets, constraints)
        return found if targets.min_return is None else _noting_idle_costs(found, targets)

    return MandatedSolve(mandate).run(method)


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


def min_risk_budget(request: requests.MinRiskBudgetRequest, market: Market, mandate: Mandate) -> Allocation:
    if request.min_budgets is None and request.max_budgets is None and request.group_max_budgets is None:
        raise InvalidInput("Give at least one of min_budgets, max_budgets and group_max_budgets.", "/min_budgets")
    risk = market.risk
    preferences = _preferences(request, mandate)
    floors = np.zeros(len(risk)) if mandate.floors is None else mandate.floors
    if request.abstain:
        market.returns("abstain")
        overlays.require_cash_allowed(mandate.constraints)

    def method(constraints: Constraints) -> Allocation:
        if mandate.caps is None:
            return floored(risk, floors, preferences, constraints, request.algorithm)
        caps = Caps(mandate.caps.members, mandate.caps.caps, mandate.caps.labels)
        return capped_risk_budget(risk, floors, caps, preferences, constraints, request.algorithm)

    found = MandatedSolve(mandate).run(method)
    if request.abstain:
        found = overlays.abstained(found, preferences.returns)
    return with_leverage(found, request, mandate)


def with_leverage(found: Allocation, request: requests.MinRiskBudgetRequest, mandate: Mandate) -> Allocation:
    """Scaled as the field `leverage` asks, if it is given."""
    leverage = request.leverage
    if leverage is None:
        return found
    assert mandate.total is not None
    assert mandate.risk is not None
    most = min(leverage.max, mandate.total.most) / mandate.constraints.total
    return overlays.levered(found, mandate.risk, mandate.constraints, leverage.target_volatility, most)


def _preferences(request: requests.MinRiskBudgetRequest, mandate: Mandate) -> Preferences:
    returns = mandate.targets.returns
    costs = mandate.targets.costs
    if returns is None:
        returns = np.zeros(len(mandate.names))
    if costs is not None:
        current = costs.anchor if request.leverage is None else overlays.mix_of(costs.anchor)
        return Preferences(returns, request.risk_aversion, costs.prices, current)
    if not (request.risk_aversion or returns.any()):
        detail = "With no risk aversion, returns or costs, every portfolio is as good as any other. Give one."
        raise InvalidInput(detail, "/risk_aversion")
    return Preferences(returns, request.risk_aversion)


def factor_risk_budget(request: requests.FactorRiskBudgetRequest, market: Market, mandate: Mandate) -> Allocation:
    if request.budgets is not None and request.factor_importance == 1:
        detail = (
            "budgets has no effect while factor_importance is 1. Lower that, or use factor_budgets for the factors."
        )
        raise InvalidInput(detail, "/budgets")
    solve = MandatedSolve(mandate)
    factors = _factor_budgets(request, market)
    budgets = market.budgets(request.budgets)
    try:
        return solve.run(partial(factor_budgeted, market.risk, factors, budgets), held=budgets > 0)
    except Infeasible as error:  # An eased limit must leave room for the exposures too.
        raise solve.with_remedies(error, factors.exposed(mandate.constraints.only(budgets > 0))) from None


def _factor_budgets(request: requests.FactorRiskBudgetRequest, market: Market) -> FactorBudgets:
    model = market.model.factors
    if model is None:
        detail = (
            "factor-risk-budget needs loadings. Send the market as factor_model, or as history with factor_returns."
        )
        raise InvalidInput(detail, "/factor_model")
    of_factors = replace(market, universe=Universe(len(model.names), model.names, "factor"))
    shares = of_factors.shares(1.0 if request.factor_budgets is None else request.factor_budgets, "/factor_budgets")
    if not shares.any():
        raise InvalidInput("Every factor's budget is 0. Make at least one positive.", "/factor_budgets")
    dependent = dependent_factors(model.loadings)
    if dependent:
        detail = (
            f"The loadings on {listed([model.names[at] for at in dependent])} are linearly dependent over these "
            f"{market.universe.size} assets, so no shares are defined. Remove one such factor, or add assets."
        )
        if market.universe.is_partial:  # More assets may be in play at the next rebalance.
            raise NoSolution(detail)
        form = market.model.pointer
        raise InvalidInput(detail, form + {"/factor_model": "/loadings", "/history": "/factor_returns"}.get(form, ""))
    least = least_covariance(market.risk, model.loadings, model.covariance)
    return FactorBudgets(model.names, model.loadings, least, shares / shares.sum(), request.factor_importance)


def risk_budget_fit(request: requests.RiskBudgetFitRequest, market: Market, mandate: Mandate) -> Allocation:
    market.require_dense("risk-budget-fit")
    reward = request.return_weight * market.returns("return_weight") if request.return_weight else None
    budgets = market.budgets(request.budgets)
    formulation = request.formulation
    return MandatedSolve(mandate).run(
        lambda constraints: fit(market.risk, budgets, constraints, formulation, reward, request.volatility_weight)
    )


def min_variance(request: requests.MinVarianceRequest, market: Market, mandate: Mandate) -> Allocation:
    return MandatedSolve(mandate).run(partial(markowitz.min_variance, market.risk))


def max_diversification(request: requests.MaxDiversificationRequest, market: Market, mandate: Mandate) -> Allocation:
    return MandatedSolve(mandate).run(partial(diversification.max_diversification, market.risk))


def max_decorrelation(request: requests.MaxDecorrelationRequest, market: Market, mandate: Mandate) -> Allocation:
    return MandatedSolve(mandate).run(partial(diversification.max_decorrelation, market.risk))


def min_tracking_error(request: requests.MinTrackingErrorRequest, market: Market, mandate: Mandate) -> Allocation:
    if market.benchmark is None:
        raise InvalidInput("min-tracking-error needs benchmark_weights. Send them.", "/benchmark_weights")
    return MandatedSolve(mandate).run(partial(tracking.min_tracking_error, market.risk, market.benchmark))


def inverse_volatility(request: requests.InverseVolatilityRequest, market: Market, mandate: Mandate) -> Allocation:
    mix = diversification.inverse_volatility(market.risk, market.budgets(request.budgets))
    return _scaled(mix, mandate)


def equal_weight(request: requests.EqualWeightRequest, market: Market, mandate: Mandate) -> Allocation:
    return _scaled(diversification.equal_weight(market.budgets(request.budgets)), mandate)


def hrp(request: requests.HrpRequest, market: Market, mandate: Mandate) -> Allocation:
    market.require_dense("hrp")
    return _scaled(hierarchical(market.risk, request.linkage), mandate)
