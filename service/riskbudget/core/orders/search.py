"""The search for lots: the best solution of a `LotProgram` that a fixed amount of work can find.

1. Put each asset at the candidate nearest its target. If that is feasible, nothing is better.
2. Otherwise find multipliers for the rows, which give a Lagrangian bound: an error that nothing can beat.
3. Take the best that the heuristics find as the *incumbent*, the solution to beat. If they find nothing feasible,
   search for a first solution, or for the proof that there is none.
4. Fix each asset that cannot move without lifting the bound past the incumbent's error (reduced-cost fixing).
5. Run a beam search over the assets left free, with the incumbent's error as its cutoff. If they are too many,
   search a core of the most doubtful, and go back to 4, a few times.

The result is proved best only if one beam search covered all the free assets and passed over no node.
"""

import numpy as np

from riskbudget.core.arrays import Indices, Vector
from riskbudget.core.orders import heuristics, lagrangian
from riskbudget.core.orders.beam import Found, beam_search
from riskbudget.core.orders.program import LotProgram

# Work is a count of bounds evaluated, never a time, so that a request always gets the same answer.
# A quick search lowers the cutoff, which lets a longer one prune far more.
QUICK_WORK = 2e5
THOROUGH_WORK = 2e6
EXHAUSTIVE_WORK = 2e7
# The most assets in one search for a better solution, and how many such cores a larger book gets.
CORE_SIZE = 40
MOST_CORES = 3
# A search that is cut short settles the coarse lots well, but only samples those this many times finer.
FINE_LOT_RATIO = 30
MOST_REFINEMENTS = 3
# With no incumbent, cutoffs are guessed: their distance from the bound grows by this factor.
CUTOFF_GROWTH = 8
MOST_CUTOFFS = 7
MOST_ASSETS_WITHOUT_INCUMBENT = 500
# An error must fall by this share to count as lower, so that rounding never decides between equals.
LEAST_IMPROVEMENT = 1e-12
# Once a thorough search leaves the error within this share of its bound, a proof is not worth more work.
ACCEPTABLE_GAP = 1e-5


def best_choices(program: LotProgram) -> Found:
    """Follows the steps above."""
    simple = heuristics.rounded_up_or_down(program), heuristics.least_trading(program)
    nearest = lagrangian.cheapest(program, np.zeros(len(program.room)))
    if program.is_feasible(nearest):
        # Where a simple solution ties with the nearest, it is the one returned.
        return Found(_best_feasible(program, *simple, nearest), is_proved=True)

    y = lagrangian.best_multipliers(program)
    repaired = heuristics.stepped_towards_targets(program, heuristics.repaired(program, y))
    incumbent = _best_feasible(program, *simple, repaired)
    if incumbent is None:
        first = _first_solution(program, y)
        if first.choices is None or first.is_proved:
            return first
        incumbent = first.choices

    for attempt in range(MOST_CORES):
        # The two rankings take turns, so that the cores differ.
        free = _free_assets(program, y, incumbent, rank_per_weight=attempt % 2 == 1)
        if len(free) <= CORE_SIZE:
            return Found(*_improved(program, y, incumbent, free, (QUICK_WORK, THOROUGH_WORK, EXHAUSTIVE_WORK)))
        incumbent, _ = _improved(program, y, incumbent, free[:CORE_SIZE], (THOROUGH_WORK,))
        if _is_near_the_bound(program, y, incumbent):
            break
    return Found(incumbent, is_proved=False)


def _best_feasible(program: LotProgram, *solutions: Vector) -> Vector | None:
    """The earlier wins a tie."""
    best = None
    for choices in filter(program.is_feasible, solutions):
        if best is None or program.error(choices) < program.error(best) * (1 - LEAST_IMPROVEMENT):
            best = choices
    return best


def _is_near_the_bound(program: LotProgram, y: Vector, choices: Vector) -> bool:
    return program.error(choices) * (1 - ACCEPTABLE_GAP) <= lagrangian.bound(program, y)


def _free_assets(program: LotProgram, y: Vector, incumbent: Vector, *, rank_per_weight: bool) -> Indices:
    """The assets that a better solution could move, the likeliest first.

    An asset's reduced cost is the least that leaving its cheapest choice adds to the bound. If that closes the gap
    between the bound and the incumbent, the asset stays. One that the incumbent has elsewhere is always free.
    """
    cheapest = lagrangian.cheapest(program, y)
    least_cost = lagrangian.cost(program, cheapest, y)
    neighbours = program.candidates.clip(cheapest + np.array([[-1], [1]]))
    extra_cost = lagrangian.cost(program, neighbours, y) - least_cost
    reduced_cost = np.where(neighbours == cheapest, np.inf, extra_cost).min(axis=0)
    gap = program.error(incumbent) - lagrangian.bound(program, y)
    is_elsewhere = incumbent != cheapest
    free = np.flatnonzero(is_elsewhere | (reduced_cost < gap))

    # Moving back to the cheapest choice saves cost, so those that are elsewhere rank first.
    rank = np.where(is_elsewhere, least_cost - lagrangian.cost(program, incumbent, y), reduced_cost)
    if rank_per_weight:
        rank = rank / program.spacing(cheapest)
    return free[np.argsort(rank[free], kind="stable")]


def _improved(
    program: LotProgram, y: Vector, incumbent: Vector, assets: Indices, efforts: tuple[float, ...]
) -> tuple[Vector, bool]:
    """The best solution found that moves only `assets`, and whether it is proved the best of those.

    They are searched with each amount of work in `efforts`, until a search is complete. If none is, the finer lots
    among them get a *refinement*: a search of their own, which can improve the solution but proves nothing.
    """
    spacing = program.spacing(incumbent)
    assets = _coarsest_first(assets, spacing)
    for refinement in range(1 + MOST_REFINEMENTS):
        has_all_assets = refinement == 0
        if not len(assets):
            return incumbent, has_all_assets
        part = program.subproblem(assets, incumbent)
        if not has_all_assets:
            y = lagrangian.best_multipliers(part)
            efforts = (QUICK_WORK, THOROUGH_WORK)
        for work in efforts:
            cutoff = part.error(incumbent[assets]) * (1 - LEAST_IMPROVEMENT)
            found = _in_whole_program(program, incumbent, assets, beam_search(part, y, cutoff, work))
            if found.choices is not None:
                incumbent = found.choices
            if found.is_proved:
                return incumbent, has_all_assets
            if work >= THOROUGH_WORK and _is_near_the_bound(part, y, incumbent[assets]):
                return incumbent, False
        assets = assets[spacing[assets] < spacing[assets[0]] / FINE_LOT_RATIO]
    return incumbent, False


def _first_solution(program: LotProgram, y: Vector) -> Found:
    """For when no heuristic is feasible: a solution that is, or if possible the proof that there is none."""
    cheapest = lagrangian.cheapest(program, y)
    movable = np.flatnonzero(program.candidates.highest > 0)
    if not len(movable) or program.is_infeasible_in_fractions():
        return Found(None, is_proved=True)
    if len(movable) > MOST_ASSETS_WITHOUT_INCUMBENT:
        return Found(None, is_proved=False)

    def search(assets: Indices, multipliers: Vector, cutoff: float) -> Found:
        found = beam_search(program.subproblem(assets, cheapest), multipliers, cutoff, THOROUGH_WORK)
        return _in_whole_program(program, cheapest, assets, found)

    spacing = program.spacing(cheapest)
    movable = _coarsest_first(movable, spacing)
    # With no cutoff only the rows prune. The shortest rows lead, so that a dead end shows before the rest branch.
    is_member = program.rows[:, movable] != 0
    shortest_row = np.where(is_member, is_member.sum(axis=1, keepdims=True), np.inf).min(axis=0)
    found = search(movable[np.argsort(shortest_row, kind="stable")], np.zeros(len(y)), np.inf)
    if found.is_proved:
        return found

    bound = lagrangian.bound(program.subproblem(movable, cheapest), y)
    first_gap = float(np.square(spacing[movable]).mean())
    for step in range(MOST_CUTOFFS):
        found = search(movable, y, bound + first_gap * CUTOFF_GROWTH**step)
        if found.choices is not None:
            return found
    return Found(None, is_proved=False)


def _coarsest_first(assets: Indices, spacing: Vector) -> Indices:
    return assets[np.argsort(-spacing[assets], kind="stable")]


def _in_whole_program(program: LotProgram, fixed: Vector, assets: Indices, found: Found) -> Found:
    """What was found for `assets`, with the `fixed` choices of the rest.

    The whole program sums its rows in another order, so it has the last word on feasibility.
    """
    if found.choices is None:
        return found
    choices = fixed.copy()
    choices[assets] = found.choices
    if not program.is_feasible(choices):
        return Found(None, is_proved=False)
    return Found(choices, found.is_proved)
