"""R(x) − bᵀlog x as a convex program, for any risk measure R. Its minimum has risk shares b."""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.allocation import BUDGET_ACCURACY, CONSTRAINT_ACCURACY, Allocation
from riskbudget.core.arrays import Vector, as_vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.interior_point import interior_point
from riskbudget.core.convex.program import Point, Program, Region
from riskbudget.core.measures import Measure
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import NoSolution, listed

# By the degree of its program, the share of the undiversified volatility below which a solver's least risk is none.
NO_RISK = {1: 1e-9, 2: 1e-5}
# A refusal names the assets with more than this share of the largest exposure. The rest are the solver's rounding.
LEAST_NAMED_EXPOSURE = 1e-4


@dataclass(slots=True)
class Barrier:
    """A risk measure on one market: the R of R(x) − bᵀlog x."""

    risk: RiskModel
    measure: Measure

    def program(self, budgets: Vector, region: Region) -> Program:
        program = self.measure.program(self.risk, region)
        program.budgets = as_vector(budgets, len(self.risk), "budgets")  # It is new, so it needs no copy.
        return program

    def value(self, x: Vector) -> float:
        return self.measure.value(self.risk, x)

    def size(self, x: Vector) -> float:
        """R(x), or where that is not clearly positive, a stand-in to scale by."""
        return self.measure.size(self.risk, x)

    def witnessed(self, found: Allocation, point: Point) -> Allocation:
        """With the marginal risks that the solver's duals claim, once they are shown to be a subgradient."""
        if self.measure.is_quadratic:  # Volatility has one gradient, so the duals have nothing to claim.
            return found
        marginal, error = self.measure.witness(self.risk, found.weights, point)
        if not error <= max(found.residual, BUDGET_ACCURACY):
            found = replace(found, residual=error, warnings=()).verified(BUDGET_ACCURACY)
        return replace(found, marginal=marginal)

    def require_positive_risk(self, constraints: Constraints) -> None:
        """Raise `NoSolution` on finding an allowed portfolio with no risk: the barrier then has no minimum."""
        risk = self.risk
        measure = self.measure
        # Solve for the volatility-weighted mix, whose risk is comparable whatever the assets' volatilities.
        region = constraints.region().homogenised().with_row(risk.divisors, 1.0, equal=True)
        start = 1 / (len(risk) * risk.divisors)
        x = interior_point(measure.program(risk, region), start).x
        x = np.where(constraints.pinned_short, x, np.maximum(x, 0))
        if not x.sum() > 0 or constraints.violation(region.weights(x)) > CONSTRAINT_ACCURACY:
            return
        if self.value(x) <= NO_RISK[measure.degree] * float(np.abs(x) @ risk.divisors):
            raise self._no_risk(x)

    def _no_risk(self, x: Vector) -> NoSolution:
        """The refusal that names the holdings of the riskless portfolio x."""
        exposure = np.abs(x) * self.risk.divisors
        least = LEAST_NAMED_EXPOSURE * exposure.max()
        names = [self.risk.name(asset) for asset in np.argsort(-exposure) if exposure[asset] > least]
        if self.measure.is_quadratic:
            cause = "zero variance"
            remedy = "Drop one of them, or estimate the covariance with more data or shrinkage"
        else:
            cause = f"a {self.measure.name} of {self.value(x / x.sum()):.3g}, which is no loss"
            remedy = "Raise the confidence, " if self.measure.takes_confidence else "Send more periods, "
            remedy += "check the returns, or budget volatility instead"
        return NoSolution(
            f"No portfolio has these risk shares, because an allowed mix of {listed(names)} has {cause}. {remedy}."
        )
