"""The loss e at which (1 − a)·mean(L − e)₊ = a·mean(e − L)₊, with a = 1 − confidence."""

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Point, Program, Region
from riskbudget.core.measures.scenarios import ScenarioMeasure
from riskbudget.core.risk_models import RiskModel


class Expectile(ScenarioMeasure):
    name = "expectile"
    takes_confidence = True

    @property
    def odds(self) -> float:
        """How many times as much a loss above e counts as one below."""
        return self.confidence / (1 - self.confidence)

    def weighting(self, loss: Vector) -> Vector:
        """e is the greatest mean that comes of counting the k worst losses `odds` times."""
        worst_first = np.sort(loss)[::-1]
        extra = self.odds - 1
        means = (loss.sum() + extra * worst_first.cumsum()) / (len(loss) + extra * np.arange(1, len(loss) + 1))
        q: Vector = 1.0 + extra * (loss > means.max())
        return q / float(q.sum())

    def breach(self, q: Vector) -> float:
        """The set is Σq = 1 with max q ≤ odds·min q."""
        return max(abs(float(q.sum()) - 1), float(q.max() - self.odds * q.min()) / (float(q.max()) or 1.0))

    def claimed(self, point: Point) -> Vector:
        count = len(self.losses)
        if self.odds > 1:
            return point.hinges[-1] + float(point.rows[-1]) / count
        return np.full(count, 1 / count)

    def program(self, risk: RiskModel, region: Region) -> Program:
        """The least e with e − mean L − (odds − 1)·mean(L − e)₊ ≥ 0. At even odds that is the mean loss."""
        if self.odds == 1:
            return Program(risk, region, linear=self.losses.mean(axis=0))
        program = self.beyond_threshold(risk, region, (self.odds - 1) / len(self.losses))
        region = region.with_row(-self.losses.mean(axis=0), 0.0, less=program.hinges)
        in_rows = np.zeros((len(region.rows), 1))
        in_rows[-1] = program.auxiliary
        return Program(risk, region, auxiliary=program.auxiliary, auxiliary_rows=in_rows)
