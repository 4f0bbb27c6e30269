"""The positive definite Hessian that `successive` gives each of its quadratic programs."""

import numpy as np
from scipy.linalg import svd

from riskbudget.core.arrays import TINY, Matrix, Vector
from riskbudget.core.convex.local_problem import LocalProblem

# A row or a kink this near, relative to its own scale, is active.
ZERO_SLACK = 1e-9
# So is a ball, within this share of its radius.
ZERO_BALL_SLACK = 1e-8
# A singular value below this share of the largest adds nothing to the rank.
ZERO_SINGULAR_VALUE = 1e-9
# A negative eigenvalue below this share of the largest is a solver's noise.
NEGLIGIBLE_CURVATURE = 1e-6


def ball_terms(problem: LocalProblem, x: Vector, moved_duals: Vector) -> tuple[Vector | float, Matrix | float]:
    """The gradient and Hessian that move part of each ball's dual into the objective.

    That changes nothing on the ball's surface. But its curvature may be what makes a point a minimum, and must be
    in the Hessian before the eigenvalues are judged.
    """
    gradient: Vector | float = 0.0
    hessian: Matrix | float = 0.0
    for ball, dual in zip(problem.region.balls, moved_duals, strict=True):
        if dual:
            gradient = gradient + dual / ball.radius * ball.risk.times(x - ball.centre)
            hessian = hessian + dual / ball.radius * ball.risk.dense()
    return gradient, hessian


def active_gradients(problem: LocalProblem, x: Vector, of_limits: Matrix) -> Matrix:
    """The gradients of the constraints that x sits on, kinks included, followed by those given."""
    region = problem.region
    fixed = (x <= region.lower) | (x >= region.upper)
    tight = region.equal | (region.row_room(x) < ZERO_SLACK * np.abs(region.rows).max(axis=1))
    rows = region.rows.copy()
    for hinges in problem.all_hinges:
        assert hinges.picks is not None
        if hinges.row is None or tight[hinges.row]:
            fixed[hinges.picks[np.abs(hinges.excess(x)) < ZERO_SLACK]] = True
        if hinges.row is not None:
            rows[hinges.row, hinges.picks] -= hinges.prices * (hinges.excess(x) > 0)
    reached = [ball for ball in region.balls if ball.distance(x) > (1 - ZERO_BALL_SLACK) * ball.radius]
    of_balls = [ball.risk.times(x - ball.centre) for ball in reached]
    return np.vstack([rows[tight], np.eye(len(x))[fixed], *of_balls, of_limits])


def convexified(hessian: Matrix, active: Matrix, units: Vector, regularisation: float) -> tuple[Matrix, Vector | None]:
    """The Hessian with its eigenvalues made positive, and the feasible direction of most negative curvature.

    The range and the null space of the active constraints' gradients are treated apart. At a minimum the null
    space has no negative eigenvalue, so the last steps are Newton's.
    """
    scaled = hessian * np.outer(units, units)
    active = active * units
    active /= np.abs(active).max(axis=1, keepdims=True, initial=TINY)
    _, singular, basis = svd(active, lapack_driver="gesvd")
    rank = int((singular > ZERO_SINGULAR_VALUE * singular[0]).sum())
    on_range, _ = _made_positive(scaled, basis[:rank], regularisation)
    on_null_space, downhill = _made_positive(scaled, basis[rank:], regularisation)
    convex = on_range + on_null_space
    return (convex + convex.T) / (2 * np.outer(units, units)), None if downhill is None else downhill * units


def _made_positive(hessian: Matrix, space: Matrix, regularisation: float) -> tuple[Matrix, Vector | None]:
    """The Hessian on the span of some orthonormal rows, made positive, and its most negative direction, if any."""
    values, vectors = np.linalg.eigh(space @ hessian @ space.T)
    directions = vectors.T @ space
    positive = (directions.T * (np.abs(values) + regularisation)) @ directions
    is_indefinite = len(values) > 0 and values[0] < -NEGLIGIBLE_CURVATURE * np.abs(values).max()
    return positive, directions[0] if is_indefinite else None
