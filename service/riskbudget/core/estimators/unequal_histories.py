"""Means and covariances of assets whose histories differ in length, after Stambaugh (1997).

The longest histories give their sample moments μ₁ and Σ₁₁. Each shorter span's assets are then regressed, over their
own rows, on the longer assets that cover those rows. With slopes β and residual covariance E,

    μ₂ = r̄₂ + β(μ₁ − r̄₁),    Σ₂₁ = βΣ₁₁,    Σ₂₂ = βΣ₁₁βᵀ + E.

Each step adds a semidefinite Schur complement, so the whole is a valid covariance, which pairwise estimates are not.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from riskbudget.core.arrays import Matrix, Vector, where
from riskbudget.core.estimators import Moments, centred
from riskbudget.errors import InvalidInput, listed

FEWEST_RETURNS = 20
# With fewer rows than this for each regressor, least squares would fit noise, and understate the residual risk.
ROWS_PER_REGRESSOR = 10
# A principal component with less than this share of the first one's variance is rounding.
NEGLIGIBLE = 1e-10


def stambaugh(returns: Matrix, names: Sequence[str]) -> Moments:
    """`returns` is NaN before each asset's first return and after its last."""
    alive = ~np.isnan(returns)
    lengths, firsts = alive.sum(axis=0), alive.argmax(axis=0)
    if short := where(lengths < min(FEWEST_RETURNS, lengths.max())):
        raise InvalidInput(
            f"The history of {listed([names[at] for at in short])} is shorter than the rest, and has under "
            f"{FEWEST_RETURNS} returns, too few to estimate from. Leave such assets out.",
            "/history",
        )
    order = np.lexsort((firsts, -lengths))
    firsts, stops, by_asset = firsts[order], (firsts + lengths)[order], np.ascontiguousarray(returns.T[order])
    edges = [0, *np.flatnonzero((np.diff(firsts) != 0) | (np.diff(stops) != 0)) + 1, len(order)]
    means, covariance = np.zeros(len(order)), np.zeros((len(order), len(order)))
    for done, end in pairwise(edges):
        group, rows = slice(done, end), slice(firsts[done], stops[done])
        own = by_asset[group, rows].T
        means[group] = own.mean(axis=0)
        residuals = centred(own, means[group])
        if done:
            longer = np.flatnonzero((firsts[:done] <= rows.start) & (stops[:done] >= rows.stop))
            if not len(longer):
                raise InvalidInput(
                    f"No longer history covers the whole of that of {listed([names[at] for at in order[group]])}, so "
                    "it cannot be tied to the others. Add an asset that spans them all, leave it out, or set missing "
                    "to drop_rows.",
                    "/history",
                )
            regressors = by_asset[longer, rows].T
            local_means = regressors.mean(axis=0)
            regressors -= local_means
            slopes = _slopes(regressors, residuals, np.sqrt(covariance.diagonal()[longer]))
            residuals -= regressors @ slopes.T
            means[group] += slopes @ (means[longer] - local_means)
            covariance[group, :done] = slopes @ covariance[longer, :done]
            covariance[:done, group] = covariance[group, :done].T
            explained = covariance[group, longer] @ slopes.T
            covariance[group, group] = (explained + explained.T) / 2
        covariance[group, group] += residuals.T @ residuals / (len(own) - 1)
    back = np.argsort(order)
    return Moments(means[back], covariance[np.ix_(back, back)])


def _slopes(regressors: Matrix, targets: Matrix, volatilities: Vector) -> Matrix:
    """Least squares on the leading principal components, one for each ten rows. With enough rows, that is all of them.

    The regressors are scaled by their volatilities over their whole lives, so one that idles here counts for little.
    """
    scale = np.divide(1, volatilities, out=np.zeros(len(volatilities)), where=volatilities > 0)
    variances, components = eigh(regressors.T @ regressors * np.outer(scale, scale), driver="evd", check_finite=False)
    leading = np.flatnonzero(variances > NEGLIGIBLE * max(variances[-1], 1.0))[-(len(targets) // ROWS_PER_REGRESSOR) :]
    weights = components[:, leading] * scale[:, None]
    slopes: Matrix = ((targets.T @ regressors) @ weights / variances[leading]) @ weights.T
    return slopes
