"""Interior points stop a hair short of bounds and kinks. A trade of 1e-13 should be no trade."""

from __future__ import annotations

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Vector
from riskbudget.core.kernels.compiling import kernel

# A sum further than this from its total is no rounding, and is left for the check to refuse.
MOST_LEFT_OVER = 1e-8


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
    tidy, near = np.empty(len(x)), 0.0
    for i in range(len(x)):
        tidy[i], near = x[i], near + reach * abs(x[i])
    for j, i in enumerate(picks):
        if abs(x[i] - kinks[j] * unit) < near and (kinks[j] != 0 or not positive[i]):
            tidy[i] = kinks[j] * unit
    left, freest, most_room = total, 0, 0.0
    for i in range(len(x)):
        low, high = lower[i] * unit, upper[i] * unit
        if tidy[i] - low <= near and not (positive[i] and low <= 0):
            tidy[i] = low
        tidy[i] = (high if high - tidy[i] <= near else tidy[i]) + 0.0
        left, room = left - tidy[i], min(tidy[i] - low, high - tidy[i])
        if tidy[i] == x[i] and room > most_room:
            freest, most_room = i, room
    if abs(left) < min(MOST_LEFT_OVER, most_room):
        tidy[freest] += left
    return tidy
