"""The search for lots: the best solution of an integer program that a fixed amount of work can find.

Each asset ends at one of its *candidates*, the quantities that whole lots can reach. The *rows* are the cash and the
limits that tie assets together. The *error* to minimise is the sum of squared differences from the target weights.

1. Put each asset at the candidate nearest its target. If that is feasible, nothing is better.
2. Otherwise find multipliers for the rows, which give a Lagrangian bound: an error that nothing can beat.
3. The *incumbent* is the solution to beat. At first it is the caller's start, if that is feasible.
4. Fix each asset that cannot move without lifting the bound past the incumbent's error (reduced-cost fixing).
5. Run a beam search over the assets left free. While the work allows, go back to 4 with a wider beam.
6. If many are still free, search a *core* of those likeliest to move, a few times.

The result is proved by step 1, or by a beam search over all the free assets that passed over no node.

In reading order: `lot_records` has the arguments, `pieces` the candidates, `program` the problem, `lagrangian` and
`outlook` the bounds, `branching` and `beam` the search, `ordering` its choice of assets, and `schedule` its width.
"""

from __future__ import annotations

import math

import numpy as np

from riskbudget.core.arrays import Indices, Sums, Vector
from riskbudget.core.kernels.compiling import allocating, helper, kernel
from riskbudget.core.kernels.lot_records import NO_ROW, Effort, LotRows, LotRules
from riskbudget.core.kernels.lots.beam import beam_search
from riskbudget.core.kernels.lots.lagrangian import Relaxation, best_multipliers, relax
from riskbudget.core.kernels.lots.ordering import coarsest_first, free_assets, group_by_group
from riskbudget.core.kernels.lots.pieces import all_pieces, quantity_at
from riskbudget.core.kernels.lots.program import (
    IntegerProgram,
    candidate_near,
    error_if_feasible,
    row_out_of_reach,
    subproblem,
)
from riskbudget.core.kernels.lots.schedule import Stage, first_stage, next_stage
from riskbudget.core.kernels.vectors import copy

# An error must fall by this share to count as lower, so that rounding never decides between equals.
LEAST_ERROR_FALL = 1e-12


@allocating
def _keep_if_better(program: IntegerProgram, solution: Vector, incumbent: Vector, error: float) -> float:
    """Returns the incumbent's error afterwards."""
    new_error = error_if_feasible(program, solution)
    if new_error < error * (1 - LEAST_ERROR_FALL):
        copy(incumbent, solution)
        return new_error
    return error


@allocating
def _search_among(
    program: IntegerProgram, relaxation: Relaxation, assets: Indices, stage: Stage, incumbent: Vector, error: float
) -> tuple[float, bool]:
    """One beam search, which moves only `assets`. Returns the incumbent's error, and whether it is proved for them."""
    fixed = incumbent if stage.cores else relaxation.solution
    part, other_error = subproblem(program, assets, fixed)
    rounding_error = 0.0
    for asset in assets:
        rounding_error += relaxation.spacings[asset] ** 2 / 12  # The mean square of a uniform miss.
    stray = math.sqrt(max(0.0, min(rounding_error, error - relaxation.bound)))
    cutoff = error * (1 - LEAST_ERROR_FALL) - other_error
    quantities = np.empty(len(assets))
    found = beam_search(part, relaxation.y, cutoff, stray, stage.width, quantities)
    if not found.has_solution:
        return error, found.is_proved

    solution = np.empty(len(incumbent))
    copy(solution, fixed)
    for place in range(len(assets)):
        solution[assets[place]] = quantities[place]
    # The whole program sums its rows in another order than a part of it, so it has the last word on feasibility.
    new_error = error_if_feasible(program, solution)
    if new_error < error:
        copy(incumbent, solution)
    return min(error, new_error), found.is_proved and new_error < np.inf


@helper
def _start(program: IntegerProgram, solution: Vector, lowest: Vector, highest: Vector) -> bool:
    """Move `solution` to the nearest candidates, and fill in their range. False if an asset has no candidate."""
    has_candidates = True
    for asset in range(len(solution)):
        lowest[asset] = np.inf
        highest[asset] = -np.inf
        for at in range(program.starts[asset], program.starts[asset + 1]):
            piece = program.pieces[at]
            lowest[asset] = min(lowest[asset], quantity_at(piece, piece.first))
            highest[asset] = max(highest[asset], quantity_at(piece, piece.last))
        if lowest[asset] > highest[asset]:
            has_candidates = False
        else:
            nearest = candidate_near(program, asset, solution[asset])
            solution[asset] = quantity_at(program.pieces[nearest.piece], nearest.k)
    return has_candidates


@kernel
def search(
    rules: LotRules, rows: LotRows, effort: Effort, incumbent: Sums, lowest: Sums, highest: Sums
) -> tuple[bool, bool, int]:
    """`incumbent` comes with a start, and leaves with the best solution. Each asset's `lowest` and `highest` candidate
    are written too, and cross if it has none.

    Returns whether a solution was found, whether the result is proved, and any row that cannot be met alone.
    """
    pieces, starts = all_pieces(rules)
    # A subproblem's arrays are writable. With copies these are too, and one compilation serves both.
    curvatures = rows.curvatures.copy()
    program = IntegerProgram(
        pieces, starts, curvatures, rows.slopes.copy(), rows.on_trades, rows.on_sizes, rows.room.copy()
    )
    if not _start(program, incumbent, lowest, highest):
        return False, True, NO_ROW
    row = row_out_of_reach(program)
    if row != NO_ROW:
        return False, True, row

    error = error_if_feasible(program, incumbent)
    nearest = relax(program, np.zeros(len(program.room))).solution
    if error_if_feasible(program, nearest) < np.inf:
        _keep_if_better(program, nearest, incumbent, error)
        return True, True, NO_ROW

    relaxation = relax(program, best_multipliers(program, effort))
    error = _keep_if_better(program, relaxation.solution, incumbent, error)
    stage = first_stage(effort)
    while True:
        # The rankings of the assets take turns, as do their orders, so that each search sees what the last could not.
        is_odd = stage.searches % 2 == 1
        free = free_assets(relaxation, incumbent, error, is_odd)
        if len(free) == 0:
            return error < np.inf, True, NO_ROW
        stage = next_stage(stage, effort, program, relaxation, free, error)
        if stage.size == 0:
            return error < np.inf, False, NO_ROW
        assets = coarsest_first(relaxation, free[: stage.size])
        if is_odd:
            assets = group_by_group(program, relaxation, assets)
        error, is_proved = _search_among(program, relaxation, assets, stage, incumbent, error)
        if is_proved and len(assets) == len(free):
            return error < np.inf, True, NO_ROW
