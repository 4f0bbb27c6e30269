"""Branch and bound, breadth first: one asset at a time, over all partial answers at once."""

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.orders.rounding import Rounding

# A partial answer has used more or less of a row than the multipliers assume, so each of the tightest rows is also
# priced higher and lower. The shifts are in units of √(ceiling − bound), the furthest that any asset can stray.
SHIFTS = np.outer([-1, 1], 2.0 ** np.arange(-4, 5)).ravel()
ROWS_SHIFTED = 8
# However little work is allowed, a step tries this many extensions, and this many of one partial answer.
FEWEST_TRIED, FEWEST_EACH = 128, 32


class Found(NamedTuple):
    rungs: Vector | None
    is_complete: bool
    """Nothing was passed over to save work: these rungs are the best, or none are under the ceiling."""


def sweep(rounding: Rounding, y: Vector, ceiling: float, work: float) -> Found:
    """The best rungs with an error under `ceiling`. The assets are taken in order, and the coarsest should lead.

    A partial answer is dropped if its Lagrangian bound passes the ceiling, if the assets to come cannot keep it
    within a row, or if another is both nearer and cheaper. `work` caps the number of bounds evaluated: past it, only
    the most promising partial answers go on.
    """
    size, prices = len(rounding.target), _prices_around(rounding, y, ceiling)
    cost_to_come = _sums_after(rounding.cost(rounding.cheapest(prices), prices))
    usage_to_come = _sums_after(rounding.least_usage)
    most = max(FEWEST_TRIED, int(work / (size * (len(prices) + len(y)))))
    errors, slack, bounds = np.zeros(1), rounding.room[None], -(prices @ rounding.room)[None]
    trail, is_complete = [], True
    for at in range(size):
        asset, is_last = rounding.only(np.array([at])), at == size - 1
        first, last = _window(asset, prices, ceiling - bounds - cost_to_come[at], slack - usage_to_come[at])
        if is_last:  # Nothing follows, so only the rungs nearest the target matter.
            nearest = np.clip(asset.ladder.floor(asset.target), first, last)
            first, last = np.maximum(first, nearest - 1), np.minimum(last, nearest + 1)
        parents, rungs, is_all = _extensions(first, last, 2 * most if is_last else most)
        miss = asset.miss(rungs)
        errors, slack = errors[parents] + miss**2, slack[parents] - asset.usage(miss).T
        kept = np.flatnonzero((slack >= usage_to_come[at]).all(axis=1) & (errors < ceiling))
        is_complete &= is_all
        if not len(kept):
            return Found(None, is_complete)
        if len(y) == 1:
            kept = kept[_undominated(errors[kept], slack[kept, 0])]
        bounds = errors[kept, None] - slack[kept] @ prices.T
        order = np.argsort((bounds + cost_to_come[at]).max(axis=1), kind="stable")[: most // 2]
        is_complete &= is_last or len(order) == len(kept)
        kept, bounds = kept[order], bounds[order]
        errors, slack = errors[kept], slack[kept]
        trail.append((parents[kept], rungs[kept]))
    best, place = np.empty(size), int(errors.argmin())
    for at, (parents, rungs) in reversed(list(enumerate(trail))):
        best[at], place = rungs[place], parents[place]
    return Found(best, is_complete)


def _prices_around(rounding: Rounding, y: Vector, ceiling: float) -> Matrix:
    """Sets of multipliers, one to a row. A partial answer's bound is the highest that any of them gives."""
    reach = np.sqrt(np.clip(ceiling - rounding.bound(y), 0, None)) if np.isfinite(ceiling) else 0.0
    looseness = np.where(rounding.rows.any(axis=1), rounding.slack(rounding.cheapest(y)) / rounding.norms, np.inf)
    prices = [np.zeros((1, len(y))), y[None]]
    for row in np.argsort(looseness, kind="stable")[:ROWS_SHIFTED]:
        shifted = np.tile(y, (len(SHIFTS), 1))
        shifted[:, row] += SHIFTS * reach / rounding.norms[row]
        prices.append(shifted[shifted[:, row] > 0])
    return np.vstack(prices)


def _sums_after(values: Matrix) -> Matrix:
    """Row i is the sum of the columns after column i."""
    sums = np.zeros(values.T.shape)
    sums[:-1] = np.cumsum(values.T[:0:-1], axis=0)[::-1]
    return sums


def _window(asset: Rounding, prices: Matrix, allowance: Matrix, free: Matrix) -> tuple[Vector, Vector]:
    """For each partial answer, the first and last rung that cost within `allowance` and use within `free`."""
    column, held = asset.rows[:, 0], asset.held[0]
    low = (free[:, column < 0] / column[column < 0]).max(axis=1, initial=-np.inf)
    high = (free[:, column > 0] / column[column > 0]).min(axis=1)
    # fee·|d − held| is the larger of two lines, and along either the cost is a parabola.
    for fee in np.unique([-asset.fees[0], asset.fees[0]]):
        centre = -(prices @ column + prices[:, 0] * fee) / 2
        radius = np.sqrt(np.maximum(allowance + (centre**2 + prices[:, 0] * fee * held), 0))
        low, high = np.maximum(low, (centre - radius).max(axis=1)), np.minimum(high, (centre + radius).min(axis=1))
        high = np.minimum(high, (free[:, 0] + fee * held) / (1 + fee))
    return asset.ladder.ceil(asset.quantity(low)), asset.ladder.floor(asset.quantity(high))


def _extensions(first: Vector, last: Vector, most: int) -> tuple[Indices, Vector, bool]:
    """Each partial answer with each rung of its window, and whether that is all of them.

    If they are too many, wide windows are sampled evenly, and the last partial answers are left out.
    """
    widths = np.maximum(last - first + 1, 0)
    if is_all := bool(widths.sum() <= most):
        counts = widths.astype(np.intp)
    else:
        counts = np.minimum(widths, max(most // int(np.count_nonzero(widths)), FEWEST_EACH)).astype(np.intp)
        counts[np.cumsum(counts) > most] = 0
    parents = np.repeat(np.arange(len(first)), counts)
    places = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
    return parents, first[parents] + np.floor((places + 0.5) * (widths[parents] / counts[parents])), is_all


def _undominated(errors: Vector, cash: Vector) -> Indices:
    """Those nearer than all that leave more cash."""
    order: Indices = np.argsort(-cash, kind="stable")
    nearest_so_far = np.minimum.accumulate(errors[order])
    return np.compress(np.append(True, nearest_so_far[1:] < nearest_so_far[:-1]), order)
