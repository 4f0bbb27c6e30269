"""A `LocalProblem` as a smooth program: minimise f(v) such that c(v) ≥ 0, with equality in some rows.

The variables v are the weights x, then the height h of each hinge max(0, e), which h ≥ 0 and the link h − e ≥ 0 hold
up. c lists the sparse constraints (lower bounds, upper bounds, links, heights), then the dense ones (the region's
rows, its balls, the limits on risk shares).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.convex.conditions import after
from riskbudget.core.convex.contributions import Contributions
from riskbudget.core.convex.local_problem import LocalProblem
from riskbudget.core.convex.program import Point


class Derivatives(NamedTuple):
    """The objective's gradient in v, the Lagrangian's Hessian in x, and the dense constraints' Jacobian in x."""

    gradient: Vector
    hessian: Matrix
    jacobian: Matrix


class SmoothProgram:
    """f, c and their derivatives. Each `at_…` is the slice of c that one kind of constraint takes."""

    def __init__(self, problem: LocalProblem) -> None:
        self.problem = problem
        self.size = len(problem.risk)
        region = problem.region
        groups = problem.all_hinges
        self.below = np.flatnonzero(np.isfinite(region.lower) & ~region.pinned)
        self.above = np.flatnonzero(np.isfinite(region.upper) & ~region.pinned)
        self.picks = np.concatenate([[], *(each.of for each in groups)]).astype(np.intp)
        self.kinks = np.concatenate([[], *(each.offsets for each in groups)])
        self.free = np.append(~region.pinned, np.ones(len(self.picks), dtype=bool))
        self._lay_out()
        self._build_sparse_rows()
        self._price_heights()

    def _lay_out(self) -> None:
        region = self.problem.region
        self.at_lower = slice(0, len(self.below))
        self.at_upper = after(self.at_lower, len(self.above))
        self.at_links = after(self.at_upper, len(self.picks))
        self.at_heights = after(self.at_links, len(self.picks))
        self.at_rows = after(self.at_heights, len(region.rows))
        self.at_balls = after(self.at_rows, len(region.balls))
        self.at_limits = after(self.at_balls, len(self.problem.limits))
        self.at_sparse = slice(0, self.at_rows.start)
        self.at_dense = slice(self.at_rows.start, self.at_limits.stop)
        self.is_inequality = np.ones(self.at_limits.stop, dtype=bool)
        self.is_inequality[self.at_rows] = ~region.equal

    def _build_sparse_rows(self) -> None:
        """The sparse constraints, as sparse_rows·v ≥ offsets."""
        region = self.problem.region
        identity = sparse.eye_array(self.size + len(self.picks), format="csr")
        heights = identity[self.size :]
        blocks = [identity[self.below], -identity[self.above], heights - identity[self.picks], heights]
        self.sparse_rows = sparse.vstack(blocks, format="csr")
        offsets = [region.lower[self.below], -region.upper[self.above], -self.kinks, np.zeros(len(self.picks))]
        self.offsets = np.concatenate(offsets)

    def _price_heights(self) -> None:
        """What a unit of each height adds to the objective (`costs`), and takes off each row (`charges`)."""
        self.costs = np.zeros(len(self.picks))
        self.charges = np.zeros((len(self.problem.region.rows), len(self.picks)))
        self.of_group = []
        span = slice(0, 0)
        for hinges in self.problem.all_hinges:
            span = after(span, len(hinges.of))
            self.of_group.append(span)
            if hinges.row is None:
                self.costs[span] = hinges.prices
            else:
                self.charges[hinges.row, span] = hinges.prices

    def objective(self, variables: Vector) -> float:
        return self.problem.objective.value(variables[: self.size]) + float(self.costs @ variables[self.size :])

    def values(self, variables: Vector) -> Vector:
        """c. A ball s ≤ ρ is (ρ² − s²)/2ρ ≥ 0, which is smooth at its centre and has the same dual."""
        region = self.problem.region
        x = variables[: self.size]
        heights = variables[self.size :]
        return np.concatenate(
            [
                self.sparse_rows @ variables - self.offsets,
                region.rows @ x - self.charges @ heights - region.limits,
                [(ball.radius - ball.distance(x) ** 2 / ball.radius) / 2 for ball in region.balls],
                -self.problem.limits.excess(x),
            ]
        )

    def derivatives(self, variables: Vector, duals: Vector) -> Derivatives:
        region = self.problem.region
        limits = self.problem.limits
        x = variables[: self.size]
        at = Contributions(limits.covariance, x)
        gradient, hessian = self.problem.objective.derivatives(at)
        if len(limits):
            hessian += limits.hessian(at, duals[self.at_limits])
        for ball, dual in zip(region.balls, duals[self.at_balls], strict=True):
            hessian += dual / ball.radius * ball.risk.as_dense.matrix
        of_balls = [ball.risk.times(ball.centre - x) / ball.radius for ball in region.balls]
        jacobian = np.vstack([region.rows, *of_balls, -limits.jacobian(at)])
        return Derivatives(np.concatenate([gradient, self.costs]), hessian, jacobian)

    def dual_residual(self, at: Derivatives, duals: Vector) -> Vector:
        """The Lagrangian's gradient in the variables that may move."""
        of_dense = np.concatenate([duals[self.at_dense] @ at.jacobian, -duals[self.at_rows] @ self.charges])
        residual: Vector = (at.gradient - duals[self.at_sparse] @ self.sparse_rows - of_dense) * self.free
        return residual

    def gradient_norms(self, at: Derivatives) -> Vector:
        """About how fast each constraint moves with the weights. One that does not move counts as a bound does."""
        norms = np.ones(len(self.is_inequality))
        norms[self.at_dense] = np.sqrt(np.einsum("ij,ij->i", at.jacobian, at.jacobian))
        norms[self.at_rows] += np.linalg.norm(self.charges, axis=1)
        return np.where(norms > 0, norms, 1.0)

    def witness(self, x: Vector, duals: Vector, iterations: int) -> Point:
        """The duals as `LocalProblem.judge` takes them."""
        lower, upper, floors = np.zeros((3, self.size))
        lower[self.below] = duals[self.at_lower]
        upper[self.above] = duals[self.at_upper]
        rows = np.concatenate([duals[self.at_rows], duals[self.at_limits]])
        slopes = tuple(duals[self.at_links][span] for span in self.of_group)
        return Point(x, lower, upper, rows, duals[self.at_balls], floors, slopes, iterations)
