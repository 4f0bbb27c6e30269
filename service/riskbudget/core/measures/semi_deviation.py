"""The root mean square of the shortfalls below the mean, dividing by T − 1."""

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Hinges, Point, Program, Region
from riskbudget.core.measures.measure import Witness
from riskbudget.core.measures.scenarios import ScenarioMeasure
from riskbudget.core.risk_models import RiskModel


class SemiDeviation(ScenarioMeasure):
    name, degree = "semi_deviation", 2
    is_deviation = is_smooth = True

    def weighting(self, loss: Vector) -> Vector:
        shortfalls = np.maximum(loss, 0)
        return shortfalls / (float(np.linalg.norm(shortfalls)) * float((len(loss) - 1) ** 0.5) or 1.0)

    def breach(self, q: Vector) -> float:
        """The set is ‖q‖ ≤ 1/√(T − 1)."""
        return max(float(np.sqrt(q @ q * (len(q) - 1))) - 1, 0.0)

    def witness(self, risk: RiskModel, weights: Vector, point: Point) -> Witness:
        return self.exact_witness(risk, weights, point)

    def program(self, risk: RiskModel, region: Region) -> Program:
        none = np.zeros(len(self.losses))
        return Program(risk, region, hinges=Hinges(self.losses, none, none, squared=1 / (len(none) - 1)))
