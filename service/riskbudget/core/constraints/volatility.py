"""Caps on volatility: the portfolio's own, and that of its difference from a benchmark."""

from dataclasses import dataclass, replace
from typing import Self

from riskbudget.core.arrays import Vector
from riskbudget.core.constraints.limit import FigureLimit
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.convex.region import Ball
from riskbudget.core.risk_models import RiskModel


@dataclass(frozen=True)
class _VolatilityLimit(FigureLimit):
    """σ(w − centre) ≤ limit. It carries its own risk model, since a method may minimise another."""

    risk: RiskModel
    centre: Vector

    @property
    def unit(self) -> float:
        return self.limit

    def figure(self, weights: Vector) -> float:
        return self.risk.volatility(weights - self.centre)

    def restrict(self, region: Region) -> Region:
        return replace(region, balls=(*region.balls, Ball(self.risk, self.centre, self.limit)))

    def best(self, risk: RiskModel, region: Region) -> Program:
        linear = -self.risk.times(self.centre) if self.centre.any() else None
        return Program(self.risk, region, variance=1.0, linear=linear)

    def flipped(self, signs: Vector) -> Self:
        return replace(self, risk=self.risk.rescaled(signs), centre=self.centre * signs)


class MaxTrackingError(_VolatilityLimit):
    """The centre is the benchmark."""

    kind, best_name = "max_tracking_error", "min_tracking_error"


class MaxVolatility(_VolatilityLimit):
    """The centre is 0."""

    kind = "max_volatility"


class TargetVolatility(MaxVolatility):
    """The same cap, where the total weight is what gives way to it."""

    kind = "target_volatility"
