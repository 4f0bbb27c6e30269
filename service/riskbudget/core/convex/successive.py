"""A local minimum of a `LocalProblem`, by sequential quadratic programming with an ℓ₁ penalty.

Each program holds the region and the trading costs exactly, the limits on risk shares to first order under the
penalty, and the Lagrangian's Hessian made positive definite. A line search on the merit function, the objective plus
the penalised excesses, makes every step a descent.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.convex.certificate import UNPROVED
from riskbudget.core.convex.contributions import Contributions
from riskbudget.core.convex.curvature import ZERO_SINGULAR_VALUE, ZERO_SLACK, active_gradients, ball_terms, convexified
from riskbudget.core.convex.interior_point import interior_point
from riskbudget.core.convex.local_problem import NEAR_CASH, SNAP_REACH, LocalProblem
from riskbudget.core.convex.program import Hinges, Point, Program
from riskbudget.core.convex.solve import Attempt, snapped
from riskbudget.core.risk_models import DenseRisk

ALGORITHM = "successive_convex"
# Newton's steps need a few dozen. The rest are for a search that must first cross a region of negative curvature.
MAX_CONVEX_STEPS = 300
# Well inside the accuracy that is promised, and about as far as the programs' own accuracy reaches.
OPTIMALITY_TOLERANCE = 1e-10
# A step is idle unless it cuts the shortfall to this share of the best.
IDLE_SHARE = 0.9
# The idle steps that end a search which has met its aims.
MOST_IDLE_STEPS = 3
# The idle steps that end one which stays infeasible under the largest penalties.
MOST_IDLE_IF_INFEASIBLE = 10

# The penalty starts at this multiple of the objective's scale.
FIRST_PENALTY = 10.0
# It is exact once it passes every dual, so it grows by this factor while a dual is above `SATURATED` times it.
PENALTY_GROWTH = 3.0
SATURATED = 0.99
# Past this multiple, the limits most likely cannot be met from this start.
HOPELESS_PENALTY = 1e6
MOST_PENALTY = 1e7
# A penalty far above the duals lets only tiny steps along curved limits pass the line search. One that was raised on
# the way to feasibility is lowered again after this many cut steps, to `FIRST_PENALTY` times what the duals need.
MOST_CUT_STEPS = 6

# The Hessian's regularisation starts at this multiple of the objective's scale.
FIRST_REGULARISATION = 1e-2
# As Levenberg and Marquardt have it, it falls by this factor after a full step, and rises by it after a cut one.
REGULARISATION_FACTOR = 5.0
LEAST_RELATIVE_REGULARISATION = 1e-9
# Past this, steps no longer move the weights.
STALLING_REGULARISATION = 1e12

# Armijo's rule: a step must gain this share of what the model promises, give or take the merit function's rounding.
SUFFICIENT_DECREASE = 1e-4
MERIT_ROUNDING = 1e-12
STEP_LENGTHS = tuple(0.3**cuts for cuts in range(12))
# A dual below this share of the objective's scale is a solver's noise.
ZERO_DUAL = 1e-8
# The programs' answers are already on their bounds and kinks, so the check moves a weight by this much at most.
CHECK_REACH = 1e-13
# A portfolio with less than this share of its undiversified variance has no risk shares to differentiate.
LEAST_VARIANCE_SHARE = 1e-12
# The share of a ball's dual that `ball_terms` moves into the objective. The rest keeps the ball binding.
MOVED_DUAL = 0.9
# A ball left with less than this share of the moved dual has stopped binding.
STILL_BINDING = 0.01
# The moves tried off a saddle, largest first.
ESCAPES = (1e-2, -1e-2, 1e-4, -1e-4)
# An escape leaves a weight where it is, perhaps on its bound, rather than move it by less than this.
LEAST_ESCAPE = 1e-12
# How many saddles one search may leave.
MOST_SADDLES = 3


def successive_convex(problem: LocalProblem, start: Vector) -> Attempt:
    """The best point of a descent from the point of the region that is nearest the start. It may fail its check."""
    return _Descent(problem, start).run()


def _largest_dual(jacobian: Matrix, duals: Vector, scale: float) -> float:
    """Of the least duals that have the same effect.

    Caps that sum to 1 are equalities whose gradients cancel, so a program may add any constant to their duals.
    """
    active = jacobian[duals > ZERO_DUAL * scale]
    least = np.linalg.lstsq(active.T, duals @ jacobian, rcond=ZERO_SINGULAR_VALUE)[0]
    return float(np.abs(least).max(initial=0.0))


class _Subproblem(NamedTuple):
    """The quadratic model at one point, and its solution. `jacobian` and `excess` are the limits'."""

    model: Program
    gradient: Vector
    jacobian: Matrix
    excess: Vector
    negative_curvature: Vector | None
    solution: Point


class _Descent:
    """One search. Its attributes are what each step hands to the next."""

    def __init__(self, problem: LocalProblem, start: Vector) -> None:
        self.problem = problem
        self.size = len(start)
        self.cost_count = 0 if problem.costs is None else len(problem.costs.prices)
        self.radii = np.array([ball.radius for ball in problem.region.balls])
        self.projection = Program(DenseRisk(np.eye(self.size)), problem.region, variance=1.0, linear=-start)
        self.nearest = interior_point(self.projection, start)

        self.x = self._snapped(self.nearest.x)
        self.limit_duals = np.zeros(len(problem.limits))
        self.moved_duals = np.zeros(len(self.radii))
        self.active = active_gradients(problem, self.x, np.empty((0, self.size)))
        self.penalty = FIRST_PENALTY * problem.objective.scale(self.x)
        self.regularisation = FIRST_REGULARISATION
        self.cut_steps = 0

    def run(self) -> Attempt:
        problem = self.problem
        best = Attempt(self.projection, self.nearest, UNPROVED, ALGORITHM)
        saddles: list[Attempt] = []
        idle = 0
        for step in range(1, MAX_CONVEX_STEPS + 1):
            if problem.risk.is_cash(self.x, NEAR_CASH) and not best.usable:
                best = replace(best, point=replace(best.point, x=self.x), audit=UNPROVED)
            if problem.risk.is_riskless(self.x, LEAST_VARIANCE_SHARE):
                break
            scale = problem.objective.scale(self.x)
            subproblem = self._solve_subproblem(scale)

            judged = self._judged(subproblem, step)
            idle = 0 if judged.shortfall < IDLE_SHARE * best.shortfall else idle + 1
            if judged.shortfall < best.shortfall:
                best = judged
            if max(judged.audit) < OPTIMALITY_TOLERANCE or (best.shortfall <= 1 and idle > MOST_IDLE_STEPS):
                if len(saddles) >= MOST_SADDLES or not self._leave_saddle(subproblem.negative_curvature):
                    break
                saddles.append(best)
                best = replace(best, audit=UNPROVED)
                continue

            if (self.limit_duals > SATURATED * self.penalty).any() and (subproblem.excess > ZERO_SLACK).any():
                if self.penalty > HOPELESS_PENALTY * scale and idle > MOST_IDLE_IF_INFEASIBLE:
                    break
                self.penalty = min(PENALTY_GROWTH * self.penalty, MOST_PENALTY * scale)
            self._advance(subproblem, scale)
            if self.regularisation > STALLING_REGULARISATION:
                break
        return best if best.usable or not saddles else saddles[-1]

    def _solve_subproblem(self, scale: float) -> _Subproblem:
        """Build the quadratic program at x, solve it, and keep its duals for the next Hessian."""
        problem = self.problem
        limits = problem.limits
        x = self.x
        at = Contributions(limits.covariance, x)
        excess = limits.excess(x)
        jacobian = limits.jacobian(at)
        gradient, hessian = problem.objective.derivatives(at)
        ball_gradient, ball_hessian = ball_terms(problem, x, self.moved_duals)
        hessian += ball_hessian + (limits.hessian(at, self.limit_duals) if len(limits) else 0.0)
        convex, negative_curvature = convexified(hessian, self.active, problem.units, self.regularisation * scale)

        linear = gradient + ball_gradient - convex @ x
        model = Program(DenseRisk(convex), problem.region, variance=1.0, linear=linear, hinges=problem.costs)
        program = self._penalised(model, jacobian, jacobian @ x - excess)
        solution = interior_point(program, (x + problem.region.total / self.size) / 2)

        is_binding = solution.balls > STILL_BINDING * self.moved_duals + ZERO_DUAL * scale / self.radii
        solution = replace(solution, balls=solution.balls + self.moved_duals)
        self.moved_duals = MOVED_DUAL * solution.balls * is_binding
        if len(limits):
            self.limit_duals = solution.hinges[0][self.cost_count :]
        return _Subproblem(model, gradient, jacobian, excess, negative_curvature, solution)

    def _judged(self, subproblem: _Subproblem, step: int) -> Attempt:
        """Audit x, with the subproblem's duals as those of the problem linearised there, where the limits are rows."""
        solution = subproblem.solution
        slopes = solution.hinges[len(solution.hinges) - len(self.problem.region.hinges) :]
        if self.cost_count:
            slopes = (solution.hinges[0][: self.cost_count], *slopes)
        rows = np.concatenate([solution.rows, self.limit_duals])
        claim = replace(solution, x=self.x, rows=rows, hinges=slopes, iterations=step)
        return self.problem.judge(claim, subproblem.gradient, subproblem.jacobian, CHECK_REACH, ALGORITHM)

    def _advance(self, subproblem: _Subproblem, scale: float) -> None:
        """Move toward the subproblem's solution, and fit the penalty and the regularisation to how that went."""
        duals = self.limit_duals
        target = self._snapped(subproblem.solution.x)
        self.active = active_gradients(self.problem, target, subproblem.jacobian[duals > ZERO_DUAL * scale])
        self.x, is_full = self._line_search(target, subproblem)
        if is_full:
            self.regularisation = max(self.regularisation * (1 / REGULARISATION_FACTOR), LEAST_RELATIVE_REGULARISATION)
        else:
            self.regularisation *= REGULARISATION_FACTOR
            self.cut_steps += 1
        if self.cut_steps >= MOST_CUT_STEPS and len(duals) and duals.max() < SATURATED * self.penalty:
            needed = max(scale, _largest_dual(subproblem.jacobian, duals, scale))
            self.penalty = min(self.penalty, FIRST_PENALTY * needed)
            self.cut_steps = 0

    def _line_search(self, target: Vector, subproblem: _Subproblem) -> tuple[Vector, bool]:
        """The next point on the way to the target, and whether the step was a full one."""
        limits = self.problem.limits
        step = target - self.x
        merit = self._merit(self.x)
        length = self._armijo_length(step, merit, subproblem.model)
        if length == 1:
            return target, True
        if len(limits):
            # The limits' curvature can make a good step look bad (the Maratos effect): try a second-order correction.
            offsets = subproblem.jacobian @ target - limits.excess(target)
            corrected = interior_point(self._penalised(subproblem.model, subproblem.jacobian, offsets), target).x
            if self._merit(corrected) < merit:
                return self._snapped(corrected), True
        return self.x + length * step, False

    def _armijo_length(self, step: Vector, merit: float, model: Program) -> float:
        """The longest share of the step that lowers the merit enough, or 0."""
        problem = self.problem
        allowed = merit + MERIT_ROUNDING * (problem.objective.scale(self.x) + self.penalty * len(problem.limits))
        decrease = SUFFICIENT_DECREASE * model.risk.volatility(step) ** 2
        for length in STEP_LENGTHS:
            if self._merit(self.x + length * step) <= allowed - length * decrease:
                return length
        return 0.0

    def _merit(self, x: Vector) -> float:
        return self.problem.total(x) + self.penalty * float(np.maximum(self.problem.limits.excess(x), 0).sum())

    def _leave_saddle(self, negative_curvature: Vector | None) -> bool:
        """Whether x could be moved downhill. A symmetric market can hold it on a saddle, which is no minimum."""
        if negative_curvature is None:
            return False
        for length in ESCAPES:
            step = length * negative_curvature / np.abs(negative_curvature).max()
            moved = self.x + np.where(np.abs(step) > LEAST_ESCAPE, step, 0.0)
            if self.problem.region.contains(moved, OPTIMALITY_TOLERANCE):
                self.x = moved
                self.regularisation = FIRST_REGULARISATION
                return True
        return False

    def _snapped(self, x: Vector) -> Vector:
        return snapped(self.projection, x, SNAP_REACH)

    def _penalised(self, model: Program, jacobian: Matrix, offsets: Vector) -> Program:
        """The model plus penalty·Σ max(0, jacobian·x − offsets). These hinges follow the costs."""
        if not len(offsets):
            return model
        penalties = np.full(len(offsets), self.penalty)
        costs = model.hinges
        if costs is not None:
            jacobian = np.vstack([np.eye(self.size)[costs.picks], jacobian])
            offsets = np.concatenate([costs.offsets, offsets])
            penalties = np.concatenate([costs.prices, penalties])
        return replace(model, hinges=Hinges(jacobian, offsets, penalties))
