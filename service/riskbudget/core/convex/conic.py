"""Conic models in CVXPY, solved by Clarabel. No other module imports either, or reads their statuses."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from riskbudget.core.arrays import LEAST_ROW_SIZE, TINY, Matrix, Vector
from riskbudget.core.convex.program import NOTHING, Hinges, Point, Program, Region
from riskbudget.core.risk_models import RiskModel

# Clarabel's tolerances. A proof needs the status "optimal", which the tighter one often misses.
TOLERANCE, PROOF_TOLERANCE = 1e-10, 1e-8
# Exponential cones often stall at Clarabel's default step length, and rarely at a shorter one.
STEP_FRACTIONS = (0.99, 0.8)
# A root of the floors' scale below this is Clarabel's rounding of 0.
ZERO_ROOT = 1e-6


def conic(program: Program, start: Vector) -> Point | None:
    """Solve a `Program`. `start` only sets the units."""
    sigma = program.risk.volatility(start) or float(program.risk.divisors.min())
    model = _Model(program.risk, sigma, len(program.auxiliary))
    x, volatility = model.x, model.volatility
    limits = model.confine(replace(program.region, rows=program.rows, balls=program.balls))

    cost = program.variance * sigma**2 / 2 * cp.sum_squares(model.exposure) if program.variance else 0
    unit = program.variance * sigma**2 + program.volatility * sigma
    if program.linear is not None:
        cost += program.linear @ x
        unit += float(np.abs(program.linear) @ np.abs(start))
    if len(program.auxiliary):
        cost += program.auxiliary @ model.auxiliary
    if program.budgets is not None:
        logged = np.flatnonzero(program.budgets)
        cost -= program.budgets[logged] @ cp.log(model.scaled[logged]) if len(logged) else 0
        unit = program.total_budget
    if program.row_budgets is not None:
        logged = np.flatnonzero(program.row_budgets)
        cost -= program.row_budgets[logged] @ cp.log(program.region.rows[logged] @ x)
    exponentials = None
    if (term := program.exponentials) is not None:
        (v, z), values = model.auxiliary, cp.Variable(len(term.losses))
        exponentials = model.add(cp.ExpCone(term.losses / term.unit @ x - v, z * np.ones(values.size), values))
        cost += term.unit * cp.sum(values)
    if program.volatility or program.floors is not None:
        model.bound_volatility()
        cost += program.volatility * sigma * volatility
    cones, links = None, limits.links
    if program.floors is not None:
        cones = model.floor(program.floors, cp.multiply(np.sqrt(program.floors), volatility))
    if program.hinges is not None:
        paid, link = model.hinge(program.hinges)
        cost, links = cost + paid, [link, *links]

    unit = unit or sigma
    if not model.minimise(cost / unit):
        return None
    floors = np.zeros(len(start))
    if cones is not None and program.floors is not None:
        # On the cone's surface, the gradient of u + v − ‖·‖ is that of uv − bt² over (u + v)/2.
        floors[program.floors > 0] = 2 * np.ravel(cones.dual_value[0]) / np.ravel(cones.args[0].value)
    rows = unit * (limits.at_least.read() - limits.exactly.read())
    if program.row_budgets is not None:
        rows = np.divide(program.row_budgets, program.region.rows @ x.value, out=rows, where=program.row_budgets > 0)
    tilts = NOTHING
    if exponentials is not None and term is not None:
        tilts = unit / term.unit * np.abs(np.ravel(exponentials.dual_value[0]))
    radii = np.array([ball.radius for ball in program.balls])
    return Point(
        x=np.asarray(x.value),
        lower=unit * limits.lower.read(),
        upper=unit * limits.upper.read(),
        rows=rows,
        balls=unit * np.array([float(np.sum(ball.dual_value)) for ball in limits.balls]) / radii,
        floors=unit / sigma**2 * floors,
        hinges=tuple(unit * np.ravel(link.dual_value) for link in links),
        iterations=model.iterations,
        auxiliary=np.asarray(model.variables.value)[len(start) :],
        exponentials=tilts,
    )


def squeeze_contributions(risk: RiskModel, budgets: Vector, start: Vector) -> tuple[Vector, int] | None:
    """MOSEK's (9.6): minimise Σ(highᵢ − lowᵢ) with highᵢ ≥ √bᵢ·σ(x), xᵢ(Σx)ᵢ ≥ lowᵢ² and Σx = 1."""
    model = _Model(risk, risk.volatility(start))
    high, low = cp.Variable(len(risk)), cp.Variable(len(risk))
    model.bound_volatility()
    model.floor(budgets, low)
    model.constraints += [high >= np.sqrt(budgets) * model.volatility, high >= low, cp.sum(model.x) == 1]
    return (np.asarray(model.x.value), model.iterations) if model.minimise(cp.sum(high - low)) else None


def largest_floor_scale(risk: RiskModel, region: Region, floors: Vector) -> float | None:
    """The largest s for which the region holds a portfolio with risk shares of at least s·floors.

    Shares ignore the size of x, so fix σ(x) ≤ 1 and maximise τ = √s with xᵢ(Σx)ᵢ ≥ floorsᵢ·τ². None
    unless Clarabel proved its answer.
    """
    model = _Model(risk, float(np.median(risk.divisors)))
    model.confine(region.homogenised())
    model.bound_volatility()
    root = cp.Variable(nonneg=True)
    model.floor(floors, cp.multiply(np.sqrt(floors / floors.sum()), root))
    model.add(model.volatility <= 1)
    if not model.minimise(-root, proof=True):
        return None
    return float(root.value**2 / floors.sum()) if root.value > ZERO_ROOT else 0.0


def least_share_excess(risk: RiskModel, region: Region, members: Matrix, limits: Vector) -> tuple[float, int] | None:
    """A lower bound on the worst entry of members·shares − limits over the region, and the row most at fault.

    Shares are linear in X = xxᵀ. Asking only that X be semidefinite, and keep the products of the region's
    constraints non-negative, gives a convex relaxation. None unless Clarabel proved its answer.
    """
    size, cone, capped = len(risk), region.homogenised(), np.isfinite(region.upper)
    bounds = [np.eye(size) - cone.lower[:, None], (cone.upper[:, None] - np.eye(size))[capped]]
    sides = np.vstack([*bounds, cone.rows, -cone.rows[cone.equal]]) / risk.divisors
    sides /= np.abs(sides).max(axis=1, keepdims=True, initial=TINY)
    model, outer, excess = _Model(risk, 1.0), cp.Variable((size, size), PSD=True), cp.Variable()
    shares, halfway = cp.sum(cp.multiply(risk.correlation().dense(), outer), axis=1), cp.Variable(sides.shape)
    model.constraints = [halfway == sides @ outer, cp.upper_tri(halfway @ sides.T) >= 0, cp.sum(shares) == 1]
    rows = model.add(members @ shares - limits <= excess)
    return (float(excess.value), int(np.argmax(rows.dual_value))) if model.minimise(excess, proof=True) else None


class _Duals:
    """The duals of a constraint that covers only `index` of a longer vector."""

    def __init__(self, constraint: Any, index: Any, scale: Vector) -> None:
        self.constraint, self.index, self.scale = constraint, index, scale

    def read(self) -> Vector:
        full = np.zeros(len(self.scale))
        if self.constraint is not None:
            full[self.index] = np.ravel(self.constraint.dual_value)
        return full / self.scale


class _Limits(NamedTuple):
    """A region's constraints, kept for their duals."""

    lower: _Duals
    upper: _Duals
    at_least: _Duals
    exactly: _Duals
    balls: list[Any]
    links: list[Any]


class _Model:
    """Variables in units of risk: `scaled`ᵢ = xᵢσᵢ/sigma, so Clarabel sees a correlation matrix and a
    portfolio of volatility near 1. On raw small variances it says "optimal" while missing floors."""

    def __init__(self, risk: RiskModel, sigma: float, auxiliary: int = 0) -> None:
        self.root = risk.correlation().root()
        self.scaled, self.volatility = cp.Variable(len(risk)), cp.Variable()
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

    def confine(self, region: Region) -> _Limits:
        x, ones = self.x, np.ones(len(region.lower))
        if region.homogeneous:
            self.unit = cp.Variable()
            self.add(self.unit == cp.sum(x))
        sizes = np.abs(region.rows).max(axis=1, initial=LEAST_ROW_SIZE)
        rows, limits = region.rows / sizes[:, None], region.limits / sizes
        low, high = np.flatnonzero(np.isfinite(region.lower)), np.flatnonzero(np.isfinite(region.upper))
        loose, tight = np.flatnonzero(~region.equal), np.flatnonzero(region.equal)
        charges: Any = 0
        links: list[Any] = []
        for hinges in region.hinges:
            paid, link = self.hinge(hinges)
            charges, links = charges + paid * ((loose == hinges.row) / sizes[loose]), [*links, link]
        above = self.add(x[low] >= region.lower[low] * self.unit) if len(low) else None
        below = self.add(x[high] <= region.upper[high] * self.unit) if len(high) else None
        at_least = self.add(rows[loose] @ self.variables - charges >= limits[loose]) if len(loose) else None
        exactly = self.add(rows[tight] @ self.variables == limits[tight]) if len(tight) else None
        balls = [
            self.add(cp.norm(ball.risk.root() / ball.radius @ (x - ball.centre * self.unit)) <= self.unit)
            for ball in region.balls
        ]
        of_rows = _Duals(at_least, loose, sizes), _Duals(exactly, tight, sizes)
        return _Limits(_Duals(above, low, ones), _Duals(below, high, ones), *of_rows, balls, links)

    def hinge(self, hinges: Hinges) -> tuple[Any, Any]:
        """What the hinges cost, and the constraint whose duals are their slopes."""
        excess = hinges.of @ self.variables if hinges.picks is None else self.x[hinges.picks]
        above = cp.Variable(len(hinges.prices), nonneg=True)
        if hinges.parents is not None:
            excess += cp.hstack([0.0, above])[hinges.parents + 1]
        paid = hinges.prices @ above + (hinges.squared / 2 * cp.sum_squares(above) if hinges.squared else 0)
        return paid, self.add(above >= excess - hinges.offsets * self.unit)

    def bound_volatility(self) -> None:
        self.add(cp.SOC(self.volatility, self.exposure))

    def floor(self, floors: Vector, roots: Any) -> Any:
        """xᵢ(Σx)ᵢ ≥ rootsᵢ² wherever the floor is positive, as three-dimensional cones."""
        index = np.flatnonzero(floors)
        u, v = self.scaled[index], cp.Variable(len(index))
        self.add(v == self.root.T.tocsr()[index] @ self.exposure)
        return self.add(cp.SOC(u + v, cp.vstack([u - v, 2 * roots[index]]), axis=0))

    def minimise(self, objective: Any, *, proof: bool = False) -> bool:
        """Whether there is a point worth checking. Clarabel's "infeasible" is no proof, so it is just False."""
        problem = cp.Problem(cp.Minimize(objective), self.constraints)
        tolerance = PROOF_TOLERANCE if proof else TOLERANCE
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
