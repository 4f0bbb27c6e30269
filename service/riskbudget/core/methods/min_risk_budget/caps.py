"""Caps on the risk shares of assets and groups, on top of minimum risk budgets."""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, LOOSEST, Allocation, Binding
from riskbudget.core.arrays import Matrix, Vector, as_shares
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.sizing import CapsNotMet
from riskbudget.core.convex.contributions import Contributions, ShareLimits
from riskbudget.core.convex.local_minimum import best_local_minimum
from riskbudget.core.convex.local_problem import NEAR_CASH, LocalProblem
from riskbudget.core.convex.solve import Attempt
from riskbudget.core.decomposition import risk_shares
from riskbudget.core.methods.min_risk_budget import (
    FLOOR_SUM_TOLERANCE,
    Preferences,
    min_risk_budget,
    refuse_riskless,
)
from riskbudget.core.methods.min_risk_budget.cap_feasibility import (
    LEAST_SHARE,
    allowed_shares,
    implied_floors,
    require_reachable,
    require_reachable_together,
)
from riskbudget.core.methods.min_risk_budget.cap_feasibility import Caps as Caps
from riskbudget.core.methods.newton import naive, newton
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible

# Past this many assets, the semidefinite proof that caps cannot hold would take many seconds.
RELAXED_UP_TO = 30
# The proof for a single cap takes two solves, so it is tried only on this many of the most broken.
CAPS_TO_DISPROVE = 5
# Random starts, for when the first two find nothing that meets the caps.
MOST_RESTARTS = 12
# There are fewer on a large market, so that starts times assets stays under this.
RESTART_WORK = 600
# Of their Dirichlet distribution. Below 1, it favours uneven portfolios.
RESTART_CONCENTRATION = 0.5
# A restart that misses by more than this share of the first miss has found nothing new.
SAME_MISS = 0.99
# A share past its limit by no more than this is on it.
SHARE_TOLERANCE = 1e-10
# A variance below this share of the undiversified one may be 0, which is then checked.
NEGLIGIBLE_VARIANCE = 1e-10
# An asset that is not held still adds this share of an average holding to the objective's scale.
UNHELD_SCALE = 1e-3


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
    shares = allowed_shares(risk, floors, caps)
    implied = implied_floors(risk, caps, floors) if floors.sum() <= 1 + FLOOR_SUM_TOLERANCE else floors
    try:
        relaxed = min_risk_budget(risk, implied, preferences, constraints, algorithm)
    except Infeasible as error:
        if (implied == floors).all():
            raise
        # If the caller's own floors are at fault, this raises their refusal.
        min_risk_budget(risk, floors, preferences, constraints, algorithm)
        raise Infeasible(
            "The caps leave so little for the other assets that the constraints cannot be met. Raise "
            f"max_budgets, or ease {constraints.named}.",
            "/max_budgets",
        ) from error
    if risk.is_riskless(relaxed.weights, NEGLIGIBLE_VARIANCE):
        refuse_riskless(risk, relaxed.weights, constraints)

    floored = np.flatnonzero(floors)
    limits = ShareLimits(
        risk.dense(), np.vstack([caps.members, -np.eye(len(risk))[floored]]), np.r_[caps.limits, -floors[floored]]
    )
    found = relaxed
    if limits.excess(relaxed.weights).max() > SHARE_TOLERANCE:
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
    """Search from a portfolio with the allowed `shares`, and from the `relaxed` optimum that ignores the caps.

    If that fails, try to prove that the caps cannot hold, and failing a proof, restart from random portfolios.
    """
    region = constraints.region().fully_invested()
    linear, _, costs = preferences.earned.negated(region)
    objective = _Objective(risk, linear, preferences.risk_aversion)
    problem = LocalProblem(risk, objective, region, limits, costs)
    budgets = np.maximum(shares, LEAST_SHARE)
    risky = np.flatnonzero(risk.variances)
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
            require_reachable(risk, caps, row, constraints)
        if len(risk) <= RELAXED_UP_TO:
            require_reachable_together(problem, caps)
        best = _restarted(problem, best)
        if not best.usable and best.audit.violation > LOOSEST:
            raise _not_met(problem, best.point.x, caps, constraints)
    return replace(constraints.allocation(best, preferences.earned.snap(best.weights)), status="locally_optimal")


def _restarted(problem: LocalProblem, first: Attempt) -> Attempt:
    """What meets the caps may be an island, far from both starts. Failing that, the nearest miss of all."""
    size = len(problem.risk)
    tried = [first]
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
    """The refusal when the search has failed but nothing is proved. It describes the nearest miss."""
    excess = caps.members @ risk_shares(problem.risk, nearest) - caps.limits
    row = excess.argmax()
    miss = float(problem.limits.excess(nearest).max())
    if excess[row] > LOOSEST:
        share = caps.limits[row] + excess[row]
        verdict = f"passes {caps.describe(row)} by {excess[row]:.3g}, with a share of {share:.6g}"
    else:
        broken = "min_budgets" if miss > LOOSEST else constraints.named
        verdict = f"keeps to {caps.describe(row)} only by breaking {broken}"
    return CapsNotMet(
        f"No portfolio was found that meets the caps with the other limits. The nearest, at a total weight of "
        f"{constraints.total:.6g}, {verdict}. Caps are not convex, so this is no proof that none exists. Raise the "
        f"caps, or ease {constraints.named}.",
        caps.labels[row],
        max(miss, constraints.violation(nearest)),
    )


@dataclass(frozen=True)
class _Objective:
    """linearᵀx + aversion·σ(x), in the form that the local search takes."""

    risk: RiskModel
    linear: Vector
    aversion: float

    def value(self, x: Vector) -> float:
        return float(self.linear @ x) + self.aversion * self.risk.volatility(x)

    def scale(self, x: Vector) -> float:
        of_returns = float(np.abs(self.linear) @ (np.abs(x) + UNHELD_SCALE * x.mean()))
        return (of_returns + self.aversion * self.risk.volatility(x)) or 1.0

    def derivatives(self, at: Contributions) -> tuple[Vector, Matrix]:
        gradient, hessian = at.volatility_derivatives(self.aversion)
        return self.linear + gradient, hessian
