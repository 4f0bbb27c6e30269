"""Ledoit and Wolf's two estimators, which move the sample covariance toward a simpler target."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riskbudget.core.arrays import Matrix, Vector

# A sample whose squared distance from the target is below these is on it, to rounding, and is not shrunk.
ON_IDENTITY = 1e-16
ON_CONSTANT_CORRELATION = 1e-28


@dataclass(frozen=True)
class PowerSums:
    """Sums over `count` periods of the deviations y from the means. Every asset among them has some variance."""

    count: int
    scatter: Matrix  # Σ yyᵀ
    norms: float  # Σ ‖y‖⁴
    # Given the volatilities σ, Σ yᵢ²yⱼ² and Σ (σⱼ/σᵢ)·yᵢ³yⱼ, both over the pairs i ≠ j.
    over_pairs: Callable[[Vector], tuple[float, float]]

    @classmethod
    def of(cls, y: Matrix) -> "PowerSums":
        """From the deviations themselves, one row a period."""

        def over_pairs(volatilities: Vector) -> tuple[float, float]:
            squares = y * y
            cubes = squares * y / volatilities
            scaled = y * volatilities
            of_squares = 2 * _earlier_pairs(squares, squares)
            of_cubes = _earlier_pairs(cubes, scaled) + _earlier_pairs(scaled, cubes)
            return of_squares, of_cubes

        squared_norms = np.einsum("ti,ti->t", y, y)
        return cls(len(y), y.T @ y, float(np.square(squared_norms).sum()), over_pairs)


def _earlier_pairs(first: Matrix, second: Matrix) -> float:
    """Σₜ Σ firstₜᵢ·secondₜⱼ over i < j."""
    return float(np.einsum("ti,ti->", first[:, :-1].cumsum(axis=1), second[:, 1:]))


def off_diagonal(matrix: Matrix) -> Matrix:
    """A copy with 0 on the diagonal."""
    return matrix - np.diag(matrix.diagonal())


def _toward_identity(powers: PowerSums) -> tuple[Matrix, float]:
    """Ledoit and Wolf (2004), "A well-conditioned estimator", dividing by T as scikit-learn does.

    The intensity is the sample's squared error, over its squared distance from the target.
    """
    count = powers.count
    size = len(powers.scatter)
    sample = powers.scatter / count
    # The distance and the error are in units of the squared trace, so that fourth powers stay within range.
    total = float(powers.scatter.trace())
    squares = float(np.square(powers.scatter / total).sum())
    distance = squares - 1 / size
    error = powers.norms / total / total - squares / count
    intensity = min(1.0, max(0.0, error / distance)) if distance > ON_IDENTITY else 0.0
    sample *= 1 - intensity
    diagonal = np.einsum("ii->i", sample)
    diagonal += intensity * total / (count * size)
    return sample, intensity


def _toward_constant_correlation(powers: PowerSums) -> tuple[Matrix, float]:
    """Ledoit and Wolf (2004), "Honey, I shrunk the sample covariance matrix", dividing by T − 1 throughout.

    The intensity is (π − ρ)/(γ·(T − 1)): π is the sample's variance, ρ its covariance with the target, and γ the
    squared distance between the two. The diagonal adds the same to π and ρ. It is left out of both, or one wild asset
    would cancel every digit of their difference.
    """
    degrees = powers.count - 1
    size = len(powers.scatter)
    sample = powers.scatter / degrees
    volatilities = np.sqrt(sample.diagonal())
    covariances = off_diagonal(sample)
    pairs = max(size * (size - 1), 1)
    correlation = float((covariances @ (1 / volatilities)) @ (1 / volatilities)) / pairs  # r̄, the mean over the pairs.
    perfect = off_diagonal(np.outer(volatilities, volatilities))  # The covariances, were every correlation 1.
    gap = correlation * perfect - covariances
    squares, cubes = powers.over_pairs(volatilities)
    pi = squares / degrees - float(np.square(covariances).sum())
    # r̄·Σᵢⱼ (σⱼ/σᵢ)·θᵢⱼ, where θᵢⱼ is the covariance of the estimates of Σᵢᵢ and Σᵢⱼ.
    rho = correlation * (cubes / degrees - float(volatilities @ covariances @ volatilities))
    gamma = float(np.square(gap).sum())
    is_off_target = gamma > ON_CONSTANT_CORRELATION * np.square(perfect).sum()
    intensity = min(1.0, max(0.0, (pi - rho) / (gamma * degrees))) if is_off_target else 0.0
    return sample + intensity * gap, intensity


SHRINKERS = {"constant_correlation": _toward_constant_correlation, "ledoit_wolf": _toward_identity}
