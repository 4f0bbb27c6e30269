"""The limits as an account's next rebalance will find them.

Weights are shares of the value before fees. Once those are paid the account is worth less, so every weight is a little
larger, and one that was left just under its cap is over it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbudget.core.accounts.restrictions import Bounds
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.linear import LinearRows, WeightBounds
from riskbudget.core.constraints.trading import MaxGross
from riskbudget.core.constraints.volatility import MaxTrackingError, MaxVolatility


def after_fees(limits: Sequence[Limit], kept: float, reach: Bounds) -> list[Limit]:
    """The same limits on w/`kept`, where that is the share of the value that the fees leave. Turnover starts afresh."""
    later: list[Limit] = []
    for limit in limits:
        if isinstance(limit, WeightBounds):
            later.append(_bounds_after_fees(limit, kept, reach))
        elif isinstance(limit, LinearRows):
            later.append(replace(limit, low=kept * limit.low, high=kept * limit.high))
        elif isinstance(limit, MaxGross):
            later.append(replace(limit, limit=kept * limit.limit))
        elif isinstance(limit, MaxTrackingError | MaxVolatility):
            untracked = kept**2 * limit.untracked
            later.append(replace(limit, limit=kept * limit.limit, centre=kept * limit.centre, untracked=untracked))
    return later


def _bounds_after_fees(bounds: WeightBounds, kept: float, reach: Bounds) -> WeightBounds:
    """A restriction is on the quantity, so fees do not move it, and it outranks a bound then as now."""
    lower, upper = Bounds(kept * bounds.lower, kept * bounds.upper).clipped_to(reach)
    lower = np.where(bounds.lower <= reach.lower, bounds.lower, np.minimum(lower, bounds.upper))
    upper = np.where(bounds.upper >= reach.upper, bounds.upper, np.maximum(upper, bounds.lower))
    return WeightBounds(lower, upper, ceiling=np.inf)
