"""Means and covariances from a complete history of returns, one row a period, oldest first."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.estimators.shrinkage import SHRINKERS, PowerSums
from riskbudget.errors import InvalidInput

# A sum of squares below this has lost its digits to underflow.
LEAST_SUM_OF_SQUARES = 1e-300
# With less than this weight on all periods but the last, there is no variance to estimate.
LEAST_DIVISOR = 1e-6
# Returns whose range is below this share of their mean differ only by the rounding of their prices.
CONSTANT_RANGE = 1e-11
# Factors are dependent if a singular value is below this share of the largest. Loadings would lose half their digits.
LEAST_SINGULAR_SHARE = 1e-8


@dataclass(frozen=True)
class Moments:
    """The means and covariance of one period's returns. `shrinkage` is the weight given to the target, if any."""

    means: Vector
    covariance: Matrix
    shrinkage: float | None = None


@dataclass(frozen=True)
class FactorFit:
    """A factor model of one period's returns. The loadings are assets by factors."""

    means: Vector
    loadings: Matrix
    factor_covariance: Matrix
    specific_variances: Vector


def estimate(returns: Matrix, estimator: str = "sample", half_life: float | None = None) -> Moments:
    """`sample` and `ewma` are unbiased for their weights. The two others shrink the sample toward a target."""
    weights, scales = _weighting(len(returns), half_life)
    means = weights @ returns
    deviations = centred(returns, means)
    if estimator in SHRINKERS:
        squares = np.einsum("ti,ti->i", deviations, deviations)
        return shrunk(means, squares, estimator, lambda risky: PowerSums.of(deviations[:, risky]))
    deviations *= scales
    return Moments(means, deviations.T @ deviations)


@lru_cache(maxsize=1)
def _weighting(count: int, half_life: float | None) -> tuple[Vector, Matrix]:
    """Each period's weight in the means, and the scale of its deviations. A backtest's windows all share them."""
    weights = period_weights(count, half_life)
    weights /= weights.sum()
    divisor = unbiased_divisor(float(weights @ weights))
    return weights, np.sqrt(weights / divisor)[:, None]


def period_weights(count: int, half_life: float | None) -> Vector:
    """Equal weights, or ones that halve with each `half_life` of age. The latest period's is 1."""
    return np.ones(count) if half_life is None else 0.5 ** (np.arange(count)[::-1] / half_life)


def unbiased_divisor(concentration: float) -> float:
    """1 − Σw², Bessel's correction for weights w that sum to 1. `concentration` is Σw²."""
    if 1 - concentration < LEAST_DIVISOR:
        raise InvalidInput("half_life is so short that only the last period counts. Raise it.", "/history/half_life")
    return 1 - concentration


def is_constant(ranges: Vector, means: Vector) -> Mask:
    """A constant return is riskless, but its rounding, or that of the prices behind it, would look like risk."""
    return ranges <= CONSTANT_RANGE * np.abs(means)


def centred(returns: Matrix, means: Vector) -> Matrix:
    """The deviations from the means, which are exactly 0 for a constant return."""
    deviations = returns - means
    # Two rows nearly always show that every asset moves, which spares a pass over them all.
    if np.count_nonzero(is_constant(np.abs(returns[-1] - returns[0]), means)):
        deviations[:, is_constant(np.ptp(returns, axis=0), means)] = 0
    return deviations


def shrunk(means: Vector, squares: Vector, estimator: str, powers_of: Callable[[Indices], PowerSums]) -> Moments:
    """Shrink the risky assets' covariance. `squares` holds each asset's sum of squared deviations."""
    # Shrinkage would lend a riskless asset the others' variance, and it would then pass for the safest of them.
    risky = np.flatnonzero(squares > LEAST_SUM_OF_SQUARES)
    covariance = np.zeros((len(means), len(means)))
    shrinkage = 0.0
    if len(risky):
        covariance[np.ix_(risky, risky)], shrinkage = SHRINKERS[estimator](powers_of(risky))
    return Moments(means, covariance, shrinkage)


def fit_factors(returns: Matrix, factors: Matrix) -> FactorFit:
    """Least squares with an intercept. Factor and residual variances divide by T − 1."""
    means = returns.mean(axis=0)
    return fit_deviations(len(returns), means, centred(returns, means), centred(factors, factors.mean(axis=0)))


def fit_deviations(count: int, means: Vector, deviations: Matrix, factor_deviations: Matrix) -> FactorFit:
    """From the assets' and the factors' deviations over `count` periods, or any rotation of those rows."""
    width = factor_deviations.shape[1]
    if count < width + 2:
        detail = f"{width} factors need at least {width + 2} returns, and there are {count}. Send fewer, or more rows."
        raise InvalidInput(detail, "/history/factor_returns")
    # On one scale, the factors' rank does not depend on their units.
    sizes = np.linalg.norm(factor_deviations, axis=0)
    sizes[sizes == 0] = 1
    regressors = factor_deviations / sizes
    slopes, _, rank, _ = np.linalg.lstsq(regressors, deviations, rcond=LEAST_SINGULAR_SHARE)
    if rank < width:
        null_direction = np.linalg.svd(regressors, full_matrices=False)[2][-1]
        culprit = int(np.abs(null_direction).argmax())
        detail = f"The factor in column {culprit} is constant, or a mix of the others, so no loadings fit. Remove it."
        raise InvalidInput(detail, "/history/factor_returns")
    slopes /= sizes[:, None]
    residuals = deviations - factor_deviations @ slopes
    factor_covariance = factor_deviations.T @ factor_deviations / (count - 1)
    specific_variances = np.square(residuals).sum(axis=0) / (count - 1)
    return FactorFit(means, slopes.T, factor_covariance, specific_variances)
