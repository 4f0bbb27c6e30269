"""The check on a claimed solution of a `Program`. It shares no code with the solvers.

A solver's multipliers are only a witness. Whatever they are, a feasible x at which they make the Lagrangian
stationary and the constraints complementary is optimal, so a wrong witness can only fail a right answer.
"""

import math
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Point, Program

# Forces that cancel leave rounding in proportion to their size, so this much of them counts as scale.
CANCELLATION = 1e-4


class Audit(NamedTuple):
    residual: float
    violation: float


def audit(program: Program, point: Point, scale: float | None = None) -> Audit:
    """The optimality residual and the worst constraint violation, both free of units.

    With budgets, the residual is the worst error in an asset's balance of forces, relative to its budget.
    Without, it is the duality gap relative to `scale`, by default the size of the objective's terms.
    """
    with np.errstate(all="ignore"):
        ledger = _Ledger(program, point)
        found = Audit(ledger.residual(scale), ledger.violation)
    return found if np.isfinite(found).all() else Audit(np.inf, np.inf)


class _Ledger:
    """Adds up the Lagrangian's gradient and the complementarity gap, one kind of constraint at a time."""

    def __init__(self, program: Program, point: Point) -> None:
        self.program, self.point, self.x = program, point, point.x
        self.y = program.risk.times(point.x)
        self.sigma = math.sqrt(max(float(self.x @ self.y), 1e-300))
        self.gross = float(np.abs(self.x).sum())
        self.unit = program.region.unit(self.x)
        self.linear = np.zeros(len(self.x)) if program.linear is None else program.linear
        self.gradient = (program.variance + program.volatility / self.sigma) * self.y + self.linear
        self.forces = np.zeros(len(self.x))
        self.gap = self.violation = 0.0
        self._bounds()
        self._rows()
        self._cap()
        self._floors()
        self._hinges()

    def residual(self, scale: float | None) -> float:
        program, region, x = self.program, self.program.region, self.x
        gradient = np.where(region.pinned, 0.0, self.gradient)
        if program.budgets is not None:
            if (x[program.budgets > 0] <= 0).any():
                return np.inf
            size = np.where(program.budgets > 0, program.budgets, program.budgets.sum())
            size += CANCELLATION * self.forces * np.abs(x)
            return float(
                max((np.abs(x * gradient - program.budgets * ~region.pinned) / size).max(), self.gap / size.sum())
            )
        # The Lagrangian is convex, so over the box it can fall by no more than its tangent does.
        # A bound far past a hundred times the portfolio would only magnify rounding.
        lower = np.maximum(region.lower * self.unit, -100 * self.gross)
        upper = np.minimum(region.upper * self.unit, self.unit - (lower.sum() - lower))
        gap = self.gap + np.maximum(gradient * (x - lower), gradient * (x - upper)).sum()
        if program.linear is None and program.hinges is None:  # Risk alone cannot fall below zero.
            gap = min(abs(gap), program.variance * self.sigma**2 / 2 + program.volatility * self.sigma)
        return float(abs(gap) / (scale or self._objective_scale()))

    def _objective_scale(self) -> float:
        program, size = self.program, np.abs(self.x)
        least = 1e-3 * (size @ program.risk.volatilities + 1e-3 * program.risk.divisors.min() * self.gross)
        sigma = max(self.sigma, float(least))
        of_returns = float(np.abs(self.linear) @ (size + 1e-3 * size.mean()))
        return program.variance * sigma**2 + program.volatility * sigma + of_returns or 1.0

    def _enter(self, values: Vector, multipliers: Vector, force: Vector, violations: Vector) -> None:
        self.gradient = self.gradient - force
        self.forces += np.abs(force)
        self.gap += float(np.abs(multipliers) @ np.abs(values))
        self.violation = float(violations.max(initial=self.violation)) + 0.0

    def _bounds(self) -> None:
        region = self.program.region
        for sign, bound, claimed in ((1, region.lower, self.point.lower), (-1, region.upper, self.point.upper)):
            finite = np.isfinite(bound)
            multipliers, limit = np.maximum(claimed, 0) * finite, np.where(finite, bound, 0.0)
            values = sign * (self.x - limit * self.unit) * finite
            force = sign * (multipliers - region.homogeneous * (multipliers @ limit))
            self._enter(values, multipliers, force, -values / abs(self.unit))

    def _rows(self) -> None:
        region = self.program.region
        multipliers = np.where(region.equal, self.point.rows, np.maximum(self.point.rows, 0))
        values = region.rows @ self.x - region.limits
        sizes = np.abs(region.rows).max(axis=1, initial=1e-300) * self.gross
        broken = np.where(region.equal, np.abs(values), -values) / sizes
        self._enter(values, multipliers, multipliers @ region.rows, broken)

    def _cap(self) -> None:
        if (cap := self.program.cap) is not None:
            multiplier, value = max(self.point.cap, 0.0), np.array([cap * self.unit - self.sigma])
            force = multiplier * (cap * self.program.region.homogeneous - self.y / self.sigma)
            self._enter(value, np.array([multiplier]), force, -value / (cap * abs(self.unit)))
            self.forces += multiplier * np.abs(self.y) / self.sigma

    def _floors(self) -> None:
        if (floors := self.program.floors) is not None:
            multipliers = np.maximum(self.point.floors, 0) * (floors > 0)
            values = (self.x * self.y - floors * self.sigma**2) * (floors > 0)
            force = (multipliers - 2 * multipliers @ floors) * self.y
            force += self.program.risk.times(multipliers * self.x)
            self._enter(values, multipliers, force, -values / self.sigma**2)

    def _hinges(self) -> None:
        if (hinges := self.program.hinges) is not None:
            slopes, excess = np.clip(self.point.hinges, 0, hinges.prices), hinges.excess(self.x)
            if hinges.of.ndim == 1:
                self.gradient += np.bincount(hinges.of.astype(np.intp), slopes, len(self.x))
            else:
                self.gradient += slopes @ hinges.of
            self.gap += float(hinges.prices @ np.maximum(excess, 0) - slopes @ excess)
