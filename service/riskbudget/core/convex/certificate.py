"""The check on a claimed solution of a `Program`. It shares no code with the solvers.

A solver's duals are only a witness. Whatever they are, a feasible x at which they make the Lagrangian
stationary and the constraints complementary is optimal, so a wrong witness can only fail a right answer.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from riskbudget.core import kernels
from riskbudget.core.arrays import TINY, Vector, as_floats, dot, sum_of
from riskbudget.core.convex.program import NOTHING, Hinges, Point, Program


class Audit(NamedTuple):
    """How far a point is from optimal, and from feasible."""

    residual: float
    violation: float


UNPROVED = Audit(np.inf, np.inf)


@np.errstate(all="ignore")
def audit(program: Program, point: Point, scale: float | None = None) -> Audit:
    """The optimality residual and the worst constraint violation, both free of units.

    With budgets, the residual is the worst error in an asset's first-order condition, relative to its budget.
    Without, it is the duality gap relative to `scale`, by default the size of the objective's terms.
    """
    ledger = _Ledger(program, point)
    found = Audit(ledger.residual(scale), ledger.violation)
    return found if math.isfinite(found.residual + found.violation) else UNPROVED


class _Ledger:
    """Adds up the Lagrangian's gradient and the complementarity gap, one kind of constraint at a time.

    `terms` adds up the sizes of the gradient's terms, against which its rounding is judged.
    """

    def __init__(self, program: Program, point: Point) -> None:
        region = program.region
        x = point.x
        self.program = program
        self.point = point
        self.x = x
        self.size = len(x)
        self.y = program.risk.times(x)
        self.sigma = math.sqrt(max(dot(x, self.y), TINY))
        self.magnitudes = region.magnitudes(x)
        if region.origin_gross:
            self.magnitudes += region.origin_gross / len(x)
        self.gross = sum_of(self.magnitudes)
        self.unit = region.unit(x)
        # Over x, then the auxiliary variables.
        self.gradient = (program.variance + program.volatility / self.sigma) * self.y
        if program.linear is not None:
            self.gradient += program.linear
        if len(program.auxiliary):
            self.gradient = np.concatenate([self.gradient, program.auxiliary])
        self.terms = np.zeros(len(self.gradient))
        self.limits = region.limits.copy()
        self.gap = self.violation = self.row_budget_error = 0.0
        self._bounds(region.lower, point.lower, 1.0)
        self._bounds(region.upper, point.upper, -1.0)
        for hinges, slopes in zip(program.all_hinges, point.hinges, strict=True):
            self._hinges(hinges, slopes)
        self._exponentials()
        self._rows()
        self._balls()
        self._floors()

    def residual(self, scale: float | None) -> float:
        """As `audit` defines it."""
        program = self.program
        region = self.program.region
        x = self.x
        gap = self.gap
        if len(program.auxiliary):
            gap += float(np.abs(self.gradient[self.size :]) @ np.maximum(np.abs(self.point.auxiliary), self.gross))
        if program.budgets is not None:
            budgets = program.budgets
            total = program.total_budget
            worst = kernels.ledger.budget_residual(
                x, budgets, total, region.pinned, self.gradient, self.terms, self.gross, gap
            )
            return worst if program.row_budgets is None else float(np.maximum(worst, self.row_budget_error))
        total = self.unit if region.homogeneous else region.total
        gap += kernels.ledger.tangent_fall(
            x, region.lower, region.upper, self.unit, total, region.pinned, self.gradient, self.gross
        )
        if program.linear is None and program.hinges is None:  # Risk alone cannot fall below zero.
            gap = min(abs(gap), program.variance * self.sigma**2 / 2 + program.volatility * self.sigma)
        return abs(gap) / (scale or self._objective_scale())

    def _objective_scale(self) -> float:
        program = self.program
        risk = self.program.risk
        linear = NOTHING if program.linear is None else program.linear
        least, of_linear = kernels.ledger.term_sizes(self.magnitudes, risk.volatilities, risk.divisors, linear)
        sigma = max(self.sigma, least)
        scale = program.variance * sigma**2 + program.volatility * sigma + of_linear
        return scale or sigma

    def _enter(self, gap: float, violation: float) -> None:
        self.gap += gap + 0 * violation  # A NaN in either spoils the gap.
        self.violation = max(self.violation, violation)

    def _bounds(self, bounds: Vector, claimed: Vector, sign: float) -> None:
        homogeneous = self.program.region.homogeneous
        gap, violation = kernels.ledger.bounds(
            self.x, bounds, claimed, sign, self.unit, homogeneous, self.gradient, self.terms
        )
        self._enter(gap, violation)

    def _hinges(self, hinges: Hinges, claimed: Vector) -> None:
        multiple = 1.0 if hinges.row is None else max(float(self.point.rows[hinges.row]), 0.0)
        if hinges.picks is not None:
            homogeneous = self.program.region.homogeneous
            gap, paid = kernels.ledger.picked_hinges(
                self.x,
                hinges.picks,
                hinges.offsets,
                hinges.prices,
                multiple,
                claimed,
                self.unit,
                homogeneous,
                self.gradient,
            )
        else:
            gap, paid = self._dense_hinges(hinges, multiple * hinges.prices, claimed)
        self.gap += gap
        if hinges.row is not None:
            self.limits[hinges.row] += paid

    def _dense_hinges(self, hinges: Hinges, prices: Vector, claimed: Vector) -> tuple[float, float]:
        """As `picked_hinges`, but they may also be squared, or stand on one another."""
        slopes = np.clip(claimed, 0, prices if hinges.is_plain else np.inf)
        excess = hinges.excess(self.point.variables, self.unit)
        heights = hinges.heights(excess)
        self.gradient += slopes @ hinges.of
        if self.program.region.homogeneous:
            self.gradient[: self.size] -= slopes @ hinges.offsets
        gap = float((prices + hinges.squared / 2 * heights) @ heights - slopes @ excess)
        # A steeper line would pass above the hinge: by a bounded amount if it is squared, and otherwise not.
        steep = np.maximum(hinges.less_children(slopes) - prices, 0)
        gap += float(steep @ steep / (2 * hinges.squared) if hinges.squared else steep.sum() * heights.max())
        return gap, float(hinges.prices @ heights)

    def _exponentials(self) -> None:
        """z·exp(e/z) lies above q·e − z·(q·log q − q) for every q ≥ 0. v is taken at its best, where Σexp = 1."""
        term = self.program.exponentials
        if term is None:
            return
        q = np.maximum(self.point.exponentials, 0)
        v, z = term.unit * np.maximum(self.point.auxiliary, [-np.inf, TINY])
        loss = term.losses @ self.x
        conjugate = float((xlogy(q, q) - q).sum())
        best = loss.max() + z * np.log(np.exp((loss - loss.max()) / z).sum())
        self.gradient[: self.size] += q @ term.losses
        self.gradient[self.size :] -= term.unit * np.array([q.sum(), conjugate])
        self.gap += float(best + z - v - q @ (loss - v) + z * conjugate)
        if self.gradient[-1] > 0:  # z may rest on its bound.
            self.gap += self.gradient[-1] * z / term.unit
            self.gradient[-1] = 0

    def _rows(self) -> None:
        program = self.program
        if not len(self.limits):
            return
        budgets = NOTHING if program.row_budgets is None else program.row_budgets
        rows = np.ascontiguousarray(program.rows)
        gap, violation, self.row_budget_error = kernels.ledger.rows(
            self.point.variables,
            rows,
            self.limits,
            program.region.equal,
            budgets,
            self.point.rows,
            self.gross,
            self.gradient,
            self.terms,
        )
        self._enter(gap, violation)

    def _balls(self) -> None:
        for ball, claimed in zip(self.program.balls, self.point.balls.tolist(), strict=True):
            offset = self.x - ball.centre * self.unit
            gap, violation = kernels.ledger.ball(
                offset,
                ball.risk.times(offset),
                as_floats(ball.centre, "The benchmark"),
                ball.radius,
                claimed,
                self.unit,
                self.program.region.homogeneous,
                self.gradient,
                self.terms,
            )
            self._enter(gap, violation)

    def _floors(self) -> None:
        floors = self.program.floors
        if floors is None:
            return
        duals = np.maximum(self.point.floors, 0) * (floors > 0)
        spread = self.program.risk.times(duals * self.x)
        gap, violation = kernels.ledger.floors(
            self.x, self.y, self.sigma**2, floors, duals, spread, self.gradient, self.terms
        )
        self._enter(gap, violation)
