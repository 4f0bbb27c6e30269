"""Minimum risk budgets (Bhardwaj, Hanawal and Parthasarathy)."""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation, Binding
from riskbudget.core.arrays import Vector, as_shares, as_vector, sum_of, where
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import EASING_MARGIN, require_feasible
from riskbudget.core.constraints.targets import NetReturn
from riskbudget.core.constraints.trading import Distance
from riskbudget.core.convex.program import NOTHING, Program
from riskbudget.core.convex.solve import solve
from riskbudget.core.decomposition import risk_shares
from riskbudget.core.measures import VOLATILITY
from riskbudget.core.methods.newton import naive
from riskbudget.core.methods.risk_budget import risk_budget
from riskbudget.core.methods.risk_budget.barrier import Barrier
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, NotConverged, listed

# Floors whose sum is this near 1 sum to 1.
FLOOR_SUM_TOLERANCE = 1e-9
# A start may miss its budgets by this much.
START_ACCURACY = 1e-6
NO_RISK_TO_SHARE = "It can carry no share of the risk: give it no floor in min_budgets, or leave it out."
# A tiny floor binds only if the share is also within this fraction of it.
ON_FLOOR = 1e-3
# Below this share of its undiversified volatility, a failed search may have run to no risk.
SUSPECT_IF_FAILED = 1e-2
# The same for a search that passed its check.
SUSPECT_IF_SOLVED = 1e-5
# A refusal names the holdings above this share of the largest.
LEAST_NAMED_WEIGHT = 1e-2
# The start shares out at least this much risk above the floors.
LEAST_SPARE = 1e-3
# The start of last resort gives each asset at least this budget.
LEAST_BUDGET = 1e-6
# Floors are proved too high only if they must shrink by more than this, ten times the proof's tolerance.
PROOF_MARGIN = 1e-7


@dataclass(frozen=True)
class Preferences:
    """The objective −μᵀx + λσ(x) + cᵀ|x − x₀|. `costs` and `current` come together."""

    returns: Vector
    risk_aversion: float = 1.0
    costs: Vector | None = None
    current: Vector | None = None

    def checked(self, size: int) -> "Preferences":
        """With each array as a `Vector` over this many assets."""
        return Preferences(
            as_vector(self.returns, size, "returns"),
            self.risk_aversion,
            None if self.costs is None else as_vector(self.costs, size, "costs"),
            None if self.current is None else as_vector(self.current, size, "current"),
        )

    @property
    def earned(self) -> NetReturn:
        """μᵀx − cᵀ|x − x₀|."""
        costs = None if self.costs is None or self.current is None else Distance(self.costs, self.current)
        return NetReturn(self.returns, costs=costs)

    def objective(self, risk: RiskModel, weights: Vector) -> float:
        return self.risk_aversion * risk.volatility(weights) - self.earned.of(weights)


def min_risk_budget(
    risk: RiskModel, floors: Vector, preferences: Preferences, constraints: Constraints, algorithm: str = "auto"
) -> Allocation:
    """minimise −μᵀx + λσ(x) + cᵀ|x − x₀| such that xᵢ(Σx)ᵢ ≥ floorsᵢ·σ(x)², Σx = total and the constraints hold.

    A floor of 0 is no floor, so that asset may be held as a hedge.
    """
    floors = as_shares(floors, len(risk), "floors")
    preferences = preferences.checked(len(risk))
    total = sum_of(floors)
    if total > 1 + FLOOR_SUM_TOLERANCE:
        raise InvalidInput(
            f"min_budgets add up to {total:.10g}, but shares of the risk add up to 1. Floors are never "
            f"rescaled: lower them, for example by the factor {1 / total:.6g}.",
            "/min_budgets",
        )
    if risk.has_cash:
        risk.require_risk(floors > 0, NO_RISK_TO_SHARE)
        risk.require_risk(not risk.variances.any(), "So is every other asset's, which leaves no risk to share.")
    constraints.require_long_only(risk)
    floored_short = where(constraints.pinned_short & (floors > 0)) if constraints.has_pins else []
    if floored_short:
        raise InvalidInput(
            f"The bounds pin {risk.label(floored_short[0])} short, but only a long position can have a floor. "
            "Set its floor to 0.",
            "/min_budgets",
        )
    found = _only_point(risk, floors / total, constraints) if total >= 1 - FLOOR_SUM_TOLERANCE else None
    if found is None:
        found = _optimum(risk, floors / max(total, 1.0), preferences, constraints, algorithm)
    (floored,) = floors.nonzero()
    room = risk_shares(risk, found.weights)[floored] - floors[floored] if len(floored) else np.empty(0)
    tight = floored[room <= np.minimum(CONSTRAINT_ACCURACY, ON_FLOOR * floors[floored])]
    return replace(
        found,
        violation=max(found.violation, float(-room.min(initial=0.0))),
        objective=preferences.objective(risk, found.weights),
        binding=(*(Binding("min_budgets", risk.name(i), "min") for i in tight.tolist()), *found.binding),
    )


def _only_point(risk: RiskModel, floors: Vector, constraints: Constraints) -> Allocation | None:
    """Floors that sum to 1 leave only the risk-budget portfolio, unless an asset with none would hedge it."""
    found = risk_budget(risk, floors)
    if constraints.pinned_short.any() or (risk.times(found.weights)[floors == 0] <= 0).any():
        return None
    found = constraints.measured(found, risk, constraints.total * found.weights)
    if found.violation > CONSTRAINT_ACCURACY:
        _explain(risk, floors, constraints)
        raise Infeasible(
            "Floors that sum to 1 leave only the risk-budget portfolio, and it breaks the constraints by "
            f"{found.violation:.3g}. Lower the floors, or ease the constraints.",
            "/min_budgets",
        )
    return found


def _optimum(
    risk: RiskModel, floors: Vector, preferences: Preferences, constraints: Constraints, algorithm: str
) -> Allocation:
    earned = preferences.earned
    region = constraints.region().fully_invested()
    linear, _, hinges = earned.negated(region)
    has_floors = np.count_nonzero(floors) > 0
    program = Program(
        risk,
        region,
        volatility=preferences.risk_aversion,
        linear=linear,
        hinges=hinges,
        floors=floors if has_floors else None,
    )
    start = constraints.total * _start(risk, floors)
    best = solve(program, start, lambda: _explain(risk, floors, constraints), algorithm)
    # At a riskless portfolio every floor holds as 0 ≥ 0, which is not what the caller asked for.
    x = best.point.x
    if has_floors or not best.usable:
        suspect = SUSPECT_IF_SOLVED if best.usable else SUSPECT_IF_FAILED
        if risk.volatility(x) <= suspect * float(np.abs(x) @ risk.divisors):
            refuse_riskless(risk, x, constraints)
    return constraints.allocation(best, earned.snap(best.weights))


def refuse_riskless(risk: RiskModel, x: Vector, constraints: Constraints) -> None:
    """For a search that has come close to having no risk: raise `NoSolution` if the limits let it go all the way."""
    try:
        Barrier(risk, VOLATILITY).require_positive_risk(constraints)
    except NoSolution:
        chief = listed([risk.name(i) for i in np.argsort(-x) if x[i] > LEAST_NAMED_WEIGHT * x.max()])
        raise NoSolution(
            f"The best portfolio runs to a riskless holding of {chief}, which has no risk to share out. Cap that "
            "weight with max_weights, or lower risk_aversion."
        ) from None


def _start(risk: RiskModel, floors: Vector) -> Vector:
    """A risk-budget portfolio that clears every floor."""
    budgets = np.where(risk.variances > 0, floors + max(1 - sum_of(floors), LEAST_SPARE) / len(risk), 0.0)
    weights, _, error = kernels.parity.solve(*risk.parts, budgets, NOTHING)
    if error < START_ACCURACY:  # Only a start, which needs no check. Riskless assets and hedges take the longer way.
        return weights
    try:
        weights = risk_budget(risk, budgets / budgets.sum(), algorithm="newton").weights
    except (NoSolution, NotConverged):
        weights = naive(risk, budgets + LEAST_BUDGET)
    return weights


def _explain(risk: RiskModel, floors: Vector, constraints: Constraints) -> None:
    """Raise the reason why no portfolio meets the floors and the constraints, if one can be proved."""
    from riskbudget.core.convex.conic import largest_floor_scale

    require_feasible(constraints, risk)
    if not floors.any():
        return
    floored = np.flatnonzero(floors)
    Barrier(risk.subset(floored), VOLATILITY).require_positive_risk(Constraints.bounds(len(floored)))
    try:
        require_feasible(constraints, risk, floors > 0)
    except Infeasible as error:
        error.attainable = {"budget_scale": 0.0}
        raise
    scale = largest_floor_scale(risk, constraints.region(), floors)
    if scale is not None and scale < 1 - PROOF_MARGIN:
        if not scale:
            detail = "Under the constraints, an asset with a floor can only be a hedge, with no share of the risk."
            raise Infeasible(
                f"{detail} Set its floor to 0, or ease them.", "/min_budgets", attainable={"budget_scale": 0.0}
            )
        scale *= 1 - EASING_MARGIN  # So that the scaled floors can be solved for.
        raise Infeasible(
            f"The constraints do not admit these floors; they admit at most {scale:.6g} times them. Lower "
            f"min_budgets, or ease {constraints.named}.",
            "/min_budgets",
            attainable={"budget_scale": scale},
        )
