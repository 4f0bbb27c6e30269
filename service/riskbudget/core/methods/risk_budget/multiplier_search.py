"""The search for Richard and Roncalli's λ, on a scale of decades from its unconstrained value.

The excess is Σx/total − 1 at a given λ, and the search is for its zero. It need not rise with λ. Under a floor on a
row it can dip below zero and come back within a fraction of a decade, so a change of sign between samples is not
enough to look for.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

# Close together where the sum still changes quickly, and sparse where it has nearly reached its limit.
SAMPLED_DECADES = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 2.5, *map(float, range(3, 13)))
# An excess, or a dip in it, that is smaller than this may be the solver's rounding.
EXCESS_NOISE = 1e-9
# A dip whose sides fall by less than this share of the way left to zero is a ripple, as a measure with kinks makes.
SHALLOW_DIP = 0.02
# This many decades out, a sum that has stopped changing has reached its limit.
SETTLED_BEYOND = 4
# In log λ, a root is found to rounding.
ROOT_TOLERANCE = 1e-14
# The excess is flat at a minimum, which can be found only to the square root of that.
MINIMUM_TOLERANCE = 1e-7
# An excess this large is well clear of `EXCESS_NOISE`, and still close to the corner where the zeros begin.
BESIDE_CORNER = 1e-5


class Root(NamedTuple):
    """`on_edge` says that the excess stays zero over a stretch that begins here."""

    decades: float
    on_edge: bool = False


def find_root(excess: Callable[[float], float]) -> Root | None:
    """The zero nearest to 0, looking first on the side where a rising sum would have it. NaN means unknown."""
    first = excess(0.0)
    if abs(first) < EXCESS_NOISE:
        return Root(0.0, on_edge=bool(first))
    toward = -math.copysign(1.0, first)
    for way in (toward, -toward):
        # The second sweep looks back one sample, so that a dip around 0 is seen too.
        before = None if way == toward else toward * SAMPLED_DECADES[1]
        for near, far in pairwise(way * sample for sample in SAMPLED_DECADES):
            if excess(near) * excess(far) <= 0 or abs(excess(far)) < EXCESS_NOISE:
                return _between(excess, near, far)
            bottom = None if before is None else _bottom_of_dip(excess, before, near, far)
            if before is not None and bottom is not None:
                return _between(excess, near if abs(bottom) > abs(near) else before, bottom)
            if abs(far) > SETTLED_BEYOND and not abs(excess(far) - excess(near)) > EXCESS_NOISE:
                break
            before = near
    return None


def _bottom_of_dip(excess: Callable[[float], float], before: float, middle: float, after: float) -> float | None:
    """Where the excess turns back between three samples of one sign, if it reaches zero first."""
    left = abs(excess(middle))
    falls = [abs(excess(end)) - left for end in (before, after)]
    if not all(fall > EXCESS_NOISE for fall in falls) or max(falls) < SHALLOW_DIP * left:
        return None
    sign = math.copysign(1.0, excess(middle))
    lowest = minimize_scalar(
        lambda t: sign * excess(t), bounds=sorted((before, after)), options={"xatol": MINIMUM_TOLERANCE}
    )
    return float(lowest.x) if lowest.fun <= 0 else None


def _between(excess: Callable[[float], float], outside: float, inside: float) -> Root:
    """The root in a bracket. The excess is clear of zero at `outside`, and has reached or passed it at `inside`."""
    if abs(excess(inside)) >= EXCESS_NOISE:
        return Root(_zero(excess, outside, inside))
    # The solver blurs the corner where a stretch of zeros begins, so it is found from two points beside it.
    gap = math.copysign(min(BESIDE_CORNER, abs(excess(outside)) / 4), excess(outside))
    if abs(gap) <= EXCESS_NOISE:  # Both ends are all but on the total.
        return Root(inside, on_edge=True)
    near = _zero(lambda t: excess(t) - gap, outside, inside)
    far = _zero(lambda t: excess(t) - 2 * gap, outside, inside)
    return Root(2 * near - far, on_edge=True)


def _zero(function: Callable[[float], float], one_end: float, other_end: float) -> float:
    """Where a solve inside the bracket fails, the search stops, and the check of that point then refuses it."""
    return float(brentq(lambda t: np.nan_to_num(function(t)), one_end, other_end, xtol=ROOT_TOLERANCE, disp=False))
