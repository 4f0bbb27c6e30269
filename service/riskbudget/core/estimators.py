"""Means and covariances from a history of returns, one row a period, oldest first."""

from dataclasses import dataclass

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.errors import InvalidInput


@dataclass(frozen=True)
class Moments:
    means: Vector
    covariance: Matrix
    shrinkage: float | None = None


def estimate(
    returns: Matrix, estimator: str = "sample", half_life: float | None = None, periods_per_year: float = 1.0
) -> Moments:
    """`sample` and `ewma` are unbiased for their weights; `ledoit_wolf` shrinks toward a multiple of I."""
    count = len(returns)
    weights = np.ones(count) if half_life is None else 0.5 ** (np.arange(count)[::-1] / half_life)
    weights /= weights.sum()
    spread = 1 - float(weights @ weights)
    if spread < 1e-6:
        raise InvalidInput("half_life is so short that only the last period counts. Raise it.", "/history/half_life")
    means = weights @ returns
    centred = returns - means
    # A constant return is riskless, but its rounding, or that of the prices behind it, would look like risk.
    centred[:, np.ptp(returns, axis=0) <= 1e-11 * np.abs(means)] = 0
    centred *= np.sqrt(weights)[:, None]
    covariance, shrinkage = centred.T @ centred, None
    if estimator == "ledoit_wolf":
        shrinkage, level = _shrinkage(centred, covariance), float(covariance.diagonal().mean())
        covariance *= 1 - shrinkage
        np.einsum("ii->i", covariance)[:] += shrinkage * level
    else:
        covariance /= spread
    covariance *= periods_per_year
    return Moments(means * periods_per_year, covariance, shrinkage)


def _shrinkage(centred: Matrix, covariance: Matrix) -> float:
    """Ledoit and Wolf (2004): the sample's squared error, over its squared distance from the target."""
    trace = float(covariance.trace())
    if not trace:
        return 0.0
    squares = float(np.square(covariance / trace).sum())
    distance = squares - 1 / len(covariance)
    error = float(np.square(np.einsum("ti,ti->t", centred, centred) / trace).sum()) - squares / len(centred)
    return min(1.0, max(0.0, error / distance)) if distance > 1e-16 else 0.0
