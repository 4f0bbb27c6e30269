"""Floors and caps on shares of the risk. A portfolio with no risk has no shares, and meets them all."""

from dataclasses import dataclass

import numpy as np

from riskbudget.core.allocation import Binding
from riskbudget.core.arrays import Matrix, Vector, sum_of
from riskbudget.core.constraints.limit import Limit, Namer
from riskbudget.core.risk_models import RiskModel


def _shares(risk: RiskModel, weights: Vector) -> Vector:
    """NaN where there is no risk to share."""
    contributions = weights * risk.times(weights)
    variance = sum_of(contributions)
    return contributions / variance if variance > 0 else np.full(len(weights), np.nan)


@dataclass(frozen=True)
class ShareFloors(Limit):
    """Each asset's share of the risk is at least its floor. A floor of 0 is no floor."""

    risk: RiskModel
    floors: Vector

    @property
    def thresholds(self) -> Vector:
        return np.where(self.floors > 0, self.floors, -np.inf)

    def figures(self, weights: Vector) -> Vector:
        return _shares(self.risk, weights)

    def room(self, weights: Vector) -> Vector:
        return np.fmin(self.figures(weights) - self.thresholds, np.inf)  # fmin turns NaN into endless room.

    def label(self, condition: int, name: Namer) -> Binding:
        return Binding("min_budgets", name(condition), "min")


@dataclass(frozen=True)
class ShareCaps(Limit):
    """members·shares ≤ caps. Each row is one asset or one group, and `labels` says which."""

    risk: RiskModel
    members: Matrix
    caps: Vector
    labels: tuple[Binding, ...]

    @property
    def thresholds(self) -> Vector:
        return self.caps

    def figures(self, weights: Vector) -> Vector:
        return self.members @ _shares(self.risk, weights)

    def room(self, weights: Vector) -> Vector:
        return np.fmin(self.caps - self.figures(weights), np.inf)

    def label(self, condition: int, name: Namer) -> Binding:
        return self.labels[condition]
