"""An account's restrictions as bounds on its target, and what they do to the total weight."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Mask, Vector, where
from riskbudget.core.constraints.total import TotalWeight
from riskbudget.core.mandate import Mandate
from riskbudget.errors import Infeasible, Notice, listed

# Weights, and sums of them, that differ by no more than this differ by rounding alone.
SAME_WEIGHT = 1e-12
# A search over totals may stop this far short of the largest.
ROOM_FILLED = 1e-3


class TooLittleToSell(Infeasible):
    """What cannot be sold leaves too little cash. Only the caller knows which field asks for that cash."""

    def __init__(self, unsellable: float, affordable: float) -> None:
        super().__init__("What may be sold raises too little cash.")
        self.unsellable = unsellable
        self.affordable = affordable


class Bounds(NamedTuple):
    """An interval of weights for each asset. Here, infinity means no bound, and not a default one."""

    lower: Vector
    upper: Vector

    def clipped_to(self, allowed: "Bounds") -> "Bounds":
        """Each end moved into the `allowed` interval. Unlike an intersection, that never empties an interval."""
        return Bounds(allowed.nearest(self.lower), allowed.nearest(self.upper))

    def nearest(self, weights: Vector | float) -> Vector:
        return np.minimum(np.maximum(weights, self.lower), self.upper)

    def pinned(self, assets: Mask, weights: Vector | float) -> "Bounds":
        """With both ends at `weights` for these assets."""
        return Bounds(np.where(assets, weights, self.lower), np.where(assets, weights, self.upper))

    def of_sizes(self, signs: Vector | None) -> "Bounds":
        """The same bounds on |w|, where the signs are fixed."""
        if signs is None:
            return self
        return Bounds(np.where(signs > 0, self.lower, -self.upper), np.where(signs > 0, self.upper, -self.lower))


@dataclass(frozen=True)
class Restrictions:
    """What an account allows, as weights.

    `reach` is where `no_buy`, `no_sell` and `max_trade_value` let each asset end. `most_invested` is the Σw that leaves
    a stated `min_cash`. `outside` is the weight of holdings that the risk model lacks, and that cannot be sold.
    """

    reach: Bounds
    excluded: Mask
    most_invested: float | None = None
    outside: float = 0.0


class Shortfall(NamedTuple):
    """The total weight that the restrictions leave `room` for, and the larger one that was `wanted`."""

    room: float
    wanted: float


@dataclass(frozen=True)
class Restricted:
    """A mandate within an account's restrictions. `barred` assets cannot be held, and keep only what is unsellable.

    `bounds` are the target's. `hard_bounds` are the orders', and leave free an asset whose target is 0 only for want
    of a budget. `narrowed` assets have other bounds than the mandate gave them. `shortfall` is given where the
    restrictions leave room for less than the total.
    """

    mandate: Mandate
    bounds: Bounds
    hard_bounds: Bounds
    barred: Mask
    narrowed: Mask
    overruled: list[Notice]
    shortfall: Shortfall | None

    def cash_left(self, weights: Vector) -> list[Notice]:
        """A warning, if these weights fill all the room that there is. A volatility target may want less."""
        if self.shortfall is None:
            return []
        room, wanted = self.shortfall
        sizes = weights if self.mandate.signs is None else np.abs(weights)
        if sizes.sum() < room - ROOM_FILLED:
            return []
        detail = f"The restrictions leave room for only {room:.2%} of the value, not {wanted:.2%}. The rest is cash."
        return [Notice("cash_left", detail)]

    def only_drops_assets(self) -> bool:
        """Whether all that the restrictions do is to hold some assets at 0."""
        lower, upper = self.bounds
        return not (lower[self.narrowed].any() or upper[self.narrowed].any())

    def only_portfolio(self) -> Vector | None:
        """The weights, if the bounds and the total leave no choice. A solver would then have no room to work in."""
        mandate = self.mandate
        assert mandate.total is not None
        sizes = self.bounds.of_sizes(mandate.signs)
        if (sizes.lower > sizes.upper).any():
            return None
        least, most = float(sizes.lower.sum()), float(sizes.upper.sum())
        total = mandate.constraints.total if mandate.target_volatility is None else mandate.total.most
        if abs(least - total) <= SAME_WEIGHT or least == most:
            chosen = sizes.lower
        elif abs(most - total) <= SAME_WEIGHT and mandate.target_volatility is None:
            chosen = sizes.upper
        else:
            return None
        return chosen if mandate.signs is None else chosen * mandate.signs + 0.0


def own_bounds(mandate: Mandate, model: Vector | None = None) -> Bounds:
    """The mandate's bounds, with the defaults written out. Those of a `model` portfolio admit its own signs."""
    assert mandate.total is not None
    lower, upper = mandate.constraints.lower, mandate.constraints.upper
    if mandate.signs is not None:
        is_long = mandate.signs > 0
        return Bounds(np.where(is_long, np.maximum(lower, 0), lower), np.where(is_long, upper, np.minimum(upper, 0)))
    ceiling = max(1.0, mandate.total.most)
    if model is not None and model.min() < 0:
        ceiling = max(ceiling, float(np.abs(model).sum()))
        lower = np.where((model < 0) & np.isinf(lower), -ceiling, lower)
    lower = np.where(np.isinf(lower), 0.0, lower)
    # Without shorts, the total already keeps each weight below the ceiling.
    return Bounds(lower, np.where(np.isinf(upper), ceiling, upper) if lower.min() < 0 else upper)


def restrict(mandate: Mandate, own: Bounds, restrictions: Restrictions, unbudgeted: Mask | None) -> Restricted:
    """Clip each of the mandate's `own` bounds to what the account can reach, so that a restriction outranks a bound.

    The method gives no weight to `unbudgeted` assets, so they too keep only what cannot be sold.
    """
    reach = restrictions.reach
    clipped = own.clipped_to(reach)
    may_be_long = (clipped.upper > 0) & (own.upper > 0)
    may_be_short = (clipped.lower < 0) & (own.lower < 0)
    barred = restrictions.excluded | ~(may_be_long | may_be_short | (own.lower > own.upper))
    bounds = hard_bounds = clipped.pinned(barred, reach.nearest(0.0))
    narrowed = (bounds.lower != own.lower) | (bounds.upper != own.upper)
    if unbudgeted is not None:
        unwanted = unbudgeted & ~barred & (own.lower <= 0) & (own.upper >= 0)
        own = own.pinned(unwanted, 0.0)
        bounds = bounds.pinned(unwanted, reach.nearest(0.0))

    signs = mandate.signs
    if signs is not None:
        signs = np.where(bounds.upper < 0, -1.0, np.where(bounds.lower > 0, 1.0, signs))
    total, limit, shortfall = _total(mandate, own, bounds, signs, restrictions)
    lower, upper = _for_the_solver(mandate, own, bounds, total)
    restricted = replace(
        mandate,
        constraints=replace(mandate.constraints, lower=lower, upper=upper, total=total),
        total=limit,
        signs=signs,
        floors=_floors_without(mandate.floors, barred),
    )
    return Restricted(restricted, bounds, hard_bounds, barred, narrowed, _overruled(mandate, restrictions), shortfall)


def _for_the_solver(mandate: Mandate, own: Bounds, bounds: Bounds, total: float) -> Bounds:
    """Where the restrictions change nothing, the method is asked just what its own route would ask."""
    stated = mandate.constraints
    is_unchanged = np.array_equal(bounds.lower, own.lower) and np.array_equal(bounds.upper, own.upper)
    has_shorts = mandate.signs is None and bounds.lower.min() < 0
    if is_unchanged and not has_shorts:
        return Bounds(stated.lower, stated.upper)
    if not has_shorts:
        return bounds
    # A short that cannot be covered pays for more of the rest than the default ceiling would let it hold.
    ceiling = max(1.0, total) - float(np.minimum(bounds.lower, 0).sum())
    return Bounds(bounds.lower, np.where(np.isinf(bounds.upper), np.maximum(ceiling, bounds.lower), bounds.upper))


def _total(
    mandate: Mandate, own: Bounds, bounds: Bounds, signs: Vector | None, restrictions: Restrictions
) -> tuple[float, TotalWeight, Shortfall | None]:
    """The total that the method solves for, and the range that its final weights may sum to."""
    stated = mandate.total
    assert stated is not None
    most = stated.most - restrictions.outside
    affordable = max(1.0, stated.most) - restrictions.outside
    if stated.of_sizes:  # Σ|w| says nothing of the cash, which the orders then have to keep.
        affordable = np.inf
    elif restrictions.most_invested is not None:
        affordable = restrictions.most_invested
    most = min(most, affordable)

    sizes = bounds.of_sizes(signs)
    own_sizes = own.of_sizes(mandate.signs)
    # A floor of the mandate's own is no restriction, so it does not raise the total.
    least_reached = np.maximum(restrictions.reach.of_sizes(signs).lower, 0)
    unsellable = float(np.minimum(least_reached, sizes.lower).sum())
    if unsellable > affordable + SAME_WEIGHT:
        raise TooLittleToSell(unsellable, affordable)

    chooses_total = mandate.target_volatility is not None
    total = most if chooses_total else min(mandate.constraints.total - restrictions.outside, most)
    shortfall = None
    room = float(sizes.upper.sum())
    if room < total - SAME_WEIGHT <= own_sizes.upper.sum():  # The restrictions are the cause, not the mandate's caps.
        shortfall = Shortfall(room, total)
        total = room
    if chooses_total:
        return mandate.constraints.total, replace(stated, most=max(most, unsellable)), shortfall
    total = max(total, unsellable)
    if stated.least == stated.most:
        return total, TotalWeight(total, total, stated.of_sizes), shortfall
    return total, replace(stated, most=max(most, total)), shortfall


def _floors_without(floors: Vector | None, barred: Mask) -> Vector | None:
    if floors is None or not floors[~barred].any():
        return None
    return np.where(barred, 0.0, floors)


def _overruled(mandate: Mandate, restrictions: Restrictions) -> list[Notice]:
    """The stated bounds that are out of the account's reach. An excluded asset has no lower bound to miss."""
    stated = mandate.constraints
    reach = restrictions.reach
    overruled = {
        "max_weights": reach.lower > stated.upper + SAME_WEIGHT,
        "min_weights": (reach.upper < stated.lower - SAME_WEIGHT) & ~restrictions.excluded,
    }
    return [
        Notice(
            "limit_overruled",
            f"The restrictions keep {listed([mandate.names[at] for at in where(assets)])} outside {field}, and "
            "outrank it.",
        )
        for field, assets in overruled.items()
        if assets.any()
    ]
