"""Risk budgeting under constraints, in Richard and Roncalli's sense."""

from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import require_feasible
from riskbudget.core.constraints.sizing import TotalOutOfReach
from riskbudget.core.convex.program import Program
from riskbudget.core.convex.solve import Attempt, attempt, attempt_summing, fall_back
from riskbudget.core.measures import Measure
from riskbudget.core.methods.newton import naive
from riskbudget.core.methods.risk_budget.barrier import Barrier
from riskbudget.core.methods.risk_budget.multiplier_search import BLUR, Root, find_root
from riskbudget.core.risk_models import RiskModel

# A sum this near the total is on it.
CLOSE = 1e-12
# "No λ exists" is said only if every solve within this many decades passed its check.
SURE_WITHIN = 6
# An answer with less than this share of its undiversified risk may have none, which is then checked.
SUSPECT_RISK = 1e-7
# A weight that snaps back from this relative move is held by a bound or a kink.
NUDGE = 1e-13
# Weights are rescaled to the total by at most this share, which keeps the budgets within their aim.
MOST_RESCALING = 1e-9


def constrained_budget(
    risk: RiskModel, budgets: Vector, measure: Measure, constraints: Constraints, start: Vector, algorithm: str
) -> Allocation:
    """minimise R(x) − λ·bᵀlog x over the constraints without Σx = total, with λ > 0 chosen so that it holds.

    Assets that no constraint touches keep risk shares in proportion to their budgets. Where the constraints hold Σx
    at the total over a range of λ, the first met on the way from the unconstrained value is taken. A measure of degree
    2 enters as ½R², which gives the same x at another λ. `start` is the unconstrained portfolio.
    """
    barrier, constraints = Barrier(risk, measure), constraints.only(budgets > 0)
    path = _Path(barrier, budgets, constraints, start, "conic" if algorithm == "exp_cone" else algorithm)
    return _checked(path.in_one_solve() or path.by_search(), barrier, constraints)


def bounded_budget(risk: RiskModel, budgets: Vector, measure: Measure, constraints: Constraints) -> Allocation | None:
    """The same under bounds alone, if one solve finds it. That spares solving without them first."""
    barrier, constraints = Barrier(risk, measure), constraints.only(budgets > 0)
    best = _Path(barrier, budgets, constraints, constraints.total * naive(risk, budgets), "auto").in_one_solve()
    return None if best is None else _checked(best, barrier, constraints)


def _checked(best: Attempt, barrier: Barrier, constraints: Constraints) -> Allocation:
    if barrier.value(best.point.x) <= SUSPECT_RISK * float(best.point.x @ barrier.risk.divisors):
        barrier.require_positive_risk(constraints)
    found = constraints.allocation(best, _summing_to(constraints.total, best, constraints))
    found = barrier.witnessed(found, best.point)
    found = replace(found, algorithm=found.algorithm.replace("conic", "exp_cone"))
    if not found.binding:
        return found
    return found.warn(
        "budgets_not_met",
        "The constraints bind, so the budgets cannot all hold. Assets that they do not touch keep risk shares "
        "in proportion to their budgets.",
    )


class _Path:
    """The minimiser x(λ), with λ counted in decades from its unconstrained value."""

    def __init__(
        self, barrier: Barrier, budgets: Vector, constraints: Constraints, start: Vector, algorithm: str
    ) -> None:
        self.barrier, self.constraints, self.algorithm = barrier, constraints, algorithm
        self.total, self.held, self.region = constraints.total, budgets > 0, constraints.region()
        self.budgets = budgets * barrier.size(start) ** barrier.measure.degree
        self.start = (start + self.total * self.held / self.held.sum()) / 2
        self.solves: dict[float, Attempt] = {}

    def in_one_solve(self) -> Attempt | None:
        """Newton steps on x and λ together, which serve wherever Σx rises through the total."""
        region = self.region
        if self.algorithm == "conic" or not region.lower.sum() < self.total < region.upper.sum():
            return None
        if not (len(region.rows) or region.balls):
            return attempt_summing(self.barrier.program(self.budgets, region), self.total, self.start)
        # Under other limits Σx may fall before it rises, and the nearest λ lies on the side that the first sum shows.
        first = attempt(self._program(0.0), self.start, self.algorithm)
        if not first.usable:
            return None
        self.solves[0.0] = first
        found = attempt_summing(first.program, self.total, first.point) if abs(self.excess(0.0)) >= BLUR else None
        return found if found is not None and (found.point.multiplier - 1) * self.excess(0.0) < 0 else None

    def by_search(self) -> Attempt:
        require_feasible(self.constraints, self.barrier.risk, self.held)
        if self.barrier.measure.on_scenarios:  # Their solves are too slow to find this out by searching.
            self.barrier.require_positive_risk(self.constraints)
        if (root := find_root(self.excess)) is None:
            if not self.barrier.measure.on_scenarios:
                self.barrier.require_positive_risk(self.constraints)
            if all(tried.usable for decades, tried in self.solves.items() if abs(decades) < SURE_WITHIN):
                sums = [float(tried.point.x.sum()) for tried in self.solves.values() if tried.usable]
                raise _no_multiplier(min(sums, key=lambda each: abs(each - self.total)), self.total)
            self.barrier.require_positive_risk(Constraints.bounds(len(self.held)).only(self.held))
            root = Root(0.0)
        if not root.on_edge:
            return self.at(root.decades)
        return self._solved(self._program(root.decades, invested=True), surely=True)

    def excess(self, decades: float) -> float:
        tried = self.at(decades)
        over = float(tried.point.x.sum()) / self.total - 1
        return np.nan if not tried.usable else 0.0 if abs(over) < CLOSE else over

    def at(self, decades: float) -> Attempt:
        if decades not in self.solves:
            self.solves[decades] = self._solved(self._program(decades), surely=abs(decades) < SURE_WITHIN)
        return self.solves[decades]

    def _program(self, decades: float, *, invested: bool = False) -> Program:
        # Twice the total never binds at the answer, and keeps the search bounded.
        region = replace(self.region, upper=np.minimum(self.region.upper, 2 * self.total))
        return self.barrier.program(10**decades * self.budgets, region.fully_invested() if invested else region)

    def _solved(self, program: Program, *, surely: bool) -> Attempt:
        tried = attempt(program, self.start, self.algorithm)
        return fall_back(tried, self.start, self.algorithm) if surely and not tried.usable else tried


def _summing_to(total: float, best: Attempt, constraints: Constraints) -> Vector:
    """The search leaves the sum a rounding error from the total. It goes to assets that no bound or kink holds."""
    x, region = constraints.snap(best.point.x), best.program.region
    loose = (x > region.lower) & (x < region.upper) & (constraints.snap(x * (1 + NUDGE)) != x)
    left = total - float(x.sum())
    return x * (1 + loose * left / x[loose].sum()) if abs(left) < MOST_RESCALING * x[loose].sum() else x


def _no_multiplier(nearest: float, total: float) -> TotalOutOfReach:
    return TotalOutOfReach(
        "These constraints have no risk-budget portfolio in Richard and Roncalli's sense: however strongly the "
        f"budgets are weighted, the weights sum to {'more' if nearest > total else 'less'} than {total:g}. In this "
        'sense limits apply before the weights are made to add up, so "equities at least 60%" and "bonds at most '
        '40%" differ. Restate a limit on the other assets, or send the same budgets and constraints to '
        "/v1/allocations/rbmv or /v1/allocations/risk-budget-fit.",
        nearest,
    )
