"""What the measures of drawdown share. Drawdowns are uncompounded: D₀ = 0, and Dₜ = max(0, Dₜ₋₁ + Lₜ).

Each measure is max pᵀD over its own set of weightings p. Since Dₜ is the sum of the losses since the last peak, a
period's loss then has the weight qₜ = pₜ + qₜ₊₁ within a drawdown, and 0 at a peak.
"""

from abc import abstractmethod

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Hinges, Point, Program, Region
from riskbudget.core.measures.scenarios import ScenarioMeasure
from riskbudget.core.risk_models import RiskModel


class DrawdownMeasure(ScenarioMeasure):
    """A measure of the drawdowns, or depths, Dₜ. A subclass states its set of weightings p."""

    in_sequence = True

    @abstractmethod
    def depth_weighting(self, depths: Vector) -> Vector:
        """A p that attains the maximum."""

    @abstractmethod
    def depth_breach(self, p: Vector) -> float:
        """How far p ≥ 0 lies outside the measure's set, as a share of the whole."""

    def weighting(self, loss: Vector) -> Vector:
        lost = loss.cumsum()
        depths = lost - np.minimum.accumulate(np.minimum(lost, 0))
        p = self.depth_weighting(depths)
        # qₜ is the sum of p from t up to the next peak.
        from_here_on = np.append(p[::-1].cumsum()[::-1], 0.0)
        peaks = np.where(depths > 0, len(loss), np.arange(len(loss)))
        next_peak = np.minimum.accumulate(peaks[::-1])[::-1]
        q: Vector = from_here_on[:-1] - from_here_on[next_peak]
        return q

    def breach(self, q: Vector) -> float:
        """The least p that supports q is the fall from each qₜ to the next."""
        return self.depth_breach(np.maximum(q - np.append(q[1:], 0.0), 0))

    def claimed(self, point: Point) -> Vector:
        """The duals of the hinges that define each Dₜ, which come first in each period."""
        hinges_per_period = len(point.hinges[0]) // len(self.losses)
        return point.hinges[0][::hinges_per_period]

    def depths_beyond_threshold(self, risk: RiskModel, region: Region, price: float) -> Program:
        """v + price·Σ max(0, Dₜ − v). The hinges alternate: each Dₜ, then its excess over the threshold."""
        count, size = self.losses.shape
        unit = self.typical(risk)
        rows = np.zeros((2 * count, size + 1))
        prices = np.tile([0.0, price], count)
        rows[::2, :size] = self.losses
        rows[1::2, size] = -unit
        # Dₜ builds on Dₜ₋₁, two hinges back, and its excess on Dₜ, one back. The first has no parent.
        parents = np.maximum(np.arange(2 * count) - np.tile([2, 1], count), -1)
        hinges = Hinges(rows, np.zeros(2 * count), prices, parents=parents)
        return Program(risk, region, hinges=hinges, auxiliary=np.array([unit]))
