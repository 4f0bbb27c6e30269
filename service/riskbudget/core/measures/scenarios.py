"""What the measures on scenarios share. Each is the worst weighted loss, max qᵀL, over its own set of weightings q."""

from abc import abstractmethod

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.convex.program import Hinges, Point, Program, Region
from riskbudget.core.estimators import centred
from riskbudget.core.lazy import cached_property
from riskbudget.core.measures.measure import Measure, Witness
from riskbudget.core.risk_models import RiskModel

# Any price above 1 keeps every loss under the threshold, which is then the greatest of them.
PRICE_OF_A_MAXIMUM = 2.0
# A tail this near a whole count of periods is that count: (1 − 0.95) × 100 is not exactly 5.
WHOLE_PERIODS = 1e-9


class ScenarioMeasure(Measure):
    """A measure of the portfolio's losses in each period. A subclass states its set of weightings."""

    on_scenarios = True

    @cached_property
    def losses(self) -> Matrix:
        """Periods by assets. A deviation counts them from each asset's mean."""
        assert self.returns is not None
        return -centred(self.returns, self.returns.mean(axis=0)) if self.is_deviation else -self.returns

    @property
    def tail(self) -> float:
        """How many of the periods lie beyond the confidence, and at least the worst one."""
        return max(len(self.losses) * (1 - self.confidence), 1.0)

    @abstractmethod
    def weighting(self, loss: Vector) -> Vector:
        """A q that attains the maximum for a portfolio's losses."""

    @abstractmethod
    def breach(self, q: Vector) -> float:
        """How far q ≥ 0 lies outside the measure's set, as a share of the whole."""

    def claimed(self, point: Point) -> Vector:
        """The q in a solver's duals."""
        return point.hinges[0]

    def marginal(self, risk: RiskModel, weights: Vector) -> Vector:
        return self.weighting(self.losses @ weights) @ self.losses

    def witness(self, risk: RiskModel, weights: Vector, point: Point) -> Witness:
        """qᵀL is a subgradient just when q is in the set and attains the maximum."""
        # The program of a squared measure has duals R times as large.
        q = np.maximum(self.claimed(point), 0) / self.size(risk, point.x) ** (self.degree - 1)
        marginal = q @ self.losses
        shortfall = abs(self.value(risk, weights) - float(weights @ marginal)) / self.size(risk, weights)
        return Witness(marginal, max(self.breach(q), shortfall))

    def exact_witness(self, risk: RiskModel, weights: Vector, point: Point) -> Witness:
        """Where the measure is smooth, its own gradient, with how far the solver's is from it."""
        marginal = self.marginal(risk, weights)
        claimed = ScenarioMeasure.witness(self, risk, weights, point)
        distance = float(np.abs(weights * (marginal - claimed.marginal)).max()) / self.size(risk, weights)
        return Witness(marginal, max(claimed.error, distance))

    def typical(self, risk: RiskModel) -> float:
        """The unit of a threshold, so that as a variable it is about as large as Σx."""
        return self.size(risk, np.full(len(risk), 1 / len(risk)))

    def beyond_threshold(self, risk: RiskModel, region: Region, price: float) -> Program:
        """v + price·Σ max(0, Lₜ − v), after Rockafellar and Uryasev."""
        count = len(self.losses)
        unit = self.typical(risk)
        hinges = Hinges(np.column_stack([self.losses, np.full(count, -unit)]), np.zeros(count), np.full(count, price))
        return Program(risk, region, hinges=hinges, auxiliary=np.array([unit]))


def tail_weighting(loss: Vector, tail: float) -> Vector:
    """Equal weights on the worst `tail` periods. Those that tie at its edge share the rest, in any order."""
    edge = np.sort(loss)[-int(np.ceil(tail - WHOLE_PERIODS))]
    beyond = loss > edge
    tied = loss == edge
    q: Vector = (beyond + tied * (tail - beyond.sum()) / tied.sum()) / tail
    return q
