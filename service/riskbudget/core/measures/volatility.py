"""σ(w) = √(wᵀΣw)."""

import numpy as np

from riskbudget.core.arrays import LEAST_SIZE, Vector, dot
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.measures.measure import Measure
from riskbudget.core.risk_models import RiskModel


class Volatility(Measure):
    name = "volatility"
    degree = 2
    is_deviation = is_smooth = is_quadratic = True

    def marginal(self, risk: RiskModel, weights: Vector) -> Vector:
        """Where σ is zero it has no gradient, and this takes the subgradient 0."""
        y = risk.times(weights)
        return np.zeros(len(y)) if risk.is_riskless(weights) else y / float(weights @ y) ** 0.5

    def value(self, risk: RiskModel, weights: Vector) -> float:
        return 0.0 if risk.is_riskless(weights) else risk.volatility(weights)

    def size(self, risk: RiskModel, weights: Vector) -> float:
        """The stand-in is far above any riskless portfolio's rounding, so that need not be looked for."""
        return max(risk.volatility(weights), LEAST_SIZE * dot(np.abs(weights), risk.divisors))

    def program(self, risk: RiskModel, region: Region) -> Program:
        return Program(risk, region, variance=1.0)
