"""The convex program that the methods pose, and the shape of its answer."""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.risk_models import RiskModel


@dataclass(frozen=True)
class Region:
    """lower ≤ x ≤ upper, and rows·x ≥ limits (= where `equal`).

    If `homogeneous`, the bounds and a program's volatility cap are multiplied by Σx: they then describe the
    weights x/Σx, and leave the scale of x free.
    """

    lower: Vector
    upper: Vector
    rows: Matrix
    limits: Vector
    equal: Mask
    homogeneous: bool = False

    @classmethod
    def box(cls, lower: Vector, upper: Vector) -> "Region":
        return cls(lower, upper, np.empty((0, len(lower))), np.empty(0), np.empty(0, dtype=bool))

    @classmethod
    def orthant(cls, size: int) -> "Region":
        return cls.box(np.zeros(size), np.full(size, np.inf))

    def with_row(self, row: Vector, limit: float, *, equal: bool = False) -> "Region":
        return replace(
            self,
            rows=np.vstack([self.rows, row]),
            limits=np.append(self.limits, limit),
            equal=np.append(self.equal, equal),
        )

    def fully_invested(self) -> "Region":
        """Add Σx = 1. Bounds that sum to 1 then leave a single point, which is pinned."""
        region = self
        for bound in (self.lower, self.upper):
            if abs(bound.sum() - 1) < 1e-12 and (self.lower <= self.upper).all() and not self.homogeneous:
                region = replace(self, lower=bound, upper=bound)
        return region.with_row(np.ones(len(self.lower)), 1.0, equal=True)

    def homogenised(self) -> "Region":
        rows = self.rows - self.limits[:, None]
        return replace(self, rows=rows, limits=np.zeros(len(rows)), homogeneous=True)

    def only(self, held: Mask) -> "Region":
        """Pin the other assets at zero."""
        return replace(self, upper=np.where(held, self.upper, np.minimum(self.upper, 0.0)))

    @property
    def pinned(self) -> Mask:
        fixed: Mask = self.lower == self.upper
        return fixed & (self.lower == 0) if self.homogeneous else fixed

    def unit(self, x: Vector) -> float:
        """What the bounds are multiplied by."""
        return float(x.sum()) if self.homogeneous else 1.0


@dataclass(frozen=True)
class Hinges:
    """Σ prices·max(0, Kx − offsets). K is a matrix, or the indices of the entries of x that it picks."""

    of: Matrix | Indices
    offsets: Vector
    prices: Vector

    def excess(self, x: Vector) -> Vector:
        picked: Vector = x[self.of.astype(np.intp)] if self.of.ndim == 1 else self.of @ x
        return picked - self.offsets


@dataclass(frozen=True)
class Program:
    """minimise  ½·variance·xᵀΣx + volatility·σ(x) + linearᵀx − budgetsᵀlog x + hinges(x)
    such that  x is in the region,  σ(x) ≤ cap,  and  xᵢ(Σx)ᵢ ≥ floorsᵢ·σ(x)² where floorsᵢ > 0.
    """

    risk: RiskModel
    region: Region
    variance: float = 0.0
    volatility: float = 0.0
    linear: Vector | None = None
    budgets: Vector | None = None
    hinges: Hinges | None = None
    cap: float | None = None
    floors: Vector | None = None

    @property
    def positive(self) -> Mask:
        """The entries that a logarithm or a floor keeps above zero."""
        shares = self.floors if self.budgets is None else self.budgets
        return np.zeros(len(self.risk), dtype=bool) if shares is None else shares > 0


@dataclass(frozen=True)
class Point:
    """A solver's claim: x, and the multipliers that should prove it optimal.

    `cap` multiplies cap − σ(x), and `floors` multiplies xᵢ(Σx)ᵢ − floorsᵢ·σ(x)².
    """

    x: Vector
    lower: Vector
    upper: Vector
    rows: Vector
    cap: float
    floors: Vector
    hinges: Vector
    iterations: int
