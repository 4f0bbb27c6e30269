"""Risk budgeting under constraints, in Richard and Roncalli's sense."""

from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import BUDGET_ACCURACY, Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.barrier import Barrier
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import require_feasible
from riskbudget.core.constraints.sizing import TotalOutOfReach
from riskbudget.core.convex.solve import Attempt, attempt, fall_back
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.core.methods.risk_budget.multiplier_search import Root, find_root
from riskbudget.core.risk_models import RiskModel

# A sum this near the total is on it.
CLOSE = 1e-12
# "No λ exists" is said only if every solve within this many decades passed its check.
SURE_WITHIN = 6


def constrained_budget(
    risk: RiskModel, budgets: Vector, measure: Measure, constraints: Constraints, start: Vector, algorithm: str
) -> Allocation:
    """minimise R(x) − λ·bᵀlog x over the constraints without Σx = total, with λ > 0 chosen so that it holds.

    Assets that no constraint touches keep risk shares in proportion to their budgets. Where the
    constraints hold Σx at the total over a range of λ, the one nearest the unconstrained value is taken.
    """
    total, held, barrier = constraints.total, budgets > 0, Barrier(risk, measure)
    constraints = constraints.only(held)
    require_feasible(constraints, risk, held)
    region = constraints.region()
    region = replace(region, upper=np.minimum(region.upper, 2 * total))  # Never binds at the total; bounds the search.
    level = barrier.size(start) ** (2 if measure is VOLATILITY else 1)
    first = (start + total * held / held.sum()) / 2
    path = "conic" if algorithm == "exp_cone" else algorithm

    solves: dict[tuple[float, bool], Attempt] = {}

    def solved(decades: float, *, invested: bool = False) -> Attempt:
        if (decades, invested) not in solves:
            program = barrier.program(level * 10**decades * budgets, region.fully_invested() if invested else region)
            tried = attempt(program, first, path)
            is_final = tried.usable or abs(decades) >= SURE_WITHIN
            solves[decades, invested] = tried if is_final else fall_back(tried, first, path)
        return solves[decades, invested]

    def excess(decades: float) -> float:
        over = float(solved(decades).point.x.sum()) / total - 1
        return np.nan if not solved(decades).usable else 0.0 if abs(over) < CLOSE else over

    if (root := find_root(excess)) is None:
        barrier.require_positive_risk(Constraints.bounds(len(risk)).only(held))
        if all(tried.usable for (decades, _), tried in solves.items() if abs(decades) < SURE_WITHIN):
            sums = [float(tried.point.x.sum()) for tried in solves.values() if tried.usable]
            raise _no_multiplier(min(sums, key=lambda each: abs(each - total)), total)
        root = Root(0.0)
    best = solved(root.decades, invested=True) if root.on_edge else solved(root.decades)
    x = best.point.x
    if barrier.value(x) <= 1e-7 * float(x @ risk.divisors):
        barrier.require_positive_risk(constraints)
    found = constraints.allocation(best, _summing_to(total, best, constraints))
    marginal, mismatch = barrier.marginal(found.weights, best.point)
    if mismatch > max(found.residual, BUDGET_ACCURACY):
        found = replace(found, residual=mismatch, warnings=()).verified(BUDGET_ACCURACY)
    return replace(found, algorithm=found.algorithm.replace("conic", "exp_cone"), marginal=marginal).warn(
        "budgets_not_met",
        "The constraints bind, so the budgets cannot all hold. Assets that they do not touch keep risk shares "
        "in proportion to their budgets.",
    )


def _summing_to(total: float, best: Attempt, constraints: Constraints) -> Vector:
    """The search leaves the sum a rounding error from the total. It goes to assets that no bound or kink holds."""
    x, region = constraints.snap(best.point.x), best.program.region
    loose = (x > region.lower) & (x < region.upper) & (constraints.snap(x * (1 + 1e-13)) != x)
    left = total - float(x.sum())
    return x * (1 + loose * left / x[loose].sum()) if abs(left) < 1e-9 * x[loose].sum() else x


def _no_multiplier(nearest: float, total: float) -> TotalOutOfReach:
    return TotalOutOfReach(
        "These constraints have no risk-budget portfolio in Richard and Roncalli's sense: however strongly the "
        f"budgets are weighted, the weights sum to {'more' if nearest > total else 'less'} than {total:g}. In this "
        'sense limits apply before the weights are made to add up, so "equities at least 60%" and "bonds at most '
        '40%" differ. Restate a limit on the other assets, or send the same budgets and constraints to '
        "/v1/allocations/rbmv or /v1/allocations/risk-budget-fit.",
        nearest,
    )
