"""Markowitz's portfolios. Shorts are allowed where `min_weights` is negative, and returns are net of any costs."""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import interior_start, require_feasible
from riskbudget.core.constraints.targets import MinReturn, NetReturn
from riskbudget.core.constraints.targets import Targets as Targets
from riskbudget.core.convex.program import Program
from riskbudget.core.convex.solve import attempt, solve
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible

# A cap is a divisor, so the rule never sets it to 0.
LEAST_CAP = 1e-100
# A portfolio within this share of a ball's radius is on its surface, to the solver's accuracy.
ON_BALL = 1e-7
# A tie is broken only for a larger change in the weights, or relative gain in return. Less is the solver's noise.
LEAST_IMPROVEMENT = 1e-9
# A cap within this share of the least volatility leaves only that portfolio.
AT_LEAST_VOLATILITY = 1e-11


@dataclass(frozen=True)
class TargetRule:
    """Da Costa, Riva and Targino's way to set targets that can be met. The defaults are annual."""

    volatility_margin: float = 0.02
    volatility_cap: float = 0.2
    return_margin: float = 0.05
    return_cap: float = 0.1

    def max_volatility(self, risk: RiskModel, constraints: Constraints) -> float:
        """A margin above the least volatility that the constraints allow, up to the cap."""
        safest = min_variance(risk, constraints)
        least = risk.volatility(safest.weights)
        cap = max(min(least + self.volatility_margin, self.volatility_cap), LEAST_CAP)
        _require_reachable(cap, least, safest, "target_rule/volatility_cap")
        return cap

    def set_on(self, targets: Targets, risk: RiskModel, constraints: Constraints) -> Targets:
        """With the rule's cap on volatility, and a return target a margin below the most that it allows."""
        cap = self.max_volatility(risk, constraints)
        most = targets.earned.of(max_return(risk, targets.earned, constraints, cap).weights)
        return replace(targets, min_return=min(most - self.return_margin, self.return_cap), max_volatility=cap)


def min_variance(risk: RiskModel, constraints: Constraints, algorithm: str = "auto") -> Allocation:
    """minimise wᵀΣw such that Σw = total and the constraints hold."""
    found = _optimum(Program(risk, constraints.region().fully_invested(), variance=1.0), constraints, algorithm)
    return replace(found, objective=risk.volatility(found.weights) ** 2)


def mean_variance(risk: RiskModel, targets: Targets, constraints: Constraints) -> Allocation:
    """The least variance that earns `min_return`, or else the most return within `max_volatility`."""
    if targets.min_return is None:
        found = max_return(risk, targets.earned, constraints, targets.max_volatility)
    else:
        found = _least_variance(risk, targets, constraints)
    return measured_against(targets, found, risk, constraints)


def measured_against(targets: Targets, found: Allocation, risk: RiskModel, constraints: Constraints) -> Allocation:
    """An answer, measured against targets that it need not have been solved with."""
    return targets.noted_on(constraints.with_figures(*targets.limits(risk)).measured(found, risk))


def max_return(
    risk: RiskModel, earned: NetReturn, constraints: Constraints, cap: float | None, algorithm: str = "auto"
) -> Allocation:
    """maximise the net return such that σ(w) ≤ cap, Σw = total and the constraints hold.

    Ties go to the least variance.
    """
    safest = None if cap is None else at_volatility_limit(risk, constraints, cap, algorithm)
    if safest is not None:
        found = highest_return_at_same_risk(risk, earned, constraints, safest)
    else:
        program = replace(earned.highest(risk, constraints.region().fully_invested()), cap=cap)
        found = _optimum(program, constraints, algorithm)
        found = _least_variance_at_same_return(program, earned, constraints, found, algorithm)
    weights = earned.snap(found.weights)
    return replace(found, weights=weights, objective=earned.of(weights))


def _least_variance_at_same_return(
    program: Program, earned: NetReturn, constraints: Constraints, found: Allocation, algorithm: str
) -> Allocation:
    """Break a tie among the portfolios with the highest return.

    Interior points end in the middle of a face of equal returns, so what sits on a bound or a kink can be pinned.
    """
    region = program.region
    weights = found.weights
    inside = (weights > region.lower) & (weights < region.upper)
    for hinges in program.all_hinges:
        assert hinges.picks is not None
        inside[hinges.picks[hinges.excess(weights) == 0]] = False
    if inside.sum() < 2:
        return found
    if any(ball.distance(weights) >= ball.radius * (1 - ON_BALL) for ball in program.balls):
        return found
    face = region.within(np.where(inside, -np.inf, weights), np.where(inside, np.inf, weights))
    face = MinReturn(earned.of(weights), earned).restrict(face)
    best = solve(Program(program.risk, face, variance=1.0), weights, lambda: None, algorithm)
    is_better = best.shortfall <= 1 and np.abs(best.weights - weights).max() > LEAST_IMPROVEMENT
    return constraints.allocation(best) if is_better else found


def highest_return_at_same_risk(
    risk: RiskModel, earned: NetReturn, constraints: Constraints, found: Allocation
) -> Allocation:
    """On a singular market many portfolios carry the very same risk. Take the one that earns the most."""
    root = risk.root()
    root = root[np.flatnonzero(abs(root).sum(axis=1))]
    if root.shape[0] >= len(risk):
        return found
    exposures = root.toarray()
    same_risk = constraints.region().fully_invested().with_rows(exposures, exposures @ found.weights, equal=True)
    best = attempt(earned.highest(risk, same_risk), (found.weights + 1 / len(risk)) / 2, "auto")
    gains = earned.of(best.point.x) - earned.of(found.weights) > LEAST_IMPROVEMENT * earned.unit
    return constraints.allocation(best) if gains and best.shortfall <= 1 else found


def at_volatility_limit(
    risk: RiskModel, constraints: Constraints, cap: float, algorithm: str = "auto"
) -> Allocation | None:
    """The minimum-variance portfolio if the cap leaves only that; `Infeasible` if it leaves nothing."""
    safest = min_variance(risk, constraints, algorithm)
    least = risk.volatility(safest.weights)
    _require_reachable(cap, least, safest, "max_volatility")
    return safest if least >= cap * (1 - AT_LEAST_VOLATILITY) else None


def _require_reachable(cap: float, least: float, safest: Allocation, field: str) -> None:
    """`least` is the volatility of the `safest` portfolio, and `field` the path of what set the cap."""
    if least > cap * (1 + CONSTRAINT_ACCURACY):
        raise Infeasible(
            f"The volatility cap of {cap:.9g} is below {least:.9g}, the least that any allowed portfolio has. "
            f"Raise {field.replace('/', '.')}, or ease {_binding_fields(safest)}.",
            f"/{field}",
            attainable={"min_volatility": least},
        )


def at_return_limit(
    risk: RiskModel, targets: Targets, constraints: Constraints, algorithm: str = "auto"
) -> Allocation | None:
    """The mean-variance portfolio if the targets leave only that; `Infeasible` if they leave nothing."""
    cap = targets.max_volatility
    if targets.min_return is None:
        return None if cap is None else at_volatility_limit(risk, constraints, cap, algorithm)
    try:
        best = max_return(risk, targets.earned, constraints, cap, algorithm)
    except Infeasible as error:
        if error.attainable:  # The cap is out of reach by itself, but the cap that would do must earn the return too.
            error.attainable = _cap_that_earns(risk, targets, constraints)
        raise
    room = targets.room(risk, best.weights)["min_return"]
    if room > CONSTRAINT_ACCURACY:
        if cap is not None and at_volatility_limit(risk, constraints, cap, algorithm) is not None:
            return best
        return None
    if room >= -CONSTRAINT_ACCURACY:
        return best
    attainable = {"max_return": targets.earned.of(best.weights)} | _cap_that_earns(risk, targets, constraints)
    detail = f"min_return is {targets.min_return:.9g}, but the most within reach is {attainable['max_return']:.9g}."
    raised = f"raise max_volatility to {attainable['min_volatility']:.9g}, " if "min_volatility" in attainable else ""
    raise Infeasible(
        f"{detail} Lower it, {raised}or ease {_binding_fields(best)}.", "/min_return", attainable=attainable
    )


def _binding_fields(found: Allocation) -> str:
    """For a refusal: the request's fields whose limits bind."""
    return " or ".join(dict.fromkeys(each.kind for each in found.binding)) or "the constraints"


def _cap_that_earns(risk: RiskModel, targets: Targets, constraints: Constraints) -> dict[str, float]:
    """The least volatility at which the return target can be met, if there is a cap to raise to it."""
    if targets.max_volatility is None:
        return {}
    try:
        safest = _least_variance(risk, replace(targets, max_volatility=None), constraints)
    except Infeasible:
        return {}
    return {"min_volatility": risk.volatility(safest.weights)}


def _least_variance(risk: RiskModel, targets: Targets, constraints: Constraints) -> Allocation:
    """The least variance that meets the targets."""
    found = at_return_limit(risk, targets, constraints)
    if found is None:
        found = min_variance(risk, constraints.with_figures(*targets.limits(risk)))
    return replace(found, objective=risk.volatility(found.weights) ** 2)


def _optimum(program: Program, constraints: Constraints, algorithm: str) -> Allocation:
    start = interior_start(program.risk, program.region)
    return constraints.allocation(solve(program, start, lambda: require_feasible(constraints, program.risk), algorithm))
