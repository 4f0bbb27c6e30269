"""Risk budgeting under constraints, in Richard and Roncalli's sense."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from riskbudget.core.allocation import BUDGET_ACCURACY, Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.solve import Attempt, attempt, fall_back
from riskbudget.core.feasibility import require_feasible
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.core.methods.barrier import Barrier
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import NoSolution

DECADES = 12
CLOSE = 1e-12


def constrained_budget(
    risk: RiskModel, budgets: Vector, measure: Measure, constraints: Constraints, start: Vector, algorithm: str
) -> Allocation:
    """minimise R(x) − λ·bᵀlog x over the constraints without Σx = 1, with λ > 0 chosen so that Σx = 1.

    Assets that no constraint touches keep risk shares in proportion to their budgets. Where the
    constraints hold Σx at 1 over a range of λ, the one nearest the unconstrained value is taken.
    """
    size, held, barrier = len(risk), budgets > 0, Barrier(risk, measure)
    constraints = constraints.only(held)
    require_feasible(constraints, risk, held)
    region = constraints.region()
    region = replace(region, upper=np.minimum(region.upper, 2.0))  # Never binds at Σx = 1; bounds the search.
    level = barrier.size(start) ** (2 if measure is VOLATILITY else 1)
    first = barrier.lifted((start + held / held.sum()) / 2)
    path = "conic" if algorithm == "exp_cone" else algorithm

    @cache
    def solved(decades: float, *, invested: bool = False) -> Attempt:
        program = barrier.program(level * 10**decades * budgets, region.fully_invested() if invested else region)
        tried = attempt(program, first, path)
        return tried if tried.usable else fall_back(tried, first, path)

    def excess(decades: float) -> float:
        total = float(solved(decades).point.x[:size].sum()) - 1
        return 0.0 if abs(total) < CLOSE else total

    root, on_edge = 0.0, False
    if excess(root):
        toward = -1.0 if excess(root) > 0 else 1.0
        ends = [(way * step, way * (step + 1)) for way in (toward, -toward) for step in range(DECADES)]
        crossing = next((e for e in ends if solved(e[1]).usable and excess(e[0]) * excess(e[1]) <= 0), None)
        if crossing is not None and not excess(crossing[1]):
            root, on_edge = _edge(excess, *crossing), True
        elif crossing is not None:
            root = brentq(excess, *crossing, xtol=1e-14, disp=False)
        else:
            barrier.require_positive_risk(Constraints.bounds(size).only(held))
            if all(solved(toward * step).usable for step in range(DECADES // 2)):
                raise _no_multiplier(excess(root))

    best = solved(root, invested=True) if on_edge else solved(root)
    x = best.point.x[:size]
    if barrier.value(x) <= 1e-7 * float(x @ risk.divisors):
        barrier.require_positive_risk(constraints)
    found = best.allocation(x / x.sum() if abs(x.sum() - 1) < 1e-9 else x, constraints)
    marginal, mismatch = barrier.marginal(found.weights, best.point)
    if mismatch > max(found.residual, BUDGET_ACCURACY):
        found = replace(found, residual=mismatch, warnings=()).verified(BUDGET_ACCURACY)
    return replace(found, algorithm=found.algorithm.replace("conic", "exp_cone"), marginal=marginal).warn(
        "budgets_not_met",
        "The constraints bind, so the budgets cannot all hold. Assets that they do not touch keep risk shares "
        "in proportion to their budgets.",
    )


def _edge(excess: Callable[[float], float], outside: float, inside: float) -> float:
    """Where a stretch of Σx = 1 begins. The solver blurs the corner, so it is found from two points beside it."""
    gap = math.copysign(min(1e-5, abs(excess(outside)) / 4), excess(outside))
    near, far = (brentq(lambda t, k=k: excess(t) - k * gap, outside, inside, xtol=1e-13, disp=False) for k in (1, 2))
    return float(2 * near - far)


def _no_multiplier(excess: float) -> NoSolution:
    return NoSolution(
        "These constraints have no risk-budget portfolio in Richard and Roncalli's sense: however strongly the "
        f"budgets are weighted, the weights sum to {'more' if excess > 0 else 'less'} than 1. Send the same "
        "budgets and constraints to /v1/allocations/rbmv or /v1/allocations/risk-budget-fit."
    )
