"""A program's inequalities c(x) ≥ 0, in blocks that know their own derivatives."""

from typing import Protocol

import numpy as np

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.risk_models import Curvature, RiskModel


class Block(Protocol):
    """Concave functions with Jacobian J, at the point last given to `move_to`."""

    def move_to(self, x: Vector, y: Vector, sigma: float) -> tuple[Vector, Vector]:
        """c(x), and the size against which an error in each entry is judged. y is Σx."""

    def along(self, dx: Vector) -> Vector:
        """J·dx."""

    def pull(self, multipliers: Vector) -> Vector:
        """Jᵀ·multipliers."""

    def bend(self, curvature: Curvature, multipliers: Vector, stiffness: Vector) -> None:
        """Add Jᵀ·diag(stiffness)·J − Σ multipliersᵢ∇²cᵢ."""


class Bounds:
    """sign·(x[index] − offset), with the offsets multiplied by Σx if `homogeneous`."""

    def __init__(self, size: int, index: Indices, sign: Vector, offset: Vector, homogeneous: bool) -> None:
        self.size, self.index, self.sign, self.offset = size, index, sign, offset
        self.homogeneous = homogeneous and bool(offset.any())
        self.ones = np.ones(len(index))

    def move_to(self, x: Vector, y: Vector, sigma: float) -> tuple[Vector, Vector]:
        offset = self.offset * x.sum() if self.homogeneous else self.offset
        return self.sign * (x[self.index] - offset), np.abs(x).sum() * self.ones

    def along(self, dx: Vector) -> Vector:
        picked: Vector = dx[self.index]
        return self.sign * (picked - self.offset * dx.sum() if self.homogeneous else picked)

    def pull(self, multipliers: Vector) -> Vector:
        signed = self.sign * multipliers
        return self._spread(signed) - signed @ self.offset if self.homogeneous else self._spread(signed)

    def bend(self, curvature: Curvature, multipliers: Vector, stiffness: Vector) -> None:
        curvature.diagonal += self._spread(stiffness)
        if self.homogeneous:
            edge = 0.5 * stiffness @ self.offset**2 - self._spread(stiffness * self.offset)
            rows = np.array([edge, np.ones(self.size)])
            curvature.pairs.append((rows, rows[::-1]))

    def _spread(self, values: Vector) -> Vector:
        return np.bincount(self.index, values, self.size).astype(float, copy=False)


class Rows:
    """matrix·x − limits."""

    def __init__(self, matrix: Matrix, limits: Vector) -> None:
        self.matrix, self.limits = matrix, limits
        self.magnitudes = np.abs(matrix)
        # A row on assets that end at zero, or a row of zeros, still needs a size.
        largest = self.magnitudes.max(axis=1, initial=0.0)
        self.magnitudes += 1e-3 * np.where(largest > 0, largest, 1.0)[:, None]

    def move_to(self, x: Vector, y: Vector, sigma: float) -> tuple[Vector, Vector]:
        return self.matrix @ x - self.limits, self.magnitudes @ np.abs(x)

    def along(self, dx: Vector) -> Vector:
        return self.matrix @ dx

    def pull(self, multipliers: Vector) -> Vector:
        return multipliers @ self.matrix

    def bend(self, curvature: Curvature, multipliers: Vector, stiffness: Vector) -> None:
        curvature.pairs.append((self.matrix, stiffness[:, None] * self.matrix))


class Floors:
    """xᵢyᵢ ≥ bᵢσ², as uᵢ + vᵢ − √((uᵢ − vᵢ)² + 4bᵢσ²) ≥ 0 with uᵢ = xᵢσᵢ and vᵢ = yᵢ/σᵢ.

    This form is concave and smooth everywhere, so a step cannot leave its domain. For a small floor it is
    close to 2·min(uᵢ, vᵢ), nearly linear whether the asset is barely held or is a hedge.
    """

    def __init__(self, risk: RiskModel, floors: Vector) -> None:
        self.risk = risk
        self.index = np.flatnonzero(floors)
        self.floors = 4 * floors[self.index]
        self.scale = risk.volatilities[self.index]

    def move_to(self, x: Vector, y: Vector, sigma: float) -> tuple[Vector, Vector]:
        u, v = x[self.index] * self.scale, y[self.index] / self.scale
        self.y, self.gap, self.lift = y, u - v, self.floors * sigma**2
        self.radius = np.sqrt(self.gap**2 + self.lift)
        # radius − |gap|, without the cancellation that would lose a small floor.
        near = self.lift / (self.radius + np.abs(self.gap))
        low, high = near / self.radius, 2 - near / self.radius
        self.by_x = np.where(self.gap > 0, low, high) * self.scale
        self.by_y = np.where(self.gap > 0, high, low) / self.scale
        self.by_risk = self.floors / self.radius
        return 2 * np.minimum(u, v) - near, near + 1e-3 * sigma * low + 1e-3 * sigma * (self.gap > 0)

    def along(self, dx: Vector) -> Vector:
        dy = self.risk.times(dx)
        change: Vector = self.by_x * dx[self.index] + self.by_y * dy[self.index]
        return change - self.by_risk * float(self.y @ dx)

    def pull(self, multipliers: Vector) -> Vector:
        through_y = self.risk.times(self._spread(multipliers * self.by_y))
        return self._spread(multipliers * self.by_x) + through_y - float(multipliers @ self.by_risk) * self.y

    def bend(self, curvature: Curvature, multipliers: Vector, stiffness: Vector) -> None:
        round_off = multipliers * self.lift / self.radius**3
        curvature.diagonal += self._spread(stiffness * self.by_x**2 + round_off * self.scale**2)
        curvature.cross = self._spread(stiffness * self.by_x * self.by_y - round_off)
        curvature.square = self._spread(stiffness * self.by_y**2 + round_off / self.scale**2)
        curvature.multiple += float(multipliers @ self.by_risk)
        firm, twist = stiffness * self.by_risk, multipliers * self.by_risk * self.gap / self.radius**2
        edge = 0.5 * float((firm - multipliers * self.by_risk / self.radius) @ self.by_risk) * self.y
        edge -= self._spread(firm * self.by_x + twist * self.scale)
        edge -= self.risk.times(self._spread(firm * self.by_y - twist / self.scale))
        rows = np.array([edge, self.y])
        curvature.pairs.append((rows, rows[::-1]))

    def to_product_form(self) -> Vector:
        """What turns these multipliers into those of xᵢyᵢ − bᵢσ² ≥ 0."""
        return 2 / self.radius

    def _spread(self, values: Vector) -> Vector:
        full = np.zeros(len(self.y))
        full[self.index] = values
        return full
