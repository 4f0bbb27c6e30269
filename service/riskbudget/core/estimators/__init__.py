"""Means and covariances from a complete history of returns, one row a period, oldest first."""

from dataclasses import dataclass

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.errors import InvalidInput


@dataclass(frozen=True)
class Moments:
    """For one period."""

    means: Vector
    covariance: Matrix
    shrinkage: float | None = None


@dataclass(frozen=True)
class FactorFit:
    """For one period. The loadings are assets by factors."""

    means: Vector
    loadings: Matrix
    factor_covariance: Matrix
    specific_variances: Vector


def estimate(returns: Matrix, estimator: str = "sample", half_life: float | None = None) -> Moments:
    """`sample` and `ewma` are unbiased for their weights. The two others shrink the sample toward a target."""
    count = len(returns)
    weights = np.ones(count) if half_life is None else 0.5 ** (np.arange(count)[::-1] / half_life)
    weights /= weights.sum()
    spread = 1 - float(weights @ weights)
    if spread < 1e-6:
        raise InvalidInput("half_life is so short that only the last period counts. Raise it.", "/history/half_life")
    means = weights @ returns
    deviations = centred(returns, means)
    if estimator not in SHRINKERS:
        deviations *= np.sqrt(weights / spread)[:, None]
        return Moments(means, deviations.T @ deviations)
    # Shrinkage would lend a riskless asset the others' variance, and it would then pass for the safest of them.
    risky = np.flatnonzero(deviations.any(axis=0))
    covariance, shrinkage = np.zeros((len(means), len(means))), 0.0
    if len(risky):
        covariance[np.ix_(risky, risky)], shrinkage = SHRINKERS[estimator](deviations[:, risky])
    return Moments(means, covariance, shrinkage)


def centred(returns: Matrix, means: Vector) -> Matrix:
    deviations = returns - means
    # A constant return is riskless, but its rounding, or that of the prices behind it, would look like risk.
    deviations[:, np.ptp(returns, axis=0) <= 1e-11 * np.abs(means)] = 0
    return deviations


def _toward_identity(deviations: Matrix) -> tuple[Matrix, float]:
    """Ledoit and Wolf (2004), "A well-conditioned estimator", dividing by T as scikit-learn does.

    The intensity is the sample's squared error, over its squared distance from the target.
    """
    count, size = deviations.shape
    sample = deviations.T @ deviations / count
    trace = float(sample.trace())
    squares = float(np.square(sample / trace).sum())
    distance = squares - 1 / size
    error = float(np.square(np.einsum("ti,ti->t", deviations, deviations) / (count * trace)).sum()) - squares / count
    intensity = min(1.0, max(0.0, error / distance)) if distance > 1e-16 else 0.0
    sample *= 1 - intensity
    np.einsum("ii->i", sample)[:] += intensity * trace / size
    return sample, intensity


def _toward_constant_correlation(deviations: Matrix) -> tuple[Matrix, float]:
    """Ledoit and Wolf (2004), "Honey, I shrunk the sample covariance matrix", dividing by T − 1 throughout.

    The intensity is (π − ρ)/(γ·(T − 1)): π is the sample's variance, ρ its covariance with the target, and γ the
    squared distance between the two.
    """
    degrees, size = len(deviations) - 1, deviations.shape[1]
    unit = float(np.abs(deviations).max())  # Fourth powers must not overflow.
    y = deviations / unit
    sample = y.T @ y / degrees
    variances = sample.diagonal().copy()
    scale = np.sqrt(variances)
    correlation = (float((sample @ (1 / scale)) @ (1 / scale)) - size) / max(size * (size - 1), 1)
    target = correlation * np.outer(scale, scale)
    np.fill_diagonal(target, variances)
    squares = y * y
    pi = float(np.square(squares.sum(axis=1)).sum() / degrees - np.square(sample).sum())
    own = (squares * squares).sum(axis=0) / degrees - variances**2
    # Σᵢⱼ (σⱼ/σᵢ)·θᵢⱼ, where θᵢⱼ is the covariance of the estimates of Σᵢᵢ and Σᵢⱼ.
    theta = float(((squares * y) @ (1 / scale)) @ (y @ scale) / degrees - scale @ sample @ scale)
    rho = float(own.sum()) + correlation * (theta - float(own.sum()))
    gamma = float(np.square(sample - target).sum())
    intensity = min(1.0, max(0.0, (pi - rho) / (gamma * degrees))) if gamma > 1e-28 * (variances @ variances) else 0.0
    return (sample + intensity * (target - sample)) * unit**2, intensity


SHRINKERS = {"constant_correlation": _toward_constant_correlation, "ledoit_wolf": _toward_identity}


def fit_factors(returns: Matrix, factors: Matrix) -> FactorFit:
    """Least squares with an intercept. Factor and residual variances divide by T − 1."""
    count, width = factors.shape
    if count < width + 2:
        detail = f"{width} factors need at least {width + 2} returns, and there are {count}. Send fewer, or more rows."
        raise InvalidInput(detail, "/history/factor_returns")
    means, moves = returns.mean(axis=0), centred(factors, factors.mean(axis=0))
    sizes, deviations = np.linalg.norm(moves, axis=0), centred(returns, means)
    sizes[sizes == 0] = 1
    slopes, _, rank, _ = np.linalg.lstsq(moves / sizes, deviations, rcond=1e-8)
    if rank < width:
        culprit = int(np.abs(np.linalg.svd(moves / sizes, full_matrices=False)[2][-1]).argmax())
        detail = f"The factor in column {culprit} is constant, or a mix of the others, so no loadings fit. Remove it."
        raise InvalidInput(detail, "/history/factor_returns")
    slopes /= sizes[:, None]
    residuals = deviations - moves @ slopes
    return FactorFit(means, slopes.T, moves.T @ moves / (count - 1), np.square(residuals).sum(axis=0) / (count - 1))
