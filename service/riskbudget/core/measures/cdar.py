"""Conditional drawdown at risk: the mean of the deepest 1 − confidence of the drawdowns."""

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.measures.drawdowns import DrawdownMeasure
from riskbudget.core.measures.scenarios import tail_weighting
from riskbudget.core.risk_models import RiskModel


class Cdar(DrawdownMeasure):
    name = "cdar"
    takes_confidence = True

    def depth_weighting(self, depths: Vector) -> Vector:
        return tail_weighting(depths, self.tail)

    def depth_breach(self, p: Vector) -> float:
        """The set is Σp ≤ 1 with p ≤ 1/tail."""
        return max(float(p.sum()) - 1, float(p.max()) * self.tail - 1, 0.0)

    def program(self, risk: RiskModel, region: Region) -> Program:
        return self.depths_beyond_threshold(risk, region, 1 / self.tail)
