"""What every risk measure can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from riskbudget.core.arrays import LEAST_SIZE, Indices, Matrix, Vector
from riskbudget.core.convex.program import Point, Program, Region
from riskbudget.core.risk_models import RiskModel


class Witness(NamedTuple):
    """The marginal risks that a solver's duals claim, and how far they are from being a subgradient."""

    marginal: Vector
    error: float = 0.0


@dataclass(frozen=True)
class Measure(ABC):
    """A convex R that is homogeneous of degree one, so that R(w) = w·marginal. Losses are positive.

    `returns` are the scenarios, oldest first, or for a measure that has none, the expected returns if known.
    """

    returns: Matrix | None = None
    confidence: float = 0.95

    name: ClassVar[str]
    takes_confidence: ClassVar[bool] = False
    on_scenarios: ClassVar[bool] = False
    # The order of the scenarios matters.
    in_sequence: ClassVar[bool] = False
    # It sees no risk in a constant return, of whatever size.
    is_deviation: ClassVar[bool] = False
    # It has a gradient, as the fixed-point iteration needs.
    is_smooth: ClassVar[bool] = False
    # Its program is ½xᵀΣx and nothing more, which quicker algorithms serve.
    is_quadratic: ClassVar[bool] = False
    # Its program minimises Rᵈ/d. Under a logarithmic barrier, that has the same minimisers as R up to scale.
    degree: ClassVar[int] = 1

    @abstractmethod
    def marginal(self, risk: RiskModel, weights: Vector) -> Vector:
        """A subgradient."""

    @abstractmethod
    def program(self, risk: RiskModel, region: Region) -> Program:
        """Minimises the measure over the region."""

    def value(self, risk: RiskModel, weights: Vector) -> float:
        """R(w), by Euler's theorem."""
        return float(weights @ self.marginal(risk, weights))

    def witness(self, risk: RiskModel, weights: Vector, point: Point) -> Witness:
        """The marginal risks under which a solver's answer is optimal.

        `point` solves this measure's program, with x a multiple of the weights. At a kink there are many subgradients,
        and the point's duals say which one.
        """
        return Witness(self.marginal(risk, weights))

    def mapped(self, keep: Indices, signs: Vector | float = 1.0) -> Self:
        """On some of the assets, each multiplied by its sign."""
        return self if self.returns is None else replace(self, returns=self.returns[..., keep] * signs)

    def size(self, risk: RiskModel, weights: Vector) -> float:
        """The risk, or a positive stand-in of its units."""
        return max(self.value(risk, weights), LEAST_SIZE * float(np.abs(weights) @ risk.divisors))
