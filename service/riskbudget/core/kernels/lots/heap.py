"""The nodes of lowest rank among all that are offered, kept as a binary heap with the worst on top."""

from __future__ import annotations

import numpy as np

from riskbudget.core.arrays import Indices, Vector
from riskbudget.core.kernels.compiling import allocating, helper
from riskbudget.core.kernels.lots.pieces import Records


@helper
def rank_to_beat(heap: Records, count: int) -> float:
    """What a node must rank below to be let in."""
    return float(heap[0].rank) if count == len(heap) else np.inf


@helper
def place_for(heap: Records, count: int, rank: float) -> int:
    """Open the place where a node of this rank belongs. If the heap is full, its worst node is dropped."""
    if count < len(heap):
        place = count
        while place > 0 and heap[(place - 1) // 2].rank < rank:
            heap[place] = heap[(place - 1) // 2]
            place = (place - 1) // 2
        return place
    place = 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and heap[child + 1].rank > heap[child].rank:
            child += 1
        if heap[child].rank <= rank:
            break
        heap[place] = heap[child]
        place = child
    return place


@allocating
def ascending(keys: Vector) -> Indices:
    """A stable argsort, by merging runs that double in length. NumPy's own takes Numba seconds to compile."""
    size = len(keys)
    order = np.empty(size, np.intp)
    merged = np.empty(size, np.intp)
    for place in range(size):
        order[place] = place
    length = 1
    while length < size:
        for start in range(0, size, 2 * length):
            middle = min(start + length, size)
            end = min(middle + length, size)
            left = start
            right = middle
            for place in range(start, end):
                if right == end or (left < middle and keys[order[left]] <= keys[order[right]]):
                    merged[place] = order[left]
                    left += 1
                else:
                    merged[place] = order[right]
                    right += 1
        order, merged = merged, order
        length *= 2
    return order
