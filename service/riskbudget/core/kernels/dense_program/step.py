"""One step of Mehrotra's predictor-corrector method, on a Newton system that is already factorised."""

from __future__ import annotations

from riskbudget.core.arrays import Indices, Vector
from riskbudget.core.kernels.compiling import helper
from riskbudget.core.kernels.dense_program.newton_system import newton_step
from riskbudget.core.kernels.dense_program.state import (
    DenseNewtonSystem,
    DenseResiduals,
    Directions,
    ProductChanges,
    Variables,
)
from riskbudget.core.kernels.dense_program.table import EQUALITY, HINGE, ConstraintTable, count_pairs
from riskbudget.core.kernels.tuning import (
    CORRECTOR_HARM,
    ERROR_TOLERANCE,
    GAP_LAG,
    LEAST_MARGIN,
    MOST_GROWTH,
    MOST_MARGIN,
)
from riskbudget.core.kernels.vectors import add


@helper
def take_step(
    table: ConstraintTable,
    now: Variables,
    residuals: DenseResiduals,
    system: DenseNewtonSystem,
    directions: Directions,
    objective_size: float,
    sums_to: float,
) -> tuple[float, float]:
    """Moves `now`. Returns λ's relative growth, and the rise that `_steer_sum` defines."""
    predictor, corrector, response, changes = directions

    # The predictor aims every product straight at its target.
    _aim(changes, now, table.targets, 1.0, 0.0)
    newton_step(table, now, residuals, system, changes, predictor)
    # The step with doubled targets, less the predictor, is the response to λ.
    if sums_to > 0:
        _aim(changes, now, table.targets, 2.0, 0.0)
        newton_step(table, now, residuals, system, changes, response)
        _move(response, -1.0, predictor)
    _steer_sum(predictor, now.x, response, sums_to)

    # The more of the gap that it would leave, the further from the boundary the corrector aims: at μ, the `centre`.
    predicted_length = min(1.0, _longest_step(table.kinds, now, predictor))
    gap = _gap_after(table, now, 0.0, predictor)
    share_left = min(1.0, _gap_after(table, now, predicted_length, predictor) / gap) if gap else 0.0
    least_for_residuals = min(gap, GAP_LAG * _cost_of_residuals(table.kinds, now, residuals))
    least_for_rounding = 0.01 * ERROR_TOLERANCE * objective_size
    centre = max(share_left**3 * gap, least_for_residuals, least_for_rounding) / count_pairs(table.kinds)

    # The corrector also allows for the predictor's second-order term ds·dz, unless that cuts the step short.
    growth = rise = longest = 0.0
    for is_second_order in (True, False):
        _aim(changes, now, table.targets, 1.0, centre)
        if is_second_order:
            _allow_for(changes, predictor)
        newton_step(table, now, residuals, system, changes, corrector)
        growth, rise = _steer_sum(corrector, now.x, response, sums_to)
        longest = _longest_step(table.kinds, now, corrector)
        if longest >= CORRECTOR_HARM * predicted_length:
            break

    margin = min(max(share_left, LEAST_MARGIN), MOST_MARGIN)
    _move(now, min(1.0, (1 - margin) * longest), corrector)
    return growth, rise


@helper
def _aim(changes: ProductChanges, now: Variables, targets: Vector, multiple: float, centre: float) -> None:
    """Asks that each product go to `multiple` times its target, or to the centre if that is larger."""
    for j in range(len(targets)):
        wanted = max(multiple * targets[j], centre)
        changes.of_slacks[j] = wanted - now.slacks[j] * now.duals[j]
        changes.of_heights[j] = wanted - now.heights[j] * now.height_duals[j]


@helper
def _allow_for(changes: ProductChanges, predictor: Variables) -> None:
    """Takes off what the predictor adds to each product beyond the first order."""
    for j in range(len(predictor.slacks)):
        changes.of_slacks[j] -= predictor.slacks[j] * predictor.duals[j]
        changes.of_heights[j] -= predictor.heights[j] * predictor.height_duals[j]


@helper
def _steer_sum(step: Variables, x: Vector, response: Variables, sums_to: float) -> tuple[float, float]:
    """Adds to `step` a Newton step in λ, so that the weights will sum to `sums_to`, if that is set.

    Returns the share by which λ grows, and the rise: the share of the weights' response that adds to their sum.
    """
    if not sums_to > 0:
        return 0.0, 0.0
    slope = 0.0
    movement = 0.0
    shortfall = sums_to
    for i in range(len(x)):
        slope += response.x[i]
        movement += abs(response.x[i])
        shortfall = shortfall - x[i] - step.x[i]
    if not slope > 0:
        return 0.0, 0.0
    growth = min(max(shortfall / slope, 1 / MOST_GROWTH - 1), MOST_GROWTH - 1)
    _move(step, growth, response)
    return growth, slope / max(movement, 1e-6 * sums_to)


@helper
def _longest_step(kinds: Indices, now: Variables, step: Variables) -> float:
    """The length at which a slack, a height or one of their duals would reach zero."""
    fastest_fall = -1e-300
    for j, kind in enumerate(kinds):
        if kind != EQUALITY:
            fastest_fall = min(fastest_fall, step.slacks[j] / now.slacks[j], step.duals[j] / now.duals[j])
        if kind == HINGE:
            of_dual = step.height_duals[j] / now.height_duals[j]
            fastest_fall = min(fastest_fall, step.heights[j] / now.heights[j], of_dual)
    return -1 / fastest_fall


@helper
def _gap_after(table: ConstraintTable, now: Variables, length: float, step: Variables) -> float:
    """The duality gap after a step of this length: how far the products exceed their targets."""
    gap = 0.0
    for j, kind in enumerate(table.kinds):
        if kind != EQUALITY:
            slack = now.slacks[j] + length * step.slacks[j]
            dual = now.duals[j] + length * step.duals[j]
            gap += max(slack * dual - table.targets[j], 0.0)
        if kind == HINGE:
            height = now.heights[j] + length * step.heights[j]
            dual = now.height_duals[j] + length * step.height_duals[j]
            gap += max(height * dual, 0.0)
    return gap


@helper
def _cost_of_residuals(kinds: Indices, now: Variables, residuals: DenseResiduals) -> float:
    """The residuals in the objective's units, for comparison with the gap."""
    cost = 0.0
    for i in range(len(now.x)):
        cost += abs(residuals.dual[i] * now.x[i])
    for j, kind in enumerate(kinds):
        if kind != EQUALITY:
            cost += abs(residuals.primal[j] * now.duals[j])
    return cost


@helper
def _move(variables: Variables, length: float, step: Variables) -> None:
    add(variables.x, length, step.x)
    for j in range(len(step.slacks)):
        variables.slacks[j] += length * step.slacks[j]
        variables.duals[j] += length * step.duals[j]
        variables.heights[j] += length * step.heights[j]
        variables.height_duals[j] += length * step.height_duals[j]
