"""Caps on volatility: the portfolio's own, and that of its difference from a benchmark."""

import math
from dataclasses import dataclass, replace
from typing import Self

from riskbudget.core.arrays import Vector
from riskbudget.core.constraints.limit import FigureLimit
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.convex.region import Ball
from riskbudget.core.risk_models import RiskModel

# A limit below what cannot be tracked leaves no ball. The solver gets one of this share of the limit, and fails on it.
LEAST_RADIUS = 1e-6


@dataclass(frozen=True)
class _VolatilityLimit(FigureLimit):
    """σ(w − centre)² + untracked ≤ limit². It carries its own risk model, since a method may minimise another."""

    risk: RiskModel
    centre: Vector
    untracked: float = 0.0

    @property
    def radius(self) -> float:
        """The most for σ(w − centre)."""
        if not self.untracked:
            return self.limit
        return math.sqrt(max(self.limit**2 - self.untracked, (LEAST_RADIUS * self.limit) ** 2))

    @property
    def unit(self) -> float:
        return self.limit

    def figure(self, weights: Vector) -> float:
        return math.hypot(self.risk.volatility(weights - self.centre), math.sqrt(self.untracked))

    def restrict(self, region: Region) -> Region:
        return replace(region, balls=(*region.balls, Ball(self.risk, self.centre, self.radius)))

    def best(self, risk: RiskModel, region: Region) -> Program:
        linear = -self.risk.times(self.centre) if self.centre.any() else None
        return Program(self.risk, region, variance=1.0, linear=linear)

    def flipped(self, signs: Vector) -> Self:
        return replace(self, risk=self.risk.rescaled(signs), centre=self.centre * signs)


class MaxTrackingError(_VolatilityLimit):
    """The centre is the benchmark, or its replica among the assets that may be held."""

    kind = "max_tracking_error"
    best_name = "min_tracking_error"


class MaxVolatility(_VolatilityLimit):
    """The centre is 0."""

    kind = "max_volatility"


class TargetVolatility(MaxVolatility):
    """The same cap, where the total weight is what gives way to it."""

    kind = "target_volatility"
