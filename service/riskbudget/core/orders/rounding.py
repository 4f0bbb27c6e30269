"""The integer program behind orders, and its relaxations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linprog, minimize

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.orders.book import Ladder

# Any multipliers give a valid bound, so these counts only decide how tight it is.
BRACKETING_STEPS, BISECTIONS, DUAL_EVALUATIONS = 60, 24, 100
# A weight this large is no bound to a linear program, and would spoil its scaling.
UNBOUNDED = 1e9
LINPROG_INFEASIBLE = 2


@dataclass(frozen=True)
class Rounding:
    """minimise Σdᵢ²  such that  rows·d ≤ room,  with each asset on a rung of its ladder.

    d is the miss: the final weight less the target. Row 0 is cash. It is all ones, and also bears the fees,
    Σfeeᵢ·|dᵢ − heldᵢ|, where `held` is the miss before trading. `target` is a quantity, and `unit` the weight of one.

    With multipliers y ≥ 0 on the rows the assets part ways. Each minimises its own convex `cost`, and the sum of
    those minima, less y·room, is a lower bound on the error.
    """

    ladder: Ladder
    target: Vector
    unit: Vector
    held: Vector
    fees: Vector
    rows: Matrix
    room: Vector

    @cached_property
    def norms(self) -> Vector:
        norms: Vector = np.linalg.norm(self.rows, axis=1)
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def extremes(self) -> tuple[Vector, Vector]:
        """The lowest and the highest miss of each asset."""
        return self.miss(np.zeros(len(self.target))), self.miss(self.ladder.top)

    @cached_property
    def least_usage(self) -> Matrix:
        """The least that each asset can take of each row."""
        return np.minimum(*map(self.usage, self.extremes))

    def only(self, assets: Indices) -> "Rounding":
        target, unit, held, fees = (each[assets] for each in (self.target, self.unit, self.held, self.fees))
        return Rounding(self.ladder.only(assets), target, unit, held, fees, self.rows[:, assets], self.room)

    def freeing(self, assets: Indices, rungs: Vector) -> "Rounding":
        """The program over some assets, while the others stay on their rungs."""
        part = self.only(assets)
        return replace(part, room=self.slack(rungs) + part.usage(part.miss(rungs[assets])).sum(axis=1))

    def miss(self, rungs: Vector) -> Vector:
        return (self.ladder.at(rungs) - self.target) * self.unit

    def quantity(self, miss: Vector) -> Vector:
        return self.target + miss / self.unit

    def error(self, rungs: Vector) -> float:
        return float(np.square(self.miss(rungs)).sum())

    def usage(self, miss: Vector) -> Matrix:
        """Rows by assets."""
        usage = self.rows * miss
        usage[0] += self.fees * np.abs(miss - self.held)
        return usage

    def slack(self, rungs: Vector) -> Vector:
        miss = self.miss(rungs)
        slack = self.room - self.rows @ miss
        slack[0] -= self.fees @ np.abs(miss - self.held)
        return slack

    def fits(self, rungs: Vector) -> bool:
        return bool((self.slack(rungs) >= 0).all())

    def cost(self, rungs: Vector, y: Vector) -> Vector:
        """Each asset's squared miss, plus what it takes of the rows at the prices y. Several y may be stacked."""
        miss = self.miss(rungs)
        return miss * (miss + y @ self.rows) + y[..., :1] * self.fees * np.abs(miss - self.held)

    def cheapest(self, y: Vector) -> Vector:
        """The rungs of least cost: beside the minimum over real numbers, which fees shrink towards the holding."""
        free, shrinkage = -(y @ self.rows) / 2, y[..., :1] * self.fees / 2
        below = self.ladder.clip(
            self.ladder.floor(self.quantity(np.clip(self.held, free - shrinkage, free + shrinkage)))
        )
        above = self.ladder.clip(below + 1)
        return np.where(self.cost(above, y) < self.cost(below, y), above, below)

    def bound(self, y: Vector) -> float:
        return float(self.cost(self.cheapest(y), y).sum() - y @ self.room)

    def spacing(self, rungs: Vector) -> Vector:
        """How coarse each ladder is around a rung, in weight."""
        across = self.miss(self.ladder.clip(rungs + 1)) - self.miss(self.ladder.clip(rungs - 1))
        return np.maximum(across / 2, self.ladder.lots * self.unit)

    def multipliers(self) -> Vector:
        """Those that give about the highest bound."""
        zero = np.zeros(len(self.room))
        excess = float((-self.slack(self.cheapest(zero)) / self.norms).max())
        if excess <= 0:
            return zero
        return self._price_of_cash(excess) if len(zero) == 1 else self._prices_of_rows(excess)

    def _price_of_cash(self, excess: float) -> Vector:
        """The least at which the cheapest rungs are affordable."""
        low, high = np.zeros(1), excess / self.norms
        for _ in range(BRACKETING_STEPS):
            if self.fits(self.cheapest(high)):
                break
            low, high = high, 8 * high
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self.fits(self.cheapest(middle)) else (middle, high)
        return high

    def _prices_of_rows(self, excess: float) -> Vector:
        scale, tried = excess / self.norms, []

        def descent(scaled: Vector) -> tuple[float, Vector]:
            rungs = self.cheapest(y := scaled * scale)
            slack = self.slack(rungs)
            tried.append((bound := self.error(rungs) - float(y @ slack), y))
            return -bound / excess**2, slack * scale / excess**2

        options = {"maxfun": DUAL_EVALUATIONS, "ftol": 0, "gtol": 0}
        minimize(descent, 0 * scale, jac=True, method="L-BFGS-B", bounds=[(0, None)] * len(scale), options=options)
        # The bound has kinks, at which a line search gives up and forgets its best point.
        return max(tried, key=lambda each: each[0])[1]

    def fails_even_in_fractions(self) -> bool:
        """Whether the rows exclude every point between the ends of the ladders. The variables are buys and sales."""
        low, high = (end - self.held for end in self.extremes)
        bounds = np.maximum(np.column_stack([np.append(low, -high), np.append(high, -low)]), 0)
        bounds[bounds[:, 1] > UNBOUNDED, 1] = np.inf
        rows = np.hstack([self.rows, -self.rows])
        rows[0] += np.tile(self.fees, 2)
        found = linprog(np.zeros(len(bounds)), rows, self.room - self.rows @ self.held, bounds=bounds)
        return bool(found.status == LINPROG_INFEASIBLE)
