"""The long/short risk-budget portfolio with the lowest volatility."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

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
# The local search's count of trials is this work over the square of the size, within these bounds.
SEARCH_WORK = 30_000_000
LEAST_TRIALS = 8
MOST_TRIALS = 3000


class _Orthant(NamedTuple):
    """A choice of signs, and its risk-budget portfolio. The volatility is infinite if it has none."""

    signs: Vector
    sizes: Vector
    volatility: float


def sign_search(risk: RiskModel, budgets: Vector, algorithm: str = "auto", contraction: float = 0.5) -> Allocation:
    """Each orthant has one risk-budget portfolio with Σ|w| = 1. Find the least volatile, with Σw ≥ 0.

    Every orthant is tried up to 12 budgeted assets. Beyond, a local search is never worse than long-only.
    Orthants that hold a riskless portfolio have no risk-budget portfolio, and are passed over.
    """
    budgets = as_shares(budgets, len(risk), "budgets")
    risk.require_risk(budgets > 0, NO_RISK_TO_BUDGET)
    keep = np.flatnonzero(budgets)
    market = risk.subset(keep)
    shares = budgets[keep]
    signs = np.ones(len(risk))
    exhaustive = len(keep) <= EXHAUSTIVE_UP_TO
    if exhaustive:
        orthants = (np.array([1.0, *rest]) for rest in product((1.0, -1.0), repeat=len(keep) - 1))
        signs[keep] = min(orthants, key=lambda orthant: _solve(market, shares, orthant).volatility)
    else:
        signs[keep] = _local_search(market, shares)
    found = risk_budget(risk, budgets, signs=signs, algorithm=algorithm, contraction=contraction)
    return replace(
        found,
        weights=found.weights if found.weights.sum() >= 0 else 0.0 - found.weights,
        marginal=None,
        status="optimal" if exhaustive else "locally_optimal",
    )


def _solve(risk: RiskModel, budgets: Vector, signs: Vector) -> _Orthant:
    flipped = risk.rescaled(signs)
    sizes, _ = newton(flipped, budgets)
    # An inexact answer with almost no risk is the sign of a riskless portfolio in this orthant.
    allowed = BUDGET_ACCURACY if flipped.is_riskless(sizes, SUSPECT_VARIANCE) else LOOSEST
    exists = budget_error(sizes, flipped.times(sizes), budgets) <= allowed
    return _Orthant(signs, sizes, flipped.volatility(sizes) if exists else np.inf)


def _local_search(risk: RiskModel, budgets: Vector) -> Vector:
    """From the better of long-only and a hedged guess, flip one asset at a time, likeliest first."""
    size = len(risk)
    starts = [np.ones(size), _hedged(risk, naive(risk, budgets))]
    best = min((_solve(risk, budgets, signs) for signs in starts), key=lambda each: each.volatility)
    # A count of solves, not a clock, bounds the work, so that the answer is repeatable.
    trials_left = max(LEAST_TRIALS, min(MOST_TRIALS, SEARCH_WORK // size**2))
    while trials_left > 0:
        gains = _flip_gains(risk, best.signs * best.sizes)
        for asset in np.argsort(-gains, kind="stable"):
            if trials_left <= 0:
                break
            signs = best.signs.copy()
            signs[asset] *= -1
            trial = _solve(risk, budgets, signs)
            trials_left -= 1 if trial.volatility < np.inf else FAILED_TRIAL
            if trial.volatility < best.volatility * (1 - LEAST_GAIN):
                best = trial
                break
        else:  # No flip helps.
            break
    return best.signs


def _flip_gains(risk: RiskModel, weights: Vector) -> Vector:
    """A quarter of the fall in variance that reversing each weight alone would bring."""
    return weights * risk.times(weights) - weights**2 * risk.variances


def _hedged(risk: RiskModel, weights: Vector) -> Vector:
    """Signs under which no single flip lowers the variance of weights of these sizes."""
    for _ in range(2 * len(weights)):
        gains = _flip_gains(risk, weights)
        if gains.max() <= 0:
            break
        weights[gains.argmax()] *= -1
    return np.sign(weights)
