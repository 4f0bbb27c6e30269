"""Quick solutions, for the search to improve on. They may be infeasible: the caller checks."""

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Mask, Vector
from riskbudget.core.orders import lagrangian
from riskbudget.core.orders.program import CASH_ROW, LotProgram

# This many of the closest calls between rounding up and down are settled by trying every combination.
KNAPSACK_CORE_SIZE = 16
# Repairing one row can break another, so each may be repaired several times.
REPAIRS_PER_ROW = 12
MOST_REPAIRS = 600
MOST_MOVES_IN_A_REPAIR = 256
# A breach is shared among about this many assets, since the error is squared.
ASSETS_SHARING_A_BREACH = 16
# A row's breach counts for this much more at each repair, until it outweighs the rows that stand in its way.
PENALTY_GROWTH = 1.5


class _Moves(NamedTuple):
    """For each asset, a move that relieves a row: up (1) or down (−1), and the choice that it ends at."""

    directions: Vector
    choices: Vector


def rounded_up_or_down(program: LotProgram) -> Vector:
    """Round every target down, and spend the cash that is left on rounding up, as a knapsack."""
    candidates = program.candidates
    below = candidates.clip(candidates.floor(program.target))
    above = candidates.clip(candidates.ceil(program.target))
    spare_cash = program.slack(below)[CASH_ROW]
    if spare_cash < 0:
        return below
    under, over = program.deviation(below), program.deviation(above)
    costs = program.usage(over)[CASH_ROW] - program.usage(under)[CASH_ROW]
    return np.where(_knapsack(under**2 - over**2, costs, spare_cash), above, below)


def least_trading(program: LotProgram) -> Vector:
    """Trade only what must be traded."""
    return program.candidates.clip(program.candidates.floor(program.quantity(program.initial)))


def repaired(program: LotProgram, y: Vector) -> Vector:
    """From the cheapest choices under y, keep repairing the most broken row, by the moves that cost least for their
    relief. A move is taken only if it lowers the sum of all rows' breaches, each weighted by its penalty.
    """
    choices = lagrangian.cheapest(program, y)
    penalties = np.ones(len(y))
    last_directions = np.zeros(len(choices))
    for _ in range(min(REPAIRS_PER_ROW * len(y), MOST_REPAIRS)):
        slack = program.slack(choices)
        row = int(slack.argmin())
        if slack[row] >= 0:
            break
        penalties[row] *= PENALTY_GROWTH
        deviation = program.deviation(choices)
        moves = _relieving_moves(program, choices, deviation, row, slack[row])
        if moves is None:
            break
        extra_usage = program.usage(program.deviation(moves.choices)) - program.usage(deviation)
        extra_cost = lagrangian.cost(program, moves.choices, y) - lagrangian.cost(program, choices, y)
        useful = np.flatnonzero(extra_usage[row] < 0)
        relief = np.minimum(-extra_usage[row, useful], -slack[row])
        # Undoing a move comes last, or two rows would hand one lot back and forth.
        is_undoing = (last_directions * moves.directions)[useful] < 0
        ranked = useful[np.lexsort((extra_cost[useful] / relief, is_undoing))]
        for asset in ranked[:MOST_MOVES_IN_A_REPAIR]:
            slack_after = slack - extra_usage[:, asset]
            if penalties @ np.minimum(slack_after, 0) > penalties @ np.minimum(slack, 0):
                slack = slack_after
                choices[asset] = moves.choices[asset]
                last_directions[asset] = moves.directions[asset]
                if slack[row] >= 0:
                    break
    return choices


def stepped_towards_targets(program: LotProgram, choices: Vector) -> Vector:
    """Move each asset one candidate nearer its target if the rows allow, those that gain most for their size first."""
    choices = choices.copy()
    deviation = program.deviation(choices)
    slack = program.slack(choices)
    stepped = program.candidates.clip(choices - np.sign(deviation))
    deviation_after = program.deviation(stepped)
    extra_usage = program.usage(deviation_after) - program.usage(deviation)
    useful = np.flatnonzero(np.abs(deviation_after) < np.abs(deviation))
    # A step from a to b gains a² − b², which is |a + b| for each unit of its size.
    gain_for_size = np.abs(deviation + deviation_after)
    for asset in useful[np.argsort(-gain_for_size[useful], kind="stable")]:
        if (extra_usage[:, asset] <= slack).all():
            slack = slack - extra_usage[:, asset]
            choices[asset] = stepped[asset]
    return choices


def _relieving_moves(program: LotProgram, choices: Vector, deviation: Vector, row: int, slack: float) -> _Moves | None:
    """Each asset that can moves by its share of the row's breach, and by one candidate at least. None if none can."""
    candidates = program.candidates
    directions = -np.sign(program.rows[row])
    can_move = candidates.clip(choices + directions) != choices
    if not can_move.any():
        return None
    share = slack / min(can_move.sum(), ASSETS_SHARING_A_BREACH)
    wanted = program.quantity(deviation + share / np.where(can_move, program.rows[row], np.inf))
    up = np.maximum(candidates.ceil(wanted), choices + 1)
    down = np.minimum(candidates.floor(wanted), choices - 1)
    moved = candidates.clip(np.where(directions > 0, up, down))
    return _Moves(directions, np.where(can_move, moved, choices))


def _knapsack(gains: Vector, costs: Vector, budget: float) -> Mask:
    """The items to take: greedy by gain for cost, but exact over a core around the first that does not fit."""
    order = np.flatnonzero((gains > 0) & (costs > 0))
    order = order[np.argsort(-gains[order] / costs[order], kind="stable")]
    fitting = int(np.searchsorted(np.cumsum(costs[order]), budget, side="right"))
    chosen = np.zeros(len(gains), dtype=bool)
    if fitting == len(order):
        chosen[order] = True
        return chosen

    core_start = max(0, min(fitting - KNAPSACK_CORE_SIZE // 2, len(order) - KNAPSACK_CORE_SIZE))
    core_end = core_start + KNAPSACK_CORE_SIZE
    core = order[core_start:core_end]
    chosen[order[:core_start]] = True
    budget -= costs[chosen].sum()

    # Entry s of these is for the subset of the core whose members are the bits of s.
    spent, gained = np.zeros(1), np.zeros(1)
    for item in core:
        spent = np.append(spent, spent + costs[item])
        gained = np.append(gained, gained + gains[item])
    best_subset = int(np.where(spent <= budget, gained, -1).argmax())
    for bit, item in enumerate(core):
        chosen[item] = bool(best_subset >> bit & 1)
    budget -= spent[best_subset]

    for item in order[core_end:]:
        if costs[item] <= budget:
            chosen[item] = True
            budget -= costs[item]
    return chosen
