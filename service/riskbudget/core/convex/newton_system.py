"""The Newton step for a program's optimality conditions: factorised once, and solved for several aims.

With J the inequalities' Jacobian, A the equalities', and r = slack/dual for each inequality, the step solves

    H·dx − Jᵀdλ − Aᵀdν = −dual residual,    J·dx + r∘dλ = aim,    A·dx = −imbalance.

Bounds, floors and hinges are eliminated into the Hessian H, which keeps its structure. Rows, balls and equalities
are few and dense, and are solved for through their Schur complement.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from riskbudget.core.arrays import TINY, Vector
from riskbudget.core.convex.chains import Chain
from riskbudget.core.convex.conditions import Conditions
from riskbudget.core.convex.inequalities import Block, Bounds, Rows
from riskbudget.core.risk_models import Hessian

# Floors and homogeneous bounds tie each asset to all the others. With slacks below this share of their size, their
# terms would cancel in H and leave only rounding. The regularisation is proportional to the change in a dual, so it
# vanishes at the solution.
LEAST_SLACK = 3e-7
# Equalities may repeat each other, as groups with fixed weights repeat the total.
SCHUR_RIDGE = 1e-14
# A diagonal this many times the rest holds a pinned asset still.
PINNED = 1e30


class State(NamedTuple):
    """An iterate, or a step."""

    variables: Vector
    slacks: Vector
    duals: Vector
    equality_duals: Vector

    def plus(self, step: "State", length: float) -> "State":
        return State(*(now + length * change for now, change in zip(self, step, strict=True)))

    def room_for(self, step: "State") -> float:
        """The length at which a slack or a dual would reach zero."""
        fall = min((step.slacks / self.slacks).min(), (step.duals / self.duals).min())
        return -1 / float(fall) if fall < 0 else np.inf


class Residuals(NamedTuple):
    dual: Vector
    primal: Vector
    of_hinges: list[Vector]


class NewtonSystem:
    def __init__(self, conditions: Conditions, state: State, scale: float) -> None:
        self.conditions, self.state = conditions, state
        self.ratios = ratios = state.slacks / state.duals
        # A hinge's square adds to its diagonal in the Hessian, as its own bound does.
        self.damping = np.ones(len(ratios))
        for group in conditions.groups:
            self.damping[group.own] = 1 / (1 + group.hinges.squared * ratios[group.own])
        # A hinge's two inequalities act in series, so their ratios add.
        combined = ratios[: conditions.at_border.stop].copy()
        combined[conditions.at_links] += (ratios * self.damping)[conditions.at_hinges]
        if conditions.entropy is not None:  # z·log q rises with q, as if its slack were larger by z.
            z = conditions.values[conditions.at_entropy][-1]
            combined[conditions.at_entropy][:-1] += z / state.duals[conditions.at_entropy][:-1]
        self.weights = 1 / np.maximum(combined, self._least_slacks() / state.duals[: len(combined)])
        self.chains = {
            group.block: Chain(parents, ratios[group.links], (ratios * self.damping)[group.own])
            for group in conditions.groups
            if (parents := group.hinges.parents) is not None
        }

        # σ is flat along x, and only the equalities stop a step that way. Adding their squares, which leaves the
        # step as it is, makes the matrix definite.
        hessian, equalities = self._hessian(), conditions.equalities[:, : conditions.size]
        penalties = scale / conditions.imbalance_sizes**2
        if len(penalties):
            hessian.pairs.append((equalities, penalties[:, None] * equalities))
        self.restoring = (penalties * conditions.imbalance) @ conditions.equalities
        self.solve = hessian.solver(conditions.program.risk)

        self.border, border_ratios = conditions.border.copy(), ratios[conditions.at_border].copy()
        for group in conditions.groups:
            if group.row is not None:  # Its row moves with x through the hinges as well.
                at, prices = group.row - conditions.at_border.start, group.hinges.prices
                through = ratios[group.own] * self.weights[group.links]
                self.border[at, : group.block.width] += group.block.transpose_times(prices * through)
                border_ratios[at] += (prices**2 * through) @ self._link_ratios(group.links, group.own)
        self.responses = self.solve(self.border.T) if len(self.border) else self.border.T
        schur = self.border @ self.responses
        diagonal = np.einsum("ii->i", schur)
        diagonal[: conditions.bordered] += border_ratios
        diagonal += SCHUR_RIDGE * np.abs(diagonal) + TINY
        self.balance = 1 / np.sqrt(np.abs(diagonal))
        self.factors = lapack.dgetrf(schur * np.outer(self.balance, self.balance))[:2] if len(schur) else None

    def step(self, residuals: Residuals, change: Vector) -> State:
        """The step that clears the residuals, and adds `change` to each slack times its dual."""
        conditions, state, ratios, weights = self.conditions, self.state, self.ratios, self.weights
        at_border = conditions.at_border
        aim = change / state.duals
        aim[: at_border.stop] -= residuals.primal
        for group, residual in zip(conditions.groups, residuals.of_hinges, strict=True):
            aim[group.own] = self.damping[group.own] * (aim[group.own] - ratios[group.own] * residual)
            if group.row is not None:
                passed = (
                    ratios[group.own] * aim[group.links] + self._link_ratios(group.links, group.own) * aim[group.own]
                )
                aim[group.row] += group.hinges.prices @ (weights[group.links] * passed)
            aim[group.links] -= group.hinges.above_parents(aim[group.own])

        duals, right = np.zeros(len(aim)), -residuals.dual - self.restoring
        for block, span in conditions.blocks:
            duals[span] = self._weighted(block, span, aim[span])
            right[: block.width] += block.transpose_times(duals[span])
        move, of_border = self.solve(right), np.concatenate([aim[at_border], -conditions.imbalance])
        if self.factors is not None:
            of_border = self.balance * lapack.dgetrs(*self.factors, self.balance * (of_border - self.border @ move))[0]
            move += self.responses @ of_border
        move *= conditions.free
        duals[at_border] = of_border[: conditions.bordered]
        for block, span in conditions.blocks:
            duals[span] -= self._weighted(block, span, block.jacobian_times(move[: block.width]))
        for group, residual in zip(conditions.groups, residuals.of_hinges, strict=True):
            of_square = group.hinges.squared * change[group.own] / state.duals[group.own]
            unbalanced = residual + of_square - group.hinges.less_children(duals[group.links])
            duals[group.own] = self.damping[group.own] * unbalanced
            if group.row is not None:
                # The change in price is shared between the two duals, in proportion to the other's ratio.
                repriced = weights[group.links] * group.hinges.prices * duals[group.row]
                duals[group.links] += repriced * ratios[group.own]
                duals[group.own] += repriced * self._link_ratios(group.links, group.own)
        slacks = change / state.duals - ratios * duals
        for group in (group for group in conditions.groups if group.block in self.chains):
            # Far from its bound, a hinge's dual is lost in its neighbours' rounding, and its link says more.
            rise = slacks[group.links] - residuals.primal[group.links] - group.block.jacobian_times(move)
            is_linked = ratios[group.own] > ratios[group.links]
            slacks[group.own] = self.chains[group.block].stacked(
                np.where(is_linked, rise, slacks[group.own]), is_linked
            )
            settled = (change[group.own] - state.duals[group.own] * slacks[group.own]) / state.slacks[group.own]
            duals[group.own] = np.where(is_linked, settled, duals[group.own])
        return State(move, slacks, duals, of_border[conditions.bordered :])

    def _weighted(self, block: Block, span: slice, values: Vector) -> Vector:
        return self.chains[block].solve(values) if block in self.chains else self.weights[span] * values

    def _link_ratios(self, links: slice, own: slice) -> Vector:
        """With whatever regularisation the weights hold."""
        return np.maximum(self.ratios[links], self.least[links] / self.state.duals[links] - self.ratios[own])

    def _least_slacks(self) -> Vector:
        conditions = self.conditions
        self.least = least = np.zeros(len(conditions.values))
        least[conditions.at_floors] = LEAST_SLACK * conditions.sizes[conditions.at_floors]
        for block, span in conditions.blocks:
            if isinstance(block, Bounds) and block.homogeneous:
                least[span] = LEAST_SLACK * np.abs(block.offset) * conditions.at.unit
        return least

    def _hessian(self) -> Hessian:
        conditions, duals = self.conditions, self.state.duals
        program, at = conditions.program, conditions.at
        of_sigma = program.volatility / at.sigma
        hessian = Hessian(np.zeros(conditions.size), program.variance + of_sigma)
        if of_sigma:
            hessian.pairs.append((at.y[None], -of_sigma / at.sigma**2 * at.y[None]))
        for cone, dual in zip(conditions.cones, duals[conditions.at_balls], strict=True):
            cone.add_to(hessian, program.risk, dual)
        for block, span in conditions.blocks:
            if isinstance(block, Rows) and block in self.chains:
                hessian.add_gram(self.chains[block].whitened(block.matrix))
            else:
                block.add_to(hessian, duals[span], self.weights[span])
        if not conditions.free.all():
            rest = hessian.diagonal.max() + hessian.multiple * program.risk.variances.max()
            hessian.diagonal[~conditions.free[: conditions.size]] = PINNED * (rest or 1.0)
        return hessian
