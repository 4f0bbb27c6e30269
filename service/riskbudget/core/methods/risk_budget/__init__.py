"""Risk budgeting: the portfolio in which each asset carries its budget's share of the risk."""

from dataclasses import replace
from functools import partial

import numpy as np

from riskbudget.core import allocation as accuracy
from riskbudget.core.allocation import NEGLIGIBLE_VIOLATION, Allocation
from riskbudget.core.arrays import Vector, as_shares, as_vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.program import Region
from riskbudget.core.convex.solve import LEAST_START_SHARE, attempt
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.core.methods.fixed_point import fixed_point
from riskbudget.core.methods.newton import budget_error, naive, newton
from riskbudget.core.methods.risk_budget.barrier import Barrier
from riskbudget.core.methods.risk_budget.constrained import bounded_budget, constrained_budget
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
    """Find w with wᵢ·∂R/∂wᵢ = bᵢ·R(w), the given signs (long-only by default) and Σ|w| = total.

    `budgets` sum to 1, and a budget of 0 gives a weight of 0. Under `constraints`, see `constrained_budget`.
    """
    budgets = as_shares(budgets, len(risk), "budgets")
    signs = None if signs is None else as_vector(signs, len(risk), "signs")
    if algorithm == "socp" and not measure.is_quadratic:
        raise InvalidInput(f"socp serves only volatility, not {measure.name}. Use auto.", "/algorithm")
    if algorithm == "fixed_point" and not measure.is_smooth:
        raise InvalidInput(f"fixed_point serves only smooth measures, not {measure.name}. Use auto.", "/algorithm")
    if signs is None and (constraints is None or constraints.are_default):
        _require_risk(risk, budgets, measure)
        return _on_budgeted_assets(risk, budgets, measure, algorithm, contraction)
    constraints = constraints or Constraints.bounds(len(risk))
    if algorithm in ("fixed_point", "socp") and constraints.shape_the_mix:
        raise InvalidInput(f"{algorithm} takes no constraints on the mix. Use auto, newton or exp_cone.", "/algorithm")
    if signs is None:
        constraints.require_long_only(risk)
        return _long_only(risk, budgets, measure, constraints, algorithm, contraction)
    flipped = measure.mapped(np.arange(len(risk)), signs)
    sizes = _long_only(risk.rescaled(signs), budgets, flipped, constraints.flipped(signs), algorithm, contraction)
    return sizes.flipped(signs, risk.name)


def _long_only(
    risk: RiskModel, budgets: Vector, measure: Measure, constraints: Constraints, algorithm: str, contraction: float
) -> Allocation:
    """The unconstrained portfolio if it meets the constraints, and otherwise the constrained one."""
    budgets = constraints.long_budgets(budgets)
    _require_risk(risk, budgets, measure)
    only_bounds = constraints.has_bounds and not (len(constraints.rows) or constraints.figures)
    is_costly = measure.on_scenarios and algorithm != "exp_cone"
    if is_costly and only_bounds and budgets.all():
        found = bounded_budget(risk, budgets, measure, constraints)
        if found is not None:
            return found
    try:
        free = _on_budgeted_assets(risk, budgets, measure, algorithm, contraction)
    except (NoSolution, NotConverged):
        if not constraints.shape_the_mix:  # Otherwise they may rule out the riskless portfolio.
            raise
        start = constraints.total * naive(risk, budgets)
    else:
        start = constraints.total * free.weights
        if constraints.are_met(start, NEGLIGIBLE_VIOLATION):
            return constraints.measured(free, risk, start)
    return constrained_budget(risk, budgets, measure, constraints, start, algorithm)


def _require_risk(risk: RiskModel, budgets: Vector, measure: Measure) -> None:
    if measure.is_deviation and risk.has_cash:
        risk.require_risk(budgets > 0, NO_RISK_TO_BUDGET)


def _on_budgeted_assets(
    risk: RiskModel, budgets: Vector, measure: Measure, algorithm: str, contraction: float
) -> Allocation:
    """Solve without constraints among the assets with a budget, and give the others a weight of 0."""
    if np.count_nonzero(budgets) == len(budgets):
        return _checked(Barrier(risk, measure), budgets, algorithm, contraction)
    keep = np.flatnonzero(budgets)
    barrier = Barrier(risk.subset(keep), measure.mapped(keep))
    found = _checked(barrier, budgets[keep], algorithm, contraction)
    weights = np.zeros(len(risk))
    weights[keep] = found.weights
    if found.proof is None:
        return replace(found, weights=weights)
    # At a kink, the other assets' marginal risks must come from the same subgradient.
    proof = replace(found.proof, x=weights * found.proof.x.sum())
    return replace(found, weights=weights, marginal=measure.witness(risk, weights, proof).marginal)


def _checked(barrier: Barrier, budgets: Vector, algorithm: str, contraction: float) -> Allocation:
    """Solve, fall back on the conic solver if `auto` fails, and pass the gate or raise."""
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
    measure = barrier.measure
    if algorithm == "fixed_point":
        finish = None if measure.is_quadratic else partial(_from_program, barrier, budgets, "newton")
        found = fixed_point(risk, budgets, contraction, measure=measure, finish=finish)
    elif algorithm == "socp":
        found = _socp(risk, budgets)
    elif algorithm != "exp_cone" and measure.is_quadratic:
        weights, steps = newton(risk, budgets)
        return Allocation(weights, "newton", steps, budget_error(weights, risk.times(weights), budgets))
    else:
        return _from_program(barrier, budgets, algorithm)
    if found.marginal is not None:  # Newton's method finished it, and has been checked.
        return found
    marginal = risk.times(found.weights) if measure.is_quadratic else measure.marginal(risk, found.weights)
    return replace(found, residual=budget_error(found.weights, marginal, budgets))


def _from_program(barrier: Barrier, budgets: Vector, algorithm: str) -> Allocation:
    """Minimise R(x) − bᵀlog x as a general convex program, which serves every measure."""
    start = naive(barrier.risk, budgets)
    is_conic = algorithm == "exp_cone"
    program = barrier.program(budgets, Region.orthant(len(budgets)))
    tried = attempt(program, start / barrier.size(start), "conic" if is_conic else "newton")
    weights = tried.point.x / tried.point.x.sum()
    marginal, subgradient_error = barrier.measure.witness(barrier.risk, weights, tried.point)
    residual = np.max([budget_error(weights, marginal, budgets), subgradient_error])
    return Allocation(
        weights,
        "exp_cone" if is_conic else "newton",
        tried.point.iterations,
        float(np.nan_to_num(residual, nan=np.inf)),
        refinement_steps=tried.refinement_steps,
        marginal=marginal,
        proof=tried.point,
    )


def _socp(risk: RiskModel, budgets: Vector) -> Allocation:
    """The second-order cone program's answer, refined by Newton's method. The caller checks it."""
    from riskbudget.core.convex.conic import squeeze_contributions

    start = naive(risk, budgets)
    found = None if risk.is_riskless(start) else squeeze_contributions(risk, budgets, start)
    if found is None:
        return Allocation(start, "socp")
    rough, iterations = found
    weights, steps = newton(risk, budgets, np.maximum(rough, LEAST_START_SHARE * start))
    return Allocation(weights, "socp", iterations, refinement_steps=steps)
