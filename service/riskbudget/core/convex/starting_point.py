"""The first iterate of `interior_point`: positive slacks and duals whose products are about one `barrier` value."""

import numpy as np
from scipy.special import logsumexp, softmax

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.conditions import Conditions, HingeGroup, State
from riskbudget.core.convex.convergence import objective_scale
from riskbudget.core.convex.program import Point, Region

# The first gap, as a multiple of the budgets' sum.
FIRST_GAP_WITH_BUDGETS = 3
# The first gap without budgets, as a multiple of what the steepest move could gain.
FIRST_GAP = 0.3
# The duals of hinges that stand on others add up to about this.
USUAL_PRICE = 4.0
# A start is moved onto a ball from further away than this many radii.
FAR_FROM_A_BALL = 10.0
# The exponentials' duals start at least here, so that their logarithms are finite.
LEAST_EXPONENTIAL = 1e-30


def near_the_balls(region: Region, start: Vector) -> Vector:
    """From many radii away, as under a tight tracking limit, steps along the tangent keep missing the ball."""
    for ball in region.balls:
        if not np.count_nonzero(ball.centre):
            continue
        unit = region.unit(start)
        radii = ball.distance(start / unit) / ball.radius
        if radii > FAR_FROM_A_BALL:
            moved = unit * ball.centre + (start - unit * ball.centre) / radii
            if (moved[start > 0] > 0).all():
                start = moved
    return start


def cold_start(conditions: Conditions, x: Vector) -> State:
    """From weights alone: generous slacks, and a gap of about all that the objective could gain."""
    auxiliary, exponentials = _first_auxiliary(conditions, x)
    values, usual_slacks = _begin_at(conditions, x, auxiliary, exponentials)
    usual_slacks[conditions.at_floors] = conditions.at.sigma / conditions.size
    barrier = _first_gap(conditions) / len(conditions.targets)
    count = len(values)

    slacks = np.zeros(len(conditions.targets))
    slacks[:count] = np.maximum(np.abs(values), 0.5 * usual_slacks)
    slacks[conditions.at_logs] = values[conditions.at_logs]

    duals = np.zeros(len(conditions.targets))
    duals[:count] = np.maximum(conditions.targets[:count], barrier) / slacks[:count]
    for group in conditions.groups:
        if group.row is not None:  # A lower dual would start the hinges far larger than their row allows.
            duals[group.row] *= max(1.0, len(group.hinges.prices) / 2)
        duals[group.links] = _usual_prices(conditions, group, duals) / 2
    duals[conditions.at_exponentials] = exponentials
    return _with_hinges(conditions, slacks, duals, np.zeros(len(conditions.equalities)), barrier)


def warm_start(conditions: Conditions, start: Point, closeness: float) -> State:
    """From an earlier answer, moved off the boundary until its gap is `closeness` times the objective."""
    exponentials = np.maximum(start.exponentials, LEAST_EXPONENTIAL)
    values, usual_slacks = _begin_at(conditions, start.x, start.auxiliary, exponentials)
    barrier = closeness * objective_scale(conditions) / len(conditions.targets)
    count = len(values)
    duals, equality_duals = conditions.pack(start)

    slacks = np.zeros(len(conditions.targets))
    least_slacks = np.minimum(barrier / np.abs(duals[:count]), closeness**0.5 * usual_slacks)
    slacks[:count] = np.maximum(np.abs(values), least_slacks)
    slacks[conditions.at_logs] = values[conditions.at_logs]

    duals[:count] = np.maximum(duals[:count], barrier / slacks[:count])
    for group in conditions.groups:
        prices = _usual_prices(conditions, group, duals)
        most = (1 - closeness) * prices if group.hinges.is_plain else np.inf
        duals[group.links] = np.clip(duals[group.links], closeness * prices, most)
    return _with_hinges(conditions, slacks, duals, equality_duals, barrier)


def _first_auxiliary(conditions: Conditions, x: Vector) -> tuple[Vector, Vector]:
    """The auxiliary variables, and the exponentials' duals."""
    gross = np.abs(x).sum()
    term = conditions.program.exponentials
    if term is None:
        return np.full(len(conditions.program.auxiliary), gross), np.empty(0)
    # A high z spreads the weight over all the periods, and v leaves each of them a little slack.
    loss = term.losses @ x / term.unit
    z = 0.5 * float(np.ptp(loss)) or float(gross)
    v = z * (logsumexp(loss / z) + 1)
    return np.array([v, z]), softmax(loss / z)


def _begin_at(conditions: Conditions, x: Vector, auxiliary: Vector, exponentials: Vector) -> tuple[Vector, Vector]:
    """Move there. Returns the inequalities' values with each hinge at its least, and the usual slack of each."""
    region = conditions.program.region
    duals = np.zeros(len(conditions.targets))
    duals[conditions.at_exponentials] = exponentials
    conditions.move_to(np.concatenate([np.where(region.pinned, region.lower, x), auxiliary]), duals)

    slacks = np.zeros(len(conditions.targets))
    for group in conditions.groups:
        slacks[group.own] = group.hinges.heights(-conditions.values[group.links])
    usual_slacks = conditions.sizes.copy()
    usual_slacks[conditions.at_bounds] /= conditions.size
    return conditions.primal_residual(slacks), usual_slacks


def _first_gap(conditions: Conditions) -> float:
    """About how much the objective could gain."""
    scale = objective_scale(conditions)
    if conditions.program.budgets is not None:
        return FIRST_GAP_WITH_BUDGETS * scale
    steepest = float(np.abs(conditions.gradient).max() * conditions.at.magnitudes.sum())
    return FIRST_GAP * max(steepest, scale)


def _with_hinges(
    conditions: Conditions, slacks: Vector, duals: Vector, equality_duals: Vector, barrier: float
) -> State:
    """Given the links' duals, put each hinge a little above its least."""
    for group in conditions.groups:
        hinges = group.hinges
        room = conditions.values[group.links]
        heights = hinges.heights(-room)
        least_duals = 0 if hinges.is_plain else _usual_prices(conditions, group, duals) / 2
        duals[group.own] = np.maximum(group.prices(duals) - duals[group.links], least_duals)
        slacks[group.links] = np.maximum(room + hinges.above_parents(heights), 0) + barrier / duals[group.links]
        slacks[group.own] = heights + barrier / duals[group.own]
    if conditions.entropy is not None:  # Its values depend on its duals.
        conditions.move_to(conditions.at.variables, duals)
    return State(conditions.at.variables, slacks, duals, equality_duals)


def _usual_prices(conditions: Conditions, group: HingeGroup, duals: Vector) -> Vector:
    """Hinges that are squared or that carry others have no price that bounds their duals, so one is guessed."""
    hinges = group.hinges
    if hinges.is_plain:
        return group.prices(duals)
    heights = hinges.heights(-conditions.values[group.links])
    count = len(heights)
    usual_height = float(np.sqrt(heights @ heights / count)) or conditions.at.sigma
    price = min(float(hinges.prices.max()), USUAL_PRICE / count)
    prices = np.full(count, price + hinges.squared * usual_height)
    if hinges.parents is not None:  # A parent also bears its descendants, and a random walk's runs are √T long.
        prices[hinges.parents[hinges.parents >= 0]] *= count**0.5
    return prices
