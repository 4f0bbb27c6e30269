"""Derivatives of functions of the variance contributions c = x∘Σx, for the non-convex methods."""

from dataclasses import dataclass

import numpy as np

from riskbudget.core.arrays import Matrix, Vector


class Contributions:
    """c and its Jacobian at one point, with the chain rule from c back to x."""

    def __init__(self, covariance: Matrix, x: Vector) -> None:
        self.covariance, self.y = covariance, covariance @ x
        self.values = x * self.y
        self.variance = float(self.values.sum())
        self.jacobian = x[:, None] * covariance + np.diag(self.y)

    def bending(self, slope: Vector) -> Matrix:
        """The Hessian of slopeᵀc."""
        bending: Matrix = np.add.outer(slope, slope) * self.covariance
        return bending

    def volatility_derivatives(self) -> tuple[Vector, Matrix]:
        sigma = self.variance**0.5
        gradient: Vector = self.y / sigma
        return gradient, (self.covariance - np.outer(gradient, gradient)) / sigma


@dataclass(frozen=True)
class ShareLimits:
    """members·shares(x) ≤ limits, where shares = c/Σc. A floor is a row of negative members."""

    covariance: Matrix
    members: Matrix
    limits: Vector

    def excess(self, x: Vector) -> Vector:
        contributions = x * (self.covariance @ x)
        return self.members @ contributions / float(contributions.sum()) - self.limits

    def derivatives(self, at: Contributions, multipliers: Vector) -> tuple[Matrix, Matrix]:
        """The Jacobian of the excesses, and the Hessian of multipliersᵀexcess."""
        levels = self.members @ at.values / at.variance
        slopes = (self.members - levels[:, None]) / at.variance
        jacobian = slopes @ at.jacobian
        twist = np.outer(multipliers @ jacobian, 2 * at.y / at.variance)
        return jacobian, at.bending(multipliers @ slopes) - twist - twist.T
