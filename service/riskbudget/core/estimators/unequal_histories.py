"""Means and covariances of assets whose histories differ in length, after Stambaugh (1997).

The longest histories give their sample moments μ₁ and Σ₁₁. Each shorter span's assets are then regressed, over their
own rows, on the longer assets that cover those rows. With slopes β and residual covariance E,

    μ₂ = r̄₂ + β(μ₁ − r̄₁),    Σ₂₁ = βΣ₁₁,    Σ₂₂ = βΣ₁₁βᵀ + E.

Each step adds a semidefinite Schur complement, so the whole is a valid covariance, which pairwise estimates are not.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from riskbudget.core.arrays import Indices, Matrix, Vector, where
from riskbudget.core.estimators import Moments, centred
from riskbudget.errors import InvalidInput, Remedy, listed

FEWEST_RETURNS = 20
# With fewer rows than this for each regressor, least squares would fit noise, and understate the residual risk.
ROWS_PER_REGRESSOR = 10
# A principal component with less than this share of the first one's variance is rounding.
LEAST_COMPONENT_SHARE = 1e-10


def stambaugh(returns: Matrix, names: Sequence[str]) -> Moments:
    """`returns` is NaN before each asset's first return and after its last."""
    alive = ~np.isnan(returns)
    by_asset = np.ascontiguousarray(returns.T)

    def sample(rows: slice, assets: Indices) -> Moments:
        span = by_asset[assets, rows].T
        means = span.mean(axis=0)
        deviations = centred(span, means)
        return Moments(means, deviations.T @ deviations / (len(span) - 1))

    return from_spans(alive.argmax(axis=0), alive.sum(axis=0), names, sample)


def from_spans(
    firsts: Indices, lengths: Indices, names: Sequence[str], sample: Callable[[slice, Indices], Moments]
) -> Moments:
    """Stambaugh's estimate for assets that are alive for `lengths` rows from `firsts`.

    `sample` gives the sample moments of some assets over rows in which they are all alive.
    """
    short = where(lengths < min(FEWEST_RETURNS, lengths.max()))
    if short:
        raise InvalidInput(
            f"The history of {listed([names[at] for at in short])} is shorter than the rest, and has under "
            f"{FEWEST_RETURNS} returns, too few to estimate from. Leave such assets out.",
            "/history",
        )
    # Longest first, so that the assets with one span form a group, which follows all that it is regressed on.
    order = np.lexsort((firsts, -lengths))
    stops = (firsts + lengths)[order]
    firsts = firsts[order]
    span_changes = (np.diff(firsts) != 0) | (np.diff(stops) != 0)
    edges = [0, *np.flatnonzero(span_changes) + 1, len(order)]
    means = np.zeros(len(order))
    covariance = np.zeros((len(order), len(order)))
    for done, end in pairwise(edges):
        group = slice(done, end)
        rows = slice(int(firsts[done]), int(stops[done]))
        longer = np.flatnonzero((firsts[:done] <= rows.start) & (stops[:done] >= rows.stop))
        if done and not len(longer):
            raise InvalidInput(
                f"No longer history covers the whole of that of {listed([names[at] for at in order[group]])}, so "
                "it cannot be tied to the others. Add an asset that spans them all, leave it out, or set missing "
                "to drop_rows.",
                "/history",
                remedies=[Remedy("missing", "drop_rows")],
            )
        local = sample(rows, np.append(order[longer], order[group]))
        old = slice(len(longer))  # The longer assets' places in `local`,
        new = slice(len(longer), None)  # and the group's.
        means[group] = local.means[new]
        covariance[group, group] = local.covariance[new, new]
        if done:
            cross = local.covariance[new, old]
            volatilities = np.sqrt(covariance.diagonal()[longer])
            slopes = _slopes(local.covariance[old, old], cross, volatilities, rows.stop - rows.start)
            means[group] += slopes @ (means[longer] - local.means[old])
            covariance[group, :done] = slopes @ covariance[longer, :done]
            covariance[:done, group] = covariance[group, :done].T
            # E is the group's own covariance, less what the slopes explain over its own rows.
            change = (covariance[group, longer] - cross) @ slopes.T
            covariance[group, group] += (change + change.T) / 2
    back = np.argsort(order)
    return Moments(means[back], covariance[np.ix_(back, back)])


def _slopes(of_regressors: Matrix, cross: Matrix, volatilities: Vector, count: int) -> Matrix:
    """Least squares on the leading principal components, one for each ten rows. With enough rows, that is all of them.

    The regressors are scaled by their volatilities over their whole lives, so one that idles here counts for little.
    """
    scale = np.divide(1, volatilities, out=np.zeros(len(volatilities)), where=volatilities > 0)
    variances, components = eigh(of_regressors * np.outer(scale, scale), driver="evd", check_finite=False)
    rounding = LEAST_COMPONENT_SHARE * max(variances[-1], 1 / (count - 1))
    most_components = count // ROWS_PER_REGRESSOR
    leading = np.flatnonzero(variances > rounding)[-most_components:]
    weights = components[:, leading] * scale[:, None]
    slopes: Matrix = (cross @ weights / variances[leading]) @ weights.T
    return slopes
