"""Conic models in CVXPY, solved by Clarabel. Only this module and `conic_model` import either."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from riskbudget.core.arrays import TINY, Matrix, Vector
from riskbudget.core.convex.conic_model import ConicModel
from riskbudget.core.convex.program import NOTHING, Exponentials, Point, Program, Region
from riskbudget.core.risk_models import RiskModel

# A root of the floors' scale below this is Clarabel's rounding of 0.
ZERO_ROOT = 1e-6


def conic(program: Program, start: Vector) -> Point | None:
    """Solve a `Program`. `start` only sets the units."""
    sigma = program.risk.volatility(start) or float(program.risk.divisors.min())
    model = _ProgramModel(program, sigma)
    unit = _objective_unit(program, start, sigma)
    return model.point(unit) if model.minimise(model.cost / unit) else None


def _objective_unit(program: Program, start: Vector, sigma: float) -> float:
    """The size of the objective's terms, so that Clarabel sees one near 1."""
    if program.budgets is not None:
        return program.total_budget or sigma
    unit = program.variance * sigma**2 + program.volatility * sigma
    if program.linear is not None:
        unit += float(np.abs(program.linear) @ np.abs(start))
    return unit or sigma


def squeeze_contributions(risk: RiskModel, budgets: Vector, start: Vector) -> tuple[Vector, int] | None:
    """MOSEK's (9.6): minimise Σ(highᵢ − lowᵢ) with highᵢ ≥ √bᵢ·σ(x), xᵢ(Σx)ᵢ ≥ lowᵢ² and Σx = 1."""
    model = ConicModel(risk, risk.volatility(start))
    high = cp.Variable(len(risk))
    low = cp.Variable(len(risk))
    model.bound_volatility()
    model.floor(budgets, low)
    model.constraints += [high >= np.sqrt(budgets) * model.volatility, high >= low, cp.sum(model.x) == 1]
    if not model.minimise(cp.sum(high - low)):
        return None
    return np.asarray(model.x.value), model.iterations


def largest_floor_scale(risk: RiskModel, region: Region, floors: Vector) -> float | None:
    """The largest s for which the region holds a portfolio with risk shares of at least s·floors.

    Shares ignore the size of x, so fix σ(x) ≤ 1 and maximise τ = √s with xᵢ(Σx)ᵢ ≥ floorsᵢ·τ². None
    unless Clarabel proved its answer.
    """
    model = ConicModel(risk, float(np.median(risk.divisors)))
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
    size = len(risk)
    cone = region.homogenised()
    capped = np.isfinite(cone.upper)
    bounds = [np.eye(size) - cone.lower[:, None], (cone.upper[:, None] - np.eye(size))[capped]]
    sides = np.vstack([*bounds, cone.rows, -cone.rows[cone.equal]]) / risk.divisors
    sides /= np.abs(sides).max(axis=1, keepdims=True, initial=TINY)
    model = ConicModel(risk, 1.0)
    outer = cp.Variable((size, size), PSD=True)
    excess = cp.Variable()
    shares = cp.sum(cp.multiply(risk.correlation().dense(), outer), axis=1)
    halfway = cp.Variable(sides.shape)
    model.constraints = [halfway == sides @ outer, cp.upper_tri(halfway @ sides.T) >= 0, cp.sum(shares) == 1]
    rows = model.add(members @ shares - limits <= excess)
    if not model.minimise(excess, proof=True):
        return None
    return float(excess.value), int(np.argmax(rows.dual_value))


class _ProgramModel(ConicModel):
    """A `Program`'s cost and constraints, with those kept whose duals its `Point` needs."""

    def __init__(self, program: Program, sigma: float) -> None:
        super().__init__(program.risk, sigma, len(program.auxiliary))
        self.program = program
        self.sigma = sigma
        self.confined = self.confine(replace(program.region, rows=program.rows, balls=program.balls))
        self.links = self.confined.links
        self.cost = self._smooth_cost()
        if program.exponentials is not None:
            self._add_exponentials(program.exponentials)
        if program.volatility or program.floors is not None:
            self.bound_volatility()
            self.cost += program.volatility * sigma * self.volatility
        if program.floors is not None:
            self.floor_cones = self.floor(program.floors, cp.multiply(np.sqrt(program.floors), self.volatility))
        if program.hinges is not None:
            paid, link = self.hinge(program.hinges)
            self.cost += paid
            self.links = [link, *self.links]

    def _smooth_cost(self) -> Any:
        """The variance, the linear terms and the logarithms."""
        program = self.program
        cost: Any = 0
        if program.variance:
            cost = program.variance * self.sigma**2 / 2 * cp.sum_squares(self.exposure)
        if program.linear is not None:
            cost += program.linear @ self.x
        if len(program.auxiliary):
            cost += program.auxiliary @ self.auxiliary
        if program.budgets is not None and program.budgets.any():
            logged = np.flatnonzero(program.budgets)
            cost -= program.budgets[logged] @ cp.log(self.scaled[logged])
        if program.row_budgets is not None:
            logged = np.flatnonzero(program.row_budgets)
            cost -= program.row_budgets[logged] @ cp.log(program.region.rows[logged] @ self.x)
        return cost

    def _add_exponentials(self, term: Exponentials) -> None:
        v, z = self.auxiliary
        values = cp.Variable(len(term.losses))
        exponents = term.losses / term.unit @ self.x - v
        self.exponential_cones = self.add(cp.ExpCone(exponents, z * np.ones(values.size), values))
        self.cost += term.unit * cp.sum(values)

    def point(self, unit: float) -> Point:
        """The solution, with its duals back in the program's units. `unit` is what the cost was divided by."""
        program = self.program
        confined = self.confined
        x = np.asarray(self.x.value)
        floors = np.zeros(len(x))
        if program.floors is not None:
            # On the cone's surface, the gradient of u + v − ‖·‖ is that of uv − bt² over (u + v)/2.
            cones = self.floor_cones
            floors[program.floors > 0] = 2 * np.ravel(cones.dual_value[0]) / np.ravel(cones.args[0].value)
        rows = unit * (confined.at_least.read() - confined.exactly.read())
        if program.row_budgets is not None:
            rows = np.divide(program.row_budgets, program.region.rows @ x, out=rows, where=program.row_budgets > 0)
        exponentials = NOTHING
        if program.exponentials is not None:
            exponentials = unit / program.exponentials.unit * np.abs(np.ravel(self.exponential_cones.dual_value[0]))
        radii = np.array([ball.radius for ball in program.balls])
        return Point(
            x=x,
            lower=unit * confined.lower.read(),
            upper=unit * confined.upper.read(),
            rows=rows,
            balls=unit * np.array([float(np.sum(ball.dual_value)) for ball in confined.balls]) / radii,
            floors=unit / self.sigma**2 * floors,
            hinges=tuple(unit * np.ravel(link.dual_value) for link in self.links),
            iterations=self.iterations,
            auxiliary=np.asarray(self.variables.value)[len(x) :],
            exponentials=exponentials,
        )
