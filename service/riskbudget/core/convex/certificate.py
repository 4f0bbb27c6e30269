"""The check on a claimed solution of a `Program`. It shares no code with the solvers.

A solver's duals are only a witness. Whatever they are, a feasible x at which they make the Lagrangian
stationary and the constraints complementary is optimal, so a wrong witness can only fail a right answer.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Point, Program

# Terms that cancel leave rounding in proportion to their size, so this much of them counts as scale.
CANCELLATION = 1e-4


class Audit(NamedTuple):
    residual: float
    violation: float


def audit(program: Program, point: Point, scale: float | None = None) -> Audit:
    """The optimality residual and the worst constraint violation, both free of units.

    With budgets, the residual is the worst error in an asset's first-order condition, relative to its budget.
    Without, it is the duality gap relative to `scale`, by default the size of the objective's terms.
    """
    with np.errstate(all="ignore"):
        ledger = _Ledger(program, point)
        found = Audit(ledger.residual(scale), ledger.violation)
    return found if math.isfinite(found.residual + found.violation) else Audit(np.inf, np.inf)


class _Ledger:
    """Adds up the Lagrangian's gradient and the complementarity gap, one kind of constraint at a time."""

    def __init__(self, program: Program, point: Point) -> None:
        self.program, self.point, self.x = program, point, point.x
        self.y = program.risk.times(point.x)
        self.sigma = math.sqrt(max(float(self.x @ self.y), 1e-300))
        self.magnitudes = program.region.magnitudes(self.x)
        self.gross = float(self.magnitudes.sum())
        self.unit = program.region.unit(self.x)
        self.linear = np.zeros(len(self.x)) if program.linear is None else program.linear
        self.gradient = (program.variance + program.volatility / self.sigma) * self.y + self.linear
        self.of_auxiliary = program.auxiliary.copy()
        self.terms = np.zeros(len(self.x))
        self.gap = self.violation = self.of_logs = 0.0
        self.row_duals = np.where(program.region.equal, point.rows, np.maximum(point.rows, 0))
        self.charges = np.zeros(len(point.rows))
        self._bounds()
        self._hinges()
        self._exponentials()
        self._rows()
        self._balls()
        self._floors()

    def residual(self, scale: float | None) -> float:
        program, region, x = self.program, self.program.region, self.x
        gradient = np.where(region.pinned, 0.0, self.gradient)
        gap = self.gap + float(np.abs(self.of_auxiliary) @ np.maximum(np.abs(self.point.auxiliary), self.gross))
        if program.budgets is not None:
            if (x[program.budgets > 0] <= 0).any():
                return np.inf
            size = np.where(program.budgets > 0, program.budgets, program.total_budget)
            size += CANCELLATION * self.terms * np.abs(x)
            # An asset with no budget may rightly be at 0, so its error is weighed as if it had an average holding.
            held = np.where(program.budgets > 0, x, np.maximum(np.abs(x), self.gross / len(x)))
            worst = (np.abs(held * gradient - program.budgets * ~region.pinned) / size).max()
            return float(max(worst, self.of_logs, gap / (program.total_budget + CANCELLATION * self.terms @ np.abs(x))))
        # The Lagrangian is convex, so over the box it can fall by no more than its tangent does.
        # A bound far past a hundred times the portfolio would only magnify rounding.
        lower = np.maximum(region.lower * self.unit, -100 * self.gross)
        total = self.unit if region.homogeneous else region.total
        upper = np.minimum(region.upper * self.unit, total - (lower.sum() - lower))
        gap += np.maximum(gradient * (x - lower), gradient * (x - upper)).sum()
        if program.linear is None and program.hinges is None:  # Risk alone cannot fall below zero.
            gap = min(abs(gap), program.variance * self.sigma**2 / 2 + program.volatility * self.sigma)
        return float(abs(gap) / (scale or self._objective_scale()))

    def _objective_scale(self) -> float:
        program, size = self.program, self.magnitudes
        least = 1e-3 * (size @ program.risk.volatilities + 1e-3 * program.risk.divisors.min() * self.gross)
        sigma = max(self.sigma, float(least))
        of_returns = float(np.abs(self.linear) @ (size + 1e-3 * size.mean()))
        return program.variance * sigma**2 + program.volatility * sigma + of_returns or sigma

    def _enter(self, values: Vector, duals: Vector, term: Vector, violations: Vector) -> None:
        """Constraints with these values and duals, whose gradients weighted by the duals add up to `term`."""
        self.gradient = self.gradient - term
        self.terms += np.abs(term)
        self.gap += float(np.abs(duals) @ np.abs(values))
        self.violation = float(violations.max(initial=self.violation)) + 0.0

    def _bounds(self) -> None:
        region = self.program.region
        for sign, bound, claimed in ((1, region.lower, self.point.lower), (-1, region.upper, self.point.upper)):
            if not np.count_nonzero(finite := np.isfinite(bound)):
                continue
            duals, limit = np.maximum(claimed, 0) * finite, np.where(finite, bound, 0.0)
            values = sign * (self.x - limit * self.unit) * finite
            term = sign * (duals - region.homogeneous * (duals @ limit))
            self._enter(values, duals, term, -values / abs(self.unit))

    def _hinges(self) -> None:
        """A hinge lies above every line through its kink with a slope between 0 and its price."""
        size = len(self.x)
        for hinges, claimed in zip(self.program.all_hinges, self.point.hinges, strict=True):
            prices = hinges.prices if hinges.row is None else hinges.prices * self.row_duals[hinges.row]
            slopes = np.clip(claimed, 0, prices if hinges.is_plain else np.inf)
            excess = hinges.excess(self.point.variables, self.unit)
            heights = hinges.heights(excess)
            if hinges.picks is None:
                term = slopes @ hinges.of
                self.of_auxiliary += term[size:]
            else:
                term = np.bincount(hinges.picks, slopes, size).astype(float)
            self.gradient += term[:size] - self.program.region.homogeneous * (slopes @ hinges.offsets)
            self.gap += float((prices + hinges.squared / 2 * heights) @ heights - slopes @ excess)
            # A steeper line would pass above the hinge: by a bounded amount if it is squared, and otherwise not.
            steep = np.maximum(hinges.less_children(slopes) - prices, 0)
            self.gap += float(steep @ steep / (2 * hinges.squared) if hinges.squared else steep.sum() * heights.max())
            if hinges.row is not None:
                self.charges[hinges.row] += hinges.prices @ heights

    def _exponentials(self) -> None:
        """z·exp(e/z) lies above q·e − z·(q·log q − q) for every q ≥ 0. v is taken at its best, where Σexp = 1."""
        if (term := self.program.exponentials) is None:
            return
        q, (v, z) = (
            np.maximum(self.point.exponentials, 0),
            term.unit * np.maximum(self.point.auxiliary, [-np.inf, 1e-300]),
        )
        loss, conjugate = term.losses @ self.x, float((xlogy(q, q) - q).sum())
        best = loss.max() + z * np.log(np.exp((loss - loss.max()) / z).sum())
        self.gradient += q @ term.losses
        self.of_auxiliary -= term.unit * np.array([q.sum(), conjugate])
        self.gap += float(best + z - v - q @ (loss - v) + z * conjugate)
        if self.of_auxiliary[1] > 0:  # z may rest on its bound.
            self.gap += self.of_auxiliary[1] * z / term.unit
            self.of_auxiliary[1] = 0

    def _rows(self) -> None:
        region, rows, size = self.program.region, self.program.rows, len(self.x)
        if not len(rows):
            return
        values = rows @ self.point.variables - self.charges - region.limits
        sizes = np.abs(rows).max(axis=1, initial=1e-300) * self.gross
        broken = np.where(region.equal, np.abs(values), -values) / sizes
        if (budgets := self.program.row_budgets) is not None:  # The dual of a logarithm is its budget over its row.
            logged = budgets > 0
            self.of_logs = float(np.abs((self.row_duals * values)[logged] / budgets[logged] - 1).max(initial=0.0))
            values = np.where(logged, 0.0, values)
        term = self.row_duals @ rows
        self.of_auxiliary -= term[size:]
        self._enter(values, self.row_duals, term[:size], broken)

    def _balls(self) -> None:
        for ball, claimed in zip(self.program.balls, self.point.balls, strict=True):
            offset, dual = self.x - ball.centre * self.unit, max(float(claimed), 0.0)
            y = ball.risk.times(offset)
            distance = math.sqrt(max(float(offset @ y), 1e-300))
            slope, value = y / distance, np.array([ball.radius * self.unit - distance])
            term = dual * ((ball.radius + slope @ ball.centre) * self.program.region.homogeneous - slope)
            self._enter(value, np.array([dual]), term, -value / (ball.radius * abs(self.unit)))
            self.terms += dual * np.abs(slope)

    def _floors(self) -> None:
        if (floors := self.program.floors) is not None:
            duals = np.maximum(self.point.floors, 0) * (floors > 0)
            values = (self.x * self.y - floors * self.sigma**2) * (floors > 0)
            term = (duals - 2 * duals @ floors) * self.y + self.program.risk.times(duals * self.x)
            self._enter(values, duals, term, -values / self.sigma**2)
