"""Conditional value at risk: the mean loss in the worst 1 − confidence of the periods."""

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.measures.scenarios import ScenarioMeasure, tail_weighting
from riskbudget.core.risk_models import RiskModel


class Cvar(ScenarioMeasure):
    name = "cvar"
    takes_confidence = True

    def weighting(self, loss: Vector) -> Vector:
        return tail_weighting(loss, self.tail)

    def breach(self, q: Vector) -> float:
        """The set is Σq = 1 with q ≤ 1/tail."""
        return max(abs(float(q.sum()) - 1), float(q.max()) * self.tail - 1)

    def program(self, risk: RiskModel, region: Region) -> Program:
        return self.beyond_threshold(risk, region, 1 / self.tail)
