"""Markowitz's portfolios. Shorts are allowed where `min_weights` is negative."""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation, Binding
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.convex.solve import attempt, solve
from riskbudget.core.feasibility import require_feasible
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible


@dataclass(frozen=True)
class Targets:
    """A floor on the expected return and a cap on the volatility, each optional."""

    returns: Vector | None = None
    min_return: float | None = None
    max_volatility: float | None = None

    def room(self, risk: RiskModel, weights: Vector) -> dict[str, float]:
        """How far the weights are inside each target, relative to its scale; negative if outside."""
        room = {}
        if self.min_return is not None and self.returns is not None:
            scale = float(np.abs(self.returns).max()) or 1.0
            room["min_return"] = (float(self.returns @ weights) - self.min_return) / scale
        if self.max_volatility is not None:
            room["max_volatility"] = 1 - risk.volatility(weights) / self.max_volatility
        return room

    def eased(self, share: float) -> "Targets":
        floor, cap = self.min_return, self.max_volatility
        if floor is not None and self.returns is not None:
            floor -= share * float(np.abs(self.returns).max())
        return Targets(self.returns, floor, None if cap is None else cap * (1 + share))

    def restrict(self, region: Region) -> Region:
        if self.min_return is None or self.returns is None:
            return region
        return region.with_row(self.returns, self.min_return)

    def noted_on(self, found: Allocation, risk: RiskModel) -> Allocation:
        room = self.room(risk, found.weights)
        binding = [
            Binding(name, None, "min" if name == "min_return" else "max")
            for name, left in room.items()
            if left <= CONSTRAINT_ACCURACY
        ]
        return replace(
            found,
            violation=max([found.violation, *(0.0 - left for left in room.values())]),
            binding=tuple(dict.fromkeys((*binding, *found.binding))),
            targets={"min_return": self.min_return, "max_volatility": self.max_volatility},
        )


@dataclass(frozen=True)
class TargetRule:
    """Da Costa, Riva and Targino's way to set targets that can be met. The defaults are annual."""

    volatility_margin: float = 0.02
    volatility_cap: float = 0.2
    return_margin: float = 0.05
    return_cap: float = 0.1

    def max_volatility(self, risk: RiskModel, constraints: Constraints) -> float:
        least = risk.volatility(min_variance(risk, constraints).weights)
        return max(min(least + self.volatility_margin, self.volatility_cap), 1e-100)

    def targets(self, risk: RiskModel, returns: Vector, constraints: Constraints) -> Targets:
        cap = self.max_volatility(risk, constraints)
        most = float(returns @ max_return(risk, returns, constraints, cap).weights)
        return Targets(returns, min(most - self.return_margin, self.return_cap), cap)


def min_variance(risk: RiskModel, constraints: Constraints, algorithm: str = "auto") -> Allocation:
    """minimise wᵀΣw such that Σw = 1 and the constraints hold."""
    found = _optimum(Program(risk, constraints.region().fully_invested(), variance=1.0), constraints, algorithm)
    return replace(found, objective=risk.volatility(found.weights) ** 2)


def mean_variance(risk: RiskModel, targets: Targets, constraints: Constraints) -> Allocation:
    """The least variance that earns `min_return`, or else the most return within `max_volatility`."""
    assert targets.returns is not None
    if targets.min_return is None:
        found = max_return(risk, targets.returns, constraints, targets.max_volatility)
    else:
        found = _least_variance(risk, targets, constraints)
    return targets.noted_on(found, risk)


def max_return(
    risk: RiskModel, returns: Vector, constraints: Constraints, cap: float | None, algorithm: str = "auto"
) -> Allocation:
    """maximise μᵀw such that σ(w) ≤ cap, Σw = 1 and the constraints hold. Ties go to the least variance."""
    if cap is not None and (safest := at_volatility_limit(risk, constraints, cap, algorithm)):
        safest = richest_of_equals(risk, returns, constraints, safest)
        return replace(safest, objective=float(returns @ safest.weights))
    region = constraints.region().fully_invested()
    found = _optimum(Program(risk, region, linear=-returns, cap=cap), constraints, algorithm)
    most = float(returns @ found.weights)
    inside = (found.weights > region.lower) & (found.weights < region.upper)
    if inside.sum() > 1 and (cap is None or risk.volatility(found.weights) < cap * (1 - 1e-7)):
        # Interior points end in the middle of a face of equal returns, so every other asset can be pinned.
        lower, upper = (np.where(inside, bound, found.weights) for bound in (region.lower, region.upper))
        face = replace(region, lower=lower, upper=upper).with_row(returns, most)
        calmest = solve(Program(risk, face, variance=1.0), found.weights, lambda: None, algorithm)
        if calmest.shortfall <= 1:
            found = calmest.allocation(calmest.point.x, constraints)
    return replace(found, objective=float(returns @ found.weights))


def richest_of_equals(risk: RiskModel, returns: Vector, constraints: Constraints, found: Allocation) -> Allocation:
    """On a singular market many portfolios carry the very same risk. Take the one that earns the most."""
    root = risk.root()
    root = root[np.flatnonzero(abs(root).sum(axis=1))]
    if root.shape[0] >= len(risk):
        return found
    region, exposures = constraints.region().fully_invested(), root.toarray()
    same_risk = replace(
        region,
        rows=np.vstack([region.rows, exposures]),
        limits=np.append(region.limits, exposures @ found.weights),
        equal=np.append(region.equal, np.ones(len(exposures), dtype=bool)),
    )
    best = attempt(Program(risk, same_risk, linear=-returns), (found.weights + 1 / len(risk)) / 2, "auto")
    gains = returns @ (best.point.x - found.weights) > 1e-9 * np.abs(returns).max()
    return best.allocation(best.point.x, constraints) if gains and best.shortfall <= 1 else found


def at_volatility_limit(
    risk: RiskModel, constraints: Constraints, cap: float, algorithm: str = "auto"
) -> Allocation | None:
    """The minimum-variance portfolio if the cap leaves only that; `Infeasible` if it leaves nothing."""
    safest = min_variance(risk, constraints, algorithm)
    least = risk.volatility(safest.weights)
    if least > cap * (1 + CONSTRAINT_ACCURACY):
        raise Infeasible(
            f"The volatility cap of {cap:.9g} is below {least:.9g}, the least that any allowed portfolio has. "
            "Raise max_volatility (or the rule's volatility_cap), or ease the constraints.",
            attainable={"min_volatility": least},
        )
    return safest if least >= cap * (1 - 1e-11) else None


def at_return_limit(
    risk: RiskModel, targets: Targets, constraints: Constraints, algorithm: str = "auto"
) -> Allocation | None:
    """The mean-variance portfolio if the targets leave only that; `Infeasible` if they leave nothing."""
    returns, cap = targets.returns, targets.max_volatility
    if targets.min_return is None or returns is None:
        return None if cap is None else at_volatility_limit(risk, constraints, cap, algorithm)
    try:
        best = max_return(risk, returns, constraints, cap, algorithm)
    except Infeasible as error:
        if error.attainable:  # The cap is out of reach by itself, but the cap that would do must earn the return too.
            error.attainable = _cap_that_earns(risk, targets, constraints)
        raise
    room = targets.room(risk, best.weights)
    if room["min_return"] > CONSTRAINT_ACCURACY:
        return best if cap is not None and at_volatility_limit(risk, constraints, cap, algorithm) else None
    if room["min_return"] >= -CONSTRAINT_ACCURACY:
        return best
    attainable = {"max_return": float(returns @ best.weights)} | _cap_that_earns(risk, targets, constraints)
    detail = f"min_return is {targets.min_return:.9g}, but the most within reach is {attainable['max_return']:.9g}."
    remedy = " Lower it, or ease the constraints."
    if "min_volatility" in attainable:
        remedy = f" Lower it, or raise max_volatility to {attainable['min_volatility']:.9g}."
    raise Infeasible(detail + remedy, "/min_return", attainable=attainable)


def _cap_that_earns(risk: RiskModel, targets: Targets, constraints: Constraints) -> dict[str, float]:
    """The least volatility at which the return target can be met, if there is a cap to raise to it."""
    if targets.max_volatility is None:
        return {}
    try:
        calmest = _least_variance(risk, replace(targets, max_volatility=None), constraints)
    except Infeasible:
        return {}
    return {"min_volatility": risk.volatility(calmest.weights)}


def _least_variance(risk: RiskModel, targets: Targets, constraints: Constraints) -> Allocation:
    program = Program(risk, targets.restrict(constraints.region()).fully_invested(), variance=1.0)
    found = at_return_limit(risk, targets, constraints) or _optimum(program, constraints, "auto")
    return replace(found, objective=risk.volatility(found.weights) ** 2)


def _optimum(program: Program, constraints: Constraints, algorithm: str) -> Allocation:
    start = 1 / program.risk.divisors
    best = solve(program, start / start.sum(), lambda: require_feasible(constraints, program.risk), algorithm)
    return best.allocation(best.point.x, constraints)
