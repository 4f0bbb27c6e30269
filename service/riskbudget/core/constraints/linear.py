"""Bounds on each weight, and on groups and other linear rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.allocation import Binding
from riskbudget.core.arrays import LEAST_ROW_SIZE, Mask, Matrix, Vector, as_vector
from riskbudget.core.constraints.limit import ConvexLimit, Namer
from riskbudget.core.convex.program import Region
from riskbudget.core.lazy import cached_property

# A weight within this share of a bound, or a row within this share of its size of 0, is off it only by rounding.
BOUND_TOLERANCE = 1e-12


@dataclass(frozen=True)
class WeightBounds(ConvexLimit):
    """lower ≤ w ≤ upper. What the caller left unsaid is infinite here, and defaults to 0 and `ceiling`."""

    lower: Vector
    upper: Vector
    ceiling: float

    @cached_property
    def allows_shorts(self) -> bool:
        return bool(np.count_nonzero((self.lower < 0) & (self.lower > -np.inf)))

    @property
    def in_force(self) -> tuple[Vector, Vector]:
        """The lower and the upper bounds, with their defaults."""
        return np.where(np.isfinite(self.lower), self.lower, 0.0), self._upper().copy()

    def restrict(self, region: Region) -> Region:
        return region.within(*self.in_force)

    @property
    def thresholds(self) -> Vector:
        return np.concatenate([self.lower, self._upper()])

    def figures(self, weights: Vector) -> Vector:
        return np.concatenate([weights, weights])

    def room(self, weights: Vector) -> Vector:
        return np.concatenate([weights - self.lower, self._upper() - weights])

    def label(self, condition: int, name: Namer) -> Binding:
        is_upper, asset = divmod(condition, len(self.lower))
        return Binding("max_weights", name(asset), "max") if is_upper else Binding("min_weights", name(asset), "min")

    def flipped(self, signs: Vector) -> Self:
        lower = np.where(signs > 0, self.lower, -self.upper)
        upper = np.where(signs > 0, self.upper, -self.lower)
        # A size is never negative, so a negative floor on it is none. Adding 0 turns −0 into 0.
        return replace(self, lower=np.where(lower < 0, -np.inf, lower + 0.0), upper=upper)

    def snap(self, weights: Vector) -> Vector:
        size = len(weights)
        lower = as_vector(self.lower, size, "The lower bounds")
        upper = as_vector(self.upper, size, "The upper bounds")
        return kernels.tidying.on_bounds(as_vector(weights, size, "weights"), lower, upper, BOUND_TOLERANCE)

    def _upper(self) -> Vector:
        """Without shorts, the total already keeps each weight below the ceiling."""
        if self.ceiling == np.inf or not self.allows_shorts:
            return self.upper
        return np.where(np.isinf(self.upper), self.ceiling, self.upper)


@dataclass(frozen=True)
class LinearRows(ConvexLimit):
    """low ≤ rows·w ≤ high. `labels` gives each row's kind and name."""

    rows: Matrix
    low: Vector
    high: Vector
    labels: tuple[tuple[str, str], ...]

    @cached_property
    def sizes(self) -> Vector:
        """A row's breach is divided by its largest coefficient."""
        sizes: Vector = np.abs(self.rows).max(axis=1, initial=LEAST_ROW_SIZE)
        return sizes

    def restrict(self, region: Region) -> Region:
        fixed = self.low == self.high
        is_open = ~self._settled(region)
        floored = np.isfinite(self.low) & is_open
        capped = np.isfinite(self.high) & is_open & ~fixed
        if np.count_nonzero(floored):
            region = region.with_rows(self.rows[floored], self.low[floored], fixed[floored])
        return region.with_rows(-self.rows[capped], -self.high[capped])

    def _settled(self, region: Region) -> Mask:
        """The rows that are met and that no free weight can move. On its limit, one would leave a solver no room."""
        pinned = region.pinned
        is_constant = ~self.rows[:, ~pinned].any(axis=1)
        if not np.count_nonzero(is_constant):
            return np.zeros(len(self.rows), dtype=bool)
        room = self.room(np.where(pinned, region.lower, 0.0)).reshape(2, -1).min(axis=0)
        settled: Mask = is_constant & (room >= -BOUND_TOLERANCE)
        return settled

    @property
    def thresholds(self) -> Vector:
        return np.concatenate([self.low, self.high])

    def figures(self, weights: Vector) -> Vector:
        levels = self.rows @ weights
        return np.concatenate([levels, levels])

    def room(self, weights: Vector) -> Vector:
        levels = self.rows @ weights
        sizes = self.sizes
        return np.concatenate([(levels - self.low) / sizes, (self.high - levels) / sizes])

    def label(self, condition: int, name: Namer) -> Binding:
        is_high, row = divmod(condition, len(self.rows))
        return Binding(*self.labels[row], "max" if is_high else "min")

    def flipped(self, signs: Vector) -> Self:
        return replace(self, rows=self.rows * signs)
