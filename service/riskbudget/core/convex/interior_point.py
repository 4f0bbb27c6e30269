"""A primal-dual Newton method for a `Program`: Mehrotra's predictor and corrector, with slacks.

The start need not be feasible. Every quantity is compared with one of its own units, so rescaling the
market changes no step. The method makes no claim of success: `certificate.audit` judges what it returns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.conditions import Conditions, NewtonSystem
from riskbudget.core.convex.program import Point, Program

MAX_ITERATIONS = 120
TOLERANCE = 1e-12


@dataclass
class State:
    """An iterate, or a step. Past the inequalities' own entries, `slacks` holds how far each hinge is
    broken, and `multipliers` how far its multiplier is below its price."""

    x: Vector
    slacks: Vector
    multipliers: Vector
    shadow: Vector

    def plus(self, step: "State", length: float) -> "State":
        return State(
            self.x + length * step.x,
            self.slacks + length * step.slacks,
            self.multipliers + length * step.multipliers,
            self.shadow + length * step.shadow,
        )

    def room_for(self, step: "State") -> float:
        """The length at which a slack or a multiplier would reach zero."""
        fall = min((step.slacks / self.slacks).min(), (step.multipliers / self.multipliers).min())
        return -1 / float(fall) if fall < 0 else np.inf


class Residuals(NamedTuple):
    dual: Vector
    primal: Vector
    scale: float
    error: float


def interior_point(program: Program, start: Vector | Point, closeness: float = 1e-6) -> Point:
    """Solve from weights alone, or from a point whose duality gap is believed to be about `closeness`."""
    with np.errstate(all="ignore"):
        return _Search(program).run(start, closeness)


class _Search:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.conditions = conditions = Conditions(program)
        self.count = len(conditions.targets)
        self.targets = np.concatenate([conditions.targets, np.zeros(len(conditions.prices))])

    def run(self, start: Vector | Point, closeness: float) -> Point:
        if not self.conditions.free.any():
            self.conditions.move_to(self.program.region.lower)
            slopes = np.zeros(self.count)
            slopes[self.conditions.at_hinges] = self.conditions.prices * (
                self.conditions.values[self.conditions.at_hinges] < 0
            )
            return self.conditions.unpack(slopes, np.zeros(len(self.conditions.equalities)), 0)
        best = state = self._first(start, closeness)
        least, progress_at, iteration = np.inf, 0, 0
        for iteration in range(MAX_ITERATIONS):
            residuals = self._residuals(state)
            if residuals.error < 0.7 * least:
                progress_at = iteration
            if residuals.error < least:
                best, least = state, residuals.error
            # Near the solution a pause means that rounding has taken over; far from it, patience pays.
            patience = 2 if least < 1e-10 else 6 if least < 1e-7 else 40
            if least < TOLERANCE or iteration - progress_at >= patience or not residuals.error < np.inf:
                break
            try:
                state = self._advance(state, residuals)
            except np.linalg.LinAlgError:
                break
        if best.x is not self.conditions.x:
            self.conditions.move_to(best.x)
        return self.conditions.unpack(best.multipliers[: self.count], best.shadow, iteration)

    def _first(self, start: Vector | Point, closeness: float) -> State:
        conditions, region = self.conditions, self.program.region
        x = np.where(region.pinned, region.lower, start.x if isinstance(start, Point) else start)
        conditions.move_to(x)
        values, hinges, prices = conditions.values, conditions.at_hinges, conditions.prices
        margins = conditions.sizes.copy()
        margins[: conditions.at_upper.stop] /= len(x)
        if isinstance(start, Point):
            centre = closeness * self._scale() / len(self.targets)
            multipliers, shadow = conditions.pack(start)
            margins = np.minimum(centre / np.abs(multipliers), closeness**0.5 * margins)
            slacks = np.maximum(np.abs(values), margins)
            slacks[conditions.at_logs] = values[conditions.at_logs]
            multipliers = np.maximum(multipliers, centre / slacks)
            multipliers[hinges] = np.clip(multipliers[hinges], closeness * prices, (1 - closeness) * prices)
        else:
            centre = self._first_gap() / len(self.targets)
            margins[conditions.at_floors] = conditions.sigma / len(x)
            slacks = np.maximum(np.abs(values), 0.5 * margins)
            slacks[conditions.at_logs] = values[conditions.at_logs]
            multipliers = np.maximum(conditions.targets, centre) / slacks
            multipliers[hinges], shadow = prices / 2, np.zeros(len(conditions.equalities))
        spare = prices - multipliers[hinges]
        slacks[hinges] = np.maximum(values[hinges], 0) + centre / multipliers[hinges]
        broken = np.maximum(-values[hinges], 0) + centre / spare
        return State(x, np.concatenate([slacks, broken]), np.concatenate([multipliers, spare]), shadow)

    def _first_gap(self) -> float:
        """About how much the objective could gain."""
        if self.program.budgets is not None:
            return 3 * self._scale()
        conditions = self.conditions
        steepest = float(np.abs(conditions.gradient).max() * np.abs(conditions.x).sum())
        return 0.3 * max(steepest, self._scale())

    def _scale(self) -> float:
        """The size of the objective's terms."""
        program, conditions = self.program, self.conditions
        if program.budgets is not None:
            return float(program.budgets.sum())
        size = np.abs(conditions.x)
        least = 1e-3 * float(size @ program.risk.volatilities + 1e-3 * program.risk.divisors.min() * size.sum())
        sigma = max(conditions.sigma, least)
        scale = program.variance * sigma**2 + program.volatility * sigma
        if program.linear is not None:
            scale += float(np.abs(program.linear) @ (size + 1e-3 * size.mean()))
        return scale or 1.0

    def _residuals(self, state: State) -> Residuals:
        conditions, count, scale = self.conditions, self.count, self._scale()
        multipliers = state.multipliers[:count]
        dual = conditions.stationarity(multipliers, state.shadow)
        primal = conditions.values - state.slacks[:count]
        primal[conditions.at_hinges] += state.slacks[count:]
        products = state.slacks * state.multipliers
        logs, logged = conditions.at_logs, conditions.logged
        errors = [
            (np.abs(primal) / (conditions.sizes + state.slacks[:count])).max(),
            (np.abs(conditions.imbalance) / conditions.imbalance_sizes).max(initial=0.0),
            products[logs.stop :].sum() / scale,
        ]
        if len(logged):
            # Large multipliers cancel in the Lagrangian, and leave rounding that no step removes.
            program, rows = self.program, np.abs(conditions.border[: conditions.bordered])
            force = np.abs(conditions.gradient) + multipliers[conditions.at_border] @ rows
            force += (program.variance * conditions.sigma + program.volatility) * program.risk.volatilities
            size = self.targets[logs] + 1e-3 * (force * state.x)[logged]
            missed = np.abs(dual[logged] * state.x[logged]) + np.abs(products[logs] - self.targets[logs])
            errors.append((missed / size).max())
            errors.append(np.abs(dual) @ np.abs(state.x) / (scale + 1e-3 * force @ np.abs(state.x)))
        else:
            errors.append(1e-2 * np.abs(dual).sum() * np.abs(state.x).sum() / scale)
        return Residuals(dual, primal, scale, float(np.max(errors)))

    def _advance(self, state: State, residuals: Residuals) -> State:
        conditions, count = self.conditions, self.count
        give = state.slacks / state.multipliers
        give[conditions.at_hinges] += give[count:]
        system = conditions.newton_system(state.multipliers[:count], give[:count], residuals.scale)
        products = state.slacks * state.multipliers
        gap = self._gap(products)

        predictor = self._direction(system, state, residuals, self.targets - products)
        reach = min(1.0, state.room_for(predictor))
        ahead = state.plus(predictor, reach)
        shrink = min(1.0, self._gap(ahead.slacks * ahead.multipliers) / gap) if gap else 0.0
        # A gap that closes faster than the residuals pins the iterate against curved constraints.
        lag = np.abs(residuals.dual) @ np.abs(state.x) + np.abs(residuals.primal) @ state.multipliers[:count]
        least = max(min(gap * len(products), 0.01 * float(lag)), 0.01 * TOLERANCE * residuals.scale)
        aim = np.maximum(self.targets, max(shrink**3 * gap, least / len(products))) - products

        step = self._direction(system, state, residuals, aim - predictor.slacks * predictor.multipliers)
        room = state.room_for(step)
        if room < 0.3 * reach:  # The second-order correction did harm.
            step = self._direction(system, state, residuals, aim)
            room = state.room_for(step)
        state = state.plus(step, min(1.0, (1 - min(max(shrink, 1e-4), 0.01)) * room))
        conditions.move_to(state.x)
        return state

    def _gap(self, products: Vector) -> float:
        return float(np.maximum(products - self.targets, 0).sum()) / len(products)

    def _direction(self, system: NewtonSystem, state: State, residuals: Residuals, change: Vector) -> State:
        """The Newton step that clears the residuals and adds `change` to each slack times multiplier."""
        count, hinges = self.count, self.conditions.at_hinges
        eased = change / state.multipliers
        aim = eased[:count] - residuals.primal
        aim[hinges] -= eased[count:]
        dx, multipliers, shadow = system(residuals.dual, aim)
        multipliers = np.concatenate([multipliers, -multipliers[hinges]])
        return State(dx, eased - state.slacks * multipliers / state.multipliers, multipliers, shadow)
