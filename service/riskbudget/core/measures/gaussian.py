"""Value at risk and expected shortfall of normal returns: multiple·σ(w) − μᵀw."""

from abc import abstractmethod
from statistics import NormalDist

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.measures.measure import Measure
from riskbudget.core.measures.volatility import Volatility
from riskbudget.core.risk_models import RiskModel


class _Gaussian(Measure):
    takes_confidence = is_smooth = True

    @property
    @abstractmethod
    def multiple(self) -> float:
        """The measure of a standard normal loss."""

    def marginal(self, risk: RiskModel, weights: Vector) -> Vector:
        of_sigma = self.multiple * Volatility().marginal(risk, weights)
        return of_sigma if self.returns is None else of_sigma - self.returns

    def program(self, risk: RiskModel, region: Region) -> Program:
        return Program(risk, region, volatility=self.multiple, linear=None if self.returns is None else -self.returns)


class GaussianVar(_Gaussian):
    name = "gaussian_var"

    @property
    def multiple(self) -> float:
        return NormalDist().inv_cdf(self.confidence)


class GaussianEs(_Gaussian):
    name = "gaussian_es"

    @property
    def multiple(self) -> float:
        return NormalDist().pdf(NormalDist().inv_cdf(self.confidence)) / (1 - self.confidence)
