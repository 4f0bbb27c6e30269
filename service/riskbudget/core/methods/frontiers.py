"""Portfolios at evenly spaced returns, from the calmest to the mean-variance end point."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.program import Point, Program
from riskbudget.core.convex.solve import attempt
from riskbudget.core.methods.mean_variance import Targets, max_return, mean_variance, min_variance, richest_of_equals
from riskbudget.core.methods.rbmv import Rbmv
from riskbudget.core.risk_models import RiskModel


def rbmv_frontier(
    risk: RiskModel, returns: Vector, budgets: Vector, cap: float | None, constraints: Constraints, points: int
) -> Iterator[Allocation]:
    """From RBMV with no return target (the risk-budget portfolio, unless a limit binds) to mean-variance."""
    path = Rbmv(risk, budgets, constraints)
    first = path.solve(Targets(returns, None, cap))
    last = max_return(risk, returns, path.constraints, cap)
    levels = _levels(returns, first, last, points)
    first = replace(first, targets={"min_return": levels[0], "max_volatility": cap})
    if levels[-1] - levels[0] <= CONSTRAINT_ACCURACY * np.abs(returns).max():  # There is no more to earn.
        yield from [first] * points
        return
    yield first
    for level in levels[1:-1]:
        yield path.solve(Targets(returns, level, cap))
    yield path.end_point(last, Targets(returns, levels[-1], cap))


def mean_variance_frontier(
    risk: RiskModel, returns: Vector, constraints: Constraints, points: int
) -> Iterator[Allocation]:
    """From minimum variance to the highest return."""
    first = richest_of_equals(risk, returns, constraints, min_variance(risk, constraints))
    last = max_return(risk, returns, constraints, None)
    levels = _levels(returns, first, last, points)
    yield Targets(returns, levels[0]).noted_on(first, risk)
    start: Vector | Point = (first.weights + 1 / len(risk)) / 2
    for level in levels[1:-1]:
        targets = Targets(returns, level)
        program = Program(risk, targets.restrict(constraints.region()).fully_invested(), variance=1.0)
        warm = attempt(program, start, "auto", closeness=1e-2)
        if warm.shortfall > 1:
            yield mean_variance(risk, targets, constraints)
            continue
        start, found = warm.point, warm.allocation(warm.point.x, constraints)
        yield targets.noted_on(replace(found, objective=risk.volatility(found.weights) ** 2), risk)
    yield Targets(returns, levels[-1]).noted_on(replace(last, objective=risk.volatility(last.weights) ** 2), risk)


def _levels(returns: Vector, first: Allocation, last: Allocation, points: int) -> list[float]:
    return [float(level) for level in np.linspace(returns @ first.weights, returns @ last.weights, points)]
