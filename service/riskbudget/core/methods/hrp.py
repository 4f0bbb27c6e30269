"""López de Prado's hierarchical risk parity."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from riskbudget.core.allocation import BUDGET_ACCURACY, Allocation
from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.risk_models import RISKLESS, RiskModel
from riskbudget.errors import NoSolution, listed


def hrp(risk: RiskModel, linkage: str = "ward") -> Allocation:
    """Put similar assets side by side. Then halve the list again and again, each time splitting the weight inversely
    to the variances of the halves' inverse-variance portfolios."""
    risk.require_risk(True, "It has no correlation to cluster by, and no inverse: leave it out.")
    order = _leaf_order(risk, linkage)
    weights = np.empty(len(risk))
    weights[order] = _bisected(risk.dense()[np.ix_(order, order)], [risk.name(asset) for asset in order])
    return Allocation(weights, "closed_form", violation=abs(float(weights.sum()) - 1)).verified(BUDGET_ACCURACY)


def _leaf_order(risk: RiskModel, linkage: str) -> Indices:
    """The leaves of the tree on √((1 − ρ)/2), turned to bring neighbours close. This takes nearly all the time."""
    if len(risk) == 1:
        return np.zeros(1, dtype=np.intp)
    correlations = squareform(risk.dense() / np.outer(risk.volatilities, risk.volatilities), checks=False)
    distances = np.sqrt(np.clip((1 - correlations) / 2, 0, 1))
    order: Indices = hierarchy.leaves_list(hierarchy.linkage(distances, linkage, optimal_ordering=True))
    return order


def _bisected(covariance: Matrix, names: list[str]) -> Vector:
    """The weights within one cluster, which sum to 1."""
    if len(names) == 1:
        return np.ones(1)
    left = slice(len(names) // 2)
    right = slice(len(names) // 2, None)
    left_variance = _cluster_variance(covariance[left, left])
    right_variance = _cluster_variance(covariance[right, right])
    both = left_variance + right_variance
    if not both:
        raise NoSolution(
            f"Both halves of the cluster {listed(names)} hedge themselves perfectly, so their variances give no "
            "split. Leave out one side of each hedge, or shrink the covariance."
        )
    left_weights = right_variance / both * _bisected(covariance[left, left], names[left])
    right_weights = left_variance / both * _bisected(covariance[right, right], names[right])
    return np.concatenate([left_weights, right_weights])


def _cluster_variance(covariance: Matrix) -> float:
    """Of the inverse-variance portfolio; 0 if it is only rounding."""
    variances = covariance.diagonal()
    weights = 1 / variances / (1 / variances).sum()
    variance = float(weights @ covariance @ weights)
    return variance if variance > RISKLESS * (weights @ np.sqrt(variances)) ** 2 else 0.0
