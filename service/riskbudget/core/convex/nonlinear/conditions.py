"""A `LocalProblem` as a smooth program: minimise f(v) such that c(v) ≥ 0, with equality in some rows.

The variables v are the weights x, then the height h of each hinge max(0, e), which h ≥ 0 and the link h − e ≥ 0 hold
up. c lists the sparse constraints (lower bounds, upper bounds, links, heights), then the dense ones (the region's
rows, its balls, the limits on risk shares).
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.convex.contributions import Contributions
from riskbudget.core.convex.local_problem import LocalProblem
from riskbudget.core.convex.program import Point


class Derivatives(NamedTuple):
    """The objective's gradient in v, the Lagrangian's Hessian in x, and the dense constraints' Jacobian in x."""

    gradient: Vector
    hessian: Matrix
    jacobian: Matrix


class Conditions:
    def __init__(self, problem: LocalProblem) -> None:
        self.problem, self.size = problem, len(problem.risk)
        region, groups = problem.region, problem.all_hinges
        self.below = np.flatnonzero(np.isfinite(region.lower) & ~region.pinned)
        self.above = np.flatnonzero(np.isfinite(region.upper) & ~region.pinned)
        self.picks = np.concatenate([[], *(each.of for each in groups)]).astype(np.intp)
        self.kinks = np.concatenate([[], *(each.offsets for each in groups)])
        self.free = np.append(~region.pinned, np.ones(len(self.picks), dtype=bool))

        hinged = len(self.picks)
        counts = len(self.below), len(self.above), hinged, hinged, len(region.rows), len(region.balls)
        spans = [slice(*ends) for ends in pairwise(accumulate((*counts, len(problem.limits)), initial=0))]
        self.at_lower, self.at_upper, self.at_links, self.at_heights, self.at_rows, self.at_balls = spans[:-1]
        self.at_limits = spans[-1]
        self.at_sparse, self.at_dense = slice(0, self.at_rows.start), slice(self.at_rows.start, self.at_limits.stop)
        self.is_inequality = np.ones(self.at_limits.stop, dtype=bool)
        self.is_inequality[self.at_rows] = ~region.equal

        identity = sparse.eye_array(self.size + hinged, format="csr")
        heights = identity[self.size :]
        blocks = [identity[self.below], -identity[self.above], heights - identity[self.picks], heights]
        self.sparse_rows = sparse.vstack(blocks, format="csr")
        self.offsets = np.r_[region.lower[self.below], -region.upper[self.above], -self.kinks, np.zeros(hinged)]
        # What a unit of each height adds to the objective, and takes off each of the region's rows.
        self.costs, self.charges = np.zeros(hinged), np.zeros((len(region.rows), hinged))
        self.of_group = [slice(*ends) for ends in pairwise(accumulate((len(each.of) for each in groups), initial=0))]
        for hinges, span in zip(groups, self.of_group, strict=True):
            (self.costs if hinges.row is None else self.charges[hinges.row])[span] = hinges.prices

    def objective(self, variables: Vector) -> float:
        return self.problem.objective.value(variables[: self.size]) + float(self.costs @ variables[self.size :])

    def values(self, variables: Vector) -> Vector:
        """c. A ball s ≤ ρ is (ρ² − s²)/2ρ ≥ 0, which is smooth at its centre and has the same dual."""
        region, x, heights = self.problem.region, variables[: self.size], variables[self.size :]
        return np.concatenate(
            [
                self.sparse_rows @ variables - self.offsets,
                region.rows @ x - self.charges @ heights - region.limits,
                [(ball.radius - ball.distance(x) ** 2 / ball.radius) / 2 for ball in region.balls],
                -self.problem.limits.excess(x),
            ]
        )

    def derivatives(self, variables: Vector, duals: Vector) -> Derivatives:
        region, limits, x = self.problem.region, self.problem.limits, variables[: self.size]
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
        lower[self.below], upper[self.above] = duals[self.at_lower], duals[self.at_upper]
        rows = np.concatenate([duals[self.at_rows], duals[self.at_limits]])
        slopes = tuple(duals[self.at_links][span] for span in self.of_group)
        return Point(x, lower, upper, rows, duals[self.at_balls], floors, slopes, iterations)
