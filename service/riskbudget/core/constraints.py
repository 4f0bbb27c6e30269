"""A mandate's linear limits on weights: compiled here for every method, and measured here afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Binding
from riskbudget.core.arrays import Mask, Matrix, Vector, where
from riskbudget.core.convex.program import Region
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import InvalidInput


@dataclass(frozen=True)
class Constraints:
    """lower ≤ w ≤ upper and row_min ≤ rows·w ≤ row_max. What the caller left unsaid is infinite.

    `labels` gives each row's kind and name. Assets outside `held` are pinned at zero by the method.
    """

    lower: Vector
    upper: Vector
    rows: Matrix
    row_min: Vector
    row_max: Vector
    labels: tuple[tuple[str, str], ...] = ()
    held: Mask | None = None

    @classmethod
    def bounds(cls, size: int, lower: Vector | float = -np.inf, upper: Vector | float = np.inf) -> "Constraints":
        return cls(np.full(size, lower, float), np.full(size, upper, float), np.empty((0, size)), *np.empty((2, 0)))

    def with_row(
        self, row: Vector, low: float | None, high: float | None, label: tuple[str, str] = ("linear", "0")
    ) -> "Constraints":
        return replace(
            self,
            rows=np.vstack([self.rows, row]),
            row_min=np.append(self.row_min, -np.inf if low is None else low),
            row_max=np.append(self.row_max, np.inf if high is None else high),
            labels=(*self.labels, label),
        )

    def only(self, held: Mask) -> "Constraints":
        return replace(self, held=held)

    def flipped(self, signs: Vector) -> "Constraints":
        """The same limits on the sizes |w| = signs∘w."""
        lower = np.where(signs > 0, self.lower, -self.upper)
        upper = np.where(signs > 0, self.upper, -self.lower)
        return replace(self, lower=np.maximum(lower, 0), upper=upper, rows=self.rows * signs)

    def region(self) -> Region:
        """The limits for a solver, with the default bounds of 0 and 1 and without Σw = 1."""
        lower = np.where(np.isfinite(self.lower), self.lower, 0.0)
        # Without shorts, Σw = 1 already keeps each weight below 1.
        upper = np.where(np.isfinite(self.upper), self.upper, 1.0 if lower.min() < 0 else np.inf)
        fixed = self.row_min == self.row_max
        low, high = np.isfinite(self.row_min), np.isfinite(self.row_max) & ~fixed
        region = Region(
            lower,
            upper,
            np.vstack([self.rows[low], -self.rows[high]]),
            np.concatenate([self.row_min[low], -self.row_max[high]]),
            np.concatenate([fixed[low], fixed[high]]),
        )
        return region if self.held is None else region.only(self.held)

    def require_long_only(self, risk: RiskModel) -> None:
        for field, bound in (("min_weights", self.lower), ("max_weights", self.upper)):
            if (negative := np.isfinite(bound) & (bound < 0)).any():
                raise InvalidInput(
                    f"{field} is negative for {risk.label(negative.argmax())}, but this method is long-only. "
                    "Use 0, or a method that takes shorts: risk-budget with signs, risk-budget-fit, "
                    "mean-variance or min-variance.",
                    f"/constraints/{field}",
                )

    def violation(self, weights: Vector) -> float:
        """The worst breach. A row's is divided by its largest coefficient."""
        return max(0.0, *(float(-room.min(initial=0.0)) for room in self._room(weights)))

    def broken(self, weights: Vector, names: Sequence[str]) -> list[Binding]:
        low, high, row_low, row_high = (where(r < -CONSTRAINT_ACCURACY) for r in self._room(weights))
        return [
            *(Binding("min_weights", names[i], "min") for i in low),
            *(Binding("max_weights", names[i], "max") for i in high),
            *(Binding(*self.labels[i], "min") for i in row_low),
            *(Binding(*self.labels[i], "max") for i in row_high),
        ]

    def binding(self, weights: Vector, risk: RiskModel) -> tuple[Binding, ...]:
        low, high, row_low, row_high = (np.flatnonzero(r <= CONSTRAINT_ACCURACY) for r in self._room(weights))
        if (self.lower[np.isfinite(self.lower)] < 0).any():  # With shorts, the default bound of 1 can bind.
            high = np.union1d(high, np.flatnonzero(np.isinf(self.upper) & (weights >= 1 - CONSTRAINT_ACCURACY)))
        return (
            *(Binding("min_weights", risk.name(i), "min") for i in low),
            *(Binding("max_weights", risk.name(i), "max") for i in high),
            *(Binding(*self.labels[i], "min") for i in row_low),
            *(Binding(*self.labels[i], "max") for i in row_high),
        )

    def snap(self, weights: Vector) -> Vector:
        """Put a weight that is on a bound but for rounding exactly on it."""
        for bound in (self.lower, self.upper):
            weights = np.where(np.abs(weights - bound) < 1e-12 * np.abs(bound), bound, weights)
        return weights

    def scale_limit(self, weights: Vector, side: Literal["min", "max"]) -> float:
        """The least or greatest multiple of feasible weights that stays feasible."""
        levels = np.concatenate([weights, self.rows @ weights])
        lows, highs = np.concatenate([self.lower, self.row_min]), np.concatenate([self.upper, self.row_max])
        moves = np.abs(levels) > 1e-12 * np.concatenate([np.ones(len(weights)), self._row_sizes()])
        ends = np.array([lows[moves], highs[moves]]) / levels[moves]
        if side == "min":
            return min(1.0, float(ends.min(axis=0).max(initial=0.0)))
        return max(1.0, float(ends.max(axis=0).min(initial=np.inf)))

    def _room(self, weights: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        levels, sizes = self.rows @ weights, self._row_sizes()
        return (
            weights - self.lower,
            self.upper - weights,
            (levels - self.row_min) / sizes,
            (self.row_max - levels) / sizes,
        )

    def _row_sizes(self) -> Vector:
        sizes: Vector = np.abs(self.rows).max(axis=1, initial=1e-100)
        return sizes
