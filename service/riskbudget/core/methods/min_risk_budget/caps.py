"""Caps on the risk shares of assets and groups, on top of minimum risk budgets."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, LOOSEST, Allocation, Binding
from riskbudget.core.arrays import Matrix, Vector, as_shares
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.sizing import CapsNotMet
from riskbudget.core.constraints.targets import NetReturn
from riskbudget.core.convex.contributions import Contributions, ShareLimits
from riskbudget.core.convex.local_minimum import best_local_minimum
from riskbudget.core.convex.local_problem import NEAR_CASH, LocalProblem
from riskbudget.core.convex.solve import Attempt
from riskbudget.core.decomposition import risk_shares
from riskbudget.core.methods.mean_variance import max_return, min_variance
from riskbudget.core.methods.min_risk_budget import (
    NO_RISK_TO_SHARE,
    WHOLE,
    Preferences,
    min_risk_budget,
    refuse_riskless,
)
from riskbudget.core.methods.newton import naive, newton
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible, listed, quoted

# Past this many assets, the semidefinite proof that caps cannot hold would take many seconds.
RELAXED_UP_TO = 30
# The proof for a single cap takes two solves, so it is tried only on this many of the most broken.
CAPS_TO_DISPROVE = 5
# Random starts, for when the first two find nothing that meets the caps: so many, but fewer on a large market, so
# that starts times assets stays under the second figure. The concentration favours uneven portfolios.
MOST_RESTARTS, RESTART_WORK, RESTART_CONCENTRATION = 12, 600, 0.5
# A restart that misses by more than this share of the first miss has found nothing new.
SAME_MISS = 0.99
# A share past its limit by no more than this is on it, and a variance below this share of the undiversified one is 0.
ROUNDING = 1e-10
# A start's risk budgets must be positive, and a floor below this would be only the rounding of the caps' sum.
LEAST_SHARE = 1e-9
# Stands in for no bound on a hedge's negative share, and keeps the linear program bounded.
LOWEST_SHARE = -1e6
# The linear program's duals above this mark the caps that conflict. A refusal names only a few.
ZERO_DUAL, MOST_NAMED = 1e-12, 4
# An asset that is not held still adds this share of an average holding to the objective's scale.
UNHELD = 1e-3


@dataclass(frozen=True)
class Caps:
    """members·shares ≤ limits. Each row is one asset or one group, and `labels` says which."""

    members: Matrix
    limits: Vector
    labels: tuple[Binding, ...]

    def describe(self, row: int | np.intp) -> str:
        kind, name, _ = self.labels[row]
        return (
            f"the cap of {self.limits[row]:g} on {'asset' if kind == 'max_budgets' else 'group'} {quoted(name or '')}"
        )


def capped_risk_budget(
    risk: RiskModel,
    floors: Vector,
    caps: Caps,
    preferences: Preferences,
    constraints: Constraints,
    algorithm: str = "auto",
) -> Allocation:
    """`min_risk_budget` with caps on risk shares as well.

    Caps are not convex. If the best portfolio without them meets them it is optimal; otherwise the answer
    is a local minimum, sought from a risk-budget portfolio that meets them and from that best portfolio.
    """
    floors = as_shares(floors, len(risk), "floors")
    preferences = preferences.checked(len(risk))
    shares = _allowed_shares(risk, floors, caps)
    implied = _implied_floors(risk, caps, floors) if floors.sum() <= 1 + WHOLE else floors
    try:
        relaxed = min_risk_budget(risk, implied, preferences, constraints, algorithm)
    except Infeasible as error:
        if (implied == floors).all():
            raise
        min_risk_budget(risk, floors, preferences, constraints, algorithm)
        raise Infeasible(
            "The caps leave so little for the other assets that the constraints cannot be met. Raise "
            f"max_budgets, or ease {constraints.named}.",
            "/max_budgets",
        ) from error
    if risk.is_riskless(relaxed.weights, ROUNDING):
        refuse_riskless(risk, relaxed.weights, constraints)

    floored = np.flatnonzero(floors)
    limits = ShareLimits(
        risk.dense(), np.vstack([caps.members, -np.eye(len(risk))[floored]]), np.r_[caps.limits, -floors[floored]]
    )
    found = relaxed
    if limits.excess(relaxed.weights).max() > ROUNDING:
        found = _local_optimum(risk, shares, relaxed.weights, limits, caps, preferences, constraints)
    excess = limits.excess(found.weights)
    labels = (*caps.labels, *(Binding("min_budgets", risk.name(i), "min") for i in floored))
    return replace(
        found,
        objective=preferences.objective(risk, found.weights),
        violation=max(found.violation, float(excess.max())),
        binding=(
            *(labels[row] for row in np.flatnonzero(excess >= -CONSTRAINT_ACCURACY)),
            *constraints.binding(found.weights, risk),
        ),
    )


def _local_optimum(
    risk: RiskModel,
    shares: Vector,
    relaxed: Vector,
    limits: ShareLimits,
    caps: Caps,
    preferences: Preferences,
    constraints: Constraints,
) -> Allocation:
    region = constraints.region().fully_invested()
    linear, _, costs = preferences.earned.negated(region)
    objective = _Objective(risk, linear, preferences.risk_aversion)
    problem = LocalProblem(risk, objective, region, limits, costs)
    budgets, risky = np.maximum(shares, LEAST_SHARE), np.flatnonzero(risk.variances)
    inside = np.zeros(len(risk))
    inside[risky] = newton(risk.subset(risky), budgets[risky] / budgets[risky].sum())[0]
    inside = region.total * (inside if np.isfinite(inside).all() else naive(risk, budgets))
    best = best_local_minimum(problem, [inside, relaxed])
    if risk.is_cash(best.point.x, NEAR_CASH):
        refuse_riskless(risk, best.point.x, constraints)
    if best.audit.violation > CONSTRAINT_ACCURACY:
        excess = caps.members @ risk_shares(risk, best.point.x) - caps.limits
        if problem.region.pinned.all():
            detail = f"The weight bounds leave one portfolio, and it breaks {caps.describe(excess.argmax())}."
            raise Infeasible(f"{detail} Ease one of them.", "/constraints")
        for row in np.argsort(-excess)[:CAPS_TO_DISPROVE]:
            _require_reachable(risk, caps, row, constraints)
        if len(risk) <= RELAXED_UP_TO:
            _require_reachable_together(problem, caps)
        best = _restarted(problem, best)
        if not best.usable and best.audit.violation > LOOSEST:
            raise _not_met(problem, best.point.x, caps, constraints)
    return replace(constraints.allocation(best, preferences.earned.snap(best.weights)), status="locally_optimal")


def _restarted(problem: LocalProblem, first: Attempt) -> Attempt:
    """What meets the caps may be an island, far from both starts. Failing that, the nearest miss of all."""
    size, tried = len(problem.risk), [first]
    restarts = min(MOST_RESTARTS, RESTART_WORK // size)
    for start in np.random.default_rng(0).dirichlet(np.full(size, RESTART_CONCENTRATION), restarts):
        again = best_local_minimum(problem, [problem.region.total * start], is_restart=True)
        if again.usable:
            return again
        tried.append(again)
    if first.usable:
        return first
    nearest = min(tried, key=lambda each: each.audit.violation)
    if nearest.audit.violation > SAME_MISS * first.audit.violation:
        return nearest
    again = best_local_minimum(problem, [nearest.point.x])
    return again if again.usable else nearest


def _not_met(problem: LocalProblem, nearest: Vector, caps: Caps, constraints: Constraints) -> CapsNotMet:
    excess = caps.members @ risk_shares(problem.risk, nearest) - caps.limits
    row, miss = excess.argmax(), float(problem.limits.excess(nearest).max())
    if excess[row] > LOOSEST:
        verdict = (
            f"passes {caps.describe(row)} by {excess[row]:.3g}, with a share of {caps.limits[row] + excess[row]:.6g}"
        )
    else:
        verdict = (
            f"keeps to {caps.describe(row)} only by breaking {'min_budgets' if miss > LOOSEST else constraints.named}"
        )
    return CapsNotMet(
        f"No portfolio was found that meets the caps with the other limits. The nearest, at a total weight of "
        f"{constraints.total:.6g}, {verdict}. Caps are not convex, so this is no proof that none exists. Raise the "
        f"caps, or ease {constraints.named}.",
        caps.labels[row],
        max(miss, constraints.violation(nearest)),
    )


def _allowed_shares(risk: RiskModel, floors: Vector, caps: Caps) -> Vector:
    """Shares that sum to 1 and clear every floor and cap by as much as possible."""
    risky = np.flatnonzero(risk.variances)  # The others carry no share, whatever their caps.
    size, members, shares = len(risky), caps.members[:, risky], np.zeros(len(risk))
    risk.require_risk((floors > 0) | (not size), NO_RISK_TO_SHARE)
    # Where only a hedge could fit the caps, a negative share is allowed, so a failure here is a proof.
    for lower in (floors, np.where(floors > 0, floors, LOWEST_SHARE)):
        rows = np.block([[members, members.sum(axis=1)[:, None]], [-np.eye(size), np.ones((size, 1))]])
        total = np.append(np.ones(size), 0.0)[None]
        cost, bounds = np.append(np.zeros(size), -1.0), [(None, None)] * size + [(None, 1.0)]
        result = linprog(cost, rows, np.r_[caps.limits, -lower[risky]], total, [1.0], bounds)
        if result.status != 0 or result.x[-1] >= -WHOLE / size or floors.sum() > 1 + WHOLE:
            shares[risky] = 1 / size if result.x is None else result.x[:size]
            return shares
    at_fault = np.flatnonzero(np.abs(result.ineqlin.marginals[: len(caps.limits)]) > ZERO_DUAL)
    named = ", ".join(caps.describe(row) for row in at_fault[:MOST_NAMED])
    named += " and more" if len(at_fault) > MOST_NAMED else ""
    idle = [risk.name(i) for i in np.flatnonzero(risk.variances == 0)]
    note = f" No share falls on {listed(idle)}, whose variance is zero." if idle else ""
    also, above = ("the floors and to ", " and each is above its floors") if floors.any() else ("", "")
    raise Infeasible(
        f"Risk shares add up to 1, and no such shares keep to {also}{named}.{note} Raise the caps, so that they "
        f"cover the whole risk{above}.",
        f"/{caps.labels[at_fault[0]].kind}",
    )


def _implied_floors(risk: RiskModel, caps: Caps, floors: Vector) -> Vector:
    """What the other assets' caps cannot carry, an asset must. Caps that sum to 1 so become floors."""
    each = np.where(risk.variances > 0, np.inf, 0.0)
    single = caps.members.sum(axis=1) == 1
    np.minimum.at(each, caps.members[single].argmax(axis=1), caps.limits[single])
    if not np.isfinite(each).all():
        return floors
    left = each - max(float(each.sum()) - 1, 0.0)
    return np.maximum(floors, np.where(left > LEAST_SHARE, left, 0.0))


def _require_reachable_together(problem: LocalProblem, caps: Caps) -> None:
    from riskbudget.core.convex.conic import least_share_excess

    limits = problem.limits
    least = least_share_excess(problem.risk, problem.region, limits.members, limits.limits)
    if least is not None and least[0] > LOOSEST:
        row = least[1] if least[1] < len(caps.limits) else 0
        raise Infeasible(
            f"Under the constraints, {caps.describe(row)} and the other limits on risk shares cannot all hold: "
            f"one is always missed by at least {least[0]:.3g}. Raise the caps, or ease the constraints.",
            f"/{caps.labels[row].kind}",
        )


def _require_reachable(risk: RiskModel, caps: Caps, row: np.intp, constraints: Constraints) -> None:
    """Prove a cap out of reach, if the constraints force its members' volatility far above the rest's."""
    members, cap = caps.members[row], caps.limits[row]
    own = risk.rescaled(members)
    inner = own.volatility(min_variance(own, constraints).weights) * (1 - LOOSEST)
    others = risk.volatilities * (1 - members)
    outer = float(others @ max_return(risk, NetReturn(others), constraints, None).weights)
    least = -1.0 if (risk.dense()[np.ix_(members > 0, members == 0)] < 0).any() else 0.0
    # share − cap has the sign of this quadratic, which is linear in the two parts' correlation.
    margins = [(1 - cap) * inner**2 + (1 - 2 * cap) * rho * inner * outer - cap * outer**2 for rho in (least, 1)]
    if cap < 1 and min(margins) > 0:
        raise Infeasible(
            f"The constraints force so much weight there that {caps.describe(row)} cannot hold. Raise the cap, "
            "or ease the constraints.",
            f"/{caps.labels[row].kind}",
        )


@dataclass(frozen=True)
class _Objective:
    risk: RiskModel
    linear: Vector
    aversion: float

    def value(self, x: Vector) -> float:
        return float(self.linear @ x) + self.aversion * self.risk.volatility(x)

    def scale(self, x: Vector) -> float:
        return float(np.abs(self.linear) @ (x + UNHELD * x.mean())) + self.aversion * self.risk.volatility(x) or 1.0

    def derivatives(self, at: Contributions) -> tuple[Vector, Matrix]:
        gradient, hessian = at.volatility_derivatives(self.aversion)
        return self.linear + gradient, hessian
