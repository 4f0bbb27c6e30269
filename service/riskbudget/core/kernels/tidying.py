"""Interior points stop just short of bounds and kinks. A trade of 1e-13 should be no trade."""

from __future__ import annotations

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Vector
from riskbudget.core.kernels.compiling import kernel

# A sum further than this from its total is no rounding, and is left for the check to refuse.
MOST_LEFT_OVER = 1e-8


@kernel
def on_bounds(x: Vector, lower: Vector, upper: Vector, share: float) -> Vector:
    """Each entry that misses a bound by less than this share of the bound, put on it."""
    tidy = np.empty(len(x))
    for i in range(len(x)):
        tidy[i] = x[i]
        for bound in (lower[i], upper[i]):
            if abs(tidy[i] - bound) < share * abs(bound):
                tidy[i] = bound
    return tidy


@kernel
def snapped(
    x: Vector,
    lower: Vector,
    upper: Vector,
    positive: Mask,
    picks: Indices,
    kinks: Vector,
    unit: float,
    reach: float,
    total: float,
) -> Vector:
    """What is within `reach` of the gross weight from a bound or a kink, put on it. `positive` entries stay above 0.

    Unless `total` is NaN, the freest weight that was left alone then takes up the difference in the sum.
    """
    tidy = np.empty(len(x))
    near = 0.0
    for i in range(len(x)):
        tidy[i] = x[i]
        near += reach * abs(x[i])
    for j, i in enumerate(picks):
        if abs(x[i] - kinks[j] * unit) < near and (kinks[j] != 0 or not positive[i]):
            tidy[i] = kinks[j] * unit

    left = total
    freest = 0
    most_room = 0.0
    for i in range(len(x)):
        low = lower[i] * unit
        high = upper[i] * unit
        if tidy[i] - low <= near and not (positive[i] and low <= 0):
            tidy[i] = low
        if high - tidy[i] <= near:
            tidy[i] = high
        tidy[i] += 0.0  # Turns −0 into 0.
        left -= tidy[i]
        room = min(tidy[i] - low, high - tidy[i])
        if tidy[i] == x[i] and room > most_room:
            freest = i
            most_room = room
    if abs(left) < min(MOST_LEFT_OVER, most_room):
        tidy[freest] += left
    return tidy
