"""Risk measures. Each is homogeneous of degree one, so the risk is weights·marginal. Losses are positive."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TypeAlias

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.estimators import centred
from riskbudget.core.risk_models import RiskModel


@dataclass(frozen=True)
class Parametric:
    """multiple·σ(x) − meansᵀx."""

    name: str = "volatility"
    multiple: float = 1.0
    means: Vector | None = None
    on_scenarios = False

    def marginal(self, risk: RiskModel, weights: Vector) -> Vector:
        """Where σ is zero it has no gradient, and this takes the subgradient 0."""
        y = risk.times(weights)
        of_sigma = 0 * y if risk.is_riskless(weights) else y * (self.multiple / np.sqrt(weights @ y))
        return of_sigma if self.means is None else of_sigma - self.means

    def mapped(self, keep: Indices, signs: Vector) -> "Parametric":
        return self if self.means is None else replace(self, means=self.means[keep] * signs)


@dataclass(frozen=True)
class Tail:
    """price·Σₜ max(0, lossesₜᵀx − v) + v, where v is 0, or with `threshold` is whatever makes this least."""

    name: str
    losses: Matrix
    price: float
    threshold: bool
    on_scenarios = True

    def marginal(self, risk: RiskModel, weights: Vector) -> Vector:
        """Scenarios that tie at the kink share its weight equally, so their order does not matter."""
        loss = self.losses @ weights
        if not self.threshold:
            halves: Vector = (np.sign(loss) + 1) / 2
            return self.price * halves @ self.losses
        count = min(1 / self.price, len(loss))
        edge = np.sort(loss)[-int(np.ceil(count - 1e-9))]
        beyond, tied = loss > edge, loss == edge
        marginal: Vector = self.price * (beyond + tied * (count - beyond.sum()) / tied.sum()) @ self.losses
        return marginal

    def mapped(self, keep: Indices, signs: Vector) -> "Tail":
        return replace(self, losses=self.losses[:, keep] * signs)


Measure: TypeAlias = Parametric | Tail
VOLATILITY = Parametric()


def gaussian_var(confidence: float, means: Vector | None = None) -> Parametric:
    return Parametric("gaussian_var", NormalDist().inv_cdf(confidence), means)


def gaussian_es(confidence: float, means: Vector | None = None) -> Parametric:
    normal = NormalDist()
    return Parametric("gaussian_es", normal.pdf(normal.inv_cdf(confidence)) / (1 - confidence), means)


def cvar(returns: Matrix, confidence: float) -> Tail:
    """The mean of the worst 1 − confidence of the scenarios, in Rockafellar and Uryasev's form."""
    return Tail("cvar", -returns, 1 / max(len(returns) * (1 - confidence), 1.0), threshold=True)


def mad(returns: Matrix) -> Tail:
    """The mean absolute deviation, which is twice the mean shortfall below the mean."""
    return Tail("mad", -centred(returns, returns.mean(axis=0)), 2 / len(returns), threshold=False)
