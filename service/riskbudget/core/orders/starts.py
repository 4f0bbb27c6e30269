"""Quick answers, for the search to improve on. The caller checks that they fit."""

import numpy as np

from riskbudget.core.arrays import Mask, Vector
from riskbudget.core.orders.rounding import Rounding

# This many of the closest calls between rounding up and down are settled by trying every combination.
CLOSEST_CALLS = 16
# Mending one row can break another, so each is visited several times.
VISITS_PER_ROW, MOST_VISITS = 12, 600
# A breach is shared among about this many assets, since the error is squared. A visit tries at most MOST_MOVES.
SHARED_AMONG, MOST_MOVES = 16, 256
# A row counts for this much more at each visit, until it outweighs those that stand in its way.
INSISTENCE = 1.5


def beside_the_targets(rounding: Rounding) -> Vector:
    """Round everything down, and spend the cash that is left on rounding up."""
    ladder = rounding.ladder
    below, above = ladder.clip(ladder.floor(rounding.target)), ladder.clip(ladder.ceil(rounding.target))
    if (spare := rounding.slack(below)[0]) < 0:
        return below
    under, over = rounding.miss(below), rounding.miss(above)
    costs = rounding.usage(over)[0] - rounding.usage(under)[0]
    return np.where(_knapsack(under**2 - over**2, costs, spare), above, below)


def untraded(rounding: Rounding) -> Vector:
    """Trade only what must be traded."""
    return rounding.ladder.clip(rounding.ladder.floor(rounding.quantity(rounding.held)))


def mended(rounding: Rounding, y: Vector) -> Vector:
    """From the cheapest rungs, keep mending the worst breach by the moves that cost least for their relief."""
    ladder, rungs = rounding.ladder, rounding.cheapest(y)
    urgency, last_move = np.ones(len(y)), np.zeros(len(rungs))
    for _ in range(min(VISITS_PER_ROW * len(y), MOST_VISITS)):
        slack, miss = rounding.slack(rungs), rounding.miss(rungs)
        if slack[row := slack.argmin()] >= 0:
            break
        urgency[row] *= INSISTENCE
        way = -np.sign(rounding.rows[row])
        able = ladder.clip(rungs + way) != rungs
        if not able.any():
            break
        share = slack[row] / min(able.sum(), SHARED_AMONG) / np.where(able, rounding.rows[row], np.inf)
        wanted = rounding.quantity(miss + share)
        up, down = np.maximum(ladder.ceil(wanted), rungs + 1), np.minimum(ladder.floor(wanted), rungs - 1)
        moved = np.where(able, ladder.clip(np.where(way > 0, up, down)), rungs)
        taken = rounding.usage(rounding.miss(moved)) - rounding.usage(miss)
        useful = np.flatnonzero(taken[row] < 0)
        relief = np.minimum(-taken[row, useful], -slack[row])
        price = (rounding.cost(moved, y) - rounding.cost(rungs, y))[useful] / relief
        # Undoing a move comes last, or two rows would hand one lot back and forth.
        for asset in useful[np.lexsort((price, (last_move * way)[useful] < 0))][:MOST_MOVES]:
            after = slack - taken[:, asset]
            if urgency @ np.minimum(after, 0) > urgency @ np.minimum(slack, 0):
                slack, rungs[asset], last_move[asset] = after, moved[asset], way[asset]
                if slack[row] >= 0:
                    break
    return rungs


def topped_up(rounding: Rounding, rungs: Vector) -> Vector:
    """Take each step towards a target that still fits, those that gain most for their size first."""
    miss, slack, rungs = rounding.miss(rungs), rounding.slack(rungs), rungs.copy()
    moved = rounding.ladder.clip(rungs - np.sign(miss))
    nearer = rounding.miss(moved)
    taken = rounding.usage(nearer) - rounding.usage(miss)
    useful = np.flatnonzero(np.abs(nearer) < np.abs(miss))
    for asset in useful[np.argsort(-np.abs(miss + nearer)[useful], kind="stable")]:
        if (taken[:, asset] <= slack).all():
            slack, rungs[asset] = slack - taken[:, asset], moved[asset]
    return rungs


def _knapsack(gains: Vector, costs: Vector, budget: float) -> Mask:
    """Greedy by gain for cost, but exact over the items around the first that does not fit."""
    order = np.flatnonzero((gains > 0) & (costs > 0))
    order = order[np.argsort(-gains[order] / costs[order], kind="stable")]
    fitting = int(np.searchsorted(np.cumsum(costs[order]), budget, side="right"))
    first = fitting if fitting == len(order) else max(0, min(fitting - CLOSEST_CALLS // 2, len(order) - CLOSEST_CALLS))
    chosen = np.zeros(len(gains), dtype=bool)
    chosen[order[:first]] = True
    budget -= costs[chosen].sum()
    spent, gained = np.zeros(1), np.zeros(1)
    for item in order[first : first + CLOSEST_CALLS]:
        spent, gained = np.append(spent, spent + costs[item]), np.append(gained, gained + gains[item])
    best = int(np.where(spent <= budget, gained, -1).argmax())
    budget -= spent[best]
    for bit, item in enumerate(order[first:]):
        if bit < CLOSEST_CALLS:
            chosen[item] = bool(best >> bit & 1)
        elif costs[item] <= budget:
            chosen[item], budget = True, budget - costs[item]
    return chosen
