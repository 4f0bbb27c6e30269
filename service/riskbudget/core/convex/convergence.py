"""How far an iterate of `interior_point` is from optimal, and when to stop."""

import numpy as np

from riskbudget.core.arrays import LEAST_SIZE, Vector
from riskbudget.core.convex.conditions import Conditions, Residuals, State
from riskbudget.core.kernels.tuning import (
    CANCELLATION,
    DIVERGED,
    DUAL_RESIDUAL_SHARE,
    ERROR_TOLERANCE,
    PATIENCE,
    PROGRESS,
)


class Progress:
    """The best iterate so far, and the three reasons to stop."""

    def __init__(self, start: State) -> None:
        self.iteration = 0
        self.error = np.inf
        self.least_error = np.inf
        self.best = start
        self.best_multiplier = 1.0
        # A milestone is an iteration that clearly cut the error of the milestone before.
        self.milestone = 0
        self.milestone_error = np.inf

    def record(self, iteration: int, error: float, state: State, multiplier: float) -> None:
        self.iteration = iteration
        self.error = error
        if error < PROGRESS * self.milestone_error:
            self.milestone = iteration
            self.milestone_error = error
        if error < self.least_error:
            self.least_error = error
            self.best = state
            self.best_multiplier = multiplier

    @property
    def has_converged(self) -> bool:
        return self.least_error < ERROR_TOLERANCE

    @property
    def has_stalled(self) -> bool:
        for below, patience in PATIENCE:
            if self.least_error < below:
                return self.iteration - self.milestone >= patience
        return True

    @property
    def has_diverged(self) -> bool:
        """An error of NaN counts too."""
        return not self.error < DIVERGED * max(self.least_error, 1)


def objective_scale(conditions: Conditions) -> float:
    """The size of the objective's terms. It is positive even for a riskless or unheld portfolio."""
    program = conditions.program
    if program.budgets is not None:
        return conditions.multiplier * program.total_budget
    held = conditions.at.magnitudes
    undiversified = float(held @ program.risk.volatilities + LEAST_SIZE * program.risk.divisors.min() * held.sum())
    sigma = max(conditions.at.sigma, LEAST_SIZE * undiversified)
    scale = program.variance * sigma**2 + program.volatility * sigma
    if program.linear is not None:
        scale += float(np.abs(program.linear) @ (held + LEAST_SIZE * held.mean()))
    if scale:
        return scale
    return sigma**2 if program.hinges is not None and program.hinges.squared else sigma


def optimality_error(conditions: Conditions, state: State, residuals: Residuals, scale: float) -> float:
    """The worst of the conditions, each relative to its own size."""
    products = state.slacks * state.duals
    errors = [
        *_primal_errors(conditions, state, residuals),
        *_dual_errors(conditions, state, residuals, products, scale),
        *_complementarity_errors(conditions, products, scale),
    ]
    return float(np.max(errors))


def _primal_errors(conditions: Conditions, state: State, residuals: Residuals) -> list[float]:
    """In the inequalities, the equalities, and the sum that λ is solved for."""
    missed = np.abs(residuals.primal) / (conditions.sizes + state.slacks[: len(conditions.sizes)])
    missed[conditions.at_exponentials] *= state.duals[conditions.at_exponentials]  # A tiny exp need not be exact.
    errors = [missed.max(), (np.abs(conditions.imbalance) / conditions.imbalance_sizes).max(initial=0.0)]
    if conditions.program.sums_to is not None:
        errors.append(abs(conditions.at.x.sum() / conditions.program.sums_to - 1))
    return errors


def _dual_errors(
    conditions: Conditions, state: State, residuals: Residuals, products: Vector, scale: float
) -> list[float]:
    """In the Lagrangian's gradient. An asset with a budget is also held to that budget, however small."""
    errors: list[float] = []
    for group, residual in zip(conditions.groups, residuals.of_hinges, strict=True):
        errors.append(float(np.abs(residual) @ state.slacks[group.own] / scale))

    at = conditions.at
    sizes = np.concatenate([at.magnitudes, np.abs(at.variables[conditions.size :])])
    logged = conditions.logged
    if not len(logged):
        errors.append(DUAL_RESIDUAL_SHARE * np.abs(residuals.dual).sum() * sizes.sum() / scale)
        return errors

    program = conditions.program
    terms = np.abs(conditions.gradient)
    terms += state.duals[conditions.at_border] @ np.abs(conditions.border[: conditions.bordered])
    terms[: conditions.size] += (program.variance * at.sigma + program.volatility) * program.risk.volatilities
    budgets = conditions.targets[conditions.at_logs]
    missed = np.abs(residuals.dual * sizes)[logged] + np.abs(products[conditions.at_logs] - budgets)
    errors.append((missed / (budgets + CANCELLATION * (terms * sizes)[logged])).max())
    errors.append(float(np.abs(residuals.dual) @ sizes / (scale + CANCELLATION * terms @ sizes)))
    return errors


def _complementarity_errors(conditions: Conditions, products: Vector, scale: float) -> list[float]:
    """The duality gap, and the worst miss of a row's budget."""
    targets = conditions.targets
    errors = [products[targets == 0].sum() / scale]
    if conditions.program.row_budgets is not None:
        budgeted = conditions.at_rows.start + np.flatnonzero(targets[conditions.at_rows])
        errors.append(np.abs(products[budgeted] / targets[budgeted] - 1).max(initial=0.0))
    return errors
