"""Which assets a beam search takes, and in what order."""

from __future__ import annotations

import numpy as np

from riskbudget.core.arrays import Indices, Vector
from riskbudget.core.kernels.compiling import allocating
from riskbudget.core.kernels.lots.heap import ascending
from riskbudget.core.kernels.lots.lagrangian import Relaxation
from riskbudget.core.kernels.lots.program import IntegerProgram, add_usage


@allocating
def _sorted_by(assets: Indices, keys: Vector) -> Indices:
    """`keys` has one for each of `assets`. Equal keys keep their order."""
    order = ascending(keys)
    for place in range(len(order)):
        order[place] = assets[order[place]]
    return order


@allocating
def free_assets(relaxation: Relaxation, incumbent: Vector, error: float, per_weight: bool) -> Indices:
    """The assets that a better solution could move, the likeliest first.

    An asset whose reduced cost closes the gap between the bound and the incumbent stays where the relaxation has it.
    One that the incumbent has elsewhere is always free, and comes before the rest. The ranking is by reduced cost,
    or with `per_weight` by reduced cost for each unit of weight moved.
    """
    assets = np.empty(len(incumbent), np.intp)
    keys = np.empty(len(incumbent))
    gap = error - relaxation.bound
    count = 0
    for asset in range(len(incumbent)):
        reduced_cost = relaxation.reduced_costs[asset]
        is_elsewhere = error < np.inf and incumbent[asset] != relaxation.solution[asset]
        if is_elsewhere or reduced_cost < gap:
            key = reduced_cost / relaxation.spacings[asset] if per_weight else reduced_cost
            assets[count] = asset
            keys[count] = -1 / (1 + key) if is_elsewhere else key
            count += 1
    return _sorted_by(assets, keys[:count])


@allocating
def coarsest_first(relaxation: Relaxation, assets: Indices) -> Indices:
    """The coarse branch least, and the fine can then make up for them."""
    keys = np.empty(len(assets))
    for place in range(len(assets)):
        keys[place] = -relaxation.spacings[assets[place]]
    return _sorted_by(assets, keys)


@allocating
def group_by_group(program: IntegerProgram, relaxation: Relaxation, assets: Indices) -> Indices:
    """The members of each tight row together, the shortest rows first, and otherwise in the order given.

    Few partial solutions end within a narrow band. If many bands were all finished in the last levels, none would be
    left. This way the beam fills again after each. A row is tight if moving one member could break it.
    """
    usage = np.zeros(len(program.room))
    for asset in range(len(relaxation.solution)):
        add_usage(program, asset, relaxation.solution[asset], usage)
    rows = len(usage)
    keys = np.empty(len(assets))
    for place in range(len(assets)):
        keys[place] = len(assets) * rows
    for row in range(rows):
        members = 0
        largest_move = 0.0
        for asset in assets:
            members += program.slopes[row, asset] != 0
            largest_move = max(largest_move, abs(program.slopes[row, asset]) * relaxation.spacings[asset])
        if usage[row] + largest_move <= program.room[row]:
            continue
        for place in range(len(assets)):
            if program.slopes[row, assets[place]] != 0:
                keys[place] = min(keys[place], members * rows + row)
    return _sorted_by(assets, keys)
