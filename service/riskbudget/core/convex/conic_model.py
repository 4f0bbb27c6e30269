"""The CVXPY parts that `conic` builds its models from, and the one place where Clarabel's statuses are read."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from riskbudget.core.arrays import LEAST_ROW_SIZE, Vector
from riskbudget.core.convex.program import Hinges, Region
from riskbudget.core.risk_models import RiskModel

# Clarabel's tolerance.
CLARABEL_TOLERANCE = 1e-10
# A proof needs the status "optimal", which the tighter tolerance often misses.
PROOF_TOLERANCE = 1e-8
# Exponential cones often stall at Clarabel's default step length, and rarely at a shorter one.
STEP_FRACTIONS = (0.99, 0.8)


class _Duals:
    """The duals of a constraint that covers only `index` of a longer vector."""

    def __init__(self, constraint: Any, index: Any, scale: Vector) -> None:
        self.constraint = constraint
        self.index = index
        self.scale = scale

    def read(self) -> Vector:
        full = np.zeros(len(self.scale))
        if self.constraint is not None:
            full[self.index] = np.ravel(self.constraint.dual_value)
        return full / self.scale


class RegionConstraints(NamedTuple):
    """A region's constraints, kept for their duals."""

    lower: _Duals
    upper: _Duals
    at_least: _Duals
    exactly: _Duals
    balls: list[Any]
    links: list[Any]


class ConicModel:
    """A portfolio's variables, in units of risk, and a growing list of constraints on them.

    With `scaled`ᵢ = xᵢσᵢ/sigma, Clarabel sees a correlation matrix and a portfolio of volatility near 1. On raw small
    variances it says "optimal" while missing floors. The norm of `exposure` is σ(x)/sigma.
    """

    def __init__(self, risk: RiskModel, sigma: float, auxiliary: int = 0) -> None:
        self.root = risk.correlation().root()
        self.scaled = cp.Variable(len(risk))
        self.volatility = cp.Variable()
        self.x = cp.multiply(sigma / risk.divisors, self.scaled)
        self.auxiliary: Any = cp.Variable(auxiliary) if auxiliary else None
        self.variables = cp.hstack([self.x, self.auxiliary]) if auxiliary else self.x
        self.unit: Any = 1.0
        self.exposure = cp.Variable(self.root.shape[0])
        self.constraints = [self.exposure == self.root @ self.scaled]
        self.iterations = 0

    def add(self, constraint: Any) -> Any:
        self.constraints.append(constraint)
        return constraint

    def confine(self, region: Region) -> RegionConstraints:
        """Keep x in the region."""
        x = self.x
        ones = np.ones(len(region.lower))
        if region.homogeneous:
            self.unit = cp.Variable()
            self.add(self.unit == cp.sum(x))
        sizes = np.abs(region.rows).max(axis=1, initial=LEAST_ROW_SIZE)
        rows = region.rows / sizes[:, None]
        limits = region.limits / sizes
        low = np.flatnonzero(np.isfinite(region.lower))
        high = np.flatnonzero(np.isfinite(region.upper))
        loose = np.flatnonzero(~region.equal)
        tight = np.flatnonzero(region.equal)
        charges: Any = 0
        links: list[Any] = []
        for hinges in region.hinges:
            paid, link = self.hinge(hinges)
            charges = charges + paid * ((loose == hinges.row) / sizes[loose])
            links.append(link)
        above = self.add(x[low] >= region.lower[low] * self.unit) if len(low) else None
        below = self.add(x[high] <= region.upper[high] * self.unit) if len(high) else None
        at_least = self.add(rows[loose] @ self.variables - charges >= limits[loose]) if len(loose) else None
        exactly = self.add(rows[tight] @ self.variables == limits[tight]) if len(tight) else None
        balls = [
            self.add(cp.norm(ball.risk.root() / ball.radius @ (x - ball.centre * self.unit)) <= self.unit)
            for ball in region.balls
        ]
        return RegionConstraints(
            lower=_Duals(above, low, ones),
            upper=_Duals(below, high, ones),
            at_least=_Duals(at_least, loose, sizes),
            exactly=_Duals(exactly, tight, sizes),
            balls=balls,
            links=links,
        )

    def hinge(self, hinges: Hinges) -> tuple[Any, Any]:
        """What the hinges cost, and the constraint whose duals are their slopes."""
        excess = hinges.of @ self.variables if hinges.picks is None else self.x[hinges.picks]
        above = cp.Variable(len(hinges.prices), nonneg=True)
        if hinges.parents is not None:
            excess += cp.hstack([0.0, above])[hinges.parents + 1]
        paid = hinges.prices @ above + (hinges.squared / 2 * cp.sum_squares(above) if hinges.squared else 0)
        return paid, self.add(above >= excess - hinges.offsets * self.unit)

    def bound_volatility(self) -> None:
        """Make the variable `volatility` at least σ(x)/sigma."""
        self.add(cp.SOC(self.volatility, self.exposure))

    def floor(self, floors: Vector, roots: Any) -> Any:
        """xᵢ(Σx)ᵢ ≥ rootsᵢ² wherever the floor is positive, as three-dimensional cones."""
        index = np.flatnonzero(floors)
        u = self.scaled[index]
        v = cp.Variable(len(index))
        self.add(v == self.root.T.tocsr()[index] @ self.exposure)
        return self.add(cp.SOC(u + v, cp.vstack([u - v, 2 * roots[index]]), axis=0))

    def minimise(self, objective: Any, *, proof: bool = False) -> bool:
        """Whether there is a point worth checking. Clarabel's "infeasible" is no proof, so it is just False."""
        problem = cp.Problem(cp.Minimize(objective), self.constraints)
        tolerance = PROOF_TOLERANCE if proof else CLARABEL_TOLERANCE
        for fraction in STEP_FRACTIONS:
            try:
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.simplefilter("ignore")
                    problem.solve(
                        cp.CLARABEL,
                        warm_start=False,
                        tol_gap_abs=tolerance,
                        tol_gap_rel=tolerance,
                        tol_feas=tolerance,
                        max_step_fraction=fraction,
                        max_threads=1,
                    )
            except BaseException as error:
                # A panic in Clarabel's Rust is no Exception, and its class cannot be imported.
                if isinstance(error, cp.SolverError) or type(error).__name__ == "PanicException":
                    continue
                raise
            self.iterations = int(problem.solver_stats.num_iters)
            if problem.status == cp.OPTIMAL or (problem.status == cp.OPTIMAL_INACCURATE and not proof):
                return True
        return False
