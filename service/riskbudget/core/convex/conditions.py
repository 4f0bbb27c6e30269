"""A program's optimality conditions at a moving point.

Each hinge max(0, e) is a variable h of its own, with two inequalities: h ≥ 0, and the link h − e ≥ 0. A term
−b·log x counts as the bound x ≥ 0, whose slack times dual must reach b instead of 0.
"""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import TINY, Vector
from riskbudget.core.convex.inequalities import Block, Bounds, Cone, Entropy, Floors, Iterate, Rows
from riskbudget.core.convex.program import Hinges, Point, Program


class HingeGroup(NamedTuple):
    """`links` and `own` place its two inequalities. `row` places the inequality that it is charged to, if any."""

    hinges: Hinges
    block: Block
    links: slice
    own: slice
    row: int | None

    def prices(self, duals: Vector) -> Vector:
        """What a unit of each hinge adds to the Lagrangian."""
        return self.hinges.prices if self.row is None else self.hinges.prices * duals[self.row]


class Conditions:
    """Lays the inequalities end to end: logarithms, bounds, floors, exponentials, links, rows, balls, then h ≥ 0."""

    def __init__(self, program: Program) -> None:
        self.program, self.size = program, len(program.risk)
        region, self.width = program.region, self.size + len(program.auxiliary)
        self.free = np.append(~region.pinned, np.ones(len(program.auxiliary), dtype=bool))
        free = self.free[: self.size]
        self.budgets = np.zeros(self.size) if program.budgets is None else program.budgets * free
        self.logged = np.flatnonzero(self.budgets)
        implied = (self.budgets > 0) & (region.lower <= 0)
        self.below = np.flatnonzero(np.isfinite(region.lower) & free & ~implied)
        self.above = np.flatnonzero(np.isfinite(region.upper) & free)
        self.floors = None if program.floors is None else Floors(program.risk, program.floors)
        self.entropy = None if program.exponentials is None else Entropy(program.exponentials)
        self.cones = [Cone(ball, region.homogeneous) for ball in program.balls]

        hinged = sum(len(each.prices) for each in program.all_hinges)
        counts = [
            len(self.logged),
            len(self.below),
            len(self.above),
            0 if self.floors is None else len(self.floors.index),
        ]
        counts += [0 if self.entropy is None else len(self.entropy.limits)]
        counts += [hinged, int((~region.equal).sum()), len(self.cones), hinged]
        spans = [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]
        self.at_logs, self.at_lower, self.at_upper, self.at_floors, self.at_entropy = spans[:5]
        self.at_links, self.at_rows, self.at_balls, self.at_hinges = spans[5:]
        self.at_bounds, self.at_border = slice(0, self.at_upper.stop), slice(self.at_rows.start, self.at_balls.stop)
        self.targets = np.zeros(self.at_hinges.stop)
        self.targets[self.at_logs] = self.budgets[self.logged]
        if program.row_budgets is not None:
            self.targets[self.at_rows] = program.row_budgets[~region.equal]

        index = np.concatenate([self.logged, self.below, self.above])
        offsets = np.concatenate([np.zeros(counts[0]), region.lower[self.below], region.upper[self.above]])
        self.bounds = Bounds(self.size, index, np.repeat([1.0, 1.0, -1.0], counts[:3]), offsets, region.homogeneous)
        self.blocks: list[tuple[Block, slice]] = [(self.bounds, self.at_bounds)]
        if self.floors is not None:
            self.blocks.append((self.floors, self.at_floors))
        if self.entropy is not None:
            self.blocks.append((self.entropy, self.at_entropy))
        self.groups = self._hinge_groups()
        self.blocks += [(group.block, group.links) for group in self.groups]

        # Dense rows border the Newton matrix instead of joining it, where their large weights would drown it.
        self.bordered = self.at_border.stop - self.at_border.start
        rows = program.rows
        self.border = np.concatenate([rows[~region.equal], np.zeros((len(self.cones), self.width)), rows[region.equal]])
        limits = [region.limits[~region.equal], np.zeros(len(self.cones)), region.limits[region.equal]]
        self.border_rows = Rows(self.border, np.concatenate(limits))
        self.equalities = self.border[self.bordered :]

    def _hinge_groups(self) -> list[HingeGroup]:
        region, groups, done = self.program.region, [], 0
        for hinges in self.program.all_hinges:
            count = len(hinges.prices)
            block: Block
            if hinges.picks is None:
                block = Rows(-hinges.of.astype(float), -hinges.offsets)
            else:
                block = Bounds(self.size, hinges.picks, -np.ones(count), hinges.offsets, region.homogeneous)
            links, own = (slice(at.start + done, at.start + done + count) for at in (self.at_links, self.at_hinges))
            row = None if hinges.row is None else self.at_rows.start + int((~region.equal[: hinges.row]).sum())
            groups.append(HingeGroup(hinges, block, links, own, row))
            done += count
        return groups

    def move_to(self, variables: Vector, duals: Vector) -> None:
        """Sets `values`, which leave the hinges' own variables out, and `imbalance`, the equalities' error."""
        program, x = self.program, variables[: self.size]
        y = program.risk.times(x)
        sigma = math.sqrt(max(float(x @ y), TINY))
        self.at = at = Iterate(variables, x, y, sigma, program.region.magnitudes(x), program.region.unit(x))
        self.gradient = np.concatenate([(program.variance + program.volatility / sigma) * y, program.auxiliary])
        if program.linear is not None:
            self.gradient[: self.size] += program.linear
        if self.entropy is not None:
            self.entropy.tilt(duals[self.at_entropy])
            self.gradient[-1] += self.entropy.unit * duals[self.at_entropy][:-1].sum()

        parts = [block.evaluate(at) for block, _ in self.blocks]
        values, sizes = self.border_rows.evaluate(at)
        for row, cone in enumerate(self.cones, self.bordered - len(self.cones)):
            values[row], sizes[row], self.border[row, : self.size] = cone.evaluate(at)
        self.values = np.concatenate([*(part[0] for part in parts), values[: self.bordered]])
        self.sizes = np.concatenate([*(part[1] for part in parts), sizes[: self.bordered]])
        self.imbalance, self.imbalance_sizes = values[self.bordered :], sizes[self.bordered :]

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
        duals[self.at_lower], duals[self.at_upper] = point.lower[self.below], point.upper[self.above]
        if self.floors is not None:
            duals[self.at_floors] = point.floors[self.floors.index] / self.floors.to_product_form()
        for group, slopes in zip(self.groups, point.hinges, strict=True):
            duals[group.links] = slopes
        duals[self.at_entropy][:-1] = point.exponentials
        duals[self.at_rows], duals[self.at_balls] = point.rows[~equal], point.balls
        return duals, point.rows[equal]

    def unpack(self, duals: Vector, equality_duals: Vector, iterations: int) -> Point:
        equal = self.program.region.equal
        lower, upper, floors = np.zeros((3, self.size))
        lower[self.below], upper[self.above] = duals[self.at_lower], duals[self.at_upper]
        if self.floors is not None:
            floors[self.floors.index] = duals[self.at_floors] * self.floors.to_product_form()
        rows = np.empty(len(equal))
        rows[~equal], rows[equal] = duals[self.at_rows], equality_duals
        slopes, auxiliary = tuple(duals[group.links] for group in self.groups), self.at.variables[self.size :]
        balls, exponentials = duals[self.at_balls], duals[self.at_entropy][:-1]
        return Point(self.at.x, lower, upper, rows, balls, floors, slopes, iterations, auxiliary, exponentials)
