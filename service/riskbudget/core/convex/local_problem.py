"""The non-convex problem that risk caps and the fit pose, and the check on a claimed local minimum."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.convex.certificate import Audit, audit
from riskbudget.core.convex.contributions import Contributions, ShareLimits
from riskbudget.core.convex.program import Hinges, Point, Program, Region
from riskbudget.core.convex.solve import Attempt, snapped
from riskbudget.core.lazy import cached_property
from riskbudget.core.risk_models import RiskModel

# Risk shares lose their meaning toward cash, and a search with less than this in risky assets has run to it.
NEAR_CASH = 1e-4
# An interior point this near a bound or a kink, as a share of the gross weight, is meant to be on it.
SNAP_REACH = 1e-10


class Smooth(Protocol):
    """An objective with two derivatives, which need not be convex."""

    def value(self, x: Vector) -> float: ...

    def derivatives(self, at: Contributions) -> tuple[Vector, Matrix]:
        """The gradient and the Hessian."""

    def scale(self, x: Vector) -> float:
        """The size of the objective's terms."""


@dataclass(frozen=True)
class LocalProblem:
    """minimise objective(x) + costs(x) over a fully invested region, within the limits on risk shares."""

    risk: RiskModel
    objective: Smooth
    region: Region
    limits: ShareLimits
    costs: Hinges | None = None

    @property
    def all_hinges(self) -> tuple[Hinges, ...]:
        """The costs, then the region's. Each picks single weights."""
        return self.region.hinges if self.costs is None else (self.costs, *self.region.hinges)

    @cached_property
    def units(self) -> Vector:
        """Curvature is judged midway between units of capital and units of risk, which can be far apart."""
        units: Vector = np.sqrt(self.risk.divisors.min() / self.risk.divisors)
        return units

    def total(self, x: Vector) -> float:
        """The objective plus the costs."""
        paid = 0.0 if self.costs is None else self.costs.paid(x)
        return self.objective.value(x) + paid

    def judge(self, claim: Point, gradient: Vector, jacobian: Matrix, reach: float, algorithm: str) -> Attempt:
        """x is stationary just when it solves the problem linearised at x, which is convex and can be audited.

        `gradient` and `jacobian` are the objective's and the limits' at x. The limits' duals follow those of the
        region's rows in `claim.rows`. Weights within `reach` of a bound or a kink are put on it first.
        """
        region = self.region.with_rows(-jacobian, self.limits.excess(claim.x) - jacobian @ claim.x)
        program = Program(self.risk, region, linear=gradient, hinges=self.costs)
        point = replace(claim, x=snapped(program, claim.x, reach))
        residual, violation = audit(program, point, self.objective.scale(claim.x))
        violation = float(self.limits.excess(point.x).max(initial=violation))
        return Attempt(program, point, Audit(residual, violation), algorithm)
