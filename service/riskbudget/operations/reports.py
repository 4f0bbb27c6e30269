"""Weights as the reply that every portfolio gets."""

from typing import Any

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.decomposition import (
    NOISE,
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
    groups = factors = specific = expected = sharpe = None
    if market.groups and parts.relative is not None:
        groups = {name: float(parts.relative[members].sum()) for name, members in market.groups.items()}
    if (model := market.model.factors) is not None and parts.volatility:
        shares = factor_shares(model.loadings, model.covariance, weights, parts.volatility**2)
        factors, specific = _by_factor(market, shares), 1 - float(shares.sum())
    active = None if market.benchmark is None else active_risk(market.risk, weights, market.benchmark)
    cash = 1 - float(weights.sum())
    cash = cash if abs(cash) > NO_CASH else 0.0
    if market.expected_returns is not None:
        expected = float(market.expected_returns @ weights) + cash * market.risk_free_rate
        sharpe = (expected - market.risk_free_rate) / parts.volatility if parts.volatility else None
    return {
        "assets": market.universe.names,
        "weights": weights,
        "cash_weight": cash,
        "amounts": None if market.capital is None else weights * market.capital,
        "risk": {
            "measure": measure.name,
            "total": parts.total,
            "marginal": parts.marginal,
            "contributions": parts.contributions,
            "relative": parts.relative,
            "betas": parts.betas,
            "groups": groups,
            "factors": factors,
            "specific": specific,
            "exposures": model and _by_factor(market, weights @ model.loadings),
            "active": active and active.relative,
        },
        "summary": {
            "volatility": parts.volatility,
            "expected_return": expected,
            "sharpe_ratio": sharpe,
            "diversification_ratio": parts.diversification_ratio,
            "weight_gini": gini(weights),
            "risk_gini": parts.gini,
            "effective_assets": effective_assets(weights),
            "turnover": None if market.current is None else float(np.abs(weights - market.current).sum()),
            "tracking_error": active and active.volatility,
        },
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
    weights, measure = market.weights(request.weights, "/weights"), market.measure(request)
    fields = portfolio_fields(market, weights, measure)
    fields["warnings"] = market.warnings_with(measure)
    if (model := market.model.factors) is not None and not dependent_factors(model.loadings):
        exposures = weights @ model.loadings
        # A hedged portfolio's exposures are rounding, and their shares would be noise.
        exposures *= np.abs(exposures) > NOISE * (np.abs(weights) @ np.abs(model.loadings))
        shares = exposure_shares(least_covariance(market.risk, model.loadings, model.covariance), exposures)
        fields["risk"]["factor_shares"] = _by_factor(market, shares)
    diagnostics = {"condition_number": market.model.condition_number}
    return replies.Portfolio.model_validate({**fields, "diagnostics": diagnostics})
