"""Where a portfolio's risk comes from, and how concentrated it is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from riskbudget.core.arrays import TINY, Matrix, Vector, dot, gross_of, sum_of, where
from riskbudget.core.benchmark import Benchmark
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.core.risk_models import NEGLIGIBLE_WEIGHT, FactorRisk, RiskModel

# Rounding leaves about 1e-16 of the terms that a risk is summed from, and a solver's own dust 1e-13. What is below
# this share of them is no risk, and its shares would be noise.
NO_RISK_BELOW = 1e-12
# Factors are dependent if the cosines between their loadings have an eigenvalue below this share of the largest.
DEPENDENT = 1e-13
# An asset with no specific variance is given this share of its variance, which is lost in rounding.
LEAST_SPECIFIC = 1e-18


@dataclass(frozen=True)
class Decomposition:
    """Euler's decomposition. What divides by a risk of zero is None."""

    total: float
    marginal: Vector | None
    contributions: Vector
    relative: Vector | None
    betas: Vector | None
    volatility: float
    diversification_ratio: float | None

    @property
    def gini(self) -> float | None:
        return None if self.relative is None else gini(self.contributions)


def decompose(
    risk: RiskModel, weights: Vector, measure: Measure = VOLATILITY, marginal: Vector | None = None
) -> Decomposition:
    """`marginal` picks the subgradient where the measure has a kink."""
    covariances = risk.times(weights)  # Each asset's, with the portfolio.
    variance = dot(weights, covariances)
    undiversified = dot(np.abs(weights), risk.volatilities)
    risky = variance > NO_RISK_BELOW * undiversified**2 and not risk.is_cash(weights)
    volatility = variance**0.5 if risky else 0.0
    if measure.is_quadratic:
        marginal = covariances / volatility if risky else None
    elif marginal is None:
        marginal = measure.marginal(risk, weights)
    contributions = np.zeros(len(weights)) if marginal is None else weights * marginal + 0.0
    total = sum_of(contributions)
    shared = risky
    if not measure.is_quadratic:
        terms = gross_of(contributions) + undiversified
        shared = abs(total) > 1e3 * NO_RISK_BELOW * terms
    return Decomposition(
        total,
        marginal,
        contributions,
        contributions / total if shared else None,
        covariances / variance if risky else None,
        volatility,
        undiversified / volatility if risky else None,
    )


class ActiveRisk(NamedTuple):
    """The tracking error, and each asset's share of its square. The rest is in assets that cannot be held."""

    tracking_error: float
    shares: Vector | None


def active_risk(risk: RiskModel, weights: Vector, benchmark: Benchmark) -> ActiveRisk:
    """A portfolio that differs from its benchmark only by rounding has none."""
    active = weights - benchmark.replica
    if benchmark.untracked:
        error = benchmark.tracking_error(risk, weights)
        return ActiveRisk(error, (weights - benchmark.weights) * risk.times(active) / error**2)
    if np.abs(active).sum() <= NEGLIGIBLE_WEIGHT * np.abs(weights).sum():
        return ActiveRisk(0.0, None)
    parts = decompose(risk, active)
    return ActiveRisk(parts.volatility, parts.relative)


def risk_shares(risk: RiskModel, weights: Vector) -> Vector:
    """Each asset's share of the variance, and so of the volatility."""
    contributions = weights * risk.times(weights)
    return contributions / sum_of(contributions)


def factor_shares(loadings: Matrix, factor_covariance: Matrix, weights: Vector, variance: float) -> Vector:
    """Each factor's share of the variance. What is left of 1 is specific."""
    exposures = weights @ loadings
    return exposures * (factor_covariance @ exposures) / variance


def dependent_factors(loadings: Matrix) -> list[int]:
    """Factors whose loadings combine to zero; none if the loadings are independent."""
    directions = loadings / np.maximum(np.linalg.norm(loadings, axis=0), TINY)
    values, vectors = np.linalg.eigh(directions.T @ directions)
    return where((np.square(vectors[:, 0]) > DEPENDENT) & (values[0] <= DEPENDENT * values[-1]))


def least_covariance(risk: RiskModel, loadings: Matrix, factor_covariance: Matrix) -> Matrix:
    """M = (BᵀΣ⁻¹B)⁻¹ for independent loadings B: eᵀMe is the least variance of a portfolio with the exposures e.

    With Σ = BFBᵀ + D it is F + (BᵀD⁻¹B)⁻¹, which takes linear time and holds for a singular Σ as well.
    """
    assert isinstance(risk, FactorRisk)
    rows = loadings / np.sqrt(np.maximum(risk.specific, LEAST_SPECIFIC * risk.divisors**2))[:, None]
    # Rows with no specific risk dwarf the rest, whose digits survive only in a pivoted QR with the largest rows first.
    triangle, order = linalg.qr(rows[np.argsort(-np.abs(rows).max(axis=1))], mode="r", pivoting=True)
    root: Matrix = linalg.solve_triangular(triangle[: len(order)], np.eye(len(order)))[np.argsort(order)]
    return factor_covariance + root @ root.T


def exposure_shares(least: Matrix, exposures: Vector) -> Vector | None:
    """eⱼ(Me)ⱼ/eᵀMe for M = `least`, which sum to 1. None if the exposures carry no risk."""
    parts = exposures * (least @ exposures)
    total = sum_of(parts)
    undiversified = float(np.abs(exposures) @ np.sqrt(least.diagonal()))
    return parts / total + 0.0 if total > NO_RISK_BELOW * undiversified**2 else None


def gini(values: Vector) -> float | None:
    """ΣᵢΣⱼ|xᵢ − xⱼ| / (2nΣx), of the absolute values."""
    size = len(values)
    ordered = np.abs(values)
    ordered.sort()
    total = sum_of(ordered)
    return max(0.0, dot(np.arange(1.0 - size, size, 2), ordered) / (size * total)) if total else None


def effective_assets(weights: Vector) -> float | None:
    """The inverse of Herfindahl's index: how many equal holdings would be as concentrated."""
    gross = gross_of(weights)
    if not gross:
        return None
    shares = weights / gross
    return 1 / dot(shares, shares)
