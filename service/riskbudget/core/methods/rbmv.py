"""Risk-budgeted mean-variance portfolios (da Costa, Riva and Targino)."""

from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.program import Point, Program
from riskbudget.core.convex.solve import Attempt, attempt, fall_back, judge
from riskbudget.core.feasibility import require_feasible
from riskbudget.core.measures import VOLATILITY
from riskbudget.core.methods.barrier import Barrier
from riskbudget.core.methods.bordered import bordered_newton
from riskbudget.core.methods.mean_variance import Targets, at_return_limit
from riskbudget.core.methods.newton import naive
from riskbudget.core.methods.risk_budget import NO_RISK_TO_BUDGET, risk_budget
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import NoSolution, NotConverged


def rbmv(
    risk: RiskModel, budgets: Vector, targets: Targets, constraints: Constraints, algorithm: str = "auto"
) -> Allocation:
    """minimise σ(v) such that bᵀlog v ≥ 0, and w = v/Σv meets the targets and the constraints.

    With slack targets this is the risk-budget portfolio; at the highest return in reach, mean-variance.
    It is solved as min ½uᵀΣu − bᵀlog u over the same cone, whose optimum is v rescaled to σ(u) = 1. The
    multipliers there are the paper's λ_μ and λ_σ, and λ_v = σ(u)/exp(bᵀlog u).
    """
    return Rbmv(risk, budgets, constraints, algorithm).solve(targets)


class Rbmv:
    """One market under changing targets. Each solve starts from the one before."""

    def __init__(self, risk: RiskModel, budgets: Vector, constraints: Constraints, algorithm: str = "auto") -> None:
        self.risk, self.budgets, self.algorithm = risk, budgets, algorithm
        self.held = budgets > 0
        risk.require_risk(self.held, NO_RISK_TO_BUDGET)
        constraints.require_long_only(risk)
        self.constraints = constraints.only(self.held)
        self.last: Point | None = None
        try:
            self.free = None if algorithm == "conic" else risk_budget(risk, budgets, algorithm="newton")
        except (NoSolution, NotConverged):  # The targets or constraints may rule out the riskless portfolio.
            self.free = None

    def solve(self, targets: Targets) -> Allocation:
        risk, constraints, free = self.risk, self.constraints, self.free
        if free is not None:
            violation = constraints.violation(free.weights)
            if min([-violation, *targets.room(risk, free.weights).values()]) >= -1e-13:
                found = replace(free, violation=violation, binding=constraints.binding(free.weights, risk))
                return self._with_duals(found, targets, 0.0, 0.0)

        if self._always_earns(targets):
            return targets.noted_on(self.solve(replace(targets, min_return=None)), risk)

        program = self._program(targets)
        # Halfway to equal weights: where volatilities differ widely, the risk-budget portfolio is a corner.
        start = (naive(risk, self.budgets) if free is None else free.weights) + self.held / self.held.sum()
        start /= risk.volatility(start) or float(risk.volatilities @ start)
        first = self._first_attempt(program, targets, start)
        if first.shortfall > 1 or not self._has_room(first.point.x / first.point.x.sum(), targets):
            end = at_return_limit(risk, targets, constraints, "conic" if self.algorithm == "conic" else "auto")
            if end is not None and not self._beats(first, end):
                return self.end_point(end, targets)
            if not first.usable:
                self._explain(targets)
            if not first.usable and self.algorithm != "conic":
                first = self._approached(targets, start) or first
        best = fall_back(first, start, self.algorithm)
        found = best.allocation(best.point.x / best.point.x.sum(), constraints)
        self.last = best.point
        of_return = 0.0 if targets.min_return is None else float(best.point.rows[-1])
        return self._with_duals(found, targets, of_return, best.point.cap)

    def end_point(self, found: Allocation, targets: Targets) -> Allocation:
        duals: dict[str, float | None] = {"budget": None, "min_return": None, "max_volatility": None}
        return targets.noted_on(replace(found, duals=duals, objective=None), self.risk).warn(
            "mean_variance_end_point",
            "The targets leave only the mean-variance portfolio, so the budgets have no effect and the duals "
            "do not exist. Ease a target to spread the risk.",
        )

    def _program(self, targets: Targets) -> Program:
        region = targets.restrict(self.constraints.region()).homogenised()
        return Program(self.risk, region, variance=1.0, budgets=self.budgets, cap=targets.max_volatility)

    def _approached(self, targets: Targets, start: Vector) -> Attempt | None:
        """Targets that leave a sliver of room are reached from easier ones, each solve starting from the last."""
        last: Vector | Point = start
        for ease in (*np.logspace(-2, -9, 8), 0.0):
            tried = attempt(self._program(targets.eased(ease)), last, "auto", closeness=1e-2)
            last = tried.point if tried.usable else last
        judged = judge(self._program(targets), last, "newton") if isinstance(last, Point) else None
        return judged if judged is not None and judged.usable else None

    def _bordered(self, program: Program, targets: Targets) -> Attempt | None:
        """The quickest way, which serves when no constraint binds."""
        if self.free is None or not self.held.all():
            return None
        rows = np.zeros(len(program.region.rows))
        excess = None if targets.min_return is None else program.region.rows[-1]
        start = self.free.weights if self.last is None else self.last.x
        if (found := bordered_newton(self.risk, self.budgets, excess, targets.max_volatility, start)) is None:
            return None
        x, rows[-1:], of_cap, steps = found
        none = np.zeros(len(x))
        return judge(program, Point(x, none, none, rows, of_cap, none, np.empty(0), steps), "newton")

    def _first_attempt(self, program: Program, targets: Targets, start: Vector) -> Attempt:
        if (quick := self._bordered(program, targets)) is not None and quick.shortfall <= 0.1:
            return quick
        if self.last is not None and len(self.last.rows) == len(program.region.rows):
            warm = attempt(program, self.last, self.algorithm, closeness=1e-2)
            if warm.shortfall <= 1:
                return warm
        return attempt(program, start, self.algorithm)

    def _always_earns(self, targets: Targets) -> bool:
        """Whether every asset by itself meets the return target, which is then no limit at all."""
        if targets.returns is None or targets.min_return is None:
            return False
        return bool(targets.returns[self.held].min() >= targets.min_return - 1e-13 * np.abs(targets.returns).max())

    def _beats(self, tried: Attempt, end: Allocation) -> bool:
        """Constraints can leave many portfolios at the highest return, and the budgets then choose among them."""
        weights = tried.point.x / tried.point.x.sum()
        is_apart = weights[self.held].min() > 1e-6 and np.abs(weights - end.weights).max() > 1e-3
        return bool(tried.shortfall <= 1 and is_apart)

    def _has_room(self, weights: Vector, targets: Targets) -> bool:
        """Whether a nearby portfolio beats the target, which spares two solves to locate the end point."""
        risk, constraints, room = self.risk, self.constraints, targets.room(self.risk, weights)
        if not room:
            return True
        y = risk.times(weights)
        if targets.returns is not None and "min_return" in room:
            name, gain, kept = "min_return", targets.returns / (np.abs(targets.returns).max() or 1.0), [y]
        else:
            name, gain, kept = "max_volatility", -y / (weights @ y), []
        reach = np.sqrt(np.clip(np.minimum(weights - constraints.lower, constraints.upper - weights), 0, weights))
        normals = np.vstack([np.ones(len(y)), *kept, constraints.rows]) * reach
        normals /= np.abs(normals).max(axis=1, keepdims=True, initial=1e-300)
        direction = reach * (gain * reach - np.linalg.lstsq(normals.T, gain * reach)[0] @ normals)
        better = weights + direction * (3e-8 / max(float(gain @ direction), 3e-8))
        left = targets.room(risk, better)
        breach = max(constraints.violation(better), -better.min(), abs(better.sum() - 1), -min(left.values()))
        return bool(left[name] > 2e-8 and breach <= 1e-11)

    def _explain(self, targets: Targets) -> None:
        require_feasible(self.constraints, self.risk, self.held)
        allowed = self.constraints
        if targets.returns is not None and targets.min_return is not None:
            allowed = allowed.with_row(targets.returns, targets.min_return, None)
        Barrier(self.risk, VOLATILITY).require_positive_risk(allowed)

    def _with_duals(self, found: Allocation, targets: Targets, of_return: float, of_cap: float) -> Allocation:
        found, held = targets.noted_on(found, self.risk), self.held
        binding = {each.kind for each in found.binding}
        objective = self.risk.volatility(found.weights) / np.exp(self.budgets[held] @ np.log(found.weights[held]))
        duals: dict[str, float | None] = {
            "budget": float(objective),
            "min_return": max(of_return, 0.0) if "min_return" in binding else 0.0,
            "max_volatility": max(of_cap, 0.0) if "max_volatility" in binding else 0.0,
        }
        return replace(found, objective=float(objective), duals=duals)
