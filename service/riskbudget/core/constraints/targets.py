"""A floor on the return, net of costs, and the pair of targets that the mean-variance methods take."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Vector, dot, greatest_of
from riskbudget.core.constraints.limit import FigureLimit
from riskbudget.core.constraints.trading import Distance, Pieces
from riskbudget.core.constraints.volatility import MaxVolatility
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.lazy import cached_property
from riskbudget.core.risk_models import RiskModel


@dataclass(frozen=True)
class NetReturn:
    """cash_rate + excessᵀw − costs(w). With excess = μ − cash_rate, what is not invested earns that rate."""

    excess: Vector
    cash_rate: float = 0.0
    costs: Distance | None = None

    @cached_property
    def unit(self) -> float:
        """The size of a return, in which a miss of the target is measured."""
        return greatest_of(np.abs(self.excess)) or 1.0

    def of(self, weights: Vector) -> float:
        costs = 0.0 if self.costs is None else self.costs.of(weights)
        return self.cash_rate + dot(self.excess, weights) - costs

    def negated(self, region: Region) -> Pieces:
        """Minus the net return, which is convex, in the form that a program takes."""
        if self.costs is None:
            return Pieces(-self.excess, -self.cash_rate, None)
        linear, constant, hinges = self.costs.pieces(region)
        return Pieces(linear - self.excess, constant - self.cash_rate, hinges)

    def highest(self, risk: RiskModel, region: Region) -> Program:
        """The program that maximises the net return over the region."""
        linear, _, hinges = self.negated(region)
        return Program(risk, region, linear=linear, hinges=hinges)

    def flipped(self, signs: Vector) -> "NetReturn":
        """The same return, as a function of the sizes |w| = signs∘w."""
        return NetReturn(self.excess * signs, self.cash_rate, None if self.costs is None else self.costs.flipped(signs))

    def snap(self, weights: Vector) -> Vector:
        return weights if self.costs is None else self.costs.snap(weights)


@dataclass(frozen=True)
class MinReturn(FigureLimit):
    """earned(w) ≥ limit."""

    earned: NetReturn
    kind = "min_return"
    side = "min"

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

    @cached_property
    def earned(self) -> NetReturn:
        assert self.returns is not None
        return NetReturn(self.returns - self.cash_rate, self.cash_rate, self.costs)

    @cached_property
    def floor(self) -> tuple[FigureLimit, ...]:
        """The return target as a limit, if it is set."""
        return () if self.min_return is None else (MinReturn(self.min_return, self.earned),)

    def cap_on(self, risk: RiskModel) -> tuple[FigureLimit, ...]:
        """The volatility target as a limit, if it is set."""
        return () if self.max_volatility is None else (MaxVolatility(self.max_volatility, risk, np.zeros(len(risk))),)

    def limits(self, risk: RiskModel) -> tuple[FigureLimit, ...]:
        return (*self.floor, *self.cap_on(risk))

    def room(self, risk: RiskModel, weights: Vector) -> dict[str, float]:
        """How far the weights are inside each target that is set, by its field."""
        return {limit.kind: limit.slack(weights) for limit in self.limits(risk)}

    def flipped(self, signs: Vector) -> "Targets":
        if self.returns is None:
            return self
        earned = self.earned.flipped(signs)
        return replace(self, returns=earned.excess + self.cash_rate, costs=earned.costs)

    @property
    def levels(self) -> dict[str, float | None]:
        """As a reply records them."""
        return {"min_return": self.min_return, "max_volatility": self.max_volatility}

    def noted_on(self, found: Allocation) -> Allocation:
        """The answer, with these targets recorded for the reply."""
        return replace(found, targets=self.levels)
