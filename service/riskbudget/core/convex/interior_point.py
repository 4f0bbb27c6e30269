"""A primal-dual interior-point method for a `Program`: Mehrotra's predictor and corrector, with slacks.

Each inequality c ≥ 0 has a slack s > 0 and a dual z > 0. The method takes Newton steps toward

    the Lagrangian's gradient = 0,    c − s = 0,    s∘z = targets,

where a target is the budget under a logarithm, and otherwise 0. The parts are `conditions` (these equations),
`starting_point`, `newton_system` (one step) and `convergence` (when to stop). The settings that the compiled form
shares are in `kernels.tuning`.

The start need not be feasible. Every quantity is compared with one of its own units, so rescaling the market changes
no step. The method makes no claim of success: `certificate.audit` judges what it returns.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.conditions import Conditions, Residuals, State
from riskbudget.core.convex.convergence import Progress, objective_scale, optimality_error
from riskbudget.core.convex.newton_system import NewtonSystem
from riskbudget.core.convex.program import Point, Program
from riskbudget.core.convex.small import is_small, solve_small
from riskbudget.core.convex.starting_point import cold_start, near_the_balls, warm_start
from riskbudget.core.kernels.tuning import (
    CORRECTOR_HARM,
    ERROR_TOLERANCE,
    GAP_LAG,
    LEAST_MARGIN,
    LEAST_RISE,
    MAX_ITERATIONS,
    MOST_GROWTH,
    MOST_MARGIN,
)

# A start's closeness is the duality gap that it is believed to have, as a share of the objective.
# That of a nearby problem's answer.
NEARBY_GAP = 1e-2
# That of a rough answer to this problem.
ROUGH_GAP = 1e-6
# That of an answer which only just missed its check.
NEAR_MISS_GAP = 1e-7
# From a point further off than this, the compiled method is quicker starting afresh.
WORTH_RESUMING = 1e-3
# The gap is aimed no lower than this share of the tolerance, since closing it further only spoils the conditioning.
LEAST_GAP = 0.01
# A response to λ below this share of the total weight is rounding.
LEAST_RESPONSE = 1e-6


def interior_point(
    program: Program, start: Vector | Point, closeness: float = ROUGH_GAP, explain: Callable[[], None] | None = None
) -> Point:
    """Solve from weights alone, or from a point whose duality gap is believed to be about `closeness`.

    If the compiled form fails, `explain` may raise the reason why no answer exists, which spares the slower one.
    """
    if program.region.balls and not isinstance(start, Point):
        start = near_the_balls(program.region, start)
    if is_small(program) and (closeness > WORTH_RESUMING or not isinstance(start, Point)):
        point = solve_small(program, start.x if isinstance(start, Point) else start)
        if point is not None:
            return point
        if explain is not None:
            explain()
    with np.errstate(all="ignore"):
        return _Search(program).run(start, closeness)


class _Search:
    """One solve. With `program.sums_to`, the budgets' multiplier λ is one more unknown of each Newton step."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.conditions = Conditions(program)
        # What Σx gained as λ grew in the last step, as a share of all that the weights moved.
        self.rise = 0.0

    def run(self, start: Vector | Point, closeness: float) -> Point:
        """The iterate of least error."""
        conditions = self.conditions
        if not conditions.free.any():
            return self._only_point()
        state = warm_start(conditions, start, closeness) if isinstance(start, Point) else cold_start(conditions, start)
        progress = Progress(state)
        for iteration in range(MAX_ITERATIONS):
            scale = objective_scale(conditions)
            residuals = conditions.residuals(state)
            error = optimality_error(conditions, state, residuals, scale)
            progress.record(iteration, error, state, conditions.multiplier)
            if progress.has_converged or progress.has_stalled or progress.has_diverged:
                break
            try:
                state = self._advance(state, residuals, scale)
            except np.linalg.LinAlgError:
                break
        return self._best_point(progress)

    def _advance(self, state: State, residuals: Residuals, scale: float) -> State:
        """One iteration: a single factorisation, solved for the predictor and again for the corrector."""
        system = NewtonSystem(self.conditions, state, scale)
        targets = self.conditions.targets
        products = state.slacks * state.duals

        # The predictor aims straight at the solution.
        predictor = system.step(residuals, targets - products)
        response = None
        if self.program.sums_to is not None:  # What doubling λ would add to any step.
            response = system.step(residuals, 2 * targets - products).plus(predictor, -1.0)
            predictor, _ = self._toward_total(predictor, response)
        predictor_length = min(1.0, state.length_to_boundary(predictor))

        # The more of the gap that the predictor would leave, the more the step keeps to the central path.
        predicted = state.plus(predictor, predictor_length)
        gap = self._mean_gap(products)
        gap_left = min(1.0, self._mean_gap(predicted.slacks * predicted.duals) / gap) if gap else 0.0
        barrier = max(gap_left**3 * gap, _least_barrier(state, residuals, gap, scale))
        change = np.maximum(targets, barrier) - products

        # The corrector also cancels the predictor's second-order error, unless that cuts the step short.
        second_order = predictor.slacks * predictor.duals
        step, growth = self._toward_total(system.step(residuals, change - second_order), response)
        longest = state.length_to_boundary(step)
        if longest < CORRECTOR_HARM * predictor_length:
            step, growth = self._toward_total(system.step(residuals, change), response)
            longest = state.length_to_boundary(step)

        # The step stops short of the boundary, so that slacks and duals stay positive.
        margin = min(max(gap_left, LEAST_MARGIN), MOST_MARGIN)
        state = state.plus(step, min(1.0, (1 - margin) * longest))
        self.conditions.move_to(state.variables, state.duals)
        if growth:
            self.conditions.multiply_budgets(1 + growth)
        return state

    def _mean_gap(self, products: Vector) -> float:
        """The textbook's μ: by how much a slack times its dual exceeds its target, on average."""
        return float(np.maximum(products - self.conditions.targets, 0).sum()) / len(products)

    def _toward_total(self, step: State, response: State | None) -> tuple[State, float]:
        """The step with a Newton step in λ added, and the share by which λ grows."""
        total = self.program.sums_to
        if response is None or total is None:
            return step, 0.0
        size = self.conditions.size
        slope = float(response.variables[:size].sum())
        moved = float(np.abs(response.variables[:size]).sum())
        self.rise = slope / max(moved, LEAST_RESPONSE * total)
        if not self.rise > 0:
            return step, 0.0
        missing = total - float(self.conditions.at.x.sum() + step.variables[:size].sum())
        growth = min(max(missing / slope, 1 / MOST_GROWTH - 1), MOST_GROWTH - 1)
        return step.plus(response, growth), growth

    def _best_point(self, progress: Progress) -> Point:
        conditions = self.conditions
        best = progress.best
        if best.variables is not conditions.at.variables:
            conditions.move_to(best.variables, best.duals)
        point = conditions.unpack(best.duals, best.equality_duals, progress.iteration)
        if self.program.sums_to is None:
            return point
        return replace(point, multiplier=progress.best_multiplier if self.rise > LEAST_RISE else np.nan)

    def _only_point(self) -> Point:
        """The answer when the bounds pin every weight. Only the hinges' slopes are left to find."""
        conditions = self.conditions
        duals = np.zeros(len(conditions.targets))
        conditions.move_to(self.program.region.lower, duals)
        for group in conditions.groups:
            duals[group.links] = group.prices(duals) * (conditions.values[group.links] < 0)
        return conditions.unpack(duals, np.zeros(len(conditions.equalities)), 0)


def _least_barrier(state: State, residuals: Residuals, mean_gap: float, scale: float) -> float:
    """The least μ to aim at: the gap must not close far ahead of the residuals, nor far past the tolerance."""
    count = len(state.slacks)
    residuals_worth = np.abs(residuals.dual) @ np.abs(state.variables)
    residuals_worth += np.abs(residuals.primal) @ state.duals[: len(residuals.primal)]
    lagging_gap = min(mean_gap * count, GAP_LAG * float(residuals_worth))
    return max(lagging_gap, LEAST_GAP * ERROR_TOLERANCE * scale) / count
