"""The Newton step for a program's optimality conditions: factorised once, and solved for several aims.

With J the inequalities' Jacobian, A the equalities', and the ratio r = slack/dual of each inequality, the step solves

    H·dx − Jᵀdz − Aᵀdν = −dual residual,    J·dx + r∘dz = aim,    A·dx = −imbalance.

Bounds, floors and hinges are eliminated into the Hessian H, which keeps its structure. Rows, balls and equalities
are few and dense. They are H's border, and are solved for through their Schur complement.
"""

import numpy as np
from scipy.linalg import lapack

from riskbudget.core.arrays import TINY, Vector
from riskbudget.core.convex.chains import Chain
from riskbudget.core.convex.conditions import Conditions, HingeGroup, Residuals, State
from riskbudget.core.convex.inequalities import InequalityBlock, Rows, VariableBounds
from riskbudget.core.risk_models import Hessian

# Floors and homogeneous bounds tie each asset to all the others. With slacks below this share of their size, their
# terms would cancel in H and leave only rounding. The regularisation is proportional to the change in a dual, so it
# vanishes at the solution.
LEAST_SLACK = 3e-7
# Equalities may repeat each other, as groups with fixed weights repeat the total.
SCHUR_RIDGE = 1e-14
# A diagonal this many times the rest holds a pinned asset still.
PINNING_DIAGONAL = 1e30


class NewtonSystem:
    """The factorised equations at one iterate."""

    def __init__(self, conditions: Conditions, state: State, scale: float) -> None:
        self.conditions = conditions
        self.state = state
        self.ratios = state.slacks / state.duals
        # A hinge's square adds to its diagonal in the Hessian, as its own bound does.
        self.damping = np.ones(len(self.ratios))
        for group in conditions.groups:
            self.damping[group.own] = 1 / (1 + group.hinges.squared * self.ratios[group.own])
        damped_ratios = self.ratios * self.damping
        self.least_slacks = self._least_slacks()
        self.weights = self._weights(damped_ratios)
        self.chains: dict[InequalityBlock, Chain] = {}
        for group in conditions.groups:
            parents = group.hinges.parents
            if parents is not None:
                self.chains[group.block] = Chain(parents, self.ratios[group.links], damped_ratios[group.own])
        self._factorise_hessian(scale)
        self._factorise_border()

    def step(self, residuals: Residuals, change: Vector) -> State:
        """The step that clears the residuals, and adds `change` to each slack times its dual."""
        conditions = self.conditions
        aim = change / self.state.duals
        aim[: len(residuals.primal)] -= residuals.primal
        self._eliminate_hinges(aim, residuals)

        # Eliminate the blocks' duals, solve for the variables, and substitute back.
        duals = np.zeros(len(aim))
        right = -residuals.dual - self.penalty_gradient
        for block, span in conditions.blocks:
            duals[span] = self._weighted(block, span, aim[span])
            right[: block.width] += block.transpose_times(duals[span])
        move, border_duals = self._solve_bordered(right, aim[conditions.at_border])
        duals[conditions.at_border] = border_duals[: conditions.bordered]
        for block, span in conditions.blocks:
            duals[span] -= self._weighted(block, span, block.jacobian_times(move[: block.width]))
        self._recover_hinge_duals(duals, residuals, change)

        slacks = change / self.state.duals - self.ratios * duals
        step = State(move, slacks, duals, border_duals[conditions.bordered :])
        for group in conditions.groups:
            if group.block in self.chains:
                self._refine_chain(group, step, residuals, change)
        return step

    def _least_slacks(self) -> Vector:
        conditions = self.conditions
        least = np.zeros(len(conditions.values))
        least[conditions.at_floors] = LEAST_SLACK * conditions.sizes[conditions.at_floors]
        for block, span in conditions.blocks:
            if isinstance(block, VariableBounds) and block.homogeneous:
                least[span] = LEAST_SLACK * np.abs(block.offset) * conditions.at.unit
        return least

    def _weights(self, damped_ratios: Vector) -> Vector:
        """What each inequality weighs in H: the inverse of its ratio, once the hinges are eliminated."""
        conditions = self.conditions
        duals = self.state.duals[: len(conditions.values)]
        ratios = self.ratios[: len(conditions.values)].copy()
        # A hinge's two inequalities act in series, so their ratios add.
        ratios[conditions.at_links] += damped_ratios[conditions.at_hinges]
        if conditions.entropy is not None:  # z·log q rises with q, as if its slack were larger by z.
            z = conditions.values[conditions.at_entropy][-1]
            ratios[conditions.at_exponentials] += z / duals[conditions.at_exponentials]
        return 1 / np.maximum(ratios, self.least_slacks / duals)

    def _factorise_hessian(self, scale: float) -> None:
        """σ is flat along x, and only the equalities stop a step that way.

        A penalty on their squares leaves the step as it is, and makes the matrix definite.
        """
        conditions = self.conditions
        hessian = self._hessian()
        penalties = scale / conditions.imbalance_sizes**2
        if len(penalties):
            equalities = conditions.equalities[:, : conditions.size]
            hessian.pairs.append((equalities, penalties[:, None] * equalities))
        self.penalty_gradient = (penalties * conditions.imbalance) @ conditions.equalities
        self.solve_hessian = hessian.solver(conditions.program.risk)

    def _factorise_border(self) -> None:
        """The LU factors of the Schur complement B·H⁻¹·Bᵀ + diag(r) of the border B, scaled to a unit diagonal."""
        conditions = self.conditions
        self.border = conditions.border.copy()
        border_ratios = self.ratios[conditions.at_border].copy()
        for group in conditions.groups:
            if group.row is not None:  # Its row moves with x through the hinges as well.
                row = group.row - conditions.at_border.start
                prices = group.hinges.prices
                follows = self.ratios[group.own] * self.weights[group.links]
                self.border[row, : group.block.width] += group.block.transpose_times(prices * follows)
                border_ratios[row] += (prices**2 * follows) @ self._link_ratios(group)
        self.border_responses = self.solve_hessian(self.border.T) if len(self.border) else self.border.T
        schur = self.border @ self.border_responses
        diagonal = np.einsum("ii->i", schur)
        diagonal[: conditions.bordered] += border_ratios
        diagonal += SCHUR_RIDGE * np.abs(diagonal) + TINY
        self.scaling = 1 / np.sqrt(np.abs(diagonal))
        self.schur_factors = lapack.dgetrf(schur * np.outer(self.scaling, self.scaling))[:2] if len(schur) else None

    def _solve_bordered(self, right: Vector, border_aim: Vector) -> tuple[Vector, Vector]:
        """The step in the variables, and in the border's duals, with those of the equalities last."""
        move = self.solve_hessian(right)
        border_duals = np.empty(0)
        if self.schur_factors is not None:
            missed = np.concatenate([border_aim, -self.conditions.imbalance]) - self.border @ move
            border_duals = self.scaling * lapack.dgetrs(*self.schur_factors, self.scaling * missed)[0]
            move += self.border_responses @ border_duals
        move *= self.conditions.free
        return move, border_duals

    def _eliminate_hinges(self, aim: Vector, residuals: Residuals) -> None:
        """Pass each hinge's own equations on to the aims of its link and its row, in place."""
        ratios = self.ratios
        for group, residual in zip(self.conditions.groups, residuals.of_hinges, strict=True):
            aim[group.own] = self.damping[group.own] * (aim[group.own] - ratios[group.own] * residual)
            if group.row is not None:
                passed = ratios[group.own] * aim[group.links] + self._link_ratios(group) * aim[group.own]
                aim[group.row] += group.hinges.prices @ (self.weights[group.links] * passed)
            aim[group.links] -= group.hinges.above_parents(aim[group.own])

    def _recover_hinge_duals(self, duals: Vector, residuals: Residuals, change: Vector) -> None:
        """Fill in the step in the duals of h ≥ 0, given the step in the others."""
        for group, residual in zip(self.conditions.groups, residuals.of_hinges, strict=True):
            of_square = group.hinges.squared * change[group.own] / self.state.duals[group.own]
            unbalanced = residual + of_square - group.hinges.less_children(duals[group.links])
            duals[group.own] = self.damping[group.own] * unbalanced
            if group.row is not None:
                # The change in price is shared between the two duals, in proportion to the other's ratio.
                repriced = self.weights[group.links] * group.hinges.prices * duals[group.row]
                duals[group.links] += repriced * self.ratios[group.own]
                duals[group.own] += repriced * self._link_ratios(group)

    def _refine_chain(self, group: HingeGroup, step: State, residuals: Residuals, change: Vector) -> None:
        """Far from its bound, a hinge's dual is lost in its neighbours' rounding, so its link gives its step."""
        own = group.own
        links = group.links
        rise = step.slacks[links] - residuals.primal[links] - group.block.jacobian_times(step.variables)
        is_linked = self.ratios[own] > self.ratios[links]
        step.slacks[own] = self.chains[group.block].stacked(np.where(is_linked, rise, step.slacks[own]), is_linked)
        implied_duals = (change[own] - self.state.duals[own] * step.slacks[own]) / self.state.slacks[own]
        step.duals[own] = np.where(is_linked, implied_duals, step.duals[own])

    def _weighted(self, block: InequalityBlock, span: slice, values: Vector) -> Vector:
        """The values times the block's weights, which for a chain are a matrix."""
        return self.chains[block].solve(values) if block in self.chains else self.weights[span] * values

    def _link_ratios(self, group: HingeGroup) -> Vector:
        """With whatever regularisation the weights hold."""
        least = self.least_slacks[group.links] / self.state.duals[group.links] - self.ratios[group.own]
        return np.maximum(self.ratios[group.links], least)

    def _hessian(self) -> Hessian:
        """H: the Lagrangian's Hessian, plus Jᵀ·diag(weights)·J for each block."""
        conditions = self.conditions
        duals = self.state.duals
        program = conditions.program
        at = conditions.at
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
            hessian.diagonal[~conditions.free[: conditions.size]] = PINNING_DIAGONAL * (rest or 1.0)
        return hessian
