"""Derivatives of functions of the variance contributions c = x∘Σx, for the non-convex methods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.lazy import cached_property

# Most limits name one asset. With fewer entries than this, a dense product is still the quicker.
SPARSE_FROM = 10_000


class Contributions:
    """c and its Jacobian at one point, with the chain rule from c back to x."""

    def __init__(self, covariance: Matrix, x: Vector) -> None:
        self.covariance = covariance
        self.y = covariance @ x
        self.values = x * self.y
        self.variance = float(self.values.sum())
        self.jacobian = x[:, None] * covariance
        np.einsum("ii->i", self.jacobian)[:] += self.y

    @property
    def log_variance_gradient(self) -> Vector:
        return 2 * self.y / self.variance

    def hessian(self, coefficients: Vector, through_variance: Vector) -> Matrix:
        """The Hessian of coefficientsᵀc, less uvᵀ + vuᵀ with u = `through_variance` and v = ∇log Σc.

        The second part is what the quotient rule adds when a function of c is divided by a power of the variance.
        """
        hessian: Matrix = np.add.outer(coefficients, coefficients)
        hessian *= self.covariance
        pair = np.array([through_variance, self.log_variance_gradient])
        hessian -= pair.T @ pair[::-1].copy()
        return hessian

    def volatility_derivatives(self, multiple: float) -> tuple[Vector, Matrix]:
        """The gradient and the Hessian of multiple·σ."""
        hessian = np.outer(self.y, -self.y / self.variance)
        hessian += self.covariance
        hessian *= multiple / self.variance**0.5
        return multiple / self.variance**0.5 * self.y, hessian


@dataclass(frozen=True)
class ShareLimits:
    """members·shares(x) ≤ limits, where shares = c/Σc. A floor is a row of negative members."""

    covariance: Matrix
    members: Matrix
    limits: Vector

    def __len__(self) -> int:
        return len(self.limits)

    @cached_property
    def _members(self) -> Any:
        return self.members if self.members.size < SPARSE_FROM else sparse.csr_array(self.members)

    def excess(self, x: Vector) -> Vector:
        """How far each row is above its limit."""
        contributions = x * (self.covariance @ x)
        excess: Vector = self._members @ contributions / float(contributions.sum()) - self.limits
        return excess

    def jacobian(self, at: Contributions) -> Matrix:
        """The Jacobian of `excess`."""
        jacobian: Matrix = self._members @ at.jacobian
        jacobian -= np.outer(self._members @ at.values, at.log_variance_gradient)
        jacobian /= at.variance
        return jacobian

    def hessian(self, at: Contributions, duals: Vector) -> Matrix:
        """The Hessian of dualsᵀexcess."""
        by_asset = duals @ self._members
        coefficients = (by_asset - by_asset @ at.values / at.variance) / at.variance
        return at.hessian(coefficients, coefficients @ at.jacobian)
