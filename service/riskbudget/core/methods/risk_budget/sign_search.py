"""The long/short risk-budget portfolio with the lowest volatility."""

from dataclasses import replace
from itertools import product

import numpy as np

from riskbudget.core.allocation import BUDGET_ACCURACY, LOOSEST, Allocation
from riskbudget.core.arrays import Vector, as_shares
from riskbudget.core.methods.newton import budget_error, naive, newton
from riskbudget.core.methods.risk_budget import NO_RISK_TO_BUDGET, risk_budget
from riskbudget.core.risk_models import RiskModel

EXHAUSTIVE_UP_TO = 12
# An answer with less than this share of its undiversified variance must be exact to count.
SUSPECT_VARIANCE = 1e-4
# An orthant with no answer takes as long as this many trials.
FAILED_TRIAL = 30
# A flip must lower the volatility by this share, so that rounding cannot make the search cycle.
LEAST_GAIN = 1e-9


def sign_search(risk: RiskModel, budgets: Vector, algorithm: str = "auto", contraction: float = 0.5) -> Allocation:
    """Each orthant has one risk-budget portfolio with Σ|w| = 1. Find the least volatile, with Σw ≥ 0.

    Every orthant is tried up to 12 budgeted assets. Beyond, a local search is never worse than long-only.
    Orthants that hold a riskless portfolio have no risk-budget portfolio, and are passed over.
    """
    budgets = as_shares(budgets, len(risk), "budgets")
    risk.require_risk(budgets > 0, NO_RISK_TO_BUDGET)
    keep = np.flatnonzero(budgets)
    market, shares = risk.subset(keep), budgets[keep]
    signs, exhaustive = np.ones(len(risk)), len(keep) <= EXHAUSTIVE_UP_TO
    if exhaustive:
        orthants = (np.array([1.0, *rest]) for rest in product((1.0, -1.0), repeat=len(keep) - 1))
        signs[keep] = min(orthants, key=lambda orthant: _portfolio(market, shares, orthant)[0])
    else:
        signs[keep] = _local_search(market, shares)
    found = risk_budget(risk, budgets, signs=signs, algorithm=algorithm, contraction=contraction)
    return replace(
        found,
        weights=found.weights if found.weights.sum() >= 0 else 0.0 - found.weights,
        marginal=None,
        status="optimal" if exhaustive else "locally_optimal",
    )


def _portfolio(risk: RiskModel, budgets: Vector, signs: Vector) -> tuple[float, Vector]:
    flipped = risk.rescaled(signs)
    sizes, _ = newton(flipped, budgets)
    # An inexact answer with almost no risk is the sign of a riskless portfolio in this orthant.
    allowed = BUDGET_ACCURACY if flipped.is_riskless(sizes, SUSPECT_VARIANCE) else LOOSEST
    exists = budget_error(sizes, flipped.times(sizes), budgets) <= allowed
    return (flipped.volatility(sizes) if exists else np.inf), sizes


def _local_search(risk: RiskModel, budgets: Vector) -> Vector:
    """From the better of long-only and a hedged guess, flip one asset at a time, likeliest first."""
    size = len(risk)
    starts = [np.ones(size), _hedged(risk, naive(risk, budgets))]
    (best, sizes), signs = min(((_portfolio(risk, budgets, s), s) for s in starts), key=lambda t: t[0][0])
    # A count of solves, not a clock, bounds the work, so that the answer is repeatable.
    trials = max(8, min(3000, 30_000_000 // size**2))
    while trials > 0:
        weights = signs * sizes
        gain = weights * risk.times(weights) - weights**2 * risk.variances
        for asset in np.argsort(-gain, kind="stable"):
            if trials <= 0:
                break
            signs[asset] *= -1
            volatility, trial = _portfolio(risk, budgets, signs)
            trials -= 1 if volatility < np.inf else FAILED_TRIAL
            if volatility < best * (1 - LEAST_GAIN):
                best, sizes = volatility, trial
                break
            signs[asset] *= -1
        else:
            break
    return signs


def _hedged(risk: RiskModel, weights: Vector) -> Vector:
    """Signs under which no single flip lowers the variance of weights of these sizes."""
    for _ in range(2 * len(weights)):
        gain = weights * risk.times(weights) - weights**2 * risk.variances
        if gain.max() <= 0:
            break
        weights[gain.argmax()] *= -1
    return np.sign(weights)
