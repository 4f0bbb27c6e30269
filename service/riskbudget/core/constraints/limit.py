"""What every limit of a mandate can do: measure itself and name itself. A convex one also compiles itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np

from riskbudget.core.allocation import Binding
from riskbudget.core.arrays import Vector, where
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.risk_models import RiskModel

# An asset's name, from its position.
Namer: TypeAlias = Callable[[int], str]


class Limit(ABC):
    """One or more conditions on the final weights, each of which holds a figure above or below a threshold."""

    @property
    @abstractmethod
    def thresholds(self) -> Vector:
        """One for each condition, in the caller's units. Infinite where the caller set none."""

    @abstractmethod
    def figures(self, weights: Vector) -> Vector:
        """What each threshold is compared with."""

    @abstractmethod
    def room(self, weights: Vector) -> Vector:
        """How far the weights are inside each condition, free of units. Negative if they are outside."""

    @abstractmethod
    def label(self, condition: int, name: Namer) -> Binding:
        """How a reply names one condition, given its position in `thresholds`."""

    def tight(self, weights: Vector, below: float) -> dict[int, float]:
        """The room in each condition that has less than `below`, or NaN, by its position in `thresholds`."""
        room = self.room(weights)
        return {at: room.item(at) for at in where(~(room >= below))}


class ConvexLimit(Limit):
    """A limit that any method can take, as part of its region."""

    @abstractmethod
    def restrict(self, region: Region) -> Region:
        """The region with this limit in it."""

    @abstractmethod
    def flipped(self, signs: Vector) -> Self:
        """The same limit on the sizes |w| = signs∘w."""

    def snap(self, weights: Vector) -> Vector:
        """Put a weight that is on a bound or a kink, but for rounding, exactly on it."""
        return weights


@dataclass(frozen=True)
class FigureLimit(ConvexLimit):
    """A limit on one figure of the whole portfolio. `kind` is its field, and `best_name` its name in `attainable`."""

    limit: float
    kind: ClassVar[str]
    side: ClassVar[Literal["min", "max"]] = "max"
    best_name: ClassVar[str | None] = None

    @abstractmethod
    def figure(self, weights: Vector) -> float:
        """What `limit` is compared with."""

    @abstractmethod
    def best(self, risk: RiskModel, region: Region) -> Program:
        """The program that takes the figure as far inside the limit as the region allows."""

    @property
    def unit(self) -> float:
        """What a breach is measured in."""
        return 1.0

    @property
    def thresholds(self) -> Vector:
        return np.array([self.limit])

    def figures(self, weights: Vector) -> Vector:
        return np.array([self.figure(weights)])

    def room(self, weights: Vector) -> Vector:
        return np.array([self.slack(weights)])

    def slack(self, weights: Vector) -> float:
        """The room in the one condition."""
        above = (self.figure(weights) - self.limit) / self.unit
        return above if self.side == "min" else 0.0 - above

    def tight(self, weights: Vector, below: float) -> dict[int, float]:
        slack = self.slack(weights)
        return {} if slack >= below else {0: slack}

    def label(self, condition: int, name: Namer) -> Binding:
        return Binding(self.kind, None, self.side)
