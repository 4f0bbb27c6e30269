"""R(x) − bᵀlog x as a convex program, for each risk measure R. Its minimum has risk shares b."""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.interior_point import interior_point
from riskbudget.core.convex.program import Hinges, Point, Program, Region
from riskbudget.core.measures import VOLATILITY, Measure, Parametric, Tail
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import NoSolution, listed


@dataclass(frozen=True)
class Barrier:
    """Volatility enters as ½σ², which has the same minimisers up to scale."""

    risk: RiskModel
    measure: Measure

    def program(self, budgets: Vector | None, region: Region) -> Program:
        risk, measure = self.risk, self.measure
        if measure is VOLATILITY:
            return Program(risk, region, variance=1.0, budgets=budgets)
        if isinstance(measure, Parametric):
            linear = None if measure.means is None else -measure.means
            return Program(risk, region, volatility=measure.multiple, linear=linear, budgets=budgets)
        count = len(measure.losses)
        hinges = Hinges(measure.losses, np.zeros(count), np.full(count, measure.price))
        if not measure.threshold:
            return Program(risk, region, budgets=budgets, hinges=hinges)
        # The threshold is counted in the volatility of a typical portfolio, so that it has the size of Σx.
        unit = risk.volatility(np.full(len(risk), 1 / len(risk))) or float(risk.divisors.mean())
        hinges = replace(hinges, of=np.column_stack([measure.losses, np.full(count, -unit)]))
        return Program(risk, region, budgets=budgets, hinges=hinges, auxiliary=np.array([unit]))

    def value(self, x: Vector) -> float:
        return float(x @ self.measure.marginal(self.risk, x))

    def size(self, x: Vector) -> float:
        """The risk, or a positive stand-in of its units."""
        return max(self.value(x), 1e-3 * float(x @ self.risk.divisors))

    def marginal(self, weights: Vector, point: Point) -> tuple[Vector, float]:
        """The marginal risks at a solution, and how far they are from being a subgradient of the measure."""
        measure = self.measure
        if isinstance(measure, Parametric):
            return measure.marginal(self.risk, weights), 0.0
        tail = np.clip(point.hinges[0], 0, measure.price)
        marginal = tail @ measure.losses
        mismatch = abs(self.value(weights) - weights @ marginal) / self.size(weights)
        return marginal, float(max(mismatch, abs(tail.sum() - 1) * measure.threshold))

    def require_positive_risk(self, constraints: Constraints) -> None:
        """Raise `NoSolution` on finding an allowed portfolio with no risk: the barrier then has no minimum."""
        risk, size = self.risk, len(self.risk)
        # Solve for the volatility-weighted mix, whose risk is comparable whatever the assets' volatilities.
        region = constraints.region().homogenised().with_row(risk.divisors, 1.0, equal=True)
        if isinstance(self.measure, Tail):
            region = constraints.region().fully_invested()
        start = 1 / (size * risk.divisors) if region.homogeneous else np.full(size, region.total / size)
        x = np.maximum(interior_point(self.program(None, region), start).x, 0)
        if not x.sum() > 0 or constraints.violation(x / x.sum() * constraints.total) > 1e-8:
            return
        least = self.value(x) / float(x @ risk.divisors)
        if least <= (1e-5 if self.measure is VOLATILITY else 1e-9):
            exposure = x * risk.divisors
            names = [risk.name(i) for i in np.argsort(-exposure) if exposure[i] > 1e-4 * exposure.max()]
            cause, remedy = "zero variance", "Drop one of them, or estimate the covariance with more data or shrinkage"
            if self.measure is not VOLATILITY:
                cause = f"a {self.measure.name} of {self.value(x / x.sum()):.3g}, which is no loss"
                remedy = "Raise the confidence, check the returns, or budget volatility instead"
            raise NoSolution(
                f"No portfolio has these risk shares, because an allowed mix of {listed(names)} has {cause}. {remedy}."
            )
