"""A program's optimality conditions at a moving point.

Each hinge max(0, e) is a variable h of its own, with two inequalities: h ≥ 0, and the link h − e ≥ 0. A term
−b·log x counts as the bound x ≥ 0, whose slack times dual must reach b instead of 0.
"""

import math
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import TINY, Vector
from riskbudget.core.convex.inequalities import Cone, Entropy, Floors, InequalityBlock, Iterate, Rows, VariableBounds
from riskbudget.core.convex.program import Hinges, Point, Program


class State(NamedTuple):
    """An iterate, or a step."""

    variables: Vector
    slacks: Vector
    duals: Vector
    equality_duals: Vector

    def plus(self, step: "State", length: float) -> "State":
        return State(*(now + length * change for now, change in zip(self, step, strict=True)))

    def length_to_boundary(self, step: "State") -> float:
        """The length at which a slack or a dual would reach zero."""
        fall = min((step.slacks / self.slacks).min(), (step.duals / self.duals).min())
        return -1 / float(fall) if fall < 0 else np.inf


class Residuals(NamedTuple):
    """What is left of each condition. `Conditions` has a method for each, which defines it."""

    dual: Vector
    primal: Vector
    of_hinges: list[Vector]


class HingeGroup(NamedTuple):
    """Where a set of hinges lies among the inequalities.

    `links` places h − e ≥ 0, `own` places h ≥ 0, and `row` the inequality that they are charged to, if any.
    """

    hinges: Hinges
    block: InequalityBlock
    links: slice
    own: slice
    row: int | None

    def prices(self, duals: Vector) -> Vector:
        """What a unit of each hinge adds to the Lagrangian."""
        return self.hinges.prices if self.row is None else self.hinges.prices * duals[self.row]


def after(span: slice, count: int) -> slice:
    """The next `count` places."""
    return slice(span.stop, span.stop + count)


class Conditions:
    """Lays the inequalities end to end: logarithms, bounds, floors, exponentials, links, rows, balls, then h ≥ 0.

    Each `at_…` is the slice of one kind, in `targets`, in the slacks and in the duals. `size` counts the assets, and
    `width` the auxiliary variables too. `at` is the iterate last given to `move_to`.
    """

    def __init__(self, program: Program) -> None:
        region = program.region
        self.program = program
        self.size = len(program.risk)
        self.width = self.size + len(program.auxiliary)
        self.free = np.append(~region.pinned, np.ones(len(program.auxiliary), dtype=bool))
        free = self.free[: self.size]
        self.budgets = np.zeros(self.size) if program.budgets is None else program.budgets * free

        # The assets under a logarithm, those bounded below, and those bounded above.
        self.logged = np.flatnonzero(self.budgets)
        implied_by_log = (self.budgets > 0) & (region.lower <= 0)
        self.below = np.flatnonzero(np.isfinite(region.lower) & free & ~implied_by_log)
        self.above = np.flatnonzero(np.isfinite(region.upper) & free)

        self.floors = None if program.floors is None else Floors(program.risk, program.floors)
        self.entropy = None if program.exponentials is None else Entropy(program.exponentials)
        self.cones = [Cone(ball, region.homogeneous) for ball in program.balls]
        self._lay_out()
        self.groups = self._hinge_groups()
        self.blocks = self._blocks()
        self._build_border()

        # What each slack times its dual must reach: λ times its budget, or 0.
        self.multiplier = 1.0
        self.targets = np.zeros(self.at_hinges.stop)
        self.targets[self.at_logs] = self.budgets[self.logged]
        if program.row_budgets is not None:
            self.targets[self.at_rows] = program.row_budgets[~region.equal]

    def _lay_out(self) -> None:
        hinge_count = sum(len(each.prices) for each in self.program.all_hinges)
        self.at_logs = slice(0, len(self.logged))
        self.at_lower = after(self.at_logs, len(self.below))
        self.at_upper = after(self.at_lower, len(self.above))
        self.at_floors = after(self.at_upper, 0 if self.floors is None else len(self.floors.index))
        # The entropy block is the exponentials, then z ≥ 0.
        self.at_exponentials = after(self.at_floors, 0 if self.entropy is None else len(self.entropy.limits) - 1)
        self.at_entropy = after(self.at_floors, 0 if self.entropy is None else len(self.entropy.limits))
        self.at_links = after(self.at_entropy, hinge_count)
        self.at_rows = after(self.at_links, int((~self.program.region.equal).sum()))
        self.at_balls = after(self.at_rows, len(self.cones))
        self.at_hinges = after(self.at_balls, hinge_count)
        self.at_bounds = slice(0, self.at_upper.stop)
        self.at_border = slice(self.at_rows.start, self.at_balls.stop)

    def _hinge_groups(self) -> list[HingeGroup]:
        region = self.program.region
        groups = []
        links = slice(self.at_links.start, self.at_links.start)
        own = slice(self.at_hinges.start, self.at_hinges.start)
        for hinges in self.program.all_hinges:
            count = len(hinges.prices)
            block: InequalityBlock
            if hinges.picks is None:
                block = Rows(-hinges.of.astype(float), -hinges.offsets)
            else:
                block = VariableBounds(self.size, hinges.picks, -np.ones(count), hinges.offsets, region.homogeneous)
            links = after(links, count)
            own = after(own, count)
            row = None if hinges.row is None else self.at_rows.start + int((~region.equal[: hinges.row]).sum())
            groups.append(HingeGroup(hinges, block, links, own, row))
        return groups

    def _blocks(self) -> list[tuple[InequalityBlock, slice]]:
        """The inequalities that join the Newton matrix, each with its place."""
        region = self.program.region
        index = np.concatenate([self.logged, self.below, self.above])
        signs = np.repeat([1.0, -1.0], [len(self.logged) + len(self.below), len(self.above)])
        offsets = np.concatenate([np.zeros(len(self.logged)), region.lower[self.below], region.upper[self.above]])
        bounds = VariableBounds(self.size, index, signs, offsets, region.homogeneous)
        blocks: list[tuple[InequalityBlock, slice]] = [(bounds, self.at_bounds)]
        if self.floors is not None:
            blocks.append((self.floors, self.at_floors))
        if self.entropy is not None:
            blocks.append((self.entropy, self.at_entropy))
        return blocks + [(group.block, group.links) for group in self.groups]

    def _build_border(self) -> None:
        """Dense rows border the Newton matrix instead of joining it, where their large weights would drown it.

        The first `bordered` are inequalities: the region's rows, then the balls' gradients, which `move_to` fills
        in. The equalities follow.
        """
        rows = self.program.rows
        equal = self.program.region.equal
        limits = self.program.region.limits
        ball_count = len(self.cones)
        self.bordered = self.at_border.stop - self.at_border.start
        self.border = np.concatenate([rows[~equal], np.zeros((ball_count, self.width)), rows[equal]])
        self.border_rows = Rows(self.border, np.concatenate([limits[~equal], np.zeros(ball_count), limits[equal]]))
        self.equalities = self.border[self.bordered :]

    def multiply_budgets(self, factor: float) -> None:
        self.multiplier *= factor
        self.targets = self.targets * factor

    def move_to(self, variables: Vector, duals: Vector) -> None:
        """Evaluate the objective's `gradient`, the inequalities' `values` and the equalities' `imbalance`.

        The values leave the hinges' own variables out. An error is judged against `sizes` or `imbalance_sizes`.
        """
        program = self.program
        x = variables[: self.size]
        y = program.risk.times(x)
        sigma = math.sqrt(max(float(x @ y), TINY))
        self.at = at = Iterate(variables, x, y, sigma, program.region.magnitudes(x), program.region.unit(x))
        self.gradient = np.concatenate([(program.variance + program.volatility / sigma) * y, program.auxiliary])
        if program.linear is not None:
            self.gradient[: self.size] += program.linear
        if self.entropy is not None:
            self.entropy.tilt(duals[self.at_entropy])
            self.gradient[-1] += self.entropy.unit * duals[self.at_exponentials].sum()

        parts = [block.evaluate(at) for block, _ in self.blocks]
        values, sizes = self.border_rows.evaluate(at)
        for row, cone in enumerate(self.cones, self.bordered - len(self.cones)):
            values[row], sizes[row], self.border[row, : self.size] = cone.evaluate(at)
        self.values = np.concatenate([*(part[0] for part in parts), values[: self.bordered]])
        self.sizes = np.concatenate([*(part[1] for part in parts), sizes[: self.bordered]])
        self.imbalance = values[self.bordered :]
        self.imbalance_sizes = sizes[self.bordered :]

    def residuals(self, state: State) -> Residuals:
        return Residuals(
            dual=self.dual_residual(state.duals, state.equality_duals),
            primal=self.primal_residual(state.slacks),
            of_hinges=self.hinge_residuals(state.slacks, state.duals),
        )

    def primal_residual(self, slacks: Vector) -> Vector:
        """Each inequality's value less its slack. A hinge's variable is its own slack."""
        residual = self.values - slacks[: len(self.values)]
        for group in self.groups:
            residual[group.links] += group.hinges.above_parents(slacks[group.own])
            if group.row is not None:
                residual[group.row] -= group.hinges.prices @ slacks[group.own]
        return residual

    def dual_residual(self, duals: Vector, equality_duals: Vector) -> Vector:
        """The Lagrangian's gradient in the variables."""
        residual: Vector = self.gradient - np.concatenate([duals[self.at_border], equality_duals]) @ self.border
        for block, span in self.blocks:
            residual[: block.width] -= block.transpose_times(duals[span])
        return residual * self.free

    def hinge_residuals(self, slacks: Vector, duals: Vector) -> list[Vector]:
        """The Lagrangian's gradient in each group's hinges."""
        return [
            group.prices(duals)
            + group.hinges.squared * slacks[group.own]
            - group.hinges.less_children(duals[group.links])
            - duals[group.own]
            for group in self.groups
        ]

    def pack(self, point: Point) -> tuple[Vector, Vector]:
        """A point's duals in this layout, and those of the equalities."""
        equal = self.program.region.equal
        duals = np.zeros(len(self.targets))
        duals[self.at_logs] = self.budgets[self.logged] / self.at.x[self.logged]
        duals[self.at_lower] = point.lower[self.below]
        duals[self.at_upper] = point.upper[self.above]
        if self.floors is not None:
            duals[self.at_floors] = point.floors[self.floors.index] / self.floors.to_product_form()
        for group, slopes in zip(self.groups, point.hinges, strict=True):
            duals[group.links] = slopes
        duals[self.at_exponentials] = point.exponentials
        duals[self.at_rows] = point.rows[~equal]
        duals[self.at_balls] = point.balls
        return duals, point.rows[equal]

    def unpack(self, duals: Vector, equality_duals: Vector, iterations: int) -> Point:
        """The current iterate as a `Point`, with these duals."""
        equal = self.program.region.equal
        lower, upper, floors = np.zeros((3, self.size))
        lower[self.below] = duals[self.at_lower]
        upper[self.above] = duals[self.at_upper]
        if self.floors is not None:
            floors[self.floors.index] = duals[self.at_floors] * self.floors.to_product_form()
        rows = np.empty(len(equal))
        rows[~equal] = duals[self.at_rows]
        rows[equal] = equality_duals
        slopes = tuple(duals[group.links] for group in self.groups)
        auxiliary = self.at.variables[self.size :]
        balls = duals[self.at_balls]
        exponentials = duals[self.at_exponentials]
        return Point(self.at.x, lower, upper, rows, balls, floors, slopes, iterations, auxiliary, exponentials)
