"""The root mean square of the shortfalls below the mean, dividing by T − 1."""

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Hinges, Point, Program, Region
from riskbudget.core.measures.measure import Witness
from riskbudget.core.measures.scenarios import ScenarioMeasure
from riskbudget.core.risk_models import RiskModel


class SemiDeviation(ScenarioMeasure):
    name = "semi_deviation"
    degree = 2
    is_deviation = is_smooth = True

    def weighting(self, loss: Vector) -> Vector:
        shortfalls = np.maximum(loss, 0)
        length = float(np.linalg.norm(shortfalls)) * float((len(loss) - 1) ** 0.5)
        return shortfalls / (length or 1.0)

    def breach(self, q: Vector) -> float:
        """The set is ‖q‖ ≤ 1/√(T − 1)."""
        return max(float(np.sqrt(q @ q * (len(q) - 1))) - 1, 0.0)

    def witness(self, risk: RiskModel, weights: Vector, point: Point) -> Witness:
        return self.exact_witness(risk, weights, point)

    def program(self, risk: RiskModel, region: Region) -> Program:
        count = len(self.losses)
        zeros = np.zeros(count)
        return Program(risk, region, hinges=Hinges(self.losses, zeros, zeros, squared=1 / (count - 1)))
