"""Benchmarks that need no expected returns."""

from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import BUDGET_ACCURACY, Allocation
from riskbudget.core.arrays import Vector, as_shares
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import require_feasible
from riskbudget.core.constraints.targets import NetReturn
from riskbudget.core.convex.program import Program
from riskbudget.core.convex.solve import solve
from riskbudget.core.methods.mean_variance import max_return, min_variance
from riskbudget.core.methods.newton import naive
from riskbudget.core.risk_models import NEARLY_RISKLESS, RiskModel
from riskbudget.errors import NoSolution

NO_CORRELATION = "It has no correlation with anything: leave it out."


def max_diversification(risk: RiskModel, constraints: Constraints) -> Allocation:
    """maximise Σwᵢσᵢ / σ(w), as: minimise xᵀΣx with Σxᵢσᵢ = 1 and the constraints on w = x/Σx."""
    risk.require_risk(~constraints.pinned, NO_CORRELATION)

    def explain() -> None:
        require_feasible(constraints, risk)
        most_volatile = max_return(risk, NetReturn(risk.volatilities), constraints, None)
        if most_volatile.weights @ risk.volatilities <= 0:
            raise NoSolution("No allowed portfolio has a positive weighted volatility. Force fewer shorts.")

    region = constraints.region().homogenised().with_row(risk.volatilities, 1.0, equal=True)
    best = solve(Program(risk, region, variance=1.0), 1 / (len(risk) * risk.divisors), explain)
    x = best.point.x
    found = constraints.allocation(best)
    if risk.is_riskless(x, NEARLY_RISKLESS):
        raise NoSolution(
            "An allowed portfolio has zero variance, so the diversification ratio has no maximum. Estimate the "
            "covariance with more data or shrinkage, or tighten the constraints."
        )
    return replace(found, objective=float(x @ risk.volatilities) / risk.volatility(x))


def max_decorrelation(risk: RiskModel, constraints: Constraints) -> Allocation:
    """minimise wᵀCw, for the correlation matrix C, such that Σw = total and the constraints hold."""
    risk.require_risk(~constraints.pinned, NO_CORRELATION)
    return min_variance(risk.correlation(), constraints)


def inverse_volatility(risk: RiskModel, budgets: Vector) -> Allocation:
    """wᵢ ∝ √bᵢ/σᵢ: the risk-budget portfolio if correlations are ignored."""
    budgets = as_shares(budgets, len(risk), "budgets")
    held = budgets > 0
    risk.require_risk(held, "Its inverse is infinite: give it a budget of 0, or leave it out.")
    weights = naive(risk, budgets)
    own_variances = (weights * risk.volatilities)[held] ** 2
    shares = own_variances / own_variances.sum()
    return _closed_form(weights, float(np.abs(shares / budgets[held] - 1).max()))


def equal_weight(budgets: Vector) -> Allocation:
    """Weight budgeting: wᵢ = bᵢ."""
    return _closed_form(budgets, 0.0)


def _closed_form(weights: Vector, residual: float) -> Allocation:
    violation = abs(float(weights.sum()) - 1)
    return Allocation(weights, "closed_form", residual=residual, violation=violation).verified(BUDGET_ACCURACY)
