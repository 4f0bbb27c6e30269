"""A history boiled down to sums that take in further periods without rereading the earlier ones.

The sums are always of deviations from the means so far, and are moved whenever the means move, after Chan, Golub and
LeVeque. A variance is thus only ever added to, so neither a large mean nor a huge early return cancels its digits.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.estimators import (
    FactorFit,
    Moments,
    fit_deviations,
    is_constant,
    period_weights,
    shrunk,
    unbiased_divisor,
)
from riskbudget.core.estimators.shrinkage import SHRINKERS, Powers, off_diagonal


@dataclass(frozen=True)
class Level:
    """Each column's weighted mean and range over `count` periods, with the sums of their weights and squares."""

    means: Vector
    lowest: Vector
    highest: Vector
    half_life: float | None
    count: int = 0
    weight: float = 0.0
    squared_weight: float = 0.0

    @classmethod
    def empty(cls, size: int, half_life: float | None = None) -> "Level":
        return cls(np.zeros(size), np.full(size, np.inf), np.full(size, -np.inf), half_life)

    @property
    def varies(self) -> Mask:
        return ~is_constant(self.highest - self.lowest, self.means)

    def decay(self, periods: int) -> float:
        return 1.0 if self.half_life is None else 0.5 ** (periods / self.half_life)

    def extended(self, rows: Matrix) -> tuple["Level", Matrix]:
        """Also the weighted deviations whose products the scatter gains: the rows', then the old means'."""
        weights, decay = period_weights(len(rows), self.half_life), self.decay(len(rows))
        squared_weight = decay**2 * self.squared_weight + float(weights @ weights)
        points, weights = np.vstack([rows, self.means]), np.append(weights, decay * self.weight)
        weight = float(weights.sum())
        means = weights @ points / weight
        lowest, highest = np.minimum(self.lowest, rows.min(axis=0)), np.maximum(self.highest, rows.max(axis=0))
        level = Level(means, lowest, highest, self.half_life, self.count + len(rows), weight, squared_weight)
        return level, (points - means) * np.sqrt(weights)[:, None]

    def only(self, kept: Indices) -> "Level":
        return replace(self, means=self.means[kept], lowest=self.lowest[kept], highest=self.highest[kept])


@dataclass(frozen=True)
class ProductSums:
    """For a covariance. `products` holds Σyᵢyⱼ of the deviations y, and for shrinkage Σyᵢ²yⱼ, Σyᵢ³yⱼ and Σyᵢ²yⱼ²."""

    estimator: str
    level: Level
    products: tuple[Matrix, ...]

    @staticmethod
    def depth(estimator: str, size: int) -> int:
        """How many numbers are kept for each asset."""
        return 4 * size if estimator in SHRINKERS else size

    @classmethod
    def empty(cls, size: int, estimator: str, half_life: float | None) -> "ProductSums":
        matrices = cls.depth(estimator, size) // size
        return cls(estimator, Level.empty(size, half_life), (np.zeros((size, size)),) * matrices)

    @property
    def size(self) -> int:
        return sum(each.size for each in self.products)

    def extended(self, rows: Matrix) -> "ProductSums":
        level, deviations = self.level.extended(rows)
        scatter = self.level.decay(len(rows)) * self.products[0] + deviations.T @ deviations
        higher = self._higher(deviations[:-1], self.level.means - level.means) if self.estimator in SHRINKERS else ()
        return ProductSums(self.estimator, level, (scatter, *higher))

    def _higher(self, y: Matrix, shift: Vector) -> tuple[Matrix, ...]:
        """Each old deviation has grown by `shift`, which the binomial theorem carries into the sums. `y` is new."""
        m11, m21, m31, m22 = self.products
        count, m2, m3, u = self.level.count, m11.diagonal(), m21.diagonal(), shift[:, None]
        squares = y * y
        half = (2 * (m21 + u * m11) + np.outer(m2 + count * shift**2 / 2, shift)) * shift
        return (
            m21 + 2 * u * m11 + np.outer(m2 + count * shift**2, shift) + squares.T @ y,
            m31
            + 3 * u * (m21 + u * m11)
            + np.outer(m3 + 3 * shift * m2 + count * shift**3, shift)
            + (squares * y).T @ y,
            m22 + half + half.T + squares.T @ squares,
        )

    def only(self, kept: Indices) -> "ProductSums":
        if np.array_equal(kept, np.arange(len(self.level.means))):
            return self
        products = tuple(each.take(kept, axis=0).take(kept, axis=1) for each in self.products)
        return ProductSums(self.estimator, self.level.only(kept), products)

    def estimate(self) -> Moments:
        level, scatter, varies = self.level, self.products[0], self.level.varies
        if self.estimator in SHRINKERS:
            return shrunk(level.means, scatter.diagonal() * varies, self.estimator, self._powers)
        covariance = scatter / (level.weight * unbiased_divisor(level.squared_weight / level.weight**2))
        covariance[~varies] = covariance[:, ~varies] = 0
        return Moments(level.means, covariance)

    def _powers(self, risky: Indices) -> Powers:
        m11, _, m31, m22 = self.only(risky).products

        def over_pairs(scale: Vector) -> tuple[float, float]:
            return float(off_diagonal(m22).sum()), float((1 / scale) @ off_diagonal(m31) @ scale)

        return Powers(self.level.count, m11, float(m22.sum()), over_pairs)


@dataclass(frozen=True)
class RegressionSums:
    """For a factor model, whose `width` factors are the first columns.

    The deviations are rotated so that the factors' fit in `width` rows, which keeps the accuracy that the normal
    equations would lose. The other rows are pure residuals, and only their sums of squares are kept.
    """

    width: int
    level: Level
    rotated: Matrix
    unexplained: Vector

    @classmethod
    def empty(cls, size: int, width: int) -> "RegressionSums":
        return cls(width, Level.empty(width + size), np.zeros((0, width + size)), np.zeros(size))

    @property
    def size(self) -> int:
        return self.rotated.size

    def extended(self, rows: Matrix) -> "RegressionSums":
        level, deviations = self.level.extended(rows)
        stacked = np.vstack([self.rotated, deviations])
        basis = np.linalg.qr(stacked[:, : self.width])[0]
        rotated = basis.T @ stacked
        residuals = (stacked - basis @ rotated)[:, self.width :]
        return RegressionSums(self.width, level, rotated, self.unexplained + np.square(residuals).sum(axis=0))

    def only(self, kept: Indices) -> "RegressionSums":
        columns = np.append(np.arange(self.width), self.width + kept)
        return RegressionSums(self.width, self.level.only(columns), self.rotated[:, columns], self.unexplained[kept])

    def estimate(self) -> FactorFit:
        level, width, varies = self.level, self.width, self.level.varies
        rotated = self.rotated * varies
        fit = fit_deviations(level.count, level.means[width:], rotated[:, width:], rotated[:, :width])
        specific = fit.specific_variances + self.unexplained * varies[width:] / (level.count - 1)
        return replace(fit, specific_variances=specific)
