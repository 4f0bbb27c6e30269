"""Entropic value at risk: the least over z > 0 of z·log(Σexp(L/z) / tail), with tail = (1 − confidence)·T."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, softmax

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Exponentials, Point, Program, Region
from riskbudget.core.measures.measure import Witness
from riskbudget.core.measures.scenarios import PRICE_OF_A_MAXIMUM, ScenarioMeasure
from riskbudget.core.risk_models import RiskModel

# Below this share of the losses' range, z is as good as 0, where the measure has the worst loss's kinks.
KINK_BELOW_Z = 1e-4
# The bracket of log z, between weightings that are the worst loss's and nearly uniform.
LEAST_LOG_Z = -40
MOST_LOG_Z = 5
LOG_Z_TOLERANCE = 1e-14


class Evar(ScenarioMeasure):
    name = "evar"
    takes_confidence = is_smooth = True

    def weighting(self, loss: Vector) -> Vector:
        return self._tilted(loss)[0]

    def breach(self, q: Vector) -> float:
        """The set is Σq = 1 with an entropy of at least log(tail)."""
        return max(abs(float(q.sum()) - 1), float(np.log(self.tail) - entr(q).sum()) / np.log(len(q)))

    def claimed(self, point: Point) -> Vector:
        return point.exponentials if self.tail > 1 else point.hinges[0]

    def witness(self, risk: RiskModel, weights: Vector, point: Point) -> Witness:
        is_kinked = self._tilted(self.losses @ weights)[1] < KINK_BELOW_Z
        return super().witness(risk, weights, point) if is_kinked else self.exact_witness(risk, weights, point)

    def program(self, risk: RiskModel, region: Region) -> Program:
        """v − z·(1 + log tail) + z·Σexp((L − v)/z), whose least over v is the expression above."""
        if self.tail <= 1:
            return self.beyond_threshold(risk, region, PRICE_OF_A_MAXIMUM)
        unit = self.typical(risk)
        costs = unit * np.array([1, -1 - np.log(self.tail)])
        return Program(risk, region, auxiliary=costs, exponentials=Exponentials(self.losses, unit))

    def _tilted(self, loss: Vector) -> tuple[Vector, float]:
        """q ∝ exp(L/z) at the z where its entropy is log(tail), and z as a share of the losses' range."""
        below = (loss - loss.max()) / (float(np.ptp(loss)) or 1.0)

        def spare_entropy(log_z: float) -> float:
            return float(entr(softmax(below / np.exp(log_z))).sum() - np.log(self.tail))

        if spare_entropy(LEAST_LOG_Z) >= 0:
            return softmax(below / np.exp(LEAST_LOG_Z)), 0.0
        z = float(np.exp(brentq(spare_entropy, LEAST_LOG_Z, MOST_LOG_Z, xtol=LOG_Z_TOLERANCE)))
        return softmax(below / z), z
