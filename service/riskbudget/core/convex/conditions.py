"""A program's optimality conditions at a moving point, and the Newton system that they lead to."""

import math
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.inequalities import Block, Bounds, Floors, Rows
from riskbudget.core.convex.program import Point, Program
from riskbudget.core.risk_models import Curvature

LEAST_SLACK = 3e-7
NewtonSystem: TypeAlias = Callable[[Vector, Vector], tuple[Vector, Vector, Vector]]


class Conditions:
    """Lays the inequalities c(x) ≥ 0 end to end: logarithms, bounds, floors, hinges, rows, the cap.

    A term −b·log x counts as the bound x ≥ 0 whose slack times multiplier must reach b instead of 0.
    A hinge counts as an inequality that may be broken at a price.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        region, hinges, size = program.region, program.hinges, len(program.risk)
        self.free = ~region.pinned
        self.budgets = np.zeros(size) if program.budgets is None else program.budgets * self.free
        self.logged = np.flatnonzero(self.budgets)
        implied = (self.budgets > 0) & (region.lower <= 0)
        self.below = np.flatnonzero(np.isfinite(region.lower) & self.free & ~implied)
        self.above = np.flatnonzero(np.isfinite(region.upper) & self.free)
        self.floors = None if program.floors is None else Floors(program.risk, program.floors)
        self.prices = np.empty(0) if hinges is None else hinges.prices
        self.inequality_rows = region.rows[~region.equal]
        self.equalities = region.rows[region.equal]

        counts = [len(self.logged), len(self.below), len(self.above)]
        counts += [0 if self.floors is None else len(self.floors.index), len(self.prices)]
        counts += [len(self.inequality_rows), int(program.cap is not None)]
        spans = [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]
        self.at_logs, self.at_lower, self.at_upper, self.at_floors, self.at_hinges = spans[:5]
        self.at_rows, self.at_cap = spans[5:]
        self.at_border = slice(self.at_rows.start, None)
        self.targets = np.zeros(sum(counts))
        self.targets[self.at_logs] = self.budgets[self.logged]

        index = np.concatenate([self.logged, self.below, self.above])
        sign = np.repeat([1.0, 1.0, -1.0], counts[:3])
        offset = np.concatenate([np.zeros(counts[0]), region.lower[self.below], region.upper[self.above]])
        self.offsets = offset
        bounds = Bounds(size, index, sign, offset, region.homogeneous)
        self.blocks: list[tuple[Block, slice]] = [(bounds, slice(0, len(index)))]
        if self.floors is not None:
            self.blocks.append((self.floors, self.at_floors))
        if hinges is not None and hinges.of.ndim == 1:
            kinks = Bounds(size, hinges.of.astype(np.intp), -np.ones(counts[4]), hinges.offsets, False)
            self.blocks.append((kinks, self.at_hinges))
        elif hinges is not None:
            self.blocks.append((Rows(-hinges.of.astype(float), -hinges.offsets), self.at_hinges))

        # Dense rows border the Newton matrix instead of joining it, where their stiffness would drown it.
        cap_row = np.zeros((counts[6], size))
        self.border = np.vstack([self.inequality_rows, cap_row, self.equalities])
        limits = [region.limits[~region.equal], np.zeros(counts[6]), region.limits[region.equal]]
        self.border_rows = Rows(self.border, np.concatenate(limits))
        self.bordered = counts[5] + counts[6]

    def move_to(self, x: Vector) -> None:
        program = self.program
        self.x, self.y = x, program.risk.times(x)
        self.sigma = sigma = math.sqrt(max(float(x @ self.y), 1e-300))
        self.gradient = (program.variance + program.volatility / sigma) * self.y
        if program.linear is not None:
            self.gradient += program.linear

        parts = [block.move_to(x, self.y, sigma) for block, _ in self.blocks]
        values, sizes = self.border_rows.move_to(x, self.y, sigma)
        if program.cap is not None:
            at = self.bordered - 1
            self.border[at] = program.cap * program.region.homogeneous - self.y / sigma
            values[at], sizes[at] = program.cap * program.region.unit(x) - sigma, sigma
        self.values = np.concatenate([*(part[0] for part in parts), values[: self.bordered]])
        self.sizes = np.concatenate([*(part[1] for part in parts), sizes[: self.bordered]])
        self.imbalance, self.imbalance_sizes = values[self.bordered :], sizes[self.bordered :]

    def stationarity(self, multipliers: Vector, shadow: Vector) -> Vector:
        """The Lagrangian's gradient; `shadow` multiplies the equalities."""
        residual: Vector = self.gradient - np.concatenate([multipliers[self.at_border], shadow]) @ self.border
        for block, span in self.blocks:
            residual -= block.pull(multipliers[span])
        return residual * self.free

    def newton_system(self, multipliers: Vector, give: Vector, scale: float) -> NewtonSystem:
        """Factorise H·dx − Jᵀdλ − Aᵀdν = −residual,  J·dx + give∘dλ = aim,  A·dx = −imbalance."""
        stiffness = 1 / np.maximum(give, self._least_slacks() / multipliers)
        curvature = self._curvature(multipliers, stiffness)
        # σ is flat along x, and only the equalities stop a step that way. Adding their squares, which
        # leaves the step as it is, makes the matrix definite.
        firmness = scale / self.imbalance_sizes**2
        if len(firmness):
            curvature.pairs.append((self.equalities, firmness[:, None] * self.equalities))
        solve = self.program.risk.solver(curvature)
        pushes = solve(self.border.T) if len(self.border) else self.border.T
        schur = self.border @ pushes
        diagonal = np.einsum("ii->i", schur)
        diagonal[: self.bordered] += give[self.at_border]
        # Equalities may repeat each other, as groups with fixed weights repeat the budget.
        diagonal += 1e-14 * np.abs(diagonal) + 1e-300
        balance = 1 / np.sqrt(np.abs(diagonal))
        factors = lapack.dgetrf(schur * np.outer(balance, balance))[:2] if len(schur) else None
        restoring = (firmness * self.imbalance) @ self.equalities

        def step(residual: Vector, aim: Vector) -> tuple[Vector, Vector, Vector]:
            force, change = -residual - restoring, stiffness * aim
            for block, span in self.blocks:
                force += block.pull(change[span])
            dx, edge = solve(force), np.concatenate([aim[self.at_border], -self.imbalance])
            if factors is not None:
                edge = balance * lapack.dgetrs(*factors, balance * (edge - self.border @ dx))[0]
                dx += pushes @ edge
            dx *= self.free
            for block, span in self.blocks:
                change[span] -= stiffness[span] * block.along(dx)
            change[self.at_border] = edge[: self.bordered]
            return dx, change, edge[self.bordered :]

        return step

    def _least_slacks(self) -> Vector:
        """Floors and homogeneous bounds tie each asset to all the others. Were they ever stiffer than this,
        their terms would cancel in the Newton matrix and leave only rounding. The give that this adds is
        proportional to the change in a multiplier, so it vanishes at the solution."""
        least = np.zeros(len(self.values))
        least[self.at_floors] = LEAST_SLACK * self.sizes[self.at_floors]
        if self.program.region.homogeneous:
            least[: self.at_upper.stop] = LEAST_SLACK * np.abs(self.offsets) * self.x.sum()
        return least

    def _curvature(self, multipliers: Vector, stiffness: Vector) -> Curvature:
        program = self.program
        of_sigma = (program.volatility + float(multipliers[self.at_cap].sum())) / self.sigma
        curvature = Curvature(np.zeros(len(self.x)), program.variance + of_sigma)
        if of_sigma:
            curvature.pairs.append((self.y[None], -of_sigma / self.sigma**2 * self.y[None]))
        for block, span in self.blocks:
            block.bend(curvature, multipliers[span], stiffness[span])
        if not self.free.all():
            rest = curvature.diagonal.max() + curvature.multiple * program.risk.variances.max()
            curvature.diagonal[~self.free] = 1e30 * (rest or 1.0)
        return curvature

    def pack(self, point: Point) -> tuple[Vector, Vector]:
        """A point's multipliers, in this layout."""
        equal = self.program.region.equal
        multipliers = np.zeros(len(self.targets))
        multipliers[self.at_logs] = self.budgets[self.logged] / self.x[self.logged]
        multipliers[self.at_lower] = point.lower[self.below]
        multipliers[self.at_upper] = point.upper[self.above]
        if self.floors is not None:
            multipliers[self.at_floors] = point.floors[self.floors.index] / self.floors.to_product_form()
        multipliers[self.at_hinges] = point.hinges
        multipliers[self.at_rows], multipliers[self.at_cap] = point.rows[~equal], point.cap
        return multipliers, point.rows[equal]

    def unpack(self, multipliers: Vector, shadow: Vector, iterations: int) -> Point:
        equal = self.program.region.equal
        lower, upper, floors = np.zeros((3, len(self.x)))
        lower[self.below], upper[self.above] = multipliers[self.at_lower], multipliers[self.at_upper]
        if self.floors is not None:
            floors[self.floors.index] = multipliers[self.at_floors] * self.floors.to_product_form()
        rows = np.empty(len(equal))
        rows[~equal], rows[equal] = multipliers[self.at_rows], shadow
        cap = float(multipliers[self.at_cap].sum())
        return Point(self.x, lower, upper, rows, cap, floors, multipliers[self.at_hinges], iterations)
