"""Risk budgeting: the portfolio in which each asset carries its budget's share of the risk."""

from dataclasses import replace

import numpy as np

from riskbudget.core import allocation as accuracy
from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.program import Region
from riskbudget.core.convex.solve import attempt
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.core.methods.barrier import Barrier
from riskbudget.core.methods.constrained_budget import constrained_budget
from riskbudget.core.methods.fixed_point import fixed_point
from riskbudget.core.methods.newton import budget_error, naive, newton
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import InvalidInput, NoSolution, NotConverged

NO_RISK_TO_BUDGET = "It can carry no share of the risk: give it a budget of 0, or leave it out."


def risk_budget(
    risk: RiskModel,
    budgets: Vector,
    *,
    measure: Measure = VOLATILITY,
    constraints: Constraints | None = None,
    signs: Vector | None = None,
    algorithm: str = "auto",
    contraction: float = 0.5,
) -> Allocation:
    """Find w with wᵢ·∂R/∂wᵢ = bᵢ·R(w), the given signs (long-only by default) and Σ|w| = 1.

    `budgets` sum to 1, and a budget of 0 gives a weight of 0. Under `constraints`, see `constrained_budget`.
    """
    if algorithm in ("fixed_point", "socp") and measure is not VOLATILITY:
        raise InvalidInput(f"{algorithm} serves only volatility, not {measure.name}. Use auto.", "/algorithm")
    if algorithm in ("fixed_point", "socp") and constraints is not None:
        raise InvalidInput(f"{algorithm} takes no constraints. Use auto, newton or exp_cone.", "/algorithm")
    if signs is not None:
        flipped = risk_budget(
            risk.rescaled(signs),
            budgets,
            measure=measure.mapped(np.arange(len(risk)), signs),
            constraints=None if constraints is None else constraints.flipped(signs),
            algorithm=algorithm,
            contraction=contraction,
        )
        weights = flipped.weights * signs + 0.0
        return replace(
            flipped,
            weights=weights,
            marginal=None if flipped.marginal is None else flipped.marginal * signs,
            binding=() if constraints is None else constraints.binding(weights, risk),
        )

    if measure is VOLATILITY or measure.name == "mad":
        risk.require_risk(budgets > 0, NO_RISK_TO_BUDGET)
    if constraints is None:
        return _on_budgeted_assets(risk, budgets, measure, algorithm, contraction)
    constraints.require_long_only(risk)
    try:
        free = _on_budgeted_assets(risk, budgets, measure, algorithm, contraction)
    except (NoSolution, NotConverged):  # The constraints may rule out the riskless portfolio.
        start = naive(risk, budgets)
    else:
        if (violation := constraints.violation(free.weights)) <= 1e-12:
            return replace(free, violation=violation, binding=constraints.binding(free.weights, risk))
        start = free.weights
    return constrained_budget(risk, budgets, measure, constraints, start, algorithm)


def _on_budgeted_assets(
    risk: RiskModel, budgets: Vector, measure: Measure, algorithm: str, contraction: float
) -> Allocation:
    if budgets.all():
        return _checked(Barrier(risk, measure), budgets, algorithm, contraction)
    keep = np.flatnonzero(budgets)
    barrier = Barrier(risk.subset(keep), measure.mapped(keep, np.ones(len(keep))))
    found = _checked(barrier, budgets[keep], algorithm, contraction)
    weights = np.zeros(len(risk))
    weights[keep] = found.weights
    marginal = None
    if found.marginal is not None:
        marginal = measure.marginal(risk, weights)
        marginal[keep] = found.marginal
    return replace(found, weights=weights, marginal=marginal)


def _checked(barrier: Barrier, budgets: Vector, algorithm: str, contraction: float) -> Allocation:
    found = _solve(barrier, budgets, algorithm, contraction)
    if found.residual > accuracy.BUDGET_ACCURACY:
        barrier.require_positive_risk(Constraints.bounds(len(budgets)))
        if algorithm == "auto" and found.residual > accuracy.LOOSEST:
            second = replace(_solve(barrier, budgets, "exp_cone", contraction), fell_back=True)
            found = min(found, second, key=lambda each: each.residual)
    forced = algorithm in ("exp_cone", "socp")
    loosest = accuracy.LOOSEST_IF_CONIC_WAS_FORCED if forced else accuracy.LOOSEST
    return found.verified(accuracy.BUDGET_ACCURACY, loosest)


def _solve(barrier: Barrier, budgets: Vector, algorithm: str, contraction: float) -> Allocation:
    """One algorithm's answer, with the residual recomputed from its weights."""
    risk = barrier.risk
    if algorithm == "fixed_point":
        found = fixed_point(risk, budgets, contraction)
    elif algorithm == "socp":
        found = _socp(risk, budgets)
    elif algorithm != "exp_cone" and barrier.measure is VOLATILITY:
        weights, steps = newton(risk, budgets)
        found = Allocation(weights, "newton", steps)
    else:
        start = naive(risk, budgets)
        program = barrier.program(budgets, Region.orthant(len(risk)))
        conic = algorithm == "exp_cone"
        tried = attempt(program, barrier.lifted(start / barrier.size(start)), "conic" if conic else "newton")
        weights = tried.point.x[: len(risk)] / tried.point.x[: len(risk)].sum()
        marginal, mismatch = barrier.marginal(weights, tried.point)
        return Allocation(
            weights,
            "exp_cone" if conic else "newton",
            tried.point.iterations,
            max(budget_error(weights, marginal, budgets), mismatch),
            refinement_steps=tried.refinement_steps,
            marginal=marginal,
        )
    return replace(found, residual=budget_error(found.weights, risk.times(found.weights), budgets))


def _socp(risk: RiskModel, budgets: Vector) -> Allocation:
    from riskbudget.core.convex.conic import squeeze_contributions

    start = naive(risk, budgets)
    found = None if risk.is_riskless(start) else squeeze_contributions(risk, budgets, start)
    if found is None:
        return Allocation(start, "socp")
    weights, steps = newton(risk, budgets, np.maximum(found[0], 1e-12 * start))
    return Allocation(weights, "socp", found[1], refinement_steps=steps)
