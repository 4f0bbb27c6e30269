"""The deepest drawdown."""

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.measures.drawdowns import DrawdownMeasure
from riskbudget.core.measures.scenarios import PRICE_OF_A_MAXIMUM, tail_weighting
from riskbudget.core.risk_models import RiskModel


class MaxDrawdown(DrawdownMeasure):
    name = "max_drawdown"

    def depth_weighting(self, depths: Vector) -> Vector:
        return tail_weighting(depths, 1.0)

    def depth_breach(self, p: Vector) -> float:
        """The set is Σp ≤ 1."""
        return max(float(p.sum()) - 1, 0.0)

    def program(self, risk: RiskModel, region: Region) -> Program:
        return self.depths_beyond_threshold(risk, region, PRICE_OF_A_MAXIMUM)
