"""Mehrotra's iteration, as in `convex.interior_point`."""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.kernels.compiling import helper
from riskbudget.core.kernels.dense_program.conditions import evaluate, measure_error
from riskbudget.core.kernels.dense_program.layout import (
    EQUALITY,
    FLOOR,
    LINK,
    LOG,
    ROW,
    Iterate,
    Local,
    Problem,
    Steps,
    System,
    pairs_of,
    price_of,
)
from riskbudget.core.kernels.dense_program.newton_system import direction, factorise
from riskbudget.core.kernels.tuning import (
    CORRECTOR_HARM,
    DIVERGED,
    GAP_LAG,
    LEAST_MARGIN,
    LEAST_RISE,
    MAX_ITERATIONS,
    MOST_GROWTH,
    MOST_MARGIN,
    PATIENCE,
    PROGRESS,
    TOLERANCE,
)
from riskbudget.core.kernels.vectors import add


@helper
def search(
    p: Problem, now: Iterate, targets: Vector, total: float, at: Local, system: System, steps: Steps, reply: Vector
) -> tuple[int, float, float]:
    """Leaves the best duals in `reply`, followed by x. Returns the iterations, the error and λ."""
    x, size, count = now.x, len(now.x), len(targets)
    least, milestone, progress_at, multiplier, found, rise, iteration = np.inf, np.inf, 0, 1.0, 1.0, 0.0, 0
    for iteration in range(MAX_ITERATIONS):
        budget, summed = 0.0, 0.0
        for j in range(count):
            budget += targets[j]
        for i in range(size):
            summed += x[i]
        evaluate(p, x, budget, at)
        if iteration == 0:
            _begin(p, now, targets, at)
        error = max(measure_error(p, now, targets, at), abs(summed / total - 1) if total > 0 else 0.0)
        if error < PROGRESS * milestone:
            progress_at, milestone = iteration, error
        if error < least:
            least, found = error, multiplier
            for j in range(count):
                reply[p.places[j]] = now.duals[0, j]
                if p.kinds[j] == FLOOR:  # As the dual of xᵢyᵢ − bᵢσ² ≥ 0.
                    k = p.indices[j]
                    gap = (x[k] * p.covariance[k, k] - at.y[k]) ** 2 / p.covariance[k, k]
                    reply[p.places[j]] *= 2 / math.sqrt(gap + 4 * p.floors[k] * at.figures[0] ** 2)
            for i in range(size):
                reply[len(reply) - size + i] = x[i]
        is_stalled = iteration - progress_at >= _patience(least)
        has_diverged = not error < DIVERGED * max(least, 1.0)
        if least < TOLERANCE or is_stalled or has_diverged or not factorise(p, now, at, system):
            break
        growth, rise = _advance(p, now, targets, total, at, system, steps)
        multiplier *= 1 + growth
        add(targets, growth, targets)
    return iteration, least, found if total == 0 or rise > LEAST_RISE else np.nan


@helper
def _patience(least: float) -> int:
    for below, iterations in PATIENCE:
        if least < below:
            return iterations
    return 0


@helper
def _begin(p: Problem, now: Iterate, targets: Vector, at: Local) -> None:
    """Slacks of a usual size, and duals that make each product a fair share of what the objective could gain."""
    size, slacks, duals = len(now.x), now.slacks, now.duals
    steepest, gross, pairs, charged = 0.0, p.least_gross, 0, at.hinge_residual
    for i in range(size):
        steepest, gross = max(steepest, abs(at.gradient[i])), gross + abs(now.x[i])
    for j, kind in enumerate(p.kinds):
        slacks[0, j], pairs = at.values[j], pairs + pairs_of(kind)
        if p.charged_to[j] >= 0:
            slacks[0, p.charged_to[j]] -= p.prices[j] * max(-at.values[j], 0.0)
            charged[p.charged_to[j]] += 0.5
    centre = (3 * at.figures[1] if p.kinds[0] == LOG else 0.3 * max(steepest * gross, at.figures[1])) / pairs
    for j, kind in enumerate(p.kinds):
        if kind == EQUALITY:
            slacks[0, j] = 0.0
        elif kind == LINK:
            duals[0, j] = duals[1, j] = price_of(p, j, duals) / 2
            slacks[0, j] = max(at.values[j], 0.0) + centre / duals[0, j]
            slacks[1, j] = max(-at.values[j], 0.0) + centre / duals[1, j]
        else:
            usual = at.sizes[j] if kind >= ROW else (at.figures[0] if kind == FLOOR else gross) / size
            slacks[0, j] = at.values[j] if kind == LOG else max(abs(slacks[0, j]), 0.5 * usual)
            duals[0, j] = max(targets[j], centre) / slacks[0, j] * max(1.0, charged[j])


@helper
def _advance(
    p: Problem, now: Iterate, targets: Vector, total: float, at: Local, system: System, steps: Steps
) -> tuple[float, float]:
    """Mehrotra's predictor and corrector."""
    size, (predictor, step, response, change) = len(now.x), steps
    _aim_at(now, targets, 1.0, 0.0, 0.0, step, change)
    direction(p, now, at, system, change, predictor)
    if total > 0:  # What doubling λ would add to any step.
        _aim_at(now, targets, 2.0, 0.0, 0.0, step, change)
        direction(p, now, at, system, change, response)
        move_along(response, -1.0, predictor)
    _toward_total(now, total, response, predictor)
    reach, gap = min(1.0, _room(p, now, predictor)), _gap(p, now, 0.0, predictor, targets)
    shrink = min(1.0, _gap(p, now, reach, predictor, targets) / gap) if gap else 0.0
    lag, pairs = 0.0, 0
    for i in range(size):
        lag += abs(at.dual_residual[i] * now.x[i])
    for j, kind in enumerate(p.kinds):
        lag, pairs = lag + abs(at.primal_residual[j] * now.duals[0, j]) * (kind != EQUALITY), pairs + pairs_of(kind)
    centre = max(shrink**3 * gap, min(gap, GAP_LAG * lag), 0.01 * TOLERANCE * at.figures[1]) / pairs
    growth, rise, room = 0.0, 0.0, 0.0
    for second in (1.0, 0.0):
        _aim_at(now, targets, 1.0, centre, second, predictor, change)
        direction(p, now, at, system, change, step)
        growth, rise = _toward_total(now, total, response, step)
        room = _room(p, now, step)
        if room >= CORRECTOR_HARM * reach:
            break
    move_along(now, min(1.0, (1 - min(max(shrink, LEAST_MARGIN), MOST_MARGIN)) * room), step)
    return growth, rise


@helper
def _aim_at(
    now: Iterate, targets: Vector, multiple: float, centre: float, second: float, step: Iterate, change: Matrix
) -> None:
    """The change that takes each product to its target or the centre, less `second` times a step's own product."""
    for side in range(2):
        for j in range(len(targets)):
            product = now.slacks[side, j] * now.duals[side, j] + second * step.slacks[side, j] * step.duals[side, j]
            change[side, j] = max(multiple * targets[j], centre) - product


@helper
def _toward_total(now: Iterate, total: float, response: Iterate, step: Iterate) -> tuple[float, float]:
    """Add a Newton step in λ. Returns the share by which λ grows, and how clearly Σx rises with it."""
    slope, spread, short = 0.0, 0.0, total
    for i in range(len(now.x) * (total > 0)):
        slope, spread, short = slope + response.x[i], spread + abs(response.x[i]), short - now.x[i] - step.x[i]
    if not slope > 0:
        return 0.0, 0.0
    growth = min(max(short / slope, 1 / MOST_GROWTH - 1), MOST_GROWTH - 1)
    move_along(step, growth, response)
    return growth, slope / max(spread, 1e-6 * total)


@helper
def _room(p: Problem, now: Iterate, step: Iterate) -> float:
    """The length at which a slack or a dual would reach zero."""
    fall = -1e-300
    for j, kind in enumerate(p.kinds):
        for side in range(pairs_of(kind)):
            fall = min(fall, step.slacks[side, j] / now.slacks[side, j], step.duals[side, j] / now.duals[side, j])
    return -1 / fall


@helper
def _gap(p: Problem, now: Iterate, length: float, step: Iterate, targets: Vector) -> float:
    gap = 0.0
    for j, kind in enumerate(p.kinds):
        for side in range(pairs_of(kind)):
            slack, dual = (
                now.slacks[side, j] + length * step.slacks[side, j],
                now.duals[side, j] + length * step.duals[side, j],
            )
            gap += max(slack * dual - targets[j], 0.0)
    return gap


@helper
def move_along(point: Iterate, length: float, step: Iterate) -> None:
    add(point.x, length, step.x)
    for side in range(2):
        add(point.slacks[side], length, step.slacks[side])
        add(point.duals[side], length, step.duals[side])
