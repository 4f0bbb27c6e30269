"""Weights as the reply that every portfolio gets."""

from typing import Any

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector, dot, gross_of, sum_of
from riskbudget.core.decomposition import (
    NO_RISK_BELOW,
    ActiveRisk,
    Decomposition,
    active_risk,
    decompose,
    dependent_factors,
    effective_assets,
    exposure_shares,
    factor_shares,
    gini,
    least_covariance,
)
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.core.methods.factor_risk_budget import FactorAllocation
from riskbudget.operations.market import Market
from riskbudget.schemas import replies
from riskbudget.schemas.requests import DecompositionRequest

# Less cash than this is the rounding of the weights' sum.
NO_CASH = 1e-11


def portfolio_fields(
    market: Market, weights: Vector, measure: Measure = VOLATILITY, marginal: Vector | None = None
) -> dict[str, Any]:
    """The fields of `replies.Portfolio`, less its diagnostics and warnings."""
    parts = decompose(market.risk, weights, measure, marginal)
    active = None if market.benchmark is None else active_risk(market.risk, weights, market.benchmark)
    return {
        "assets": market.universe.names,
        "weights": weights,
        "cash_weight": _cash_weight(weights),
        "amounts": None if market.capital is None else weights * market.capital,
        "risk": _risk(market, weights, measure, parts, active),
        "summary": _summary(market, weights, parts, active),
    }


def summary_fields(market: Market, weights: Vector, measure: Measure) -> dict[str, Any]:
    """The fields of `replies.Summary` alone."""
    active = None if market.benchmark is None else active_risk(market.risk, weights, market.benchmark)
    return _summary(market, weights, decompose(market.risk, weights, measure), active)


def _cash_weight(weights: Vector) -> float:
    cash = 1 - sum_of(weights)
    return cash if abs(cash) > NO_CASH else 0.0


def _risk(
    market: Market, weights: Vector, measure: Measure, parts: Decomposition, active: ActiveRisk | None
) -> dict[str, Any]:
    """The fields of `replies.Risk`."""
    groups = None
    if market.groups.members and parts.relative is not None:
        groups = {name: float(parts.relative[members].sum()) for name, members in market.groups.members.items()}
    model = market.model.factors
    of_factors = None
    if model is not None and parts.volatility:
        of_factors = factor_shares(model.loadings, model.covariance, weights, parts.volatility**2)
    return {
        "measure": measure.name,
        "total": parts.total,
        "marginal": parts.marginal,
        "contributions": parts.contributions,
        "relative": parts.relative,
        "betas": parts.betas,
        "groups": groups,
        "factors": _by_factor(market, of_factors),
        "specific": None if of_factors is None else 1 - sum_of(of_factors),
        "exposures": None if model is None else _by_factor(market, weights @ model.loadings),
        "active": None if active is None else active.shares,
    }


def _summary(market: Market, weights: Vector, parts: Decomposition, active: ActiveRisk | None) -> dict[str, Any]:
    """The fields of `replies.Summary`."""
    expected = sharpe = None
    if market.expected_returns is not None:
        expected = dot(market.expected_returns, weights) + _cash_weight(weights) * market.risk_free_rate
        if parts.volatility:
            sharpe = (expected - market.risk_free_rate) / parts.volatility
    return {
        "volatility": parts.volatility,
        "expected_return": expected,
        "sharpe_ratio": sharpe,
        "diversification_ratio": parts.diversification_ratio,
        "weight_gini": gini(weights),
        "risk_gini": parts.gini,
        "effective_assets": effective_assets(weights),
        "turnover": None if market.current is None else gross_of(weights - market.current),
        "tracking_error": None if active is None else active.tracking_error,
    }


def _by_factor(market: Market, values: Vector | None) -> dict[str, float] | None:
    model = market.model.factors
    return None if model is None or values is None else dict(zip(model.names, values.tolist(), strict=True))


def allocation_fields(
    market: Market, found: Allocation, seconds: float, measure: Measure = VOLATILITY
) -> dict[str, Any]:
    """The fields of `replies.Allocation`."""
    fields = portfolio_fields(market, found.weights, measure, found.marginal)
    if isinstance(found, FactorAllocation):
        fields["risk"]["factor_shares"] = _by_factor(market, found.factor_shares)
    fields["warnings"] = [*market.warnings_with(measure), *found.warnings]
    fields["diagnostics"] = {
        "condition_number": market.model.condition_number,
        "status": found.status,
        "algorithm": found.algorithm,
        "iterations": found.iterations,
        "refinement_steps": found.refinement_steps,
        "fell_back": found.fell_back,
        "solve_seconds": seconds,
        "objective": found.objective,
        "residual": found.residual,
        "constraint_violation": found.violation,
        "binding": found.binding,
        "duals": found.duals,
        "targets": found.targets,
    }
    return fields


def decomposition(request: DecompositionRequest, market: Market) -> replies.Portfolio:
    return decomposed(market, market.weights(request.weights, "/weights"), market.measure(request))


def decomposed(market: Market, weights: Vector, measure: Measure) -> replies.Portfolio:
    """Any weights, with their risk split among the assets, the groups and the factors."""
    fields = portfolio_fields(market, weights, measure)
    fields["warnings"] = market.warnings_with(measure)
    model = market.model.factors
    if model is not None and not dependent_factors(model.loadings):
        exposures = weights @ model.loadings
        # A hedged portfolio's exposures are rounding, and their shares would be noise.
        exposures *= np.abs(exposures) > NO_RISK_BELOW * (np.abs(weights) @ np.abs(model.loadings))
        shares = exposure_shares(least_covariance(market.risk, model.loadings, model.covariance), exposures)
        fields["risk"]["factor_shares"] = _by_factor(market, shares)
    diagnostics = {"condition_number": market.model.condition_number}
    return replies.Portfolio.model_validate({**fields, "diagnostics": diagnostics})
