"""A limit on volatility, as rows that are sums over the assets.

With x = w − centre, the limit is the ball xᵀΣx ≤ radius². Split Σ into a diagonal D and a rest that is still positive
semidefinite. The part in D is a sum already. The rest is convex, and so at least its tangent at any point p:

    xᵀΣx  ≥  xᵀDx + (2x − p)ᵀ(Σ − D)p,    with equality at x = p.

So the *cut* at p, that the right side is at most radius², keeps the whole ball, and shuts p out if p is outside it.
"""

import math
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.kernels.lot_records import LotRows
from riskbudget.core.orders.program import LIMIT_TOLERANCE, LotProgram
from riskbudget.core.risk_models import FactorRisk, RiskModel

# A larger dense Σ is not split, since that takes longer than the cuts that it saves.
MOST_ASSETS_SPLIT = 300
# Each variance is raised by this share, so that a singular Σ can be inverted.
RIDGE = 1e-9
# The share of the largest eigenvalue by which the least may be wrong.
EIGENVALUE_ERROR = 1e-12


class Cut(NamedTuple):
    """curvatures·d² + slopes·d ≤ room, in the deviation d from the targets, and in units of volatility."""

    ball: int
    """The place, in the program's `balls`, of the one that it cuts."""
    curvatures: Vector
    slopes: Vector
    room: float
    excess: float
    """The volatility at its point, less the radius. It is positive only if that is more than rounding."""


def own_variances(risk: RiskModel) -> Vector:
    """A large D. For a dense Σ it is each asset's variance given all the others, shrunk until the rest is convex."""
    if isinstance(risk, FactorRisk):
        return risk.specific
    variances = np.zeros(len(risk))
    risky = np.flatnonzero(risk.variances > 0)
    if not 0 < len(risky) <= MOST_ASSETS_SPLIT:
        return variances
    matrix = risk.dense()[risky][:, risky]
    inverse = np.linalg.inv(matrix + np.diag(RIDGE * matrix.diagonal()))
    precisions = np.maximum(inverse.diagonal(), 1 / matrix.diagonal())
    eigenvalues = np.linalg.eigvalsh(matrix * np.sqrt(np.outer(precisions, precisions)))
    variances[risky] = max(eigenvalues[0] - EIGENVALUE_ERROR * eigenvalues[-1], 0.0) / precisions
    return variances


def cut_at(program: LotProgram, at: int, weights: Vector, diagonal: Vector) -> Cut:
    """The cut of the ball at `at` that is exact at these weights."""
    ball = program.balls[at]
    point = weights - ball.centre
    target = program.weights - ball.centre
    product = ball.risk.times(point)
    excess = math.sqrt(max(float(point @ product), 0.0)) - ball.radius * (1 + LIMIT_TOLERANCE)
    rest = product - diagonal * point
    at_target = float(target @ (diagonal * target) + (2 * target - point) @ rest)
    scale = 1 / (2 * ball.radius) if ball.radius > 0 else 1.0
    room = ball.radius**2 * (1 + LIMIT_TOLERANCE) - at_target
    return Cut(at, scale * diagonal, 2 * scale * (diagonal * target + rest), scale * room, excess)


def with_cuts(program: LotProgram, cuts: list[Cut]) -> LotProgram:
    rows = program.rows
    zeros = np.zeros(len(cuts))
    extended = LotRows(
        np.concatenate((rows.curvatures, [cut.curvatures for cut in cuts])),
        np.concatenate((rows.slopes, [cut.slopes for cut in cuts])),
        np.concatenate((rows.on_trades, zeros)),
        np.concatenate((rows.on_sizes, zeros)),
        np.concatenate((rows.room, [cut.room for cut in cuts])),
    )
    return program._replace(rows=extended)
