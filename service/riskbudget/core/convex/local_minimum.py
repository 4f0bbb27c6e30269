"""The best local minimum of a `LocalProblem` from several starts, by the method that suits its size."""

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.local_problem import NEAR_CASH, LocalProblem
from riskbudget.core.convex.nonlinear import nonlinear_interior_point
from riskbudget.core.convex.solve import Attempt
from riskbudget.core.convex.successive import successive_convex

# Below this many assets the descent's compiled programs are about as quick as the interior-point method.
INTERIOR_POINT_FROM = 40
# Where there are several local minima, either method may find the lowest. Past this many assets, the descent's
# twenty or so factorisations a step take too many seconds for a second opinion.
BOTH_METHODS_UP_TO = 300
# Objectives that differ by less than this share of their terms are the same minimum, found twice.
TIE = 1e-9


def best_local_minimum(problem: LocalProblem, starts: list[Vector], *, is_restart: bool = False) -> Attempt:
    """The lowest point that passes its check, or else the nearest miss. The most central start comes first.

    A restart is one of many, so on a small market it goes without the slower method's second opinion.
    """
    with np.errstate(all="ignore"):
        found = _searches(problem, starts, is_restart)
    passed = [each for each in found if each.usable]
    if not passed:
        # A search that ran to cash explains the failure best.
        return min(found, key=lambda each: (not problem.risk.is_cash(each.point.x, NEAR_CASH), each.shortfall))
    totals = [problem.total(each.point.x) for each in passed]
    tie = TIE * problem.objective.scale(passed[0].point.x)
    tied = [each for each, total in zip(passed, totals, strict=True) if total <= min(totals) + tie]
    return min(tied, key=lambda each: each.shortfall > 1)


def _searches(problem: LocalProblem, starts: list[Vector], is_restart: bool) -> list[Attempt]:
    """What each method finds from each start, as far as it is worth running."""
    size = len(problem.risk)
    found = []
    if size >= INTERIOR_POINT_FROM:
        first = nonlinear_interior_point(problem, starts[0])
        # Rival minima branch off the central path where its curvature turns negative. With no such place, stop.
        if first is not None and first.stayed_convex:
            return [first.attempt]
        minima = [first, *(nonlinear_interior_point(problem, start) for start in starts[1:])]
        found = [each.attempt for each in minima if each is not None]
    if found and size > BOTH_METHODS_UP_TO:
        return found
    descents = [successive_convex(problem, start) for start in starts]
    if size < INTERIOR_POINT_FROM and not is_restart and not any(each.usable for each in descents):
        # A tight tracking limit curves too sharply for the descent's programs.
        minima = [nonlinear_interior_point(problem, start) for start in (*starts, descents[0].point.x)]
        found = [each.attempt for each in minima if each is not None]
    return [*descents, *found]
