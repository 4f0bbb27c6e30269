"""Risk budgeting under constraints, in Richard and Roncalli's sense."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector, dot, equally_among, sum_of
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import require_feasible
from riskbudget.core.constraints.sizing import TotalOutOfReach
from riskbudget.core.convex.program import Program
from riskbudget.core.convex.solve import Attempt, attempt, attempt_summing, fall_back
from riskbudget.core.lazy import cached_property
from riskbudget.core.measures import Measure
from riskbudget.core.methods.newton import naive
from riskbudget.core.methods.risk_budget.barrier import Barrier
from riskbudget.core.methods.risk_budget.multiplier_search import EXCESS_NOISE, Root, find_root
from riskbudget.core.methods.risk_budget.no_multiplier import has_no_multiplier
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import NoSolution

# A sum this near the total is on it.
ON_TOTAL_TOLERANCE = 1e-12
# "No λ exists" is said only if every solve within this many decades passed its check.
CHECKED_DECADES = 6
# An answer with less than this share of its undiversified risk may have none, which is then checked.
SUSPECT_RISK = 1e-7
# A weight that snaps back from this relative move is held by a kink.
SNAP_TEST_MOVE = 1e-13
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
    barrier = Barrier(risk, measure)
    constraints = constraints.only(budgets > 0)
    path = _Path(barrier, budgets, constraints, start, "conic" if algorithm == "exp_cone" else algorithm)
    best = path.in_one_solve()
    if best is None:
        best = path.by_search()
    return _checked(best, barrier, constraints)


def bounded_budget(risk: RiskModel, budgets: Vector, measure: Measure, constraints: Constraints) -> Allocation | None:
    """The same under bounds alone, if one solve finds it. That spares solving without them first."""
    barrier = Barrier(risk, measure)
    constraints = constraints.only(budgets > 0)
    start = constraints.total * naive(risk, budgets)
    best = _Path(barrier, budgets, constraints, start, "auto").in_one_solve()
    return None if best is None else _checked(best, barrier, constraints)


def _checked(best: Attempt, barrier: Barrier, constraints: Constraints) -> Allocation:
    """Pass the gate or raise, and warn if a limit keeps the budgets from holding."""
    if barrier.value(best.point.x) <= SUSPECT_RISK * dot(np.abs(best.point.x), barrier.risk.divisors):
        barrier.require_positive_risk(constraints)
    found = constraints.allocation(best, _summing_to(constraints.total, best, constraints))
    found = barrier.witnessed(found, best.point)
    if found.algorithm == "conic":
        found = replace(found, algorithm="exp_cone")
    if not found.binding:
        return found
    return found.warn(
        "budgets_not_met",
        "The constraints bind, so the budgets cannot all hold. Assets that they do not touch keep risk shares "
        "in proportion to their budgets.",
    )


class _Path:
    """The minimiser x(λ), with λ counted in decades (powers of ten) from its unconstrained value."""

    def __init__(
        self, barrier: Barrier, budgets: Vector, constraints: Constraints, start: Vector, algorithm: str
    ) -> None:
        self.barrier = barrier
        self.constraints = constraints
        self.algorithm = algorithm
        self.total = constraints.total
        self.held = budgets > 0
        self.region = constraints.region()
        self.budgets = budgets * barrier.size(start) ** barrier.measure.degree
        self.start = (start + self.total * equally_among(self.held)) / 2
        self.solves: dict[float, Attempt] = {}

    def in_one_solve(self) -> Attempt | None:
        """Newton steps on x and λ together, which serve wherever Σx rises through the total."""
        region = self.region
        if self.algorithm == "conic" or not sum_of(region.lower) < self.total < sum_of(region.upper):
            return None
        if not (len(region.rows) or region.balls):
            program = self.barrier.program(self.budgets, region)
            return attempt_summing(program, self.total, self.start, self._refuse_if_proved)
        # Under other limits Σx may fall before it rises, and the nearest λ lies on the side that the first sum shows.
        first = self._first
        if not (first.usable and abs(self.excess(0.0)) >= EXCESS_NOISE):
            return None
        found = attempt_summing(first.program, self.total, first.point, self._refuse_if_proved)
        if found is None:
            return None
        is_on_that_side = (found.point.multiplier - 1) * self.excess(0.0) < 0
        return found if is_on_that_side else None

    def by_search(self) -> Attempt:
        """Solve at one λ after another until Σx is the total, or raise the reason why it never is."""
        self._refuse_if_proved()
        require_feasible(self.constraints, self.barrier.risk, self.held)
        if self.barrier.measure.on_scenarios:  # Their solves are too slow to find this out by searching.
            self.barrier.require_positive_risk(self.constraints)
        root = find_root(self.excess)
        if root is None:
            if not self.barrier.measure.on_scenarios:
                self.barrier.require_positive_risk(self.constraints)
            if all(tried.usable for decades, tried in self.solves.items() if abs(decades) < CHECKED_DECADES):
                raise _NoMultiplier(self._nearest_sum() > self.total, self.total, self._nearest_sum)
            self.barrier.require_positive_risk(Constraints.bounds(len(self.held)).only(self.held))
            root = Root(0.0)
        if not root.on_edge:
            return self.at(root.decades)
        return self._solved(self._program(root.decades, invested=True), may_fall_back=True)

    def excess(self, decades: float) -> float:
        """Σx/total − 1 at this λ, or NaN where the solve failed."""
        tried = self.at(decades)
        if not tried.usable:
            return np.nan
        over = sum_of(tried.point.x) / self.total - 1
        return 0.0 if abs(over) < ON_TOTAL_TOLERANCE else over

    def at(self, decades: float) -> Attempt:
        """x(λ), solved once for each λ."""
        if decades not in self.solves:
            self.solves[decades] = self._solved(self._program(decades), may_fall_back=abs(decades) < CHECKED_DECADES)
        return self.solves[decades]

    @cached_property
    def _first(self) -> Attempt:
        """x at the unconstrained λ. It has no fallback, since the limits may yet prove infeasible."""
        tried = attempt(self._program(0.0), self.start, self.algorithm)
        if tried.usable:
            self.solves[0.0] = tried
        return tried

    def _refuse_if_proved(self) -> None:
        if self._has_no_multiplier:
            raise _NoMultiplier(self.excess(0.0) > 0, self.total, self._nearest_sum)

    @cached_property
    def _has_no_multiplier(self) -> bool:
        region = self.region
        if self.algorithm == "conic" or not self.barrier.measure.is_quadratic:
            return False
        if not sum_of(region.lower) < self.total < sum_of(region.upper):
            return False
        return self._first.usable and has_no_multiplier(self.at, self.start)

    def _nearest_sum(self) -> float:
        """The nearest that Σx comes to the total in a whole search."""
        find_root(self.excess)
        sums = [sum_of(tried.point.x) for tried in self.solves.values() if tried.usable]
        return min(sums, key=lambda each: abs(each - self.total))

    def _program(self, decades: float, *, invested: bool = False) -> Program:
        # Twice what the longs add up to never binds at the answer, and keeps the search bounded.
        longs = self.total - float(np.minimum(self.region.lower, 0).sum())
        region = replace(self.region, upper=np.minimum(self.region.upper, 2 * longs))
        return self.barrier.program(10**decades * self.budgets, region.fully_invested() if invested else region)

    def _solved(self, program: Program, *, may_fall_back: bool) -> Attempt:
        tried = attempt(program, self.start, self.algorithm)
        return fall_back(tried, self.start, self.algorithm) if may_fall_back and not tried.usable else tried


def _summing_to(total: float, best: Attempt, constraints: Constraints) -> Vector:
    """The search leaves the sum a rounding error from the total. It goes to assets that no bound or kink holds."""
    x = constraints.snap(best.point.x)
    missing = total - sum_of(x)
    if not missing:
        return x
    region = best.program.region
    is_free = (x > region.lower) & (x < region.upper)
    if constraints.figures:  # Only these have kinks.
        is_free &= constraints.snap(x * (1 + SNAP_TEST_MOVE)) != x
    free_weight = sum_of(x[is_free])
    if abs(missing) < MOST_RESCALING * free_weight:
        return np.where(is_free, x * (1 + missing / free_weight), x)
    return x


class _NoMultiplier(TotalOutOfReach):
    """Its nearest total takes a whole search, which is made only for a caller who asks."""

    def __init__(self, is_above: bool, total: float, find_nearest: Callable[[], float]) -> None:
        NoSolution.__init__(
            self,
            "These constraints have no risk-budget portfolio in Richard and Roncalli's sense: however strongly the "
            f"budgets are weighted, the weights sum to {'more' if is_above else 'less'} than {total:g}. In this "
            'sense limits apply before the weights are made to add up, so "equities at least 60%" and "bonds at most '
            '40%" differ. Restate a limit on the other assets, or send the same budgets and constraints to '
            "/v1/allocations/rbmv or /v1/allocations/risk-budget-fit.",
        )
        self._find_nearest = find_nearest

    @cached_property
    def nearest(self) -> float:  # type: ignore[override]
        return self._find_nearest()
