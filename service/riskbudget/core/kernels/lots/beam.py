"""Branch and bound, breadth first, which becomes a beam search when its nodes are too many.

The assets are decided one at a time, in the program's order. For each in turn:

1. Branch. Extend each node by the candidates that its bounds and its slack still allow: see `branching`.
2. Keep the beam. If there are more children than its width, only those of lowest rank go on.
3. With cash as the only row, drop each child that has both more error and less cash than another.

If the beam was never full, no node was left out, and the result is proved.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.kernels.compiling import allocating, helper
from riskbudget.core.kernels.lot_records import CASH_ROW, NO_ROW
from riskbudget.core.kernels.lots.branching import NODE, Level, Parent, add_children, penalties_before
from riskbudget.core.kernels.lots.heap import ascending
from riskbudget.core.kernels.lots.lagrangian import rates_under
from riskbudget.core.kernels.lots.outlook import entry_rates, outlook_of
from riskbudget.core.kernels.lots.pieces import Records, quantity_at
from riskbudget.core.kernels.lots.program import IntegerProgram, charge, least_charge, row_out_of_reach
from riskbudget.core.kernels.vectors import copy

# Where lots are fine, a level tries about this many children on each side for each place in the beam.
TRIES_PER_PLACE = 2


class Found(NamedTuple):
    """How a search ended."""

    has_solution: bool
    is_proved: bool
    """Nothing was passed over to save work: the solution is the best, or there is none under the cutoff."""


@helper
def _fill_slack(program: IntegerProgram, level: Level, children: Records, before: Matrix, after: Matrix) -> None:
    """Each child's slack is its parent's, less what its own candidate uses."""
    for place in range(len(children)):
        child = children[place]
        copy(after[place], before[child.parent])
        for at in range(level.first_entry, level.end_entry):
            entry = level.entries[at]
            after[place, entry.row] -= charge(entry_rates(entry), program.pieces[child.piece], child.k)


@allocating
def _survivors(children: Records, slack: Matrix) -> Indices:
    """The places of the children that go on, roughly the best first, so that the next heap soon turns others away."""
    count = len(children)
    if slack.shape[1] > 1:
        places = np.empty(count, np.intp)
        for place in range(count):
            places[place] = count - 1 - place
        return places
    spent = np.empty(count)
    for place in range(count):
        spent[place] = -slack[place, CASH_ROW]
    places = ascending(spent)
    kept = 0
    for child in places:
        if kept == 0 or children[child].error < children[places[kept - 1]].error:
            places[kept] = child
            kept += 1
    return places[:kept]


@allocating
def beam_search(program: IntegerProgram, y: Vector, cutoff: float, stray: float, width: int, solution: Vector) -> Found:
    """Write to `solution` the best that is found with an error under `cutoff`. For `stray`, see `outlook_of`."""
    if row_out_of_reach(program) != NO_ROW:
        return Found(has_solution=False, is_proved=True)
    size = len(solution)
    outlook = outlook_of(program, y, stray)
    nodes = np.empty((size + 1, width), NODE)  # Row i has those that have decided i assets.
    slack = np.empty((width, len(y)))
    next_slack = np.empty((width, len(y)))
    root = nodes[0, 0]
    root.error = root.rise = root.rank = 0.0
    copy(slack[0], program.room)
    places = _survivors(nodes[0, :1], slack)

    is_proved = True
    for asset in range(size):
        rates = rates_under(program, y, asset)
        level = Level(
            entries=outlook.entries,
            shifts=outlook.shifts,
            extras=outlook.extras,
            first_entry=outlook.starts[asset],
            end_entry=outlook.starts[asset + 1],
            rates=rates,
            least_cost=least_charge(program, asset, rates)[0],
            gap=cutoff - outlook.bound,
            most_error=cutoff - outlook.errors_to_come[asset + 1],
            most_steps=TRIES_PER_PLACE * width // len(places),
        )
        # With nothing to come, the rank is the error but for a constant. So the last level needs only its best node.
        is_last = asset == size - 1
        heap = nodes[asset + 1, : 1 if is_last else width]
        count = int(np.intp(0))  # A literal 0 would have `add_children` compiled twice.
        for place in places:
            node = nodes[asset, place]
            own_slack = slack[place]
            parent = Parent(place, node.error, node.rise, node.rank - penalties_before(level, own_slack), own_slack)
            for at in range(program.starts[asset], program.starts[asset + 1]):
                count = add_children(level, parent, program.pieces[at], at, heap, count)
        if count == 0:
            return Found(has_solution=False, is_proved=is_proved)
        if count == width and not is_last:
            is_proved = False
        _fill_slack(program, level, heap[:count], slack, next_slack)
        slack, next_slack = next_slack, slack
        places = _survivors(heap[:count], slack)

    place = 0
    for asset in range(size - 1, -1, -1):
        node = nodes[asset + 1, place]
        solution[asset] = quantity_at(program.pieces[node.piece], node.k)
        place = node.parent
    return Found(has_solution=True, is_proved=is_proved)
