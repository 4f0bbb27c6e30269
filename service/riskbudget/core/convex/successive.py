"""A local minimum of a smooth function of the weights, by a sequence of convex quadratic programs.

Each program holds the linear constraints and trading costs exactly, the limits on risk shares to first
order at a price, and the Lagrangian's Hessian made positive definite. A line search on the objective plus
the priced excesses makes every step a descent.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.linalg import svd

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.convex.certificate import Audit, audit
from riskbudget.core.convex.contributions import Contributions, ShareLimits
from riskbudget.core.convex.interior_point import interior_point
from riskbudget.core.convex.program import Hinges, Point, Program, Region
from riskbudget.core.convex.solve import Attempt, snapped
from riskbudget.core.risk_models import DenseRisk, RiskModel

MAX_STEPS = 300
TOLERANCE = 1e-10
# Risk shares lose their meaning toward cash, and a descent with less than this in risky assets has run to it.
NEAR_CASH = 1e-4
# The share of a ball's dual that `_with_balls` moves. The rest keeps the ball binding in each step's program.
BORROWED = 0.9


class Smooth(Protocol):
    def value(self, x: Vector) -> float: ...

    def derivatives(self, at: Contributions) -> tuple[Vector, Matrix]:
        """The gradient and the Hessian."""

    def scale(self, x: Vector) -> float:
        """The size of the objective's terms."""


@dataclass(frozen=True)
class LocalProblem:
    """minimise objective(x) + costs(x) over a fully invested region, within the limits."""

    risk: RiskModel
    objective: Smooth
    region: Region
    limits: ShareLimits
    costs: Hinges | None = None

    def total(self, x: Vector) -> float:
        paid = 0.0 if self.costs is None else self.costs.paid(x)
        return self.objective.value(x) + paid


def best_local_minimum(problem: LocalProblem, starts: list[Vector]) -> Attempt:
    """The lowest point that passes its check, or else the nearest miss."""
    with np.errstate(all="ignore"):
        found = [_Descent(problem).run(start) for start in starts]
    passed = [each for each in found if each.usable]
    if not passed:
        return min(found, key=lambda each: (not problem.risk.is_cash(each.point.x, NEAR_CASH), each.shortfall))
    totals = [problem.total(each.point.x) for each in passed]
    tie = 1e-9 * problem.objective.scale(passed[0].point.x)
    tied = [each for each, total in zip(passed, totals, strict=True) if total <= min(totals) + tie]
    return min(tied, key=lambda each: each.shortfall > 1)


class _Descent:
    def __init__(self, problem: LocalProblem) -> None:
        self.problem, self.size = problem, len(problem.risk)
        # Curvature is judged between units of capital and units of risk, which can be far apart.
        self.units = np.sqrt(problem.risk.divisors.min() / problem.risk.divisors)
        self.paid = 0 if problem.costs is None else len(problem.costs.prices)
        self.radii = np.array([ball.radius for ball in problem.region.balls])

    def run(self, start: Vector) -> Attempt:
        problem, limits = self.problem, self.problem.limits
        nearest = Program(DenseRisk(np.eye(self.size)), problem.region, variance=1.0, linear=-start)
        claim = interior_point(nearest, start)
        x = snapped(nearest, claim.x, 1e-10)
        best = Attempt(nearest, claim, Audit(np.inf, np.inf), "successive_convex")
        multipliers, normals = np.zeros(len(limits.limits)), self._active(x, np.empty((0, self.size)))
        price, damping, idle = 10 * problem.objective.scale(x), 1e-2, 0
        saddles: list[Attempt] = []
        borrowed = np.zeros(len(self.radii))
        for step in range(1, MAX_STEPS + 1):
            if problem.risk.is_cash(x, NEAR_CASH) and not best.usable:
                best = replace(best, point=replace(best.point, x=x), audit=Audit(np.inf, np.inf))
            if problem.risk.is_riskless(x, 1e-12):
                break
            at, scale = Contributions(limits.covariance, x), problem.objective.scale(x)
            gradient, hessian = problem.objective.derivatives(at)
            jacobian, bending = limits.derivatives(at, multipliers)
            tilted, of_balls = self._with_balls(x, gradient, borrowed)
            model, downhill = self._convex(hessian + bending + of_balls, normals, damping * scale)
            program = self._program(x, tilted, model, jacobian, limits.excess(x), price)
            claim = interior_point(program, (x + problem.region.total / self.size) / 2)
            is_held = claim.balls > 0.01 * borrowed + 1e-8 * scale / self.radii
            claim = replace(claim, balls=claim.balls + borrowed)
            borrowed = BORROWED * claim.balls * is_held
            multipliers = self._of_limits(claim)

            judged = self._judge(replace(claim, x=x, iterations=step), gradient, jacobian, scale)
            idle = 0 if judged.shortfall < 0.9 * best.shortfall else idle + 1
            best = judged if judged.shortfall < best.shortfall else best
            if max(judged.audit) < TOLERANCE or (best.shortfall <= 1 and idle > 3):
                escape = self._off_saddle(x, downhill) if len(saddles) < 3 else None
                if escape is None:
                    break
                saddles.append(best)
                x, best, damping = escape, replace(best, audit=Audit(np.inf, np.inf)), 1e-2
                continue
            if len(multipliers) and multipliers.max() > 0.99 * price and (limits.excess(x) > 1e-9).any():
                if price > 1e6 * scale and idle > 10:
                    break
                price = min(3 * price, 1e7 * scale)

            target = snapped(nearest, claim.x, 1e-10)
            normals = self._active(target, jacobian[multipliers > 1e-8 * scale])
            length = self._step_length(x, target, program, price, scale)
            if length < 1 and len(multipliers):
                # Curved limits can make a good step look bad. Correct for their curvature and try again.
                shifted = limits.excess(target) - jacobian @ (target - x)
                corrected = interior_point(self._program(x, tilted, model, jacobian, shifted, price), target).x
                if self._merit(corrected, price) < self._merit(x, price):
                    target, length = snapped(nearest, corrected, 1e-10), 1.0
            damping = max(damping / 5, 1e-9) if length == 1 else damping * 5
            x = target if length == 1 else x + length * (target - x)
            if damping > 1e12:
                break
        return best if best.usable or not saddles else saddles[-1]

    def _with_balls(self, x: Vector, gradient: Vector, borrowed: Vector) -> tuple[Vector, Matrix | float]:
        """Move part of each ball's dual into the objective, which changes nothing on the ball's surface.

        The ball's curvature may be what makes a point a minimum, and the model must see it before it is mirrored.
        """
        hessian: Matrix | float = 0.0
        for ball, dual in zip(self.problem.region.balls, borrowed, strict=True):
            if dual:
                gradient = gradient + dual / ball.radius * ball.risk.times(x - ball.centre)
                hessian = hessian + dual / ball.radius * ball.risk.dense()
        return gradient, hessian

    def _convex(self, hessian: Matrix, normals: Matrix, damping: float) -> tuple[Matrix, Vector | None]:
        """Mirror negative curvature, separately along and across the active constraints: along them a
        minimum has none, so the last steps are Newton's. Also the direction of most negative curvature."""
        scaled, normals = hessian * np.outer(self.units, self.units), normals * self.units
        normals /= np.abs(normals).max(axis=1, keepdims=True, initial=1e-300)
        _, singular, basis = svd(normals, lapack_driver="gesvd")
        rank = int((singular > 1e-9 * singular[0]).sum())
        model, downhill = np.zeros_like(hessian), None
        for part in (basis[:rank], basis[rank:]):
            values, vectors = np.linalg.eigh(part @ scaled @ part.T)
            directions = vectors.T @ part
            model += (directions.T * (np.abs(values) + damping)) @ directions
            falls = len(values) and values[0] < -1e-6 * np.abs(values).max()
            downhill = directions[0] * self.units if falls else None
        return (model + model.T) / (2 * np.outer(self.units, self.units)), downhill

    def _program(
        self, x: Vector, gradient: Vector, model: Matrix, jacobian: Matrix, excess: Vector, price: float
    ) -> Program:
        hinges = costs = self.problem.costs
        if len(excess):
            hinges = Hinges(jacobian, jacobian @ x - excess, np.full(len(excess), price))
        if len(excess) and costs is not None:
            hinges = Hinges(
                np.vstack([np.eye(self.size)[costs.of.astype(np.intp)], jacobian]),
                np.concatenate([costs.offsets, jacobian @ x - excess]),
                np.concatenate([costs.prices, np.full(len(excess), price)]),
            )
        return Program(DenseRisk(model), self.problem.region, 1.0, linear=gradient - model @ x, hinges=hinges)

    def _judge(self, claim: Point, gradient: Vector, jacobian: Matrix, scale: float) -> Attempt:
        """x is stationary just when it solves the problem linearised at x."""
        problem, x = self.problem, claim.x
        excess = problem.limits.excess(x)
        region = problem.region.with_rows(-jacobian, excess - jacobian @ x)
        program = Program(problem.risk, region, linear=gradient, hinges=problem.costs)
        rows = np.concatenate([claim.rows, self._of_limits(claim)])
        slopes = claim.hinges[len(claim.hinges) - len(region.hinges) :]
        if self.paid:
            slopes = (claim.hinges[0][: self.paid], *slopes)
        point = replace(claim, x=snapped(program, x, 1e-13), rows=rows, hinges=slopes)
        residual, violation = audit(program, point, scale)
        return Attempt(program, point, Audit(residual, float(excess.max(initial=violation))), "successive_convex")

    def _of_limits(self, claim: Point) -> Vector:
        """The duals of the limits on risk shares, which follow the costs among the objective's hinges."""
        return claim.hinges[0][self.paid :] if len(self.problem.limits.limits) else np.empty(0)

    def _active(self, x: Vector, of_limits: Matrix) -> Matrix:
        """The gradients of the constraints that x sits on, kinks included."""
        region, costs = self.problem.region, self.problem.costs
        stuck, rows = (x <= region.lower) | (x >= region.upper), region.rows.copy()
        tight = region.equal | (region.row_room(x) < 1e-9 * np.abs(region.rows).max(axis=1))
        for hinges in region.hinges if costs is None else (costs, *region.hinges):
            assert hinges.picks is not None
            if hinges.row is None or tight[hinges.row]:
                stuck[hinges.picks[np.abs(hinges.excess(x)) < 1e-9]] = True
            if hinges.row is not None:
                rows[hinges.row, hinges.picks] -= hinges.prices * (hinges.excess(x) > 0)
        balls = [
            ball.risk.times(x - ball.centre) for ball in region.balls if ball.distance(x) > (1 - 1e-8) * ball.radius
        ]
        return np.vstack([rows[tight], np.eye(self.size)[stuck], *balls, of_limits])

    def _merit(self, x: Vector, price: float) -> float:
        return self.problem.total(x) + price * float(np.maximum(self.problem.limits.excess(x), 0).sum())

    def _step_length(self, x: Vector, target: Vector, program: Program, price: float, scale: float) -> float:
        now = self._merit(x, price)
        noise = 1e-12 * (scale + price * len(self.problem.limits.limits))
        promised = 1e-4 * program.risk.volatility(target - x) ** 2
        for length in (0.3**cuts for cuts in range(12)):
            if self._merit(x + length * (target - x), price) <= now - length * promised + noise:
                return length
        return 0.0

    def _off_saddle(self, x: Vector, downhill: Vector | None) -> Vector | None:
        """A symmetric market can hold the search on a saddle, which is stationary but no minimum."""
        if downhill is None:
            return None
        region = self.problem.region
        for length in (1e-2, -1e-2, 1e-4, -1e-4):
            step = length * downhill / np.abs(downhill).max()
            moved: Vector = x + np.where(np.abs(step) > 1e-12, step, 0.0)
            if region.contains(moved, 1e-10):
                return moved
        return None
