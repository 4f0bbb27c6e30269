"""Caps on risk shares: the shares that they allow, the floors that they imply, and proofs that they cannot hold."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from riskbudget.core.allocation import LOOSEST, Binding
from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.targets import NetReturn
from riskbudget.core.convex.local_problem import LocalProblem
from riskbudget.core.methods.mean_variance import max_return, min_variance
from riskbudget.core.methods.min_risk_budget import (
    FLOOR_SUM_TOLERANCE,
    NO_RISK_TO_SHARE,
)
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible, listed, quoted

# A start's risk budgets must be positive, and a floor below this would be only the rounding of the caps' sum.
LEAST_SHARE = 1e-9
# Stands in for no bound on a hedge's negative share, and keeps the linear program bounded.
LOWEST_SHARE = -1e6
# The linear program's duals above this mark the caps that conflict.
LEAST_CAP_DUAL = 1e-12
# A refusal names only this many of them.
MOST_NAMED_CAPS = 4


@dataclass(frozen=True)
class Caps:
    """members·shares ≤ limits. Each row is one asset or one group, and `labels` says which."""

    members: Matrix
    limits: Vector
    labels: tuple[Binding, ...]

    def describe(self, row: int | np.intp) -> str:
        """One cap, in a refusal's words."""
        kind, name, _ = self.labels[row]
        holder = "asset" if kind == "max_budgets" else "group"
        return f"the cap of {self.limits[row]:g} on {holder} {quoted(name or '')}"


def allowed_shares(risk: RiskModel, floors: Vector, caps: Caps) -> Vector:
    """Shares that sum to 1 and clear every floor and cap by as much as possible."""
    risky = np.flatnonzero(risk.variances)  # The others carry no share, whatever their caps.
    size = len(risky)
    members = caps.members[:, risky]
    shares = np.zeros(len(risk))
    risk.require_risk((floors > 0) | (not size), NO_RISK_TO_SHARE)
    # The variables are the shares, and last the margin by which they clear every limit, which is maximised.
    cost = np.append(np.zeros(size), -1.0)
    rows = np.block([[members, members.sum(axis=1)[:, None]], [-np.eye(size), np.ones((size, 1))]])
    total = np.append(np.ones(size), 0.0)[None]
    bounds = [(None, None)] * size + [(None, 1.0)]
    # Where only a hedge could fit the caps, a negative share is allowed, so a failure here is a proof.
    for lower in (floors, np.where(floors > 0, floors, LOWEST_SHARE)):
        limits = np.r_[caps.limits, -lower[risky]]
        result = linprog(cost, A_ub=rows, b_ub=limits, A_eq=total, b_eq=[1.0], bounds=bounds)
        # Floors that sum to more than 1 have a refusal of their own, later.
        if result.status != 0 or result.x[-1] >= -FLOOR_SUM_TOLERANCE / size or floors.sum() > 1 + FLOOR_SUM_TOLERANCE:
            shares[risky] = 1 / size if result.x is None else result.x[:size]
            return shares
    raise _conflict(risk, floors, caps, result.ineqlin.marginals[: len(caps.limits)])


def _conflict(risk: RiskModel, floors: Vector, caps: Caps, duals: Vector) -> Infeasible:
    """The refusal of caps that no shares can meet, whatever the weights."""
    at_fault = np.flatnonzero(np.abs(duals) > LEAST_CAP_DUAL)
    named = ", ".join(caps.describe(row) for row in at_fault[:MOST_NAMED_CAPS])
    if len(at_fault) > MOST_NAMED_CAPS:
        named += " and more"
    idle = [risk.name(i) for i in np.flatnonzero(risk.variances == 0)]
    note = f" No share falls on {listed(idle)}, whose variance is zero." if idle else ""
    also = "the floors and to " if floors.any() else ""
    above = " and each is above its floors" if floors.any() else ""
    return Infeasible(
        f"Risk shares add up to 1, and no such shares keep to {also}{named}.{note} Raise the caps, so that they "
        f"cover the whole risk{above}.",
        f"/{caps.labels[at_fault[0]].kind}",
    )


def implied_floors(risk: RiskModel, caps: Caps, floors: Vector) -> Vector:
    """What the other assets' caps cannot carry, an asset must. Caps that sum to 1 so become floors."""
    each = np.where(risk.variances > 0, np.inf, 0.0)
    single = caps.members.sum(axis=1) == 1
    np.minimum.at(each, caps.members[single].argmax(axis=1), caps.limits[single])
    if not np.isfinite(each).all():
        return floors
    left = each - max(float(each.sum()) - 1, 0.0)
    return np.maximum(floors, np.where(left > LEAST_SHARE, left, 0.0))


def require_reachable_together(problem: LocalProblem, caps: Caps) -> None:
    """Prove by a semidefinite relaxation that the limits on shares cannot all hold, if that is so."""
    from riskbudget.core.convex.conic import least_share_excess

    limits = problem.limits
    least = least_share_excess(problem.risk, problem.region, limits.members, limits.limits)
    if least is None:
        return
    miss, worst = least
    if miss > LOOSEST:
        row = worst if worst < len(caps.limits) else 0  # The later rows are floors.
        raise Infeasible(
            f"Under the constraints, {caps.describe(row)} and the other limits on risk shares cannot all hold: "
            f"one is always missed by at least {miss:.3g}. Raise the caps, or ease the constraints.",
            f"/{caps.labels[row].kind}",
        )


def require_reachable(risk: RiskModel, caps: Caps, row: np.intp, constraints: Constraints) -> None:
    """Prove a cap out of reach, if the constraints force its members' volatility far above the rest's."""
    if constraints.pinned_short.any():  # The bounds below hold only for longs.
        return
    members = caps.members[row]
    cap = caps.limits[row]
    own = risk.rescaled(members)
    # The least volatility that the members can have, and a bound on the most that the rest can.
    inner = own.volatility(min_variance(own, constraints).weights) * (1 - LOOSEST)
    others = risk.volatilities * (1 - members)
    outer = float(others @ max_return(risk, NetReturn(others), constraints, None).weights)
    can_hedge = (risk.dense()[np.ix_(members > 0, members == 0)] < 0).any()
    correlations = (-1.0 if can_hedge else 0.0, 1.0)
    # share − cap has the sign of this quadratic, which is linear in the two parts' correlation.
    margins = [(1 - cap) * inner**2 + (1 - 2 * cap) * rho * inner * outer - cap * outer**2 for rho in correlations]
    if cap < 1 and min(margins) > 0:
        raise Infeasible(
            f"The constraints force so much weight there that {caps.describe(row)} cannot hold. Raise the cap, "
            "or ease the constraints.",
            f"/{caps.labels[row].kind}",
        )
