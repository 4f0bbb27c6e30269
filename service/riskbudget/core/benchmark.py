"""A benchmark, which still counts in full when a portfolio may hold only some of its assets."""

import math
from dataclasses import dataclass

import numpy as np

from riskbudget.core.arrays import Indices, Vector
from riskbudget.core.lazy import cached_property
from riskbudget.core.risk_models import Hessian, RiskModel

# The replica is solved for with this share of each variance added, so that a singular Σ serves too. The error that
# this makes is then taken off again, in a few steps.
RIDGE = 1e-10
REFINEMENTS = 3


@dataclass(frozen=True)
class Benchmark:
    """For weights w on some assets, the squared tracking error is σ(w − replica)² + untracked.

    `weights` are the benchmark's own on those assets. `replica` is the portfolio of them that tracks it best, and
    `untracked` the variance that is left even then. On the whole market, the replica is the benchmark itself.
    A backtest's benchmark has no `risk`, since each rebalance estimates its own.
    """

    risk: RiskModel | None
    weights: Vector
    replica: Vector
    untracked: float = 0.0

    @classmethod
    def of(cls, weights: Vector, risk: RiskModel | None = None) -> "Benchmark":
        return cls(risk, weights, weights)

    def tracking_error(self, risk: RiskModel, weights: Vector) -> float:
        return math.hypot(risk.volatility(weights - self.replica), math.sqrt(self.untracked))

    def only(self, assets: Indices, their_risk: RiskModel) -> "Benchmark":
        """Complete the square in σ(w − b)² = wᵀΣw − 2wᵀΣb + bᵀΣb, for weights w on these assets alone."""
        inside = self.replica[assets]
        if np.count_nonzero(inside) == self._members:
            return Benchmark(their_risk, self.weights[assets], inside, self.untracked)
        covariances = self._covariances[assets]
        solve = their_risk.solver(Hessian(RIDGE * their_risk.divisors**2, 1.0))
        replica = inside
        for _ in range(REFINEMENTS):
            replica = replica + solve(covariances - their_risk.times(replica))
        left = self._variance - float(replica @ (2 * covariances - their_risk.times(replica)))
        return Benchmark(their_risk, self.weights[assets], replica, self.untracked + max(left, 0.0))

    def scaled(self, factor: float) -> "Benchmark":
        return Benchmark(self.risk, factor * self.weights, factor * self.replica, factor**2 * self.untracked)

    @cached_property
    def _members(self) -> int:
        return int(np.count_nonzero(self.replica))

    @cached_property
    def _covariances(self) -> Vector:
        """Each asset's with the benchmark. They are worked out once, however many accounts are cut from the market."""
        assert self.risk is not None
        return self.risk.times(self.replica)

    @cached_property
    def _variance(self) -> float:
        return float(self.replica @ self._covariances)
