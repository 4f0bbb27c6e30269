"""The mean absolute deviation, which is twice the mean shortfall below the mean."""

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Hinges, Program, Region
from riskbudget.core.measures.scenarios import ScenarioMeasure
from riskbudget.core.risk_models import RiskModel


class Mad(ScenarioMeasure):
    name = "mad"
    is_deviation = True

    def weighting(self, loss: Vector) -> Vector:
        q: Vector = (np.sign(loss) + 1) / len(loss)
        return q

    def breach(self, q: Vector) -> float:
        """The set is q ≤ 2/T."""
        return max(float(q.max()) * len(q) / 2 - 1, 0.0)

    def program(self, risk: RiskModel, region: Region) -> Program:
        count = len(self.losses)
        return Program(risk, region, hinges=Hinges(self.losses, np.zeros(count), np.full(count, 2 / count)))
