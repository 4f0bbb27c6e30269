"""A program's inequalities c ≥ 0, in blocks that know their own derivatives.

Throughout: x are the weights, y = Σx, σ is their volatility, and J is a block's Jacobian. An inequality's `weight`
in the Newton matrix is its dual over its slack.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from riskbudget.core.arrays import LEAST_SIZE, Indices, Matrix, Vector
from riskbudget.core.convex.program import Exponentials
from riskbudget.core.convex.region import Ball
from riskbudget.core.risk_models import Hessian, RiskModel


class Iterate(NamedTuple):
    """`variables` are x followed by the auxiliary ones. `magnitudes` and `unit` are as `Region` has them."""

    variables: Vector
    x: Vector
    y: Vector
    sigma: float
    magnitudes: Vector
    unit: float


class InequalityBlock(Protocol):
    """Concave functions of the first `width` variables, at the iterate last given to `evaluate`."""

    width: int

    def evaluate(self, at: Iterate) -> tuple[Vector, Vector]:
        """c, and the size against which an error in each entry is judged."""

    def jacobian_times(self, step: Vector) -> Vector:
        """J·step."""

    def transpose_times(self, duals: Vector) -> Vector:
        """Jᵀ·duals."""

    def add_to(self, hessian: Hessian, duals: Vector, weights: Vector) -> None:
        """Add Jᵀ·diag(weights)·J − Σ dualsᵢ∇²cᵢ."""


class VariableBounds:
    """sign·(x[index] − offset), with the offsets multiplied by Σx if `homogeneous`."""

    def __init__(self, width: int, index: Indices, sign: Vector, offset: Vector, homogeneous: bool) -> None:
        self.width = width
        self.index = index
        self.sign = sign
        self.offset = offset
        self.homogeneous = homogeneous and bool(offset.any())

    def evaluate(self, at: Iterate) -> tuple[Vector, Vector]:
        return self.sign * (at.x[self.index] - self.offset * at.unit), np.full(len(self.index), at.magnitudes.sum())

    def jacobian_times(self, step: Vector) -> Vector:
        picked: Vector = step[self.index]
        return self.sign * (picked - self.offset * step.sum() if self.homogeneous else picked)

    def transpose_times(self, duals: Vector) -> Vector:
        signed = self.sign * duals
        return self._by_asset(signed) - signed @ self.offset if self.homogeneous else self._by_asset(signed)

    def add_to(self, hessian: Hessian, duals: Vector, weights: Vector) -> None:
        hessian.diagonal += self._by_asset(weights)
        if self.homogeneous:
            mixed = 0.5 * weights @ self.offset**2 - self._by_asset(weights * self.offset)
            hessian.add_symmetrised(mixed, np.ones(self.width))

    def _by_asset(self, values: Vector) -> Vector:
        return np.bincount(self.index, values, self.width).astype(float, copy=False)


class Rows:
    """matrix·variables − limits."""

    def __init__(self, matrix: Matrix, limits: Vector) -> None:
        self.matrix = matrix
        self.limits = limits
        self.width = matrix.shape[1]
        self.magnitudes = np.abs(matrix)
        # A row on assets that end at zero, or a row of zeros, still needs a size.
        largest = self.magnitudes.max(axis=1, initial=0.0)
        self.magnitudes += LEAST_SIZE * np.where(largest > 0, largest, 1.0)[:, None]

    def evaluate(self, at: Iterate) -> tuple[Vector, Vector]:
        sizes = np.concatenate([at.magnitudes, np.abs(at.variables[len(at.x) :])])
        return self.matrix @ at.variables - self.limits, self.magnitudes @ sizes

    def jacobian_times(self, step: Vector) -> Vector:
        return self.matrix @ step

    def transpose_times(self, duals: Vector) -> Vector:
        return duals @ self.matrix

    def add_to(self, hessian: Hessian, duals: Vector, weights: Vector) -> None:
        hessian.add_gram(self.matrix * np.sqrt(weights)[:, None])


class Entropy(Rows):
    """A program's exponentials, as v + z·log qₜ − Lₜ ≥ 0 with the dual qₜ, and last z ≥ 0.

    Where it binds, qₜ = exp((Lₜ − v)/z). Writing the condition in the duals keeps every exp from overflowing, and
    lets z reach 0, where these become the plain inequalities v ≥ Lₜ.
    """

    def __init__(self, term: Exponentials) -> None:
        count, size = term.losses.shape
        self.unit = term.unit
        matrix = np.zeros((count + 1, size + 2))
        matrix[:count, :size] = -term.losses
        matrix[:count, size] = term.unit
        matrix[count, -1] = term.unit
        super().__init__(matrix, np.zeros(count + 1))

    def tilt(self, duals: Vector) -> None:
        """Put log q into the column of z."""
        self.matrix[:-1, -1] = self.unit * np.log(duals[:-1])


class Floors:
    """xᵢyᵢ ≥ bᵢσ², as uᵢ + vᵢ − √((uᵢ − vᵢ)² + 4bᵢσ²) ≥ 0 with uᵢ = xᵢσᵢ and vᵢ = yᵢ/σᵢ.

    This form is concave and smooth everywhere, so a step cannot leave its domain. For a small floor it is close to
    2·min(uᵢ, vᵢ), nearly linear whether the asset is barely held or is a hedge. Row i of its Jacobian is
    by_xᵢ·eᵢ + by_yᵢ·Σᵢ − by_riskᵢ·y.
    """

    def __init__(self, risk: RiskModel, floors: Vector) -> None:
        self.risk = risk
        self.width = len(risk)
        self.index = np.flatnonzero(floors)
        self.floors = 4 * floors[self.index]
        self.scale = risk.volatilities[self.index]

    def evaluate(self, at: Iterate) -> tuple[Vector, Vector]:
        u = at.x[self.index] * self.scale
        v = at.y[self.index] / self.scale
        self.y = at.y
        self.difference = u - v
        self.floor_term = self.floors * at.sigma**2
        self.radius = np.sqrt(self.difference**2 + self.floor_term)
        # radius − |u − v|, without the cancellation that would lose a small floor.
        near = self.floor_term / (self.radius + np.abs(self.difference))
        low = near / self.radius
        high = 2 - near / self.radius
        self.by_x = np.where(self.difference > 0, low, high) * self.scale
        self.by_y = np.where(self.difference > 0, high, low) / self.scale
        self.by_risk = self.floors / self.radius
        values = 2 * np.minimum(u, v) - near
        sizes = near + LEAST_SIZE * at.sigma * (low + (self.difference > 0))
        return values, sizes

    def jacobian_times(self, step: Vector) -> Vector:
        change: Vector = self.by_x * step[self.index] + self.by_y * self.risk.times(step)[self.index]
        return change - self.by_risk * float(self.y @ step)

    def transpose_times(self, duals: Vector) -> Vector:
        through_y = self.risk.times(self._by_asset(duals * self.by_y))
        return self._by_asset(duals * self.by_x) + through_y - float(duals @ self.by_risk) * self.y

    def add_to(self, hessian: Hessian, duals: Vector, weights: Vector) -> None:
        of_difference = duals * self.floor_term / self.radius**3  # The root's second derivative in u − v.
        hessian.diagonal += self._by_asset(weights * self.by_x**2 + of_difference * self.scale**2)
        hessian.cross = self._by_asset(weights * self.by_x * self.by_y - of_difference)
        hessian.square = self._by_asset(weights * self.by_y**2 + of_difference / self.scale**2)
        hessian.multiple += float(duals @ self.by_risk)
        # Every remaining term has y as one factor. `mixed` gathers the other.
        weighted = weights * self.by_risk
        of_both = duals * self.by_risk * self.difference / self.radius**2
        mixed = 0.5 * float((weighted - duals * self.by_risk / self.radius) @ self.by_risk) * self.y
        mixed -= self._by_asset(weighted * self.by_x + of_both * self.scale)
        mixed -= self.risk.times(self._by_asset(weighted * self.by_y - of_both / self.scale))
        hessian.add_symmetrised(mixed, self.y)

    def to_product_form(self) -> Vector:
        """What turns these duals into those of xᵢyᵢ − bᵢσ² ≥ 0."""
        return 2 / self.radius

    def _by_asset(self, values: Vector) -> Vector:
        full = np.zeros(self.width)
        full[self.index] = values
        return full


class Cone:
    """A ball s ≤ ρ, with s = σ(x − centre), as 2ρ − √(2s² + 2ρ²) ≥ 0.

    ρ − s has a kink at the centre, which may well be the answer. This form is smooth there, and on the boundary has
    the same gradient, and so the same dual.
    """

    def __init__(self, ball: Ball, homogeneous: bool) -> None:
        self.ball = ball
        self.homogeneous = homogeneous
        self.of_centre = ball.risk.times(ball.centre)

    def evaluate(self, at: Iterate) -> tuple[float, float, Vector]:
        """The value, its size, and its gradient."""
        ball = self.ball
        offset = at.x - ball.centre * at.unit
        radius = ball.radius * at.unit
        slope = ball.risk.times(offset)
        self.norm = math.sqrt(max(float(offset @ slope), 0.0) / 2 + radius**2 / 2)
        if self.homogeneous:
            slope += radius * ball.radius - float(slope @ ball.centre)
        self.slope = slope / self.norm
        radius_slope = ball.radius if self.homogeneous else 0.0
        return 2 * (radius - self.norm), self.norm, 2 * radius_slope - self.slope

    def add_to(self, hessian: Hessian, risk: RiskModel, dual: float) -> None:
        """Add −dual·∇²c to a matrix whose own Σ is `risk`."""
        ball = self.ball
        factor = dual / self.norm
        if ball.risk is risk:
            hessian.multiple += factor
        else:
            ball.risk.add_to(hessian, factor)
        hessian.pairs.append((self.slope[None], -factor / 2 * self.slope[None]))
        if self.homogeneous:
            mixed = (float(ball.centre @ self.of_centre) + ball.radius**2) / 2 - self.of_centre
            hessian.add_symmetrised(factor * mixed, np.ones(len(mixed)))
