"""A floor on the return, net of costs, and the pair of targets that the mean-variance methods take."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints.limit import FigureLimit
from riskbudget.core.constraints.trading import Distance, Pieces
from riskbudget.core.constraints.volatility import MaxVolatility
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.risk_models import RiskModel


@dataclass(frozen=True)
class NetReturn:
    """cash_rate + excessᵀw − costs(w). With excess = μ − cash_rate, what is not invested earns that rate."""

    excess: Vector
    cash_rate: float = 0.0
    costs: Distance | None = None

    @property
    def unit(self) -> float:
        return float(np.abs(self.excess).max()) or 1.0

    def of(self, weights: Vector) -> float:
        return self.cash_rate + float(self.excess @ weights) - (0.0 if self.costs is None else self.costs.of(weights))

    def negated(self, region: Region) -> Pieces:
        if self.costs is None:
            return Pieces(-self.excess, -self.cash_rate, None)
        linear, constant, hinges = self.costs.pieces(region)
        return Pieces(linear - self.excess, constant - self.cash_rate, hinges)

    def highest(self, risk: RiskModel, region: Region) -> Program:
        linear, _, hinges = self.negated(region)
        return Program(risk, region, linear=linear, hinges=hinges)

    def flipped(self, signs: Vector) -> "NetReturn":
        return NetReturn(self.excess * signs, self.cash_rate, None if self.costs is None else self.costs.flipped(signs))

    def snap(self, weights: Vector) -> Vector:
        return weights if self.costs is None else self.costs.snap(weights)


@dataclass(frozen=True)
class MinReturn(FigureLimit):
    earned: NetReturn
    kind, side = "min_return", "min"

    @property
    def unit(self) -> float:
        return self.earned.unit

    def figure(self, weights: Vector) -> float:
        return self.earned.of(weights)

    def restrict(self, region: Region) -> Region:
        linear, constant, hinges = self.earned.negated(region)
        return region.with_row(-linear, self.limit + constant, less=hinges)

    def best(self, risk: RiskModel, region: Region) -> Program:
        return self.earned.highest(risk, region)

    def flipped(self, signs: Vector) -> Self:
        return replace(self, earned=self.earned.flipped(signs))

    def snap(self, weights: Vector) -> Vector:
        return self.earned.snap(weights)


@dataclass(frozen=True)
class Targets:
    """A floor on the net return and a cap on the volatility, each optional."""

    returns: Vector | None = None
    min_return: float | None = None
    max_volatility: float | None = None
    cash_rate: float = 0.0
    costs: Distance | None = None

    @property
    def earned(self) -> NetReturn:
        assert self.returns is not None
        return NetReturn(self.returns - self.cash_rate, self.cash_rate, self.costs)

    @property
    def floor(self) -> tuple[FigureLimit, ...]:
        return () if self.min_return is None else (MinReturn(self.min_return, self.earned),)

    def cap_on(self, risk: RiskModel) -> tuple[FigureLimit, ...]:
        return () if self.max_volatility is None else (MaxVolatility(self.max_volatility, risk, np.zeros(len(risk))),)

    def limits(self, risk: RiskModel) -> tuple[FigureLimit, ...]:
        return (*self.floor, *self.cap_on(risk))

    def room(self, risk: RiskModel, weights: Vector) -> dict[str, float]:
        return {limit.kind: float(limit.room(weights)[0]) for limit in self.limits(risk)}

    def flipped(self, signs: Vector) -> "Targets":
        if self.returns is None:
            return self
        earned = self.earned.flipped(signs)
        return replace(self, returns=earned.excess + self.cash_rate, costs=earned.costs)

    def noted_on(self, found: Allocation) -> Allocation:
        return replace(found, targets={"min_return": self.min_return, "max_volatility": self.max_volatility})
