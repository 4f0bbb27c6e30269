"""A local minimum of a `LocalProblem`, by sequential quadratic programming with an ℓ₁ penalty.

Each program holds the region and the trading costs exactly, the limits on risk shares to first order under the
penalty, and the Lagrangian's Hessian made positive definite. A line search on the merit function, the objective plus
the penalised excesses, makes every step a descent.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import svd

from riskbudget.core.arrays import TINY, Matrix, Vector
from riskbudget.core.convex.contributions import Contributions
from riskbudget.core.convex.interior_point import interior_point
from riskbudget.core.convex.local_problem import NEAR_CASH, SNAP_REACH, UNPROVED, LocalProblem
from riskbudget.core.convex.program import Hinges, Point, Program
from riskbudget.core.convex.solve import Attempt, snapped
from riskbudget.core.risk_models import DenseRisk

ALGORITHM = "successive_convex"
# Newton's steps need a few dozen. The rest are for a search that must first cross a region of negative curvature.
MAX_STEPS = 300
# Well inside the accuracy that is promised, and about as far as the programs' own accuracy reaches.
TOLERANCE = 1e-10
# A step is idle unless it cuts the shortfall to this share of the best. A few idle steps end a search that has met
# its aims, and more end one that stays infeasible under the largest penalties.
PROGRESS, PATIENCE, PATIENCE_IF_INFEASIBLE = 0.9, 3, 10
# The penalty, as a multiple of the objective's scale. It is exact once it passes every dual, so it grows while a dual
# is nearly at it. Past the hopeless figure, the limits most likely cannot be met from this start.
FIRST_PENALTY, HOPELESS_PENALTY, MOST_PENALTY = 10.0, 1e6, 1e7
PENALTY_GROWTH, SATURATED = 3.0, 0.99
# A penalty far above the duals lets only tiny steps along curved limits pass the line search. One that was raised on
# the way to feasibility is lowered again after this many cut steps, to `FIRST_PENALTY` times what the duals need.
CRAWL = 6
# The Hessian's regularisation, likewise a multiple. As Levenberg and Marquardt have it, it falls after a full step
# and rises after a cut one. At the most, steps no longer move the weights.
FIRST_REGULARISATION, LEAST_REGULARISATION, MOST_REGULARISATION, REGULARISATION_FACTOR = 1e-2, 1e-9, 1e12, 5.0
# Armijo's rule: a step must gain this share of what the model promises, give or take the merit function's rounding.
SUFFICIENT_DECREASE, MERIT_ROUNDING = 1e-4, 1e-12
STEP_LENGTHS = tuple(0.3**cuts for cuts in range(12))
# Relative to their own scales, a slack, a dual, a singular value and an eigenvalue below these are a solver's noise.
ZERO_SLACK, ZERO_BALL_SLACK, ZERO_DUAL, ZERO_SINGULAR_VALUE, ZERO_EIGENVALUE = 1e-9, 1e-8, 1e-8, 1e-9, 1e-6
# The programs' answers are already on their bounds and kinks, so the check moves a weight by rounding at most.
ROUNDING = 1e-13
# A portfolio with less than this share of its undiversified variance has no risk shares to differentiate.
RISKLESS = 1e-12
# The share of a ball's dual that `_ball_terms` moves into the objective. The rest keeps the ball binding in each
# program, and a ball left with less than the second figure of it has stopped binding.
MOVED_DUAL, STILL_BINDING = 0.9, 0.01
# The moves tried off a saddle, largest first, and how many saddles one search may leave.
ESCAPES, MOST_SADDLES = (1e-2, -1e-2, 1e-4, -1e-4), 3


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


class _Descent:
    def __init__(self, problem: LocalProblem, start: Vector) -> None:
        self.problem, self.size, self.start = problem, len(start), start
        self.projection = Program(DenseRisk(np.eye(self.size)), problem.region, variance=1.0, linear=-start)
        self.cost_count = 0 if problem.costs is None else len(problem.costs.prices)
        self.radii = np.array([ball.radius for ball in problem.region.balls])

    def run(self) -> Attempt:
        problem, limits = self.problem, self.problem.limits
        claim = interior_point(self.projection, self.start)
        x, best = self._snapped(claim.x), Attempt(self.projection, claim, UNPROVED, ALGORITHM)
        duals, moved_duals = np.zeros(len(limits)), np.zeros(len(self.radii))
        active = self._active_gradients(x, np.empty((0, self.size)))
        penalty, regularisation, idle = FIRST_PENALTY * problem.objective.scale(x), FIRST_REGULARISATION, 0
        saddles: list[Attempt] = []
        cut_steps = 0
        for step in range(1, MAX_STEPS + 1):
            if problem.risk.is_cash(x, NEAR_CASH) and not best.usable:
                best = replace(best, point=replace(best.point, x=x), audit=UNPROVED)
            if problem.risk.is_riskless(x, RISKLESS):
                break
            at, scale, excess = Contributions(limits.covariance, x), problem.objective.scale(x), limits.excess(x)
            (gradient, hessian), jacobian = problem.objective.derivatives(at), limits.jacobian(at)
            ball_gradient, ball_hessian = self._ball_terms(x, moved_duals)
            hessian += ball_hessian + (limits.hessian(at, duals) if len(limits) else 0.0)
            convex, negative_curvature = self._convexified(hessian, active, regularisation * scale)
            linear = gradient + ball_gradient - convex @ x
            model = Program(DenseRisk(convex), problem.region, variance=1.0, linear=linear, hinges=problem.costs)
            program = self._penalised(model, jacobian, jacobian @ x - excess, penalty)
            claim = interior_point(program, (x + problem.region.total / self.size) / 2)
            is_binding = claim.balls > STILL_BINDING * moved_duals + ZERO_DUAL * scale / self.radii
            claim = replace(claim, balls=claim.balls + moved_duals)
            duals, moved_duals = self._limit_duals(claim), MOVED_DUAL * claim.balls * is_binding

            judged = problem.judge(self._as_witness(claim, x, step), gradient, jacobian, ROUNDING, ALGORITHM)
            idle = 0 if judged.shortfall < PROGRESS * best.shortfall else idle + 1
            best = judged if judged.shortfall < best.shortfall else best
            if max(judged.audit) < TOLERANCE or (best.shortfall <= 1 and idle > PATIENCE):
                escape = self._off_saddle(x, negative_curvature) if len(saddles) < MOST_SADDLES else None
                if escape is None:
                    break
                saddles.append(best)
                x, best, regularisation = escape, replace(best, audit=UNPROVED), FIRST_REGULARISATION
                continue
            if (duals > SATURATED * penalty).any() and (excess > ZERO_SLACK).any():
                if penalty > HOPELESS_PENALTY * scale and idle > PATIENCE_IF_INFEASIBLE:
                    break
                penalty = min(PENALTY_GROWTH * penalty, MOST_PENALTY * scale)

            target = self._snapped(claim.x)
            active = self._active_gradients(target, jacobian[duals > ZERO_DUAL * scale])
            x, is_full = self._line_search(x, target, model, jacobian, penalty)
            cut_steps += not is_full
            if cut_steps >= CRAWL and len(limits) and duals.max() < SATURATED * penalty:
                penalty, cut_steps = min(penalty, FIRST_PENALTY * max(scale, _largest_dual(jacobian, duals, scale))), 0
            regularisation *= 1 / REGULARISATION_FACTOR if is_full else REGULARISATION_FACTOR
            regularisation = max(regularisation, LEAST_REGULARISATION)
            if regularisation > MOST_REGULARISATION:
                break
        return best if best.usable or not saddles else saddles[-1]

    def _snapped(self, x: Vector) -> Vector:
        return snapped(self.projection, x, SNAP_REACH)

    def _ball_terms(self, x: Vector, moved_duals: Vector) -> tuple[Vector | float, Matrix | float]:
        """The gradient and Hessian that move part of each ball's dual into the objective.

        That changes nothing on the ball's surface. But its curvature may be what makes a point a minimum, and must be
        in the Hessian before the eigenvalues are judged.
        """
        gradient: Vector | float = 0.0
        hessian: Matrix | float = 0.0
        for ball, dual in zip(self.problem.region.balls, moved_duals, strict=True):
            if dual:
                gradient = gradient + dual / ball.radius * ball.risk.times(x - ball.centre)
                hessian = hessian + dual / ball.radius * ball.risk.dense()
        return gradient, hessian

    def _convexified(self, hessian: Matrix, active: Matrix, regularisation: float) -> tuple[Matrix, Vector | None]:
        """The Hessian with its eigenvalues made positive, and the feasible direction of most negative curvature.

        The range and the null space of the active constraints' gradients are treated apart. At a minimum the null
        space has no negative eigenvalue, so the last steps are Newton's.
        """
        units = self.problem.units
        scaled, active = hessian * np.outer(units, units), active * units
        active /= np.abs(active).max(axis=1, keepdims=True, initial=TINY)
        _, singular, basis = svd(active, lapack_driver="gesvd")
        rank = int((singular > ZERO_SINGULAR_VALUE * singular[0]).sum())
        convex, negative_curvature = np.zeros_like(hessian), None
        for space in (basis[:rank], basis[rank:]):
            values, vectors = np.linalg.eigh(space @ scaled @ space.T)
            directions = vectors.T @ space
            convex += (directions.T * (np.abs(values) + regularisation)) @ directions
            is_indefinite = len(values) and values[0] < -ZERO_EIGENVALUE * np.abs(values).max()
            negative_curvature = directions[0] * units if is_indefinite else None
        return (convex + convex.T) / (2 * np.outer(units, units)), negative_curvature

    def _penalised(self, model: Program, jacobian: Matrix, offsets: Vector, penalty: float) -> Program:
        """The model plus penalty·Σ max(0, jacobian·x − offsets). These hinges follow the costs."""
        if not len(offsets):
            return model
        penalties = np.full(len(offsets), penalty)
        if (costs := model.hinges) is not None:
            jacobian = np.vstack([np.eye(self.size)[costs.picks], jacobian])
            offsets, penalties = np.concatenate([costs.offsets, offsets]), np.concatenate([costs.prices, penalties])
        return replace(model, hinges=Hinges(jacobian, offsets, penalties))

    def _limit_duals(self, claim: Point) -> Vector:
        return claim.hinges[0][self.cost_count :] if len(self.problem.limits) else np.empty(0)

    def _as_witness(self, claim: Point, x: Vector, step: int) -> Point:
        """A program's duals as those of the problem linearised at x, where the limits are rows."""
        slopes = claim.hinges[len(claim.hinges) - len(self.problem.region.hinges) :]
        if self.cost_count:
            slopes = (claim.hinges[0][: self.cost_count], *slopes)
        rows = np.concatenate([claim.rows, self._limit_duals(claim)])
        return replace(claim, x=x, rows=rows, hinges=slopes, iterations=step)

    def _active_gradients(self, x: Vector, of_limits: Matrix) -> Matrix:
        """The gradients of the constraints that x sits on, kinks included."""
        region = self.problem.region
        fixed, rows = (x <= region.lower) | (x >= region.upper), region.rows.copy()
        tight = region.equal | (region.row_room(x) < ZERO_SLACK * np.abs(region.rows).max(axis=1))
        for hinges in self.problem.all_hinges:
            assert hinges.picks is not None
            if hinges.row is None or tight[hinges.row]:
                fixed[hinges.picks[np.abs(hinges.excess(x)) < ZERO_SLACK]] = True
            if hinges.row is not None:
                rows[hinges.row, hinges.picks] -= hinges.prices * (hinges.excess(x) > 0)
        reached = [ball for ball in region.balls if ball.distance(x) > (1 - ZERO_BALL_SLACK) * ball.radius]
        of_balls = [ball.risk.times(x - ball.centre) for ball in reached]
        return np.vstack([rows[tight], np.eye(self.size)[fixed], *of_balls, of_limits])

    def _merit(self, x: Vector, penalty: float) -> float:
        return self.problem.total(x) + penalty * float(np.maximum(self.problem.limits.excess(x), 0).sum())

    def _line_search(
        self, x: Vector, target: Vector, model: Program, jacobian: Matrix, penalty: float
    ) -> tuple[Vector, bool]:
        """The next point on the way to the target, and whether the step was a full one."""
        limits, now, step = self.problem.limits, self._merit(x, penalty), target - x
        allowed = now + MERIT_ROUNDING * (self.problem.objective.scale(x) + penalty * len(limits))
        decrease = SUFFICIENT_DECREASE * model.risk.volatility(step) ** 2
        accepted = (each for each in STEP_LENGTHS if self._merit(x + each * step, penalty) <= allowed - each * decrease)
        if (length := next(accepted, 0.0)) == 1:
            return target, True
        if len(limits):
            # The limits' curvature can make a good step look bad (the Maratos effect): try a second-order correction.
            program = self._penalised(model, jacobian, jacobian @ target - limits.excess(target), penalty)
            corrected = interior_point(program, target).x
            if self._merit(corrected, penalty) < now:
                return self._snapped(corrected), True
        return x + length * step, False

    def _off_saddle(self, x: Vector, negative_curvature: Vector | None) -> Vector | None:
        """A symmetric market can hold the search on a saddle, which is stationary but no minimum."""
        if negative_curvature is None:
            return None
        for length in ESCAPES:
            step = length * negative_curvature / np.abs(negative_curvature).max()
            moved: Vector = x + np.where(np.abs(step) > MERIT_ROUNDING, step, 0.0)
            if self.problem.region.contains(moved, TOLERANCE):
                return moved
        return None
