"""Limits and costs that are sums of absolute values: turnover, gross weight, and the cost of trading."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.constraints.limit import FigureLimit
from riskbudget.core.convex.program import Hinges, Program, Region
from riskbudget.core.lazy import cached_property
from riskbudget.core.risk_models import RiskModel

# A trade below this weight is the solver's rounding.
NO_TRADE = 1e-9
# A tiny budget may call for a tinier weight still, so the trade must also be below this share of the holding.
NO_TRADE_SHARE = 1e-6


class Pieces(NamedTuple):
    """linearᵀw + constant + hinges(w), where a hinge is a priced term max(0, ·)."""

    linear: Vector
    constant: float
    hinges: Hinges | None


@dataclass(frozen=True)
class Distance:
    """Σ prices·|w − anchor|."""

    prices: Vector
    anchor: Vector

    def of(self, weights: Vector) -> float:
        return float(self.prices @ np.abs(weights - self.anchor))

    def pieces(self, region: Region) -> Pieces:
        """|d| = −d + 2·max(0, d). No hinge is needed where the bounds settle the sign of d."""
        rises = region.lower >= self.anchor
        linear = np.where(rises, self.prices, -self.prices)
        kinked = np.flatnonzero(~rises & (region.upper > self.anchor) & (self.prices > 0))
        hinges = Hinges(kinked, self.anchor[kinked], 2 * self.prices[kinked]) if len(kinked) else None
        return Pieces(linear, -float(linear @ self.anchor), hinges)

    def flipped(self, signs: Vector) -> "Distance":
        return Distance(self.prices, self.anchor * signs)

    def snap(self, weights: Vector) -> Vector:
        """Undo each trade that is only rounding."""
        reach = np.minimum(NO_TRADE, NO_TRADE_SHARE * np.abs(self.anchor))
        return np.where((np.abs(weights - self.anchor) <= reach) & (self.prices > 0), self.anchor, weights)


@dataclass(frozen=True)
class _DistanceLimit(FigureLimit):
    """Σ|w − anchor| + outside ≤ limit. `outside` is what an account's holdings beyond the risk model use up."""

    anchor: Vector
    outside: float = 0.0

    @cached_property
    def distance(self) -> Distance:
        return Distance(np.ones(len(self.anchor)), self.anchor)

    def figure(self, weights: Vector) -> float:
        return self.distance.of(weights) + self.outside

    def restrict(self, region: Region) -> Region:
        linear, constant, hinges = self.distance.pieces(region)
        return region.with_row(-linear, constant + self.outside - self.limit, less=hinges)

    def best(self, risk: RiskModel, region: Region) -> Program:
        linear, _, hinges = self.distance.pieces(region)
        return Program(risk, region, linear=linear, hinges=hinges)

    def flipped(self, signs: Vector) -> Self:
        return replace(self, anchor=self.anchor * signs)

    def snap(self, weights: Vector) -> Vector:
        return self.distance.snap(weights)


class MaxTurnover(_DistanceLimit):
    """The anchor is the current weights."""

    kind = "max_turnover"
    best_name = "min_turnover"

    def restrict(self, region: Region) -> Region:
        if self.limit == self.outside:
            return region.within(self.anchor, self.anchor)
        return super().restrict(region)


class MaxGross(_DistanceLimit):
    """The anchor is 0."""

    kind = "max_gross"

    def restrict(self, region: Region) -> Region:
        """Without shorts the gross weight is the total, which is checked against the limit beforehand."""
        return region if region.lower.min() >= 0 else super().restrict(region)
