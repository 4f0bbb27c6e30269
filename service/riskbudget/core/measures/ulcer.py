"""The ulcer index: the root mean square of the drawdowns."""

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Hinges, Program, Region
from riskbudget.core.measures.drawdowns import DrawdownMeasure
from riskbudget.core.risk_models import RiskModel


class Ulcer(DrawdownMeasure):
    name = "ulcer"
    degree = 2

    def depth_weighting(self, depths: Vector) -> Vector:
        return depths / (float(np.sqrt(depths @ depths * len(depths))) or 1.0)

    def depth_breach(self, p: Vector) -> float:
        """The set is ‖p‖ ≤ 1/√T."""
        return max(float(np.sqrt(p @ p * len(p))) - 1, 0.0)

    def program(self, risk: RiskModel, region: Region) -> Program:
        count = len(self.losses)
        depths = Hinges(self.losses, np.zeros(count), np.zeros(count), squared=1 / count, parents=np.arange(count) - 1)
        return Program(risk, region, hinges=depths)
