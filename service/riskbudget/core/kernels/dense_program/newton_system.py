"""The Newton step. Every constraint joins the one matrix, which regularisation keeps well conditioned."""

from __future__ import annotations

import math

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.kernels.compiling import helper
from riskbudget.core.kernels.dense_program.layout import (
    BALL,
    EQUALITY,
    FLOOR,
    LINK,
    Iterate,
    Local,
    Problem,
    System,
    add_row,
    pairs_of,
    price_of,
    row_times,
)
from riskbudget.core.kernels.vectors import add, cholesky, dot, gram

# A dense constraint's slack counts as at least this share of its size, or its row would drown the Newton matrix. The
# effect is proportional to the change in a dual, so it vanishes at the solution.
LEAST_SLACK = 1e-7


@helper
def factorise(p: Problem, now: Iterate, at: Local, system: System) -> bool:
    """The Lagrangian's Hessian plus rowsᵀ·diag(weights)·rows, with each hinge eliminated."""
    size, sigma, y, duals = len(now.x), at.figures[0], at.y, now.duals
    hessian, rows, weights, ratios = system.factor, system.rows, system.weights, system.ratios
    for j, kind in enumerate(p.kinds):
        for i in range(size * (p.picks[j] < 0)):
            rows[j, i] = p.jacobian[j, i]
        if kind == EQUALITY:
            ratios[0, j] = LEAST_SLACK * at.sizes[j] ** 2 / at.figures[1]
        else:
            ratios[1, j] = now.slacks[1, j] / duals[1, j] if kind == LINK else 0.0
            least = LEAST_SLACK * at.sizes[j] * (p.picks[j] < 0) / (size if kind < FLOOR else 1)
            ratios[0, j] = max(now.slacks[0, j] / duals[0, j], least / duals[0, j] - ratios[1, j])
        weights[j] = ratios[0, j] + ratios[1, j]
    for j, row in enumerate(p.charged_to):
        if row >= 0:  # The row moves with x through its hinges as well.
            through = p.prices[j] * ratios[1, j] / weights[j]
            add_row(rows[row], through, p.jacobian, p.picks, j)
            weights[row] += p.prices[j] * through * ratios[0, j]

    # The terms of rank one are gathered, and multiplied out together. Those along y are kept apart, in `with_y`.
    gathered, count, of_sigma = system.gathered, 0, p.volatility / sigma
    with_y, diagonal = at.scratch[0], at.scratch[1]
    for i in range(size):
        with_y[i] = diagonal[i] = 0.0
    along_y = 0.0
    for j, kind in enumerate(p.kinds):
        weights[j] = 1 / weights[j]
        if kind == FLOOR:
            curvature, of_y = _floor_terms(p, j, now, at, weights[j], gathered[count])
            of_sigma, along_y, count = of_sigma + curvature, along_y + of_y, count + 1
        elif p.picks[j] < 0:
            root = math.sqrt(weights[j])
            for i in range(size):
                gathered[count, i] = root * rows[j, i]
            count += 1
    gram(gathered[:count], hessian)
    add(with_y, (along_y - of_sigma / sigma**2) / 2, y)
    for a in range(size):
        for b in range(a + 1):
            hessian[a, b] += (p.variance + of_sigma) * p.covariance[a, b] + with_y[a] * y[b] + y[a] * with_y[b]
        hessian[a, a] += diagonal[a]
    for j, kind in enumerate(p.kinds):
        if p.picks[j] >= 0:
            hessian[p.picks[j], p.picks[j]] += weights[j]
        elif kind == BALL:
            _add_ball(p, j, duals[0, j] / at.sizes[j], hessian, at.scratch)
    return cholesky(hessian, p.free)


@helper
def _floor_terms(p: Problem, j: int, now: Iterate, at: Local, weight: float, row: Vector) -> tuple[float, float]:
    """A floor adds weight·rrᵀ for its gradient r, and curvature·ttᵀ for the tangent t of its root.

    Both are mixes of eₖ, Σₖ and y. They are recombined into one dense `row` and one mix of eₖ and y alone, which halves
    the work. Returns what the floor adds to the multiples of σ's own Hessian and of yyᵀ.
    """
    k, sigma, dual = p.indices[j], at.figures[0], now.duals[0, j]
    scale = math.sqrt(p.covariance[k, k])
    gap, lift = now.x[k] * scale - at.y[k] / scale, 4 * p.floors[k] * sigma**2
    radius = math.sqrt(gap**2 + lift)
    low = lift / (radius * (radius + abs(gap)))
    by_v, curvature = 2 - low if gap > 0 else low, dual * lift / radius**3
    # With v = Σₖ/scale: r = by_v·v + (2 − by_v)·scale·eₖ − by_y·y, and t = scale·eₖ − v − gap·y/σ².
    by_y, combined = 4 * p.floors[k] / radius, weight * by_v**2 + curvature
    root = math.sqrt(combined)
    for i in range(len(row)):
        tangent = -p.covariance[k, i] / scale - gap / sigma**2 * at.y[i]
        row[i] = (weight * by_v * p.jacobian[j, i] - curvature * tangent) / root
    row[k] -= curvature * scale / root
    rest, of_own, of_y = weight * curvature / combined, 2 * scale, -by_y - by_v * gap / sigma**2
    at.scratch[0, k] += rest * of_own * of_y
    at.scratch[1, k] += rest * of_own**2
    return dual * by_y, rest * of_y**2


@helper
def _add_ball(p: Problem, j: int, factor: float, hessian: Matrix, scratch: Matrix) -> None:
    k, size = p.indices[j], len(hessian)
    slope, mixed = scratch[0], scratch[1]
    for i in range(size):
        slope[i] = 2 * p.radii[k] * p.homogeneous - p.jacobian[j, i]
        mixed[i] = dot(p.ball_covariances[k, i], p.centres[k]) * p.homogeneous
    common = (dot(mixed, p.centres[k]) + p.radii[k] ** 2) * p.homogeneous
    for a in range(size):
        for b in range(a + 1):
            curvature = p.ball_covariances[k, a, b] - slope[a] * slope[b] / 2 + common - mixed[a] - mixed[b]
            hessian[a, b] += factor * curvature


@helper
def direction(p: Problem, now: Iterate, at: Local, system: System, change: Matrix, step: Iterate) -> None:
    """The Newton step that clears the residuals, and adds `change` to each slack times its dual."""
    factor, rows, weights, ratios = system.factor, system.rows, system.weights, system.ratios
    move, aims, duals = step.x, step.slacks[0], step.duals
    for j, kind in enumerate(p.kinds):
        aims[j] = (0.0 if kind == EQUALITY else change[0, j] / now.duals[0, j]) - at.primal_residual[j]
    for j, kind in enumerate(p.kinds):
        if kind == LINK:
            own = change[1, j] / now.duals[1, j] - ratios[1, j] * at.hinge_residual[j]
            if p.charged_to[j] >= 0:
                aims[p.charged_to[j]] += p.prices[j] * weights[j] * (ratios[1, j] * aims[j] + ratios[0, j] * own)
            aims[j] -= own
    for i in range(len(move)):
        move[i] = -at.dual_residual[i]
    for j in range(len(aims)):
        add_row(move, weights[j] * aims[j], rows, p.picks, j)
    for i in range(len(move)):
        move[i] = (move[i] - dot(factor[i, :i], move[:i])) * factor[i, i]
    for i in range(len(move) - 1, -1, -1):
        move[i] *= factor[i, i]
        add(move[:i], -move[i], factor[i, :i])
    for j in range(len(aims)):
        duals[0, j] = weights[j] * (aims[j] - row_times(rows, p.picks, j, move))
    for j, kind in enumerate(p.kinds):
        if kind == LINK:
            repriced = 0.0 if p.charged_to[j] < 0 else weights[j] * price_of(p, j, duals)
            duals[1, j] = at.hinge_residual[j] - duals[0, j] + repriced * ratios[0, j]
            duals[0, j] += repriced * ratios[1, j]
        step.slacks[0, j] = 0.0
        for side in range(pairs_of(kind)):
            step.slacks[side, j] = (change[side, j] - now.slacks[side, j] * duals[side, j]) / now.duals[side, j]
