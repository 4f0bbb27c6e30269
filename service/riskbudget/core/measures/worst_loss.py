"""The greatest loss in any period."""

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.measures.scenarios import PRICE_OF_A_MAXIMUM, ScenarioMeasure, tail_weighting
from riskbudget.core.risk_models import RiskModel


class WorstLoss(ScenarioMeasure):
    name = "worst_loss"

    def weighting(self, loss: Vector) -> Vector:
        return tail_weighting(loss, 1.0)

    def breach(self, q: Vector) -> float:
        """The set is Σq = 1."""
        return abs(float(q.sum()) - 1)

    def program(self, risk: RiskModel, region: Region) -> Program:
        return self.beyond_threshold(risk, region, PRICE_OF_A_MAXIMUM)
