"""How much may be held in all."""

from dataclasses import dataclass

import numpy as np

from riskbudget.core.allocation import Binding
from riskbudget.core.arrays import Vector, gross_of, sum_of
from riskbudget.core.constraints.limit import Limit, Namer


@dataclass(frozen=True)
class TotalWeight(Limit):
    """least ≤ Σw ≤ most, or with `of_sizes`, the same of Σ|w|."""

    least: float
    most: float
    of_sizes: bool = False

    @property
    def thresholds(self) -> Vector:
        return np.array([self.least, self.most])

    def figure(self, weights: Vector) -> float:
        return gross_of(weights) if self.of_sizes else sum_of(weights)

    def figures(self, weights: Vector) -> Vector:
        return np.full(2, self.figure(weights))

    def room(self, weights: Vector) -> Vector:
        total = self.figure(weights)
        return np.array([total - self.least, self.most - total])

    def label(self, condition: int, name: Namer) -> Binding:
        return Binding("total_weight", None, "max" if condition else "min")
