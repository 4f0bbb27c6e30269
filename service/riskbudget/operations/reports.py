"""Weights as the reply that every portfolio gets."""

from typing import Any

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.decomposition import active_risk, decompose, effective_assets, factor_shares, gini
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.operations.market import Market
from riskbudget.schemas import replies
from riskbudget.schemas.requests import DecompositionRequest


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
        factors, specific = dict(zip(model.names, shares.tolist(), strict=True)), 1 - float(shares.sum())
    active = None if market.benchmark is None else active_risk(market.risk, weights, market.benchmark)
    cash = 1 - float(weights.sum())
    cash = cash if abs(cash) > 1e-11 else 0.0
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


def allocation_fields(
    market: Market, found: Allocation, seconds: float, measure: Measure = VOLATILITY
) -> dict[str, Any]:
    """The fields of `replies.Allocation`."""
    fields = portfolio_fields(market, found.weights, measure, found.marginal)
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
    fields = portfolio_fields(market, weights, measure) | {"warnings": market.warnings_with(measure)}
    diagnostics = {"condition_number": market.model.condition_number}
    return replies.Portfolio.model_validate({**fields, "diagnostics": diagnostics})
