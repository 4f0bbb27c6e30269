"""Risk-budgeted mean-variance portfolios (da Costa, Riva and Targino).

The end point is where the targets are so tight that only the mean-variance portfolio meets them. The budgets have no
effect there and the duals do not exist, so it is detected and answered apart.
"""

from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import TINY, Vector, as_shares, dot, equally_among, greatest_of, least_of, sum_of
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import require_feasible
from riskbudget.core.convex.interior_point import NEARBY_GAP
from riskbudget.core.convex.program import Point, Program
from riskbudget.core.convex.small import is_small
from riskbudget.core.convex.solve import Attempt, attempt, fall_back, judge
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.core.methods.mean_variance import Targets, at_return_limit, measured_against
from riskbudget.core.methods.newton import naive
from riskbudget.core.methods.rbmv.bordered import bordered_newton
from riskbudget.core.methods.risk_budget import NO_RISK_TO_BUDGET, risk_budget
from riskbudget.core.methods.risk_budget.barrier import Barrier
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import NoSolution, NotConverged

# Within 1e-8 of the end point the duals, in units of the risk, are about 1e4.
MODEST_DUALS = 30.0
# A target or limit that is missed by no more than this is met.
TARGET_TOLERANCE = 1e-13
# The bordered Newton method's answer is kept only if it is this far inside the aims.
BORDERED_SHORTFALL = 0.1
# An answer is not the end point in disguise if it holds this much of each asset,
LEAST_HELD = 1e-6
# and differs from it by this much in one.
LEAST_DIFFERENCE = 1e-3
# Toward the end point some weights vanish, and fall below this share of the largest.
VANISHING = 1e-4
# `_has_room` takes a step that should gain this much on the target.
PROBE_GAIN = 3e-8
# It must then find this much room, twice the end point's reach of 1e-8.
LEAST_ROOM = 2e-8
# The step may breach other limits by this much, which is rounding.
PROBE_BREACH = 1e-11


def rbmv(
    risk: RiskModel,
    budgets: Vector,
    targets: Targets,
    constraints: Constraints,
    algorithm: str = "auto",
    measure: Measure = VOLATILITY,
) -> Allocation:
    """minimise R(v) such that bᵀlog v ≥ 0, and w = total·v/Σv meets the targets and the constraints.

    With slack targets this is the risk-budget portfolio; at the highest return in reach, mean-variance.
    It is solved as min R(u) − bᵀlog u over the same cone, whose optimum is v rescaled to R(u) = 1. The
    multipliers there are the paper's λ_μ and λ_σ, and λ_v = R(u)/exp(bᵀlog u). The paper's R is σ.
    """
    return Rbmv(risk, budgets, constraints, algorithm, measure).solve(targets)


class Rbmv:
    """One market under changing targets. Each solve starts from the one before."""

    def __init__(
        self,
        risk: RiskModel,
        budgets: Vector,
        constraints: Constraints,
        algorithm: str = "auto",
        measure: Measure = VOLATILITY,
    ) -> None:
        budgets = constraints.long_budgets(as_shares(budgets, len(risk), "budgets"))
        self.risk = risk
        self.budgets = budgets
        self.algorithm = algorithm
        self.held = budgets > 0
        self.barrier = Barrier(risk, measure)
        if measure.is_deviation:
            risk.require_risk(self.held, NO_RISK_TO_BUDGET)
        constraints.require_long_only(risk)
        self.constraints = constraints.only(self.held)
        self.last: Point | None = None
        # The risk-budget portfolio with no targets and no constraints, if it exists.
        self.free: Allocation | None = None
        if algorithm != "conic":
            try:
                free = risk_budget(risk, budgets, measure=measure, algorithm="newton")
            except (NoSolution, NotConverged):  # The targets or constraints may rule out the riskless portfolio.
                return
            self.free = free if constraints.total == 1 else replace(free, weights=constraints.total * free.weights)

    def solve(self, targets: Targets) -> Allocation:
        """The risk-budget portfolio if it meets the targets, the end point if only that does, or else the optimum."""
        risk = self.risk
        free = self.free
        limits = self.constraints.with_figures(*targets.limits(risk))
        if free is not None and limits.are_met(free.weights, TARGET_TOLERANCE):
            return self._with_duals(limits.measured(free, risk), targets, None)
        if self._always_earns(targets):
            return measured_against(targets, self.solve(replace(targets, min_return=None)), risk, self.constraints)

        program = self.barrier.program(self.budgets, limits.region().homogenised())
        # Halfway to equal weights: where volatilities differ widely, the risk-budget portfolio is a corner.
        unconstrained = naive(risk, self.budgets) if free is None else free.weights / limits.total
        start = unconstrained + equally_among(self.held)
        start /= self.barrier.size(start)
        first = self._first_attempt(program, targets, start)
        if self._may_be_end_point(first, targets):
            end = at_return_limit(risk, targets, self.constraints, "conic" if self.algorithm == "conic" else "auto")
            if end is not None and not self._beats(first, end):
                return self.end_point(end, targets)
            if not first.usable:
                require_feasible(self.constraints, risk, self.held)
                self.barrier.require_positive_risk(limits)
        best = fall_back(first, start, self.algorithm)
        found = self.barrier.witnessed(limits.allocation(best), best.point)
        self.last = best.point
        return self._with_duals(found, targets, best)

    def end_point(self, found: Allocation, targets: Targets) -> Allocation:
        """The mean-variance portfolio `found`, as RBMV's answer."""
        duals: dict[str, float | None] = {"budget": None, "min_return": None, "max_volatility": None}
        return measured_against(targets, replace(found, duals=duals, objective=None), self.risk, self.constraints).warn(
            "mean_variance_end_point",
            "The targets leave only the mean-variance portfolio, so the budgets have no effect and the duals "
            "do not exist. Ease a target to spread the risk.",
        )

    def _bordered(self, program: Program, targets: Targets) -> Attempt | None:
        """The quickest way, which serves when no constraint binds."""
        if is_small(program):  # The compiled interior-point method is quicker still.
            return None
        if self.free is None or not self.held.all() or program.region.hinges or not self.barrier.measure.is_quadratic:
            return None
        if self.constraints.has_pins:
            return None
        excess = None if targets.min_return is None else program.region.rows[-1]
        cap = None if targets.max_volatility is None else program.balls[-1].radius
        start = self.free.weights if self.last is None else self.last.x
        found = bordered_newton(self.risk, self.budgets, excess, cap, start)
        if found is None:
            return None
        x, return_dual, volatility_dual, steps = found
        point = Point.unproved(program, x, steps)
        # Slices, since a target that is not set has no row or ball.
        point.rows[-1:] = return_dual
        point.balls[-1:] = volatility_dual
        return judge(program, point, "newton")

    def _first_attempt(self, program: Program, targets: Targets, start: Vector) -> Attempt:
        """By the bordered method, or else from the last answer, or else from `start`."""
        quick = self._bordered(program, targets)
        if quick is not None and quick.shortfall <= BORDERED_SHORTFALL:
            return quick
        if self.last is not None and len(self.last.rows) == len(program.region.rows):
            warm = attempt(program, self.last, self.algorithm, closeness=NEARBY_GAP)
            if warm.shortfall <= 1:
                return warm
        return attempt(program, start, self.algorithm)

    def _always_earns(self, targets: Targets) -> bool:
        """Whether, beside what is pinned, any one asset meets the return target, which is then no limit at all."""
        if targets.min_return is None or targets.costs is not None:
            return False
        earned = targets.earned
        lowest = least_of(earned.excess[self.held])
        least = earned.cash_rate + self.constraints.total * lowest
        if self.constraints.has_pins:
            pinned = self.constraints.pinned
            least += float((earned.excess[pinned] - lowest) @ self.constraints.lower[pinned])
        return least >= targets.min_return - TARGET_TOLERANCE * earned.unit

    def _beats(self, tried: Attempt, end: Allocation) -> bool:
        """Constraints can leave many portfolios at the highest return, and the budgets then choose among them."""
        weights = tried.weights
        is_apart = weights[self.held].min() > LEAST_HELD and np.abs(weights - end.weights).max() > LEAST_DIFFERENCE
        return bool(tried.shortfall <= 1 and is_apart)

    def _may_be_end_point(self, tried: Attempt, targets: Targets) -> bool:
        """True unless the attempt passed its check and one of two cheap tests rules the end point out."""
        if tried.shortfall > 1:
            return True
        return not (self._is_far_from_the_end(tried, targets) or self._has_room(tried.weights, targets))

    def _is_far_from_the_end(self, tried: Attempt, targets: Targets) -> bool:
        """With only the targets to limit it, a portfolio nears the end point as a weight vanishes or a dual soars."""
        if self.constraints.shape_the_mix or targets.costs is not None:
            return False
        point = tried.point
        of_rows = dot(np.abs(point.rows), np.abs(tried.program.region.rows).dot(point.x))
        return least_of(point.x) > VANISHING * greatest_of(point.x) and of_rows + sum_of(point.balls) < MODEST_DUALS

    def _has_room(self, weights: Vector, targets: Targets) -> bool:
        """Whether a nearby portfolio beats the target, which spares two solves to locate the end point."""
        risk = self.risk
        constraints = self.constraints
        room = targets.room(self.risk, weights)
        if not room:
            return True
        y = risk.times(weights)
        if "min_return" in room:
            name = "min_return"
            gain = targets.earned.excess / targets.earned.unit
            kept = [y]  # The step keeps the variance as it is, to first order.
        else:
            name = "max_volatility"
            gain = -y / (weights @ y)
            kept = []
        # Project the gain's gradient onto the steps that keep the total and the rows. Scaling each weight by the root
        # of its distance to a bound keeps the step inside the bounds.
        to_bound = np.minimum(weights - constraints.lower, constraints.upper - weights)
        reach = np.sqrt(np.clip(to_bound, 0, np.abs(weights)))
        normals = np.vstack([np.ones(len(y)), *kept, constraints.rows]) * reach
        normals /= np.abs(normals).max(axis=1, keepdims=True, initial=TINY)
        coefficients = np.linalg.lstsq(normals.T, gain * reach)[0]
        direction = reach * (gain * reach - coefficients @ normals)
        better = weights + direction * (PROBE_GAIN / max(float(gain @ direction), PROBE_GAIN))
        left = targets.room(risk, better)
        short = -better[self.held].min()
        breach = max(constraints.violation(better), short, abs(better.sum() - constraints.total), -min(left.values()))
        return bool(left[name] > LEAST_ROOM and breach <= PROBE_BREACH)

    def _with_duals(self, found: Allocation, targets: Targets, best: Attempt | None) -> Allocation:
        """The targets come last among the rows and balls of the limits. A measure may add a row after them."""
        held = self.held
        binding = {each.kind for each in found.binding}
        objective = self.barrier.value(found.weights) / np.exp(dot(self.budgets[held], np.log(found.weights[held])))
        duals: dict[str, float | None] = {"budget": float(objective), "min_return": 0.0, "max_volatility": 0.0}
        if best is not None and "min_return" in binding:
            has_rows = len(self.constraints.rows) or self.constraints.figures
            row = len(self.constraints.region().rows) if has_rows else 0
            duals["min_return"] = max(float(best.point.rows[row]), 0.0)
        if best is not None and "max_volatility" in binding:
            duals["max_volatility"] = max(float(best.point.balls[-1]), 0.0)
        return replace(found, objective=float(objective), duals=duals, targets=targets.levels)
