"""How much to hold: the largest allowed total at which a method's portfolio is no more volatile than a target."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize_scalar

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation, Binding
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import SLIVER, interior_start, require_feasible
from riskbudget.core.constraints.trading import MaxGross
from riskbudget.core.convex.program import Program
from riskbudget.core.convex.solve import attempt
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible, NoSolution, NotConverged, RiskBudgetError

# A volatility this near the target, relatively, is on it.
ON_TARGET = 1e-10
# At the very end of the allowed totals the limits leave no room to solve in, so these shares of the range are given up.
RETREATS = (0.0, 1e-6, 1e-4, 1e-3)
# The volatility need not rise with the total, so before giving up it is sampled at this many totals.
SAMPLES = 7
# A total that only touches a curved limit leaves one portfolio and no duals, so it is moved inward by this share.
TANGENT = 1e-7
# Enough for bisection alone to close any bracket.
MOST_STEPS = 60
# A total of 0 has no mix, so the search stops here.
SMALLEST_TOTAL = 1e-9
# A total this near the largest allowed is that total.
ON_TOTAL = 1e-9
# The volatility's slope at the least total is taken over this share of the way to the next sample.
PROBE = 1e-3
# The calmest total is found to this width. A total with no answer counts as this excess, since SciPy needs it finite.
CALMEST_WIDTH, UNSOLVED_EXCESS = 1e-6, 1e9
# A bracket is closed at this relative width, or sooner where its upper end has no answer and solves are slow.
CLOSED, CLOSED_IF_UNSOLVED = 1e-12, 1e-6


class TotalOutOfReach(NoSolution):
    """A method has no answer at this total, but knows the nearest at which it has."""

    def __init__(self, detail: str, nearest: float) -> None:
        super().__init__(detail)
        self.nearest = nearest


def at_target_volatility(
    solve: Callable[[float], Allocation],
    risk: RiskModel,
    constraints: Constraints,
    floors: Vector | None,
    target: float,
) -> Allocation:
    """`solve` gives the method's answer at a total. The total stays at most 1, or `max_gross` if that is given.

    `constraints` and `floors` say which totals are allowed, in terms of sizes if the signs are fixed. `risk` is in
    the same terms, and `solve`'s weights must be too.
    """
    ceiling = next((each.limit for each in constraints.figures if isinstance(each, MaxGross)), 1.0)
    search = _Search(solve, risk, target)
    most = _extreme_total(risk, replace(constraints, total=ceiling), floors, +1)
    high = search.first_solved(most, -most)
    if high is not None and search.excess(high) <= ON_TARGET:
        return search.result(high)
    # With no limits, the volatility is in proportion to the total.
    if high is not None and not constraints.shape_the_mix:
        scaled = high / (1 + search.excess(high))
        if abs(search.excess(scaled)) <= ON_TARGET:
            return search.result(scaled)
    least = _extreme_total(risk, replace(constraints, total=ceiling), floors, -1)
    return search.result(search.below(max(least, SMALLEST_TOTAL * most), most if high is None else high))


def _extreme_total(risk: RiskModel, constraints: Constraints, floors: Vector | None, way: int) -> float:
    """The largest or the least Σw from 0 to `constraints.total` that the limits allow."""
    region, ones = constraints.region(), np.ones(len(risk))
    if not (len(region.rows) or region.balls or (floors is not None and constraints.shape_the_mix)):
        if way < 0:
            return float(np.clip(region.lower.sum(), 0, region.total))
        return float(region.upper.sum()) if 0 < region.upper.sum() < region.total else region.total
    if way < 0 and not constraints.violation(0 * ones):
        return 0.0
    region = region.with_row(-ones, -region.total).with_row(ones, 0.0)
    tried = attempt(Program(risk, region, linear=-way * ones, floors=floors), interior_start(risk, region), "auto")
    if not tried.usable:
        if way > 0:
            require_feasible(constraints, risk, any_total=True)
        return region.total if way > 0 else 0.0
    total = float(tried.point.x.sum())
    if any(ball.distance(tried.point.x) > (1 - TANGENT) * ball.radius for ball in region.balls):
        total -= way * TANGENT * region.total
    return region.total if total > region.total - ON_TOTAL else max(total, 0.0)


class _Search:
    def __init__(self, solve: Callable[[float], Allocation], risk: RiskModel, target: float) -> None:
        self.solve, self.risk, self.target = solve, risk, target
        self.found: dict[float, Allocation] = {}
        self.refused: dict[float, RiskBudgetError] = {}

    def excess(self, total: float) -> float:
        """σ/target − 1, or infinity where the method has no answer."""
        if total not in self.found and total not in self.refused:
            try:
                self.found[total] = self.solve(total)
            except (Infeasible, NoSolution, NotConverged) as error:
                self.refused[total] = error
        return self.risk.volatility(self.found[total].weights) / self.target - 1 if total in self.found else np.inf

    def first_solved(self, end: float, inward: float) -> float | None:
        """The total nearest to one end of the range at which the method has an answer."""
        for share in RETREATS:
            total = end + share * inward
            if total > 0 and self.excess(total) < np.inf:
                return total
            if isinstance(refusal := self.refused.get(total), TotalOutOfReach):
                if (refusal.nearest - end) * inward < 0:
                    return None
                end = refusal.nearest
        return None

    def below(self, least: float, most: float) -> float:
        """The largest total that meets the target, given that `most` does not."""
        high = most
        for _ in range(3 if most in self.found else 0):  # In proportion, and twice as far, to get past the target.
            if (guess := high / (1 + self.excess(high)) ** 2) <= least or self.excess(guess) == np.inf:
                break
            if self.excess(guess) <= ON_TARGET:
                return self._crossing(guess, high)
            high = guess
        lowest = self.first_solved(least, most - least)
        totals = np.linspace(most, least if lowest is None else lowest, SAMPLES).tolist()
        if lowest is not None and most in self.found and self.excess(lowest) <= ON_TARGET:
            return self._crossing(lowest, high)
        for above, total in pairwise(totals):
            if self.excess(total) <= ON_TARGET:
                return self._crossing(total, above)
        return self._from_the_calmest(totals)

    def _from_the_calmest(self, totals: list[float]) -> float:
        if not self.found:
            raise next(iter(self.refused.values()))
        at = min(range(len(totals)), key=lambda each: self.excess(totals[each]))
        above, below = totals[max(at - 1, 0)], totals[min(at + 1, len(totals) - 1)]
        # Usually the least total is the calmest, which one more solve just above it shows.
        if below < above and (totals[at] > below or self.excess(below + PROBE * (above - below)) < self.excess(below)):
            minimize_scalar(
                lambda total: min(self.excess(total), UNSOLVED_EXCESS),
                bounds=(below, above),
                options={"xatol": CALMEST_WIDTH},
            )
        if self.excess(calmest := min(self.found, key=self.excess)) <= ON_TARGET:
            return self._crossing(calmest, above)
        least = self.risk.volatility(self.found[calmest].weights)
        raise Infeasible(
            f"target_volatility is {self.target:.9g}, but at no allowed total is this method's volatility below "
            f"{least:.9g}. Raise the target, or ease the limits that keep the portfolio from shrinking.",
            "/target_volatility",
            attainable={"min_volatility": least * (1 + SLIVER)},
        )

    def _crossing(self, low: float, high: float) -> float:
        """Secant steps inside a bracket whose lower end meets the target. Bisection where a solve has failed."""
        older, newer = high, low
        for _ in range(MOST_STEPS):
            width = high - low
            if abs(self.excess(newer)) <= ON_TARGET:
                return newer
            if width <= (CLOSED if high in self.found else CLOSED_IF_UNSOLVED) * high:
                break
            rise = self.excess(newer) - self.excess(older)
            guess = newer - self.excess(newer) * (newer - older) / rise if 0 < abs(rise) < np.inf else np.nan
            older, newer = newer, guess if low < guess < high else low + width / 2
            low, high = (newer, high) if self.excess(newer) <= 0 else (low, newer)
        return low

    def result(self, total: float) -> Allocation:
        found = self.found[total]
        if self.excess(total) >= -CONSTRAINT_ACCURACY:
            return replace(found, binding=(Binding("target_volatility", None, "max"), *found.binding))
        # What stopped the search may be no limit, but a portfolio whose risk vanishes just beyond this total.
        beyond = self.refused.get(min((each for each in self.refused if each > total), default=0.0))
        if isinstance(beyond, NoSolution) and not isinstance(beyond, TotalOutOfReach):
            raise beyond
        volatility = self.risk.volatility(found.weights)
        return found.warn(
            "leverage_limited",
            f"The total weight stops at {total:.6g}, where the volatility is {volatility:.6g}, short of the target of "
            f"{self.target:.6g}. It passes 1 only as far as max_gross and the other limits allow.",
        )
