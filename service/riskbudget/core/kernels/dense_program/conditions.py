"""The optimality conditions at an iterate."""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.kernels.compiling import helper
from riskbudget.core.kernels.dense_program.layout import (
    BALL,
    FLOOR,
    LINK,
    LOG,
    ROW,
    Iterate,
    Local,
    Problem,
    add_row,
    price_of,
    row_times,
)
from riskbudget.core.kernels.tuning import (
    CANCELLATION,
)
from riskbudget.core.kernels.vectors import dot


@helper
def evaluate(p: Problem, x: Vector, budget: float, at: Local) -> None:
    """Each constraint's value, size and gradient, and the objective's gradient and scale."""
    size, y, jacobian = len(x), at.y, p.jacobian
    gross, total, undiversified, of_returns = p.least_gross, 0.0, 0.0, 0.0
    for i in range(size):
        y[i] = dot(p.covariance[i], x)
        gross, total = gross + abs(x[i]), total + x[i]
    sigma, unit = math.sqrt(max(dot(x, y), 1e-300)), total if p.homogeneous else 1.0
    for i in range(size):
        at.gradient[i] = (p.variance + p.volatility / sigma) * y[i] + p.linear[i]
        undiversified += (abs(x[i]) + p.least_gross / size) * math.sqrt(p.covariance[i, i])
        of_returns += abs(p.linear[i]) * (abs(x[i]) + 1e-3 * gross / size)
    risk = max(sigma, 1e-3 * undiversified)
    at.figures[0] = sigma
    at.figures[1] = budget if budget else p.variance * risk**2 + p.volatility * risk + of_returns

    for j, kind in enumerate(p.kinds):
        k = p.indices[j]
        if kind == FLOOR:  # The smooth form of `inequalities.Floors`.
            scale = math.sqrt(p.covariance[k, k])
            u, v, lift = x[k] * scale, y[k] / scale, 4 * p.floors[k] * sigma**2
            radius = math.sqrt((u - v) ** 2 + lift)
            near = lift / (radius + abs(u - v))
            by_u, by_v = (near / radius, 2 - near / radius) if u > v else (2 - near / radius, near / radius)
            for i in range(size):
                jacobian[j, i] = by_v / scale * p.covariance[k, i] - 4 * p.floors[k] / radius * y[i]
            jacobian[j, k] += by_u * scale
            at.values[j], at.sizes[j] = 2 * min(u, v) - near, near + 1e-3 * sigma * (near / radius + (u > v))
        elif kind == BALL:  # The smooth form of `inequalities.Cone`.
            slope, squared, radius = jacobian[j], 0.0, p.radii[k] * unit
            for i in range(size):
                slope[i] = dot(p.ball_covariances[k, i], x) - unit * dot(p.ball_covariances[k, i], p.centres[k])
                squared += slope[i] * (x[i] - unit * p.centres[k, i])
            norm = math.sqrt(max(squared, 0.0) / 2 + radius**2 / 2)
            common = (radius * p.radii[k] - dot(slope, p.centres[k])) * p.homogeneous
            for i in range(size):
                slope[i] = 2 * p.radii[k] * p.homogeneous - (slope[i] + common) / norm
            at.values[j], at.sizes[j] = 2 * (radius - norm), norm
        else:
            at.values[j], at.sizes[j] = row_times(jacobian, p.picks, j, x) - p.limits[j], gross
            if p.picks[j] < 0 and kind >= ROW:
                weighted, largest = 0.0, 1e-300
                for i in range(size):
                    weighted, largest = weighted + abs(jacobian[j, i] * x[i]), max(largest, abs(jacobian[j, i]))
                at.sizes[j] = weighted + 1e-3 * largest * gross


@helper
def measure_error(p: Problem, now: Iterate, targets: Vector, at: Local) -> float:
    """Sets the residuals, and returns the worst of them, each relative to its own size."""
    x, slacks, duals, scale = now.x, now.slacks, now.duals, at.figures[1]
    terms = at.scratch[0]
    for i in range(len(x)):
        at.dual_residual[i] = at.gradient[i]
        terms[i] = abs(at.gradient[i]) + (p.variance * at.figures[0] + p.volatility) * math.sqrt(p.covariance[i, i])
    for j, kind in enumerate(p.kinds):
        add_row(at.dual_residual, -duals[0, j], p.jacobian, p.picks, j)
        at.primal_residual[j] = at.values[j] - slacks[0, j] + slacks[1, j]
        for i in range(len(x) * (ROW <= kind <= BALL)):
            terms[i] += abs(duals[0, j] * p.jacobian[j, i])
    for j, kind in enumerate(p.kinds):
        if kind == LINK:
            at.hinge_residual[j] = price_of(p, j, duals) - duals[0, j] - duals[1, j]
            if p.charged_to[j] >= 0:
                at.primal_residual[p.charged_to[j]] -= p.prices[j] * slacks[1, j]
    worst, gap, unbalanced, gross = 0.0, 0.0, 0.0, p.least_gross
    for i in range(len(x)):
        at.dual_residual[i] *= p.free[i]
        unbalanced, gross = unbalanced + abs(at.dual_residual[i]), gross + abs(x[i])
    for j, kind in enumerate(p.kinds):
        worst = max(worst, abs(at.primal_residual[j]) / (at.sizes[j] + slacks[0, j]))
        if kind == LOG:
            k = p.indices[j]
            missed = abs(at.dual_residual[k] * x[k]) + abs(slacks[0, j] * duals[0, j] - targets[j])
            worst = max(worst, missed / (targets[j] + CANCELLATION * terms[k] * x[k]))
        else:
            gap += slacks[0, j] * duals[0, j] + slacks[1, j] * duals[1, j]
    worst = max(worst, gap / scale, 0.0 if p.kinds[0] == LOG else 1e-2 * unbalanced * gross / scale)
    return worst if math.isfinite(gap + unbalanced) else np.inf
