"""How much to hold: the largest allowed total at which a method's portfolio is no more volatile than a target."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize_scalar

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation, Binding
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import EASING_MARGIN
from riskbudget.core.constraints.total_range import ExtremeTotal, extreme_total, kinds_of
from riskbudget.core.constraints.trading import MaxGross
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible, NoSolution, NotConverged, RiskBudgetError

# A volatility this near the target, relatively, is on it.
ON_TARGET = 1e-10
# At the very end of the allowed totals the limits leave no room to solve in, so these shares of the range are given up.
RETREATS = (0.0, 1e-6, 1e-4, 1e-3)
# The volatility need not rise with the total, so before giving up it is sampled at this many totals.
SAMPLED_TOTALS = 7
# No search solves the method more often than this.
MOST_SOLVES = 30
# At most this many of those are spent on finding the least volatile total.
MINIMUM_SOLVES = 12
# At most this many go to guesses that take the volatility as proportional to the total.
PROPORTIONAL_GUESSES = 3
# A total of 0 has no mix, so the search stops here.
LEAST_SHARE_OF_TOTAL = 1e-9
# The volatility's slope at the least total is taken over this share of the way to the next sample.
SLOPE_STEP = 1e-3
# The least volatile total is found to this width.
MINIMUM_WIDTH = 1e-6
# A total with no answer counts as this excess, since SciPy needs it finite.
UNSOLVED_EXCESS = 1e9
# A bracket is closed at this relative width.
CLOSED_WIDTH = 1e-12
# It is closed sooner where its upper end has no answer, since solves are slow there.
CLOSED_WIDTH_IF_UNSOLVED = 1e-6
# The volatility has jumped where it rises this many times faster than the total,
JUMP_SLOPE = 1e4
# in a bracket of this relative width.
JUMP_WIDTH = 1e-6


class TotalOutOfReach(NoSolution):
    """A method has no answer at this total, but knows the nearest at which it has."""

    def __init__(self, detail: str, nearest: float) -> None:
        super().__init__(detail)
        self.nearest = nearest


class CapsNotMet(NoSolution):
    """No search met the caps on risk shares at this total. The nearest passed `cap` by `miss`."""

    def __init__(self, detail: str, cap: Binding, miss: float) -> None:
        super().__init__(detail, f"/{cap.kind}")
        self.cap = cap
        self.miss = miss


def at_target_volatility(
    solve: Callable[[float], Allocation],
    risk: RiskModel,
    constraints: Constraints,
    floors: Vector | None,
    target: float,
    ceiling: float | None = None,
) -> Allocation:
    """`solve` gives the method's answer at a total.

    The total stays at most 1, or `max_gross` if that is given. An account's cash may set another `ceiling`.

    `constraints` and `floors` say which totals are allowed, in terms of sizes if the signs are fixed. `risk` is in
    the same terms, and `solve`'s weights must be too.
    """
    gross = next((each.limit for each in constraints.figures if isinstance(each, MaxGross)), None)
    stated = 1.0 if gross is None else gross
    cause = "the ceiling of 1 that holds without max_gross" if gross is None else "max_gross"
    if ceiling is not None and ceiling != stated:
        cause = "the cash that must remain"
    constraints = replace(constraints, total=stated if ceiling is None else ceiling)
    most = extreme_total(risk, constraints, floors, +1)
    if most.total == constraints.total:
        most = ExtremeTotal(most.total, (cause,))
    search = _TotalSearch(solve, risk, target, most)
    high = search.first_solved(most.total, 0.0)
    if high is not None and search.excess(high) <= ON_TARGET:
        return search.result(high)
    # With no limits, the volatility is in proportion to the total.
    if high is not None and not constraints.shape_the_mix:
        scaled = high / (1 + search.excess(high))
        if abs(search.excess(scaled)) <= ON_TARGET:
            return search.result(scaled)
    largest = most.total if high is None else high
    least = max(extreme_total(risk, constraints, floors, -1).total, LEAST_SHARE_OF_TOTAL * most.total)
    return search.result(search.below(min(least, largest), largest))


class _TargetMet(Exception):
    """Ends SciPy's search for the least volatile total, once any total meets the target."""


class _TotalSearch:
    """The search over totals. Each is solved once, and its answer or its refusal is kept."""

    def __init__(
        self, solve: Callable[[float], Allocation], risk: RiskModel, target: float, most: ExtremeTotal
    ) -> None:
        self.solve = solve
        self.risk = risk
        self.target = target
        self.most = most
        self.found: dict[float, Allocation] = {}
        self.refused: dict[float, RiskBudgetError] = {}

    @property
    def solves_left(self) -> int:
        return MOST_SOLVES - len(self.found) - len(self.refused)

    def excess(self, total: float) -> float:
        """σ/target − 1, or infinity where the method has no answer or the solves are spent."""
        if total not in self.found and total not in self.refused and self.solves_left:
            try:
                self.found[total] = self.solve(total)
            except (Infeasible, NoSolution, NotConverged) as error:
                self.refused[total] = error
        if total not in self.found:
            return np.inf
        return self.risk.volatility(self.found[total].weights) / self.target - 1

    def first_solved(self, end: float, other_end: float) -> float | None:
        """The total nearest to one end of a range, and inside it, at which the method has an answer."""
        inward = other_end - end
        least, most = sorted((end, other_end))
        for share in RETREATS:
            total = end + share * inward
            if not least <= total <= most:
                return None
            if total > 0 and self.excess(total) < np.inf:
                return total
            refusal = self.refused.get(total)
            if isinstance(refusal, CapsNotMet) and refusal.miss > RETREATS[-1]:  # Too far for a retreat to mend.
                return None
            if isinstance(refusal, TotalOutOfReach):
                if (refusal.nearest - end) * inward < 0:
                    return None
                end = refusal.nearest
        return None

    def below(self, least: float, most: float) -> float:
        """The largest total that meets the target, given that `most` does not."""
        high = most
        guesses = PROPORTIONAL_GUESSES if most in self.found else 0
        for _ in range(guesses):
            guess = high / (1 + self.excess(high)) ** 2  # In proportion, and twice as far, to get past the target.
            if guess <= least or self.excess(guess) == np.inf:
                break
            if self.excess(guess) <= ON_TARGET:
                return self._crossing(guess, high)
            high = guess
        lowest = self.first_solved(least, most)
        totals = np.linspace(most, least if lowest is None else lowest, SAMPLED_TOTALS).tolist()
        if lowest is not None and most in self.found and self.excess(lowest) <= ON_TARGET:
            return self._from_the_least_total(lowest, high)
        for above, total in pairwise(totals):
            if self.excess(total) <= ON_TARGET:
                return self._from_the_least_total(total, above) if total == lowest else self._crossing(total, above)
        return self._from_the_least_volatile(totals)

    def _from_the_least_total(self, least: float, high: float) -> float:
        """At the least total a book may only sell, and its volatility can jump as soon as it may also buy."""
        beside = least * (1 + JUMP_WIDTH / 2)
        if beside < high and ON_TARGET < self.excess(beside) < np.inf:
            high = beside
        return self._crossing(least, high)

    def _from_the_least_volatile(self, totals: list[float]) -> float:
        """No sample meets the target. Look for a dip beside the least volatile one, and refuse if that fails too."""
        if not self.found:
            raise self._nearest_refusal()
        at = min(range(len(totals)), key=lambda each: self.excess(totals[each]))
        above = totals[max(at - 1, 0)]
        below = totals[min(at + 1, len(totals) - 1)]
        # Usually the least total is the least volatile, which one more solve just above it shows.
        beside = below + SLOPE_STEP * (above - below)
        if below < above and (totals[at] > below or self.excess(beside) < self.excess(below)):
            options = {"xatol": MINIMUM_WIDTH, "maxiter": MINIMUM_SOLVES}
            with suppress(_TargetMet):
                minimize_scalar(self._excess_until_met, bounds=(below, above), options=options)
        best = min(self.found, key=self.excess)
        if self.excess(best) <= ON_TARGET:
            return self._crossing(best, self._next_above(best) or above)
        least = self.risk.volatility(self.found[best].weights)
        raise Infeasible(
            f"target_volatility is {self.target:.9g}, but at no allowed total is this method's volatility below "
            f"{least:.9g}. Raise the target, or ease the limits that keep the portfolio from shrinking.",
            "/target_volatility",
            attainable={"min_volatility": least * (1 + EASING_MARGIN)},
        )

    def _excess_until_met(self, total: float) -> float:
        if self.excess(total) <= ON_TARGET:
            raise _TargetMet
        return min(self.excess(total), UNSOLVED_EXCESS)

    def _nearest_refusal(self) -> RiskBudgetError:
        """The nearest miss of the caps at any total, or else the refusal at the largest."""
        misses = [each for each in self.refused.values() if isinstance(each, CapsNotMet)]
        return min(misses, key=lambda each: each.miss) if misses else next(iter(self.refused.values()))

    def _next_above(self, total: float) -> float | None:
        """Among the totals that were tried."""
        return min((each for each in (*self.found, *self.refused) if each > total), default=None)

    def _crossing(self, low: float, high: float) -> float:
        """Secant steps inside a bracket whose lower end meets the target. Bisection where a solve has failed."""
        older = high
        newer = low
        while abs(self.excess(newer)) > ON_TARGET:
            if not self.solves_left or self._is_closed(low, high):
                return low
            rise = self.excess(newer) - self.excess(older)
            guess = newer - self.excess(newer) * (newer - older) / rise if 0 < abs(rise) < np.inf else np.nan
            older = newer
            newer = guess if low < guess < high else (low + high) / 2
            if self.excess(newer) <= 0:
                low = newer
            else:
                high = newer
        return newer

    def _is_closed(self, low: float, high: float) -> bool:
        """Whether a bracket is too narrow for more solves to help."""
        width = (high - low) / high
        if high not in self.found:
            return width <= CLOSED_WIDTH_IF_UNSOLVED
        is_jump = width <= JUMP_WIDTH and self.excess(high) - self.excess(low) > JUMP_SLOPE * width
        return is_jump or width <= CLOSED_WIDTH

    def result(self, total: float) -> Allocation:
        """The answer at a solved total, which either sits on the target or says why it stops short."""
        found = self.found[total]
        if self.excess(total) >= -CONSTRAINT_ACCURACY:
            return replace(found, binding=(Binding("target_volatility", None, "max"), *found.binding))
        volatility = self.risk.volatility(found.weights)
        return found.warn(
            "leverage_limited",
            f"The total weight stops at {total:.6g}, where the volatility is {volatility:.6g}, short of the target of "
            f"{self.target:.6g}. {self._what_stops(total)}",
        )

    def _what_stops(self, total: float) -> str:
        """For a warning: why the total is no larger."""
        above = self._next_above(total)
        beyond = None if above is None else self.refused.get(above)
        if isinstance(beyond, CapsNotMet):
            return f"At a larger total, no portfolio was found within {beyond.cap.kind}."
        # What stopped the search may be no limit, but a portfolio whose risk vanishes just beyond this total.
        if isinstance(beyond, NoSolution) and not isinstance(beyond, TotalOutOfReach):
            raise beyond
        binding = " and ".join(kinds_of(self.found[total].binding)) or "the constraints"
        if above is not None and above in self.found and not self._is_closed(total, above):
            return f"The search ends after {MOST_SOLVES} solves. A total of {above:.9g} passes the target."
        if above in self.found:
            return f"Under {binding}, the volatility jumps past the target just above this total."
        if total >= self.most.total * (1 - RETREATS[-1]):
            return f"A larger total would break {' or '.join(self.most.limits) or binding}."
        return f"Under {binding}, the method gave no answer at a larger total."
