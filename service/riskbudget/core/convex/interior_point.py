"""A primal-dual Newton method for a `Program`: Mehrotra's predictor and corrector, with slacks.

The start need not be feasible. Every quantity is compared with one of its own units, so rescaling the market changes
no step. The method makes no claim of success: `certificate.audit` judges what it returns.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from riskbudget.core.arrays import LEAST_SIZE, Vector
from riskbudget.core.convex.conditions import Conditions, HingeGroup
from riskbudget.core.convex.newton_system import NewtonSystem, Residuals, State
from riskbudget.core.convex.program import Point, Program, Region
from riskbudget.core.convex.small import is_small, solve_small
from riskbudget.core.kernels.tuning import (
    CANCELLATION,
    CORRECTOR_HARM,
    DIVERGED,
    GAP_LAG,
    LEAST_MARGIN,
    LEAST_RISE,
    MAX_ITERATIONS,
    MOST_GROWTH,
    MOST_MARGIN,
    PATIENCE,
    PROGRESS,
    TOLERANCE,
)

# At the start, the duals of hinges that stand on others add up to about this.
USUAL_PRICE = 4.0
# From a point further off than this, the compiled method is quicker starting afresh.
WORTH_RESUMING = 1e-3
# The duality gap that a starting point is believed to have, as a share of the objective: that of a nearby problem's
# answer, of a rough answer to this problem, and of one that only just missed its check.
NEARBY, CLOSE, VERY_CLOSE = 1e-2, 1e-6, 1e-7
# The first gap, as a multiple of the budgets' sum, or else of what the steepest move could gain.
FIRST_GAP_WITH_BUDGETS, FIRST_GAP = 3, 0.3
# The gap is aimed no lower than this share of the tolerance, since closing it further only spoils the conditioning.
LEAST_GAP = 0.01
# Without budgets, the bound on what the dual residual could gain is loose, so only this share of it counts as error.
DUAL_RESIDUAL_SHARE = 1e-2
# A response to λ below this share of the total weight is rounding.
LEAST_RESPONSE = 1e-6
# A start is moved onto a ball from further away than this many radii.
FAR_FROM_A_BALL = 10.0
# The exponentials' duals start at least here, so that their logarithms are finite.
LEAST_EXPONENTIAL = 1e-30


def interior_point(program: Program, start: Vector | Point, closeness: float = CLOSE) -> Point:
    """Solve from weights alone, or from a point whose duality gap is believed to be about `closeness`."""
    if program.region.balls and not isinstance(start, Point):
        start = _near_the_balls(program.region, start)
    if is_small(program) and (closeness > WORTH_RESUMING or not isinstance(start, Point)):
        point = solve_small(program, start.x if isinstance(start, Point) else start)
        if point is not None:
            return point
    with np.errstate(all="ignore"):
        return _Search(program).run(start, closeness)


def _near_the_balls(region: Region, start: Vector) -> Vector:
    """From many radii away, as under a tight tracking limit, steps along the tangent keep missing the ball."""
    for ball in region.balls:
        unit = region.unit(start)
        if ball.centre.any() and (radii := ball.distance(start / unit) / ball.radius) > FAR_FROM_A_BALL:
            moved = unit * ball.centre + (start - unit * ball.centre) / radii
            start = moved if (moved[start > 0] > 0).all() else start
    return start


class _Search:
    def __init__(self, program: Program) -> None:
        self.program, self.conditions = program, Conditions(program)
        self.targets = self.conditions.targets
        self.multiplier, self.rise = 1.0, 0.0

    def run(self, start: Vector | Point, closeness: float) -> Point:
        conditions = self.conditions
        if not conditions.free.any():
            return self._only_point()
        best = state = self._warm(start, closeness) if isinstance(start, Point) else self._cold(start)
        least, milestone, progress_at, iteration, found = np.inf, np.inf, 0, 0, 1.0
        for iteration in range(MAX_ITERATIONS):
            scale = self._scale()
            residuals = Residuals(
                conditions.dual_residual(state.duals, state.equality_duals),
                conditions.primal_residual(state.slacks),
                conditions.hinge_residuals(state.slacks, state.duals),
            )
            error = self._error(state, residuals, scale)
            if error < PROGRESS * milestone:
                progress_at, milestone = iteration, error
            if error < least:
                best, least, found = state, error, self.multiplier
            patience = next((steps for below, steps in PATIENCE if least < below), 0)
            if least < TOLERANCE or iteration - progress_at >= patience or not error < DIVERGED * max(least, 1):
                break
            try:
                state = self._advance(state, residuals, scale)
            except np.linalg.LinAlgError:
                break
        if best.variables is not conditions.at.variables:
            conditions.move_to(best.variables, best.duals)
        point = conditions.unpack(best.duals, best.equality_duals, iteration)
        if self.program.sums_to is None:
            return point
        return replace(point, multiplier=found if self.rise > LEAST_RISE else np.nan)

    def _only_point(self) -> Point:
        conditions = self.conditions
        duals = np.zeros(len(self.targets))
        conditions.move_to(self.program.region.lower, duals)
        for group in conditions.groups:
            duals[group.links] = group.prices(duals) * (conditions.values[group.links] < 0)
        return conditions.unpack(duals, np.zeros(len(conditions.equalities)), 0)

    def _begin_at(self, x: Vector, auxiliary: Vector, exponentials: Vector) -> tuple[Vector, Vector]:
        """The inequalities' values with each hinge at its least, and how much slack is usual for each."""
        conditions, region = self.conditions, self.program.region
        slacks, duals = np.zeros((2, len(self.targets)))
        duals[conditions.at_entropy][:-1] = exponentials
        conditions.move_to(np.concatenate([np.where(region.pinned, region.lower, x), auxiliary]), duals)
        for group in conditions.groups:
            slacks[group.own] = group.hinges.heights(-conditions.values[group.links])
        usual = conditions.sizes.copy()
        usual[conditions.at_bounds] /= conditions.size
        return conditions.primal_residual(slacks), usual

    def _cold(self, x: Vector) -> State:
        conditions = self.conditions
        auxiliary, exponentials = np.full(len(self.program.auxiliary), np.abs(x).sum()), np.empty(0)
        if (term := self.program.exponentials) is not None:
            # A high z spreads the weight over all the periods, and v leaves each of them a little slack.
            loss = term.losses @ x / term.unit
            z = 0.5 * float(np.ptp(loss)) or float(auxiliary[1])
            auxiliary, exponentials = np.array([z * (logsumexp(loss / z) + 1), z]), softmax(loss / z)
        values, usual = self._begin_at(x, auxiliary, exponentials)
        centre = self._first_gap() / len(self.targets)
        usual[conditions.at_floors] = conditions.at.sigma / conditions.size
        slacks, duals = np.zeros((2, len(self.targets)))
        slacks[: len(values)] = np.maximum(np.abs(values), 0.5 * usual)
        slacks[conditions.at_logs] = values[conditions.at_logs]
        duals[: len(values)] = np.maximum(self.targets[: len(values)], centre) / slacks[: len(values)]
        for group in conditions.groups:
            if group.row is not None:  # A lower dual would start the hinges far larger than their row allows.
                duals[group.row] *= max(1.0, len(group.hinges.prices) / 2)
            duals[group.links] = self._usual_prices(group, duals) / 2
        duals[conditions.at_entropy][:-1] = exponentials
        return self._with_hinges(slacks, duals, np.zeros(len(conditions.equalities)), centre)

    def _warm(self, start: Point, closeness: float) -> State:
        conditions = self.conditions
        values, usual = self._begin_at(start.x, start.auxiliary, np.maximum(start.exponentials, LEAST_EXPONENTIAL))
        centre, count = closeness * self._scale() / len(self.targets), len(values)
        duals, equality_duals = conditions.pack(start)
        slacks = np.zeros(len(self.targets))
        slacks[:count] = np.maximum(np.abs(values), np.minimum(centre / np.abs(duals[:count]), closeness**0.5 * usual))
        slacks[conditions.at_logs] = values[conditions.at_logs]
        duals[:count] = np.maximum(duals[:count], centre / slacks[:count])
        for group in conditions.groups:
            prices = self._usual_prices(group, duals)
            most = (1 - closeness) * prices if group.hinges.is_plain else np.inf
            duals[group.links] = np.clip(duals[group.links], closeness * prices, most)
        return self._with_hinges(slacks, duals, equality_duals, centre)

    def _with_hinges(self, slacks: Vector, duals: Vector, equality_duals: Vector, centre: float) -> State:
        """Given the links' duals, put each hinge a little above its least."""
        conditions = self.conditions
        for group in conditions.groups:
            hinges, room, prices = group.hinges, conditions.values[group.links], self._usual_prices(group, duals)
            heights = hinges.heights(-room)
            duals[group.own] = np.maximum(
                group.prices(duals) - duals[group.links], 0 if hinges.is_plain else prices / 2
            )
            slacks[group.links] = np.maximum(room + hinges.above_parents(heights), 0) + centre / duals[group.links]
            slacks[group.own] = heights + centre / duals[group.own]
        if conditions.entropy is not None:
            conditions.move_to(conditions.at.variables, duals)
        return State(conditions.at.variables, slacks, duals, equality_duals)

    def _usual_prices(self, group: HingeGroup, duals: Vector) -> Vector:
        """Hinges that are squared or that carry others have no price that bounds their duals, so one is guessed."""
        hinges = group.hinges
        if hinges.is_plain:
            return group.prices(duals)
        heights = hinges.heights(-self.conditions.values[group.links])
        level = float(np.sqrt(heights @ heights / len(heights))) or self.conditions.at.sigma
        usual = np.full(
            len(heights), min(float(hinges.prices.max()), USUAL_PRICE / len(heights)) + hinges.squared * level
        )
        if hinges.parents is not None:  # A parent also bears its descendants, and a random walk's runs are √T long.
            usual[hinges.parents[hinges.parents >= 0]] *= len(heights) ** 0.5
        return usual

    def _first_gap(self) -> float:
        """About how much the objective could gain."""
        if self.program.budgets is not None:
            return FIRST_GAP_WITH_BUDGETS * self._scale()
        conditions = self.conditions
        steepest = float(np.abs(conditions.gradient).max() * conditions.at.magnitudes.sum())
        return FIRST_GAP * max(steepest, self._scale())

    def _scale(self) -> float:
        """The size of the objective's terms. It is positive even for a riskless or unheld portfolio."""
        program, at = self.program, self.conditions.at
        if program.budgets is not None:
            return self.multiplier * program.total_budget
        size = at.magnitudes
        least = LEAST_SIZE * float(
            size @ program.risk.volatilities + LEAST_SIZE * program.risk.divisors.min() * size.sum()
        )
        sigma = max(at.sigma, least)
        scale = program.variance * sigma**2 + program.volatility * sigma
        if program.linear is not None:
            scale += float(np.abs(program.linear) @ (size + LEAST_SIZE * size.mean()))
        return scale or sigma ** (2 if program.hinges is not None and program.hinges.squared else 1)

    def _error(self, state: State, residuals: Residuals, scale: float) -> float:
        """The worst of the conditions, each relative to its own size."""
        conditions, program, at = self.conditions, self.program, self.conditions.at
        products, logs, logged = state.slacks * state.duals, conditions.at_logs, conditions.logged
        sizes = np.concatenate([at.magnitudes, np.abs(at.variables[conditions.size :])])
        missed = np.abs(residuals.primal) / (conditions.sizes + state.slacks[: len(conditions.sizes)])
        missed[conditions.at_entropy][:-1] *= state.duals[conditions.at_entropy][:-1]  # A tiny exp need not be exact.
        errors = [
            missed.max(),
            (np.abs(conditions.imbalance) / conditions.imbalance_sizes).max(initial=0.0),
            products[self.targets == 0].sum() / scale,
        ]
        for group, residual in zip(conditions.groups, residuals.of_hinges, strict=True):
            errors.append(np.abs(residual) @ state.slacks[group.own] / scale)
        if program.row_budgets is not None:
            budgeted = np.flatnonzero(self.targets[logs.stop :]) + logs.stop
            errors.append(np.abs(products[budgeted] / self.targets[budgeted] - 1).max(initial=0.0))
        if program.sums_to is not None:
            errors.append(abs(at.x.sum() / program.sums_to - 1))
        if len(logged):
            terms = np.abs(conditions.gradient)
            terms += state.duals[conditions.at_border] @ np.abs(conditions.border[: conditions.bordered])
            terms[: conditions.size] += (program.variance * at.sigma + program.volatility) * program.risk.volatilities
            missed = np.abs(residuals.dual * sizes)[logged] + np.abs(products[logs] - self.targets[logs])
            errors.append((missed / (self.targets[logs] + CANCELLATION * (terms * sizes)[logged])).max())
            errors.append(np.abs(residuals.dual) @ sizes / (scale + CANCELLATION * terms @ sizes))
        else:
            errors.append(DUAL_RESIDUAL_SHARE * np.abs(residuals.dual).sum() * sizes.sum() / scale)
        return float(np.max(errors))

    def _advance(self, state: State, residuals: Residuals, scale: float) -> State:
        system = NewtonSystem(self.conditions, state, scale)
        products = state.slacks * state.duals
        gap, count = self._gap(products), len(products)

        predictor = system.step(residuals, self.targets - products)
        response = None
        if self.program.sums_to is not None:  # What doubling λ would add to any step.
            response = system.step(residuals, 2 * self.targets - products).plus(predictor, -1.0)
            predictor, _ = self._toward_total(predictor, response)
        reach = min(1.0, state.room_for(predictor))
        ahead = state.plus(predictor, reach)
        shrink = min(1.0, self._gap(ahead.slacks * ahead.duals) / gap) if gap else 0.0
        lag = np.abs(residuals.dual) @ np.abs(state.variables)
        lag += np.abs(residuals.primal) @ state.duals[: len(residuals.primal)]
        least = max(min(gap * count, GAP_LAG * float(lag)), LEAST_GAP * TOLERANCE * scale)
        change = np.maximum(self.targets, max(shrink**3 * gap, least / count)) - products

        step, growth = self._toward_total(system.step(residuals, change - predictor.slacks * predictor.duals), response)
        if (room := state.room_for(step)) < CORRECTOR_HARM * reach:
            step, growth = self._toward_total(system.step(residuals, change), response)
            room = state.room_for(step)
        state = state.plus(step, min(1.0, (1 - min(max(shrink, LEAST_MARGIN), MOST_MARGIN)) * room))
        self.conditions.move_to(state.variables, state.duals)
        if growth:
            self.multiplier, self.targets = self.multiplier * (1 + growth), self.targets * (1 + growth)
        return state

    def _toward_total(self, step: State, response: State | None) -> tuple[State, float]:
        """The step with a Newton step in λ added, and the share by which λ grows."""
        if response is None or self.program.sums_to is None:
            return step, 0.0
        size = self.conditions.size
        slope = float(response.variables[:size].sum())
        self.rise = slope / max(float(np.abs(response.variables[:size]).sum()), LEAST_RESPONSE * self.program.sums_to)
        if not self.rise > 0:
            return step, 0.0
        short = self.program.sums_to - float(self.conditions.at.x.sum() + step.variables[:size].sum())
        growth = min(max(short / slope, 1 / MOST_GROWTH - 1), MOST_GROWTH - 1)
        return step.plus(response, growth), growth

    def _gap(self, products: Vector) -> float:
        return float(np.maximum(products - self.targets, 0).sum()) / len(products)
