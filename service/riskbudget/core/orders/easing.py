"""Lots that keep as many limits as they can, where none were found that keep them all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.linear import LinearRows, WeightBounds
from riskbudget.core.constraints.trading import MaxTurnover
from riskbudget.core.orders.program import Rounding, one_by_one
from riskbudget.core.orders.search import assets_out_of_reach, search

# Past this many searches, a limit is kept only if the holdings in hand already meet it.
MOST_SEARCHES = 32


def keeping_most(rounding: Rounding, limits: Sequence[Limit], holdings: Vector) -> Vector:
    """From `holdings` that keep the cash, take on each limit in order of priority, if lots are found with it.

    Rows that cannot all be kept are tried one by one.
    """
    waiting = _by_priority(rounding, limits)
    kept: list[Limit] = []
    searches = 0
    while waiting:
        limit = waiting.pop(0)
        if limit.room(holdings * rounding.book.prices / rounding.capital).min() >= 0:
            kept.append(limit)
        elif searches < MOST_SEARCHES:
            searches += 1
            found = search(rounding, [*kept, limit], insists=False).holdings
            if found is not None:
                holdings = found
                kept.append(limit)
            elif isinstance(limit, LinearRows) and len(limit.rows) > 1:
                waiting[:0] = one_by_one(limit)
    return holdings


def _by_priority(rounding: Rounding, limits: Sequence[Limit]) -> list[Limit]:
    """First max_weights, then min_weights, then the rest as given, and turnover last."""
    bounds = [part for limit in limits if isinstance(limit, WeightBounds) for part in _within_reach(rounding, limit)]
    turnover = [limit for limit in limits if isinstance(limit, MaxTurnover)]
    others = [limit for limit in limits if not isinstance(limit, WeightBounds | MaxTurnover)]
    return [*bounds, *others, *turnover]


def _within_reach(rounding: Rounding, bounds: WeightBounds) -> tuple[WeightBounds, WeightBounds]:
    """The caps, and then the caps with the floors, each without the bounds that their own asset cannot reach."""
    caps = replace(bounds, lower=np.full(len(bounds.lower), -np.inf))
    caps = replace(caps, upper=np.where(assets_out_of_reach(rounding, caps), np.inf, caps.upper))
    both = replace(caps, lower=bounds.lower)
    return caps, replace(both, lower=np.where(assets_out_of_reach(rounding, both), -np.inf, both.lower))
