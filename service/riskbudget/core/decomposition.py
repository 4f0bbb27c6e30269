"""Where a portfolio's risk comes from, and how concentrated it is."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from riskbudget.core.arrays import TINY, Matrix, Vector, where
from riskbudget.core.measures import VOLATILITY, Measure
from riskbudget.core.risk_models import DUST, FactorRisk, RiskModel

# Rounding leaves about 1e-16 of the terms that a risk is summed from, and a solver's own dust 1e-13. What is below
# this share of them is no risk, and its shares would be noise.
NOISE = 1e-12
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
    y = risk.times(weights)
    variance, undiversified = float(weights @ y), float(np.abs(weights) @ risk.volatilities)
    risky = variance > NOISE * undiversified**2 and not risk.is_cash(weights)
    volatility = variance**0.5 if risky else 0.0
    if measure.is_quadratic:
        marginal = y / volatility if risky else None
    elif marginal is None:
        marginal = measure.marginal(risk, weights)
    contributions = np.zeros(len(weights)) if marginal is None else weights * marginal + 0.0
    total = float(contributions.sum())
    terms = float(np.abs(contributions).sum()) + undiversified
    shared = risky if measure.is_quadratic else abs(total) > 1e3 * NOISE * terms
    return Decomposition(
        total,
        marginal,
        contributions,
        contributions / total if shared else None,
        y / variance if risky else None,
        volatility,
        undiversified / volatility if risky else None,
    )


def active_risk(risk: RiskModel, weights: Vector, benchmark: Vector) -> Decomposition:
    """The tracking error, and where it comes from. A portfolio that differs only by rounding has none."""
    active = weights - benchmark
    return decompose(risk, active * (np.abs(active).sum() > DUST * np.abs(weights).sum()))


def risk_shares(risk: RiskModel, weights: Vector) -> Vector:
    contributions = weights * risk.times(weights)
    return contributions / float(contributions.sum())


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
    total, undiversified = float(parts.sum()), float(np.abs(exposures) @ np.sqrt(least.diagonal()))
    return parts / total + 0.0 if total > NOISE * undiversified**2 else None


def gini(values: Vector) -> float | None:
    """ΣᵢΣⱼ|xᵢ − xⱼ| / (2nΣx), of the absolute values."""
    ordered, size = np.sort(np.abs(values)), len(values)
    total = float(ordered.sum())
    return max(0.0, float(np.arange(1.0 - size, size, 2) @ ordered) / (size * total)) if total else None


def effective_assets(weights: Vector) -> float | None:
    gross = float(np.abs(weights).sum())
    return 1 / float(np.square(weights / gross).sum()) if gross else None
