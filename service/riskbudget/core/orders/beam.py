"""Branch and bound, breadth first, which becomes a beam search when its work runs short.

The assets are decided one at a time. A *node* is a partial solution: a choice for each asset decided so far. All the
nodes of a level are handled at once, as arrays. For each asset in turn:

1. Branch. Extend each node by every candidate that its Lagrangian bounds and its slack still allow.
2. Prune. Drop a node if its error has reached the cutoff, if the assets to come cannot keep it within some row, or,
   with cash as the only row, if another node has both less error and more cash.
3. Keep the beam. If too many nodes are left, only those with the lowest bounds go on.

If no node was ever left out for want of work, the result is proved.
"""

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.orders import lagrangian
from riskbudget.core.orders.program import CASH_ROW, LotProgram

# A node has used more or less of a row than the best multipliers assume, so others may bound it better. Each of the
# tightest rows has its multiplier shifted up and down, in units of √(cutoff − bound): as far as any asset can stray.
MULTIPLIER_SHIFTS = np.outer([-1, 1], 2.0 ** np.arange(-4, 5)).ravel()
ROWS_SHIFTED = 8
# However little work is allowed, a level may have this many children, and one node this many.
FEWEST_CHILDREN = 128
FEWEST_CHILDREN_OF_A_NODE = 32


class Found(NamedTuple):
    """The best solution that a search found, if any."""

    choices: Vector | None
    is_proved: bool
    """Nothing was passed over to save work: these choices are the best, or there are none under the cutoff."""


class _Level(NamedTuple):
    """For each node of one asset's level: its parent's place in the level before, and its choice for this asset."""

    parents: Indices
    choices: Vector


def beam_search(program: LotProgram, y: Vector, cutoff: float, work: float) -> Found:
    """The best solution with an error under `cutoff`, from about `work` evaluations of a bound.

    The assets are decided in the program's order. The coarsest should lead, since they branch least.
    """
    size = len(program.target)
    multipliers = _multipliers_around(program, y, cutoff)
    most_children = max(FEWEST_CHILDREN, int(work / (size * (len(multipliers) + len(y)))))
    beam_width = most_children // 2
    # Row i of these is the least that the assets after asset i can cost, and can use.
    cost_to_come = _sums_after(lagrangian.cost(program, lagrangian.cheapest(program, multipliers), multipliers))
    usage_to_come = _sums_after(program.least_usage)

    # These have a row for each node, starting with the root. A node's Lagrangian bounds, one for each set of
    # multipliers, are its `costs` (error − y·slack) plus the cost to come.
    errors = np.zeros(1)
    slack = program.room[None]
    costs = -(multipliers @ program.room)[None]
    levels: list[_Level] = []
    is_proved = True
    for at in range(size):
        asset = program.only(np.array([at]))
        is_last = at == size - 1

        # Branch.
        first, last = _allowed_choices(asset, multipliers, cutoff - costs - cost_to_come[at], slack - usage_to_come[at])
        if is_last:  # Nothing follows, so only the candidates nearest the target matter.
            nearest = np.clip(asset.candidates.floor(asset.target), first, last)
            first = np.maximum(first, nearest - 1)
            last = np.minimum(last, nearest + 1)
        parents, choices, has_every_child = _children(first, last, 2 * most_children if is_last else most_children)
        is_proved &= has_every_child
        deviation = asset.deviation(choices)
        errors = errors[parents] + deviation**2
        slack = slack[parents] - asset.usage(deviation).T

        # Prune.
        kept = np.flatnonzero((slack >= usage_to_come[at]).all(axis=1) & (errors < cutoff))
        if not len(kept):
            return Found(None, is_proved)
        if len(program.room) == 1:
            kept = kept[_undominated(errors[kept], slack[kept, CASH_ROW])]

        # Keep the beam.
        costs = errors[kept, None] - slack[kept] @ multipliers.T
        bounds = (costs + cost_to_come[at]).max(axis=1)
        beam = np.argsort(bounds, kind="stable")[:beam_width]
        if len(beam) < len(kept) and not is_last:
            is_proved = False
        kept = kept[beam]
        errors, slack, costs = errors[kept], slack[kept], costs[beam]
        levels.append(_Level(parents[kept], choices[kept]))
    return Found(_traced_back(levels, int(errors.argmin())), is_proved)


def _multipliers_around(program: LotProgram, y: Vector, cutoff: float) -> Matrix:
    """Sets of multipliers, one to a row: zero, y, and y with one of the tightest rows shifted."""
    reach = np.sqrt(np.clip(cutoff - lagrangian.bound(program, y), 0, None)) if np.isfinite(cutoff) else 0.0
    slack = program.slack(lagrangian.cheapest(program, y))
    looseness = np.where(program.rows.any(axis=1), slack / program.row_norms, np.inf)
    sets = [np.zeros((1, len(y))), y[None]]
    for row in np.argsort(looseness, kind="stable")[:ROWS_SHIFTED]:
        shifted = np.tile(y, (len(MULTIPLIER_SHIFTS), 1))
        shifted[:, row] += MULTIPLIER_SHIFTS * reach / program.row_norms[row]
        sets.append(shifted[shifted[:, row] > 0])
    return np.vstack(sets)


def _sums_after(values: Matrix) -> Matrix:
    """Row i is the sum of the columns after column i."""
    sums = np.zeros(values.T.shape)
    sums[:-1] = np.cumsum(values.T[:0:-1], axis=0)[::-1]
    return sums


def _allowed_choices(
    asset: LotProgram, multipliers: Matrix, most_cost: Matrix, most_usage: Matrix
) -> tuple[Vector, Vector]:
    """For each node, the first and the last choice of one asset that may lead to a solution under the cutoff.

    It must cost at most `most_cost` under each set of multipliers, and use at most `most_usage` of each row. Both
    are convex in the deviation, so what they allow is an interval.
    """
    column = asset.rows[:, 0]
    initial = asset.initial[0]
    y_cash = multipliers[:, CASH_ROW]
    low = (most_usage[:, column < 0] / column[column < 0]).max(axis=1, initial=-np.inf)
    high = (most_usage[:, column > 0] / column[column > 0]).min(axis=1)
    # fee·|d − initial| is the larger of two lines. Along either, the cost is a parabola and the use of cash a line.
    for fee in np.unique([-asset.fees[0], asset.fees[0]]):
        centre = -(multipliers @ column + y_cash * fee) / 2
        radius = np.sqrt(np.maximum(most_cost + (centre**2 + y_cash * fee * initial), 0))
        low = np.maximum(low, (centre - radius).max(axis=1))
        high = np.minimum(high, (centre + radius).min(axis=1))
        high = np.minimum(high, (most_usage[:, CASH_ROW] + fee * initial) / (1 + fee))
    return asset.candidates.ceil(asset.quantity(low)), asset.candidates.floor(asset.quantity(high))


def _children(first: Vector, last: Vector, most: int) -> tuple[Indices, Vector, bool]:
    """The parent and the choice of each child, for choices from `first` to `last`, and whether that is all of them.

    If there would be more than `most`, wide intervals are sampled evenly, and the last nodes, whose bounds are the
    worst, get no children.
    """
    widths = np.maximum(last - first + 1, 0)
    is_all = bool(widths.sum() <= most)
    if is_all:
        counts = widths.astype(np.intp)
    else:
        most_each = max(most // int(np.count_nonzero(widths)), FEWEST_CHILDREN_OF_A_NODE)
        counts = np.minimum(widths, most_each).astype(np.intp)
        counts[np.cumsum(counts) > most] = 0
    parents = np.repeat(np.arange(len(first)), counts)
    place_among_siblings = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
    stride = widths[parents] / counts[parents]
    return parents, first[parents] + np.floor((place_among_siblings + 0.5) * stride), is_all


def _undominated(errors: Vector, cash: Vector) -> Indices:
    """The nodes with less error than all that have more cash."""
    order: Indices = np.argsort(-cash, kind="stable")
    least_so_far = np.minimum.accumulate(errors[order])
    return np.compress(np.append(True, least_so_far[1:] < least_so_far[:-1]), order)


def _traced_back(levels: list[_Level], node: int) -> Vector:
    """The choices on the way from the root to a node of the last level."""
    choices = np.empty(len(levels))
    for at in reversed(range(len(levels))):
        choices[at] = levels[at].choices[node]
        node = levels[at].parents[node]
    return choices
