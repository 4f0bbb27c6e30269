"""How many of the free assets each beam search takes, how wide it is, and when to stop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices
from riskbudget.core.kernels.compiling import helper
from riskbudget.core.kernels.lot_records import Effort
from riskbudget.core.kernels.lots.lagrangian import Relaxation
from riskbudget.core.kernels.lots.outlook import count_entries
from riskbudget.core.kernels.lots.program import IntegerProgram

WIDTH_GROWTH = 4
# In a large book, this many assets are usually enough for a first incumbent, which then fixes most of the rest.
FIRST_SIZE = 200
CORE_SIZE = 40
# A proof is unlikely over more assets than a core, or over lots that differ in weight by this factor.
UNEVEN_LOTS = 1000
# Such a search gets this share of the work.
SHARE_WITHOUT_PROOF = 0.125
# To bound its memory, one search takes assets with about this many places in rows, at most.
MOST_ENTRIES = 200_000


class Stage(NamedTuple):
    """One beam search, and what the next must know of those so far."""

    size: int
    """How many of the free assets it takes. 0 to stop."""
    width: int
    searches: int
    cores: int
    """If it searches a core, how many have been searched with this one. Otherwise 0."""
    work: float
    """The most that was allowed it."""


@helper
def first_stage(effort: Effort) -> Stage:
    """As if before any search."""
    return Stage(size=0, width=effort.first_width, searches=0, cores=0, work=0.0)


@helper
def _most_work(effort: Effort, relaxation: Relaxation, free: Indices, error: float) -> float:
    if error == np.inf:
        return effort.work_if_unsolved
    finest = np.inf
    coarsest = 0.0
    for asset in free:
        finest = min(finest, relaxation.spacings[asset])
        coarsest = max(coarsest, relaxation.spacings[asset])
    may_be_proved = len(free) <= CORE_SIZE and coarsest < UNEVEN_LOTS * finest
    return effort.work if may_be_proved else SHARE_WITHOUT_PROOF * effort.work


@helper
def next_stage(
    last: Stage, effort: Effort, program: IntegerProgram, relaxation: Relaxation, free: Indices, error: float
) -> Stage:
    """Widen until a search has used all the work allowed it. Then, while many assets are free, search cores."""
    searches = last.searches + 1
    work = _most_work(effort, relaxation, free, error)
    if last.searches == 0:
        return Stage(min(len(free), FIRST_SIZE), effort.first_width, searches, 0, 0.0)

    size = min(len(free), max(CORE_SIZE, MOST_ENTRIES * len(relaxation.solution) // count_entries(program)))
    widest = max(effort.first_width, int(work) // size)
    has_many = len(free) > CORE_SIZE and error < np.inf
    is_near = error * (1 - effort.acceptable_gap) <= relaxation.bound
    # What is allowed changes with a first solution, and once few assets are free. Either is worth a new search.
    has_used_all = work == last.work and (last.width + 1) * last.size > work
    if not (has_used_all or (has_many and (last.cores > 0 or is_near))):
        width = effort.first_width if last.cores else last.width
        return Stage(size, min(WIDTH_GROWTH * width, widest), searches, 0, work)
    if has_many and last.cores < (1 if is_near else effort.cores):
        return Stage(CORE_SIZE, max(effort.first_width, int(work) // CORE_SIZE), searches, last.cores + 1, work)
    return Stage(0, 0, searches, 0, work)
