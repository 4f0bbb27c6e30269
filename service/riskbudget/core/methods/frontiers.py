"""Portfolios at evenly spaced returns, from the least volatile to the mean-variance end point.

`targets` supplies the returns and costs, and for RBMV the cap on volatility. Its `min_return` is what varies.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.targets import Targets
from riskbudget.core.convex.interior_point import NEARBY_GAP
from riskbudget.core.convex.program import Point, Program
from riskbudget.core.convex.solve import attempt
from riskbudget.core.methods.mean_variance import (
    highest_return_at_same_risk,
    max_return,
    mean_variance,
    measured_against,
    min_variance,
)
from riskbudget.core.methods.rbmv import Rbmv
from riskbudget.core.risk_models import RiskModel


def rbmv_frontier(path: Rbmv, targets: Targets, points: int) -> Iterator[Allocation]:
    """From RBMV with no return target (the risk-budget portfolio, unless a limit binds) to mean-variance."""
    first = path.solve(targets)
    last = max_return(path.risk, targets.earned, path.constraints, targets.max_volatility)
    lowest, *between, highest = _spaced_targets(targets, first, last, points)
    first = lowest.noted_on(first)
    if lowest.room(path.risk, last.weights)["min_return"] <= CONSTRAINT_ACCURACY:  # There is no more to earn.
        yield from [first] * points
        return
    yield first
    yield from map(path.solve, between)
    yield path.end_point(last, highest)


def mean_variance_frontier(
    risk: RiskModel, targets: Targets, constraints: Constraints, points: int
) -> Iterator[Allocation]:
    """From minimum variance to the highest return."""
    first = highest_return_at_same_risk(risk, targets.earned, constraints, min_variance(risk, constraints))
    last = max_return(risk, targets.earned, constraints, None)
    lowest, *between, highest = _spaced_targets(targets, first, last, points)

    def point(found: Allocation, step: Targets) -> Allocation:
        return measured_against(step, replace(found, objective=risk.volatility(found.weights) ** 2), risk, constraints)

    yield point(first, lowest)
    start: Vector | Point = (first.weights + 1 / len(risk)) / 2
    for step in between:
        earning = constraints.with_figures(*step.limits(risk))
        warm = attempt(
            Program(risk, earning.region().fully_invested(), variance=1.0), start, "auto", closeness=NEARBY_GAP
        )
        if warm.shortfall > 1:
            yield mean_variance(risk, step, constraints)
            continue
        start = warm.point
        yield point(earning.allocation(warm), step)
    yield point(last, highest)


def _spaced_targets(targets: Targets, first: Allocation, last: Allocation, points: int) -> list[Targets]:
    """The targets for each point, with `min_return` evenly spaced from the first portfolio's to the last's."""
    levels = np.linspace(targets.earned.of(first.weights), targets.earned.of(last.weights), points)
    return [replace(targets, min_return=level) for level in levels.tolist()]
