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
from riskbudget.core.estimators.shrinkage import SHRINKERS, PowerSums, off_diagonal


@dataclass(frozen=True)
class RunningMeans:
    """Each column's weighted mean and range over `count` periods, with the sums of their weights and squares."""

    means: Vector
    lowest: Vector
    highest: Vector
    half_life: float | None
    count: int = 0
    weight: float = 0.0
    squared_weight: float = 0.0

    @classmethod
    def empty(cls, size: int, half_life: float | None = None) -> "RunningMeans":
        return cls(np.zeros(size), np.full(size, np.inf), np.full(size, -np.inf), half_life)

    @property
    def varies(self) -> Mask:
        return ~is_constant(self.highest - self.lowest, self.means)

    def decay(self, periods: int) -> float:
        """The share of its weight that a period keeps after so many more."""
        return 1.0 if self.half_life is None else 0.5 ** (periods / self.half_life)

    def extended(self, rows: Matrix) -> tuple["RunningMeans", Matrix]:
        """With these rows too. Also the weighted deviations whose products the scatter gains.

        They are the rows', and last that of the old means, which stand in for all the earlier periods.
        """
        row_weights = period_weights(len(rows), self.half_life)
        decay = self.decay(len(rows))
        points = np.vstack([rows, self.means])
        weights = np.append(row_weights, decay * self.weight)
        weight = float(weights.sum())
        running = RunningMeans(
            means=weights @ points / weight,
            lowest=np.minimum(self.lowest, rows.min(axis=0)),
            highest=np.maximum(self.highest, rows.max(axis=0)),
            half_life=self.half_life,
            count=self.count + len(rows),
            weight=weight,
            squared_weight=decay**2 * self.squared_weight + float(row_weights @ row_weights),
        )
        return running, (points - running.means) * np.sqrt(weights)[:, None]

    def only(self, kept: Indices) -> "RunningMeans":
        return replace(self, means=self.means[kept], lowest=self.lowest[kept], highest=self.highest[kept])


@dataclass(frozen=True)
class ProductSums:
    """For a covariance. `products` holds Σyᵢyⱼ of the deviations y, and for shrinkage Σyᵢ²yⱼ, Σyᵢ³yⱼ and Σyᵢ²yⱼ²."""

    estimator: str
    running: RunningMeans
    products: tuple[Matrix, ...]

    @staticmethod
    def depth(estimator: str, size: int) -> int:
        """How many numbers are kept for each asset."""
        return 4 * size if estimator in SHRINKERS else size

    @classmethod
    def empty(cls, size: int, estimator: str, half_life: float | None) -> "ProductSums":
        matrices = cls.depth(estimator, size) // size
        return cls(estimator, RunningMeans.empty(size, half_life), (np.zeros((size, size)),) * matrices)

    @property
    def size(self) -> int:
        """How many numbers are kept in all."""
        return sum(each.size for each in self.products)

    def extended(self, rows: Matrix) -> "ProductSums":
        """The sums with these later periods too."""
        running, deviations = self.running.extended(rows)
        scatter = self.running.decay(len(rows)) * self.products[0] + deviations.T @ deviations
        if self.estimator not in SHRINKERS:
            return ProductSums(self.estimator, running, (scatter,))
        higher = self._higher(deviations[:-1], self.running.means - running.means)
        return ProductSums(self.estimator, running, (scatter, *higher))

    def _higher(self, y: Matrix, shift: Vector) -> tuple[Matrix, ...]:
        """The higher sums with the new deviations `y`. Below, m21 is Σyᵢ²yⱼ, m3 is Σyᵢ³, and so on.

        Each old deviation has grown by `shift`, which the binomial theorem carries into the sums.
        """
        m11, m21, m31, m22 = self.products
        m2, m3 = m11.diagonal(), m21.diagonal()
        count = self.running.count
        shift_i = shift[:, None]
        moved21 = m21 + 2 * shift_i * m11 + np.outer(m2 + count * shift**2, shift)
        moved31 = m31 + 3 * shift_i * (m21 + shift_i * m11) + np.outer(m3 + 3 * shift * m2 + count * shift**3, shift)
        half = (2 * (m21 + shift_i * m11) + np.outer(m2 + count * shift**2 / 2, shift)) * shift
        moved22 = m22 + half + half.T
        squares = y * y
        return moved21 + squares.T @ y, moved31 + (squares * y).T @ y, moved22 + squares.T @ squares

    def only(self, kept: Indices) -> "ProductSums":
        """The sums of some of the assets."""
        if np.array_equal(kept, np.arange(len(self.running.means))):
            return self
        products = tuple(each.take(kept, axis=0).take(kept, axis=1) for each in self.products)
        return ProductSums(self.estimator, self.running.only(kept), products)

    def estimate(self) -> Moments:
        running = self.running
        varies = running.varies
        scatter = self.products[0]
        if self.estimator in SHRINKERS:
            return shrunk(running.means, scatter.diagonal() * varies, self.estimator, self._powers)
        concentration = running.squared_weight / running.weight**2
        covariance = scatter / (running.weight * unbiased_divisor(concentration))
        covariance[~varies] = covariance[:, ~varies] = 0
        return Moments(running.means, covariance)

    def _powers(self, risky: Indices) -> PowerSums:
        m11, _, m31, m22 = self.only(risky).products

        def over_pairs(volatilities: Vector) -> tuple[float, float]:
            of_squares = float(off_diagonal(m22).sum())
            of_cubes = float((1 / volatilities) @ off_diagonal(m31) @ volatilities)
            return of_squares, of_cubes

        return PowerSums(self.running.count, m11, float(m22.sum()), over_pairs)


@dataclass(frozen=True)
class RegressionSums:
    """For a factor model, whose `width` factors are the first columns.

    The deviations are rotated so that the factors' fit in `width` rows, which keeps the accuracy that the normal
    equations would lose. The other rows are pure residuals, and only their sums of squares are kept.
    """

    width: int
    running: RunningMeans
    rotated: Matrix
    unexplained: Vector

    @classmethod
    def empty(cls, size: int, width: int) -> "RegressionSums":
        return cls(width, RunningMeans.empty(width + size), np.zeros((0, width + size)), np.zeros(size))

    @property
    def size(self) -> int:
        return self.rotated.size

    def extended(self, rows: Matrix) -> "RegressionSums":
        """The sums with these later periods too, each a row of the factors' returns and then the assets'."""
        running, deviations = self.running.extended(rows)
        stacked = np.vstack([self.rotated, deviations])
        basis = np.linalg.qr(stacked[:, : self.width])[0]
        rotated = basis.T @ stacked
        residuals = (stacked - basis @ rotated)[:, self.width :]
        return RegressionSums(self.width, running, rotated, self.unexplained + np.square(residuals).sum(axis=0))

    def only(self, kept: Indices) -> "RegressionSums":
        """The sums of some of the assets, with all the factors."""
        columns = np.append(np.arange(self.width), self.width + kept)
        return RegressionSums(self.width, self.running.only(columns), self.rotated[:, columns], self.unexplained[kept])

    def estimate(self) -> FactorFit:
        running = self.running
        width = self.width
        varies = running.varies
        rotated = self.rotated * varies
        fit = fit_deviations(running.count, running.means[width:], rotated[:, width:], rotated[:, :width])
        specific = fit.specific_variances + self.unexplained * varies[width:] / (running.count - 1)
        return replace(fit, specific_variances=specific)
