"""The best rungs that a fixed amount of work can find."""

import numpy as np

from riskbudget.core.arrays import Indices, Vector
from riskbudget.core.orders import starts
from riskbudget.core.orders.rounding import Rounding
from riskbudget.core.orders.sweep import Found, sweep

# Work is a count of bounds evaluated, never a time, so that a request always gets the same answer.
# A quick sweep lowers the ceiling, which lets a longer one prune far more.
QUICK, THOROUGH, EXHAUSTIVE = 2e5, 2e6, 2e7
# The most assets in one sweep. A larger book is swept in ROUNDS, each over the assets whose rungs are most in doubt.
CORE, ROUNDS = 40, 3
# A sweep that is cut short settles the coarse lots well, but only samples those this much finer. They get their own.
FINER, MOST_REFINEMENTS = 30, 3
# With no answer to start from, ceilings rise by this factor, on books of up to this many assets.
CEILING_GROWTH, MOST_CEILINGS, MOST_WITHOUT_A_START = 8, 7, 500
# An error must fall by this share to count as lower, so that rounding never decides between equals.
TIE = 1e-12
# Once a thorough sweep leaves the error within this share of its lower bound, a proof is not worth more work.
NEAR_ENOUGH = 1e-5


def best_rungs(rounding: Rounding) -> Found:
    simple = starts.beside_the_targets(rounding), starts.untraded(rounding)
    nearest = rounding.cheapest(np.zeros(len(rounding.room)))
    if rounding.fits(nearest):
        return Found(_best_of(rounding, *simple, nearest), True)
    y = rounding.multipliers()
    best = _best_of(rounding, *simple, starts.topped_up(rounding, starts.mended(rounding, y)))
    if best is None:
        best, is_complete = _any_rungs(rounding, y)
        if best is None or is_complete:
            return Found(best, is_complete)
    for turn in range(ROUNDS):
        doubtful = _in_doubt(rounding, y, best, per_weight=turn % 2 == 1)
        if len(doubtful) <= CORE:
            return _improved(rounding, y, best, doubtful, (QUICK, THOROUGH, EXHAUSTIVE))
        best = _improved(rounding, y, best, doubtful[:CORE], (THOROUGH,)).rungs
        assert best is not None
        if _is_near_enough(rounding, y, best):
            break
    return Found(best, False)


def _best_of(rounding: Rounding, *candidates: Vector) -> Vector | None:
    """Of those that fit. The earlier wins a tie."""
    best = None
    for rungs in filter(rounding.fits, candidates):
        if best is None or rounding.error(rungs) < rounding.error(best) * (1 - TIE):
            best = rungs
    return best


def _is_near_enough(rounding: Rounding, y: Vector, rungs: Vector) -> bool:
    return rounding.error(rungs) * (1 - NEAR_ENOUGH) <= rounding.bound(y)


def _in_doubt(rounding: Rounding, y: Vector, best: Vector, *, per_weight: bool) -> Indices:
    """The assets that a better answer could move, the likeliest first.

    Leaving its cheapest rung adds an asset's regret to the bound, so one whose regret passes the gap stays.
    """
    cheapest = rounding.cheapest(y)
    least, beside = rounding.cost(cheapest, y), rounding.ladder.clip(cheapest + np.array([[-1], [1]]))
    regret = np.where(beside == cheapest, np.inf, rounding.cost(beside, y) - least).min(axis=0)
    regret = np.where(best == cheapest, regret, least - rounding.cost(best, y))
    doubtful = np.flatnonzero((best != cheapest) | (regret < rounding.error(best) - rounding.bound(y)))
    rank = regret / rounding.spacing(cheapest) if per_weight else regret
    return doubtful[np.argsort(rank[doubtful], kind="stable")]


def _improved(rounding: Rounding, y: Vector, best: Vector, assets: Indices, efforts: tuple[float, ...]) -> Found:
    """Sweep these assets, and then, if that was cut short, the finer among them."""
    spacing = rounding.spacing(best)
    assets = assets[np.argsort(-spacing[assets], kind="stable")]
    for depth in range(1 + MOST_REFINEMENTS):
        if not len(assets):
            return Found(best, depth == 0)
        part = rounding.freeing(assets, best)
        prices = part.multipliers() if depth else y
        for work in (QUICK, THOROUGH) if depth else efforts:
            rungs, is_complete = sweep(part, prices, part.error(best[assets]) * (1 - TIE), work)
            if rungs is not None:
                better = _with(best, assets, rungs)
                best, is_complete = (better, is_complete) if rounding.fits(better) else (best, False)
            if is_complete:
                return Found(best, depth == 0)
            if work >= THOROUGH and _is_near_enough(part, prices, best[assets]):
                return Found(best, False)
        assets = assets[spacing[assets] < spacing[assets[0]] / FINER]
    return Found(best, False)


def _any_rungs(rounding: Rounding, y: Vector) -> Found:
    """For when no quick answer fits: some that do, or if possible the proof that none do."""
    rungs, assets = rounding.cheapest(y), np.flatnonzero(rounding.ladder.top > 0)
    if not len(assets) or rounding.fails_even_in_fractions():
        return Found(None, True)
    if len(assets) > MOST_WITHOUT_A_START:
        return Found(None, False)

    def swept(order: Indices, prices: Vector, ceiling: float) -> Found:
        found, is_complete = sweep(rounding.freeing(order, rungs), prices, ceiling, THOROUGH)
        if found is None:
            return Found(None, is_complete)
        found = _with(rungs, order, found)
        return Found(found, is_complete) if rounding.fits(found) else Found(None, False)

    spacing = rounding.spacing(rungs)
    assets = assets[np.argsort(-spacing[assets], kind="stable")]
    # With no ceiling only the rows prune. The shortest rows lead, so that a dead end shows before the rest branch.
    members = rounding.rows[:, assets] != 0
    shortest_row = np.where(members, members.sum(axis=1, keepdims=True), np.inf).min(axis=0)
    if (everything := swept(assets[np.argsort(shortest_row, kind="stable")], 0 * y, np.inf)).is_complete:
        return everything
    bound, gap = rounding.freeing(assets, rungs).bound(y), float(np.square(spacing[assets]).mean())
    for step in range(MOST_CEILINGS):
        if (found := swept(assets, y, bound + gap * CEILING_GROWTH**step)).rungs is not None:
            return found
    return Found(None, False)


def _with(rungs: Vector, assets: Indices, theirs: Vector) -> Vector:
    rungs = rungs.copy()
    rungs[assets] = theirs
    return rungs
