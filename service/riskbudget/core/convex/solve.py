"""The way from a `Program` to a checked answer: the fast path, the check, the conic path, the check."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core import allocation as accuracy
from riskbudget.core import kernels
from riskbudget.core.arrays import Vector, sum_of
from riskbudget.core.convex.certificate import UNPROVED, Audit, audit
from riskbudget.core.convex.interior_point import NEAR_MISS_GAP, NEARBY_GAP, ROUGH_GAP, interior_point
from riskbudget.core.convex.program import NO_INDICES, NOTHING, Point, Program

# An answer with less than this share in risky assets is tried as cash alone.
CASH_REACH = 1e-5
# The shares by which `_approached` loosens the limits, each near enough to the last for a warm start.
EASINGS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 0.0)
# Cash alone must meet the limits to within this, which is rounding.
ALL_CASH_TOLERANCE = 1e-12
# A sum that λ was solved for must meet its total to within this share.
SUM_TOLERANCE = 1e-11
# The conic path's answer replaces a usable one only if it has at most this share of its shortfall.
CLEARLY_BETTER = 0.1
# Newton steps finish Clarabel's answer from each of these gaps in turn.
REFINE_FROM = (NEAR_MISS_GAP, 1e-3)
# An answer with no more shortfall than this needs no refining.
REFINED = 0.01
# A weight under a logarithm starts at no less than this share of its usual size.
LEAST_START_SHARE = 1e-12
# Weights this near a bound or a kink are put on it. If that fails the check, the next reach is tried.
SNAP_REACHES = (1e-10, 1e-13, 0.0)


@dataclass(slots=True)
class Attempt:
    """A solver's point with its audit, which may have failed."""

    program: Program
    point: Point
    audit: Audit
    algorithm: str
    refinement_steps: int = 0
    fell_back: bool = False

    @property
    def aim(self) -> float:
        """The optimality residual that is promised."""
        return accuracy.OBJECTIVE_ACCURACY if self.program.budgets is None else accuracy.BUDGET_ACCURACY

    @property
    def shortfall(self) -> float:
        """The residual or the violation as a multiple of what is promised, whichever is worse. At most 1 passes."""
        return max(self.audit.residual / self.aim, self.audit.violation / accuracy.CONSTRAINT_ACCURACY)

    @property
    def usable(self) -> bool:
        """Whether it is accurate enough to return at all, though it may miss its aims."""
        return max(self.audit) <= accuracy.LOOSEST

    @property
    def weights(self) -> Vector:
        x = _cash_if_riskless(self.program, self.point.x) if self.usable else self.point.x
        return self.program.region.weights(x)


def _cash_if_riskless(program: Program, x: Vector) -> Vector:
    """x, or cash alone if that is what x is nearing.

    An optimum with no risk is approached only as the root of the tolerance, and the rest would pass for its risk.
    """
    region = program.region
    is_empty = not region.total and np.abs(x).sum() < CASH_REACH
    if not (is_empty or program.risk.is_cash(x, CASH_REACH)):
        return x
    if program.budgets is not None or program.positive.any():
        return x
    if any(ball.distance(x) > 0.5 * ball.radius and not ball.centre.any() for ball in program.balls):
        return x  # Its risk is small because a cap on volatility keeps it so.
    if is_empty:
        cash = np.zeros(len(x))
    else:
        cash = np.where(program.risk.variances > 0, 0.0, x)
        largest_with_room = np.abs(cash * (cash < region.upper)).argmax()
        cash[largest_with_room] += x.sum() - cash.sum()
    return cash if region.contains(cash, ALL_CASH_TOLERANCE) else x


def solve(program: Program, start: Vector, explain: Callable[[], None], algorithm: str = "auto") -> Attempt:
    """The best attempt. If the first falls short, `explain` may raise the reason why no answer exists."""
    first = attempt(program, start, algorithm)
    if first.shortfall > 1:
        explain()
    return fall_back(first, start, algorithm)


def attempt(program: Program, start: Vector | Point, algorithm: str, closeness: float = ROUGH_GAP) -> Attempt:
    """One solve and its check, with no fallback."""
    if algorithm == "conic":
        return _conic(program, start.x if isinstance(start, Point) else start)
    fast = "interior_point" if program.budgets is None else "newton"
    return judge(program, interior_point(program, start, closeness), fast)


def attempt_summing(
    program: Program, total: float, start: Vector | Point, explain: Callable[[], None] | None = None
) -> Attempt | None:
    """With the budgets multiplied by the λ that makes Σx = total, if one fast solve can find that too."""
    program = replace(program, sums_to=total)
    point = interior_point(program, start, NEARBY_GAP, explain)
    if program.budgets is None or not (point.multiplier > 0 and abs(sum_of(point.x) / total - 1) < SUM_TOLERANCE):
        return None
    # With λ known, our copy becomes the plain program that the point must solve.
    program.budgets = point.multiplier * program.budgets
    program.sums_to = None
    tried = judge(program, point, "newton")
    return tried if tried.shortfall <= 1 else None


def fall_back(first: Attempt, start: Vector, algorithm: str) -> Attempt:
    """If the first attempt fell short, try the fast path from a better start, and then the conic path."""
    if first.shortfall <= 1 or algorithm != "auto":
        return first
    first = _better(first, _resumed(first) if first.usable else _approached(first, start))
    if first.shortfall <= 1:
        return first
    second = replace(_conic(first.program, start), fell_back=True)
    # At the limit of double precision the two differ by luck alone, which is no reason to switch.
    if first.usable and second.shortfall > CLEARLY_BETTER * first.shortfall:
        return first
    return _better(first, second)


def _resumed(first: Attempt) -> Attempt:
    """A near miss is often a point that stalled off centre, and a few steps from a recentred one finish it."""
    again = attempt(first.program, first.point, "auto", closeness=NEAR_MISS_GAP)
    point = replace(again.point, iterations=first.point.iterations)
    return replace(again, point=point, refinement_steps=again.point.iterations)


def _approached(first: Attempt, start: Vector) -> Attempt:
    """Limits that leave a sliver of room are reached from looser ones, each solve starting from the last."""
    program = first.program
    last = None
    if program.region.equal.all() and not program.balls:
        return first
    for share in EASINGS:
        cap = None if program.cap is None else program.cap * (1 + share)
        eased = replace(program, region=program.region.eased(share), cap=cap)
        tried = attempt(eased, start if last is None else last, "auto", closeness=NEARBY_GAP)
        if tried.usable:
            last = tried.point
        elif last is None:
            return first
    return first if last is None else judge(program, last, first.algorithm)


def _conic(program: Program, start: Vector) -> Attempt:
    """Clarabel finds weights to about the root of its tolerance; Newton steps from there supply the rest."""
    from riskbudget.core.convex.conic import conic  # CVXPY takes a second to load, and is seldom needed.

    point = conic(program, start)
    if point is None:
        return Attempt(program, Point.unproved(program, start), UNPROVED, "conic")
    best = judge(program, point, "conic")
    inside = replace(point, x=np.where(program.positive, np.maximum(point.x, LEAST_START_SHARE * start), point.x))
    for closeness in REFINE_FROM:
        if best.shortfall <= REFINED:
            break
        refined = interior_point(program, inside, closeness)
        judged = judge(program, replace(refined, iterations=point.iterations), "conic")
        best = _better(best, replace(judged, refinement_steps=refined.iterations))
    return best


def _better(first: Attempt, second: Attempt) -> Attempt:
    return min(first, second, key=_faults)


def _faults(tried: Attempt) -> tuple[bool, bool, float]:
    """The gravest first: being unusable, being infeasible, and the shortfall."""
    return not tried.usable, tried.audit.violation > accuracy.LOOSEST, tried.shortfall


def judge(program: Program, point: Point, algorithm: str) -> Attempt:
    """Snap the point to its bounds and kinks, as far as the check allows, and audit it."""
    for reach in SNAP_REACHES:
        tidy = replace(point, x=snapped(program, point.x, reach))
        judged = Attempt(program, tidy, audit(program, tidy), algorithm)
        if judged.shortfall <= 1:
            break
    return judged


def snapped(program: Program, x: Vector, reach: float) -> Vector:
    """x with each weight that is within `reach` of a bound or a kink put on it."""
    region = program.region
    unit = program.region.unit(x)
    if not unit > 0:
        return x
    picks = NO_INDICES
    kinks = NOTHING
    for hinges in program.all_hinges:
        if hinges.picks is not None:
            picks = np.concatenate([picks, hinges.picks])
            kinks = np.concatenate([kinks, hinges.offsets])
    total = region.total if program.budgets is None and not region.homogeneous else np.nan
    return kernels.tidying.snapped(x, region.lower, region.upper, program.positive, picks, kinks, unit, reach, total)
