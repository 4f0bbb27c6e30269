"""The integer program behind orders."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linprog

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.orders.candidates import Candidates

CASH_ROW = 0
# A weight this large is no bound to a linear program, and would spoil its scaling.
UNBOUNDED_WEIGHT = 1e9
LINPROG_INFEASIBLE = 2


@dataclass(frozen=True)
class LotProgram:
    """minimise Σdᵢ²  such that  rows·d ≤ room,  with each asset at one of its candidate quantities.

    The *deviation* dᵢ is an asset's final weight less its target weight, and Σdᵢ² is the *error*. A *solution* is a
    choice of candidate for each asset. The first row is cash. It is all ones, and also bears the fees,
    Σfeeᵢ·|dᵢ − initialᵢ|. Each other row is one end of a group or linear limit.
    """

    candidates: Candidates
    target: Vector
    """The quantity, not in whole lots, that has the target weight."""
    unit_weight: Vector
    """The weight of one unit of each asset."""
    initial: Vector
    """The deviation before trading."""
    fees: Vector
    rows: Matrix
    room: Vector
    """What each row has to spare at the target weights, before fees."""

    @cached_property
    def row_norms(self) -> Vector:
        """To compare rows by. That of an empty row is 1."""
        norms: Vector = np.linalg.norm(self.rows, axis=1)
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def deviation_range(self) -> tuple[Vector, Vector]:
        """The lowest and the highest deviation of each asset."""
        return self.deviation(np.zeros(len(self.target))), self.deviation(self.candidates.highest)

    @cached_property
    def least_usage(self) -> Matrix:
        """The least that each asset can take of each row. Usage is monotone, since a fee is below 1."""
        lowest, highest = self.deviation_range
        return np.minimum(self.usage(lowest), self.usage(highest))

    def only(self, assets: Indices) -> "LotProgram":
        """Some assets, in the order given, with all the room to themselves."""
        return LotProgram(
            self.candidates.only(assets),
            self.target[assets],
            self.unit_weight[assets],
            self.initial[assets],
            self.fees[assets],
            self.rows[:, assets],
            self.room,
        )

    def subproblem(self, assets: Indices, choices: Vector) -> "LotProgram":
        """The program over some assets, in the order given, while the others are fixed at their `choices`."""
        part = self.only(assets)
        released = part.usage(part.deviation(choices[assets])).sum(axis=1)
        return replace(part, room=self.slack(choices) + released)

    def deviation(self, choices: Vector) -> Vector:
        return (self.candidates.quantities(choices) - self.target) * self.unit_weight

    def quantity(self, deviation: Vector) -> Vector:
        """The quantity with this deviation, which need not be a candidate."""
        return self.target + deviation / self.unit_weight

    def error(self, choices: Vector) -> float:
        return float(np.square(self.deviation(choices)).sum())

    def usage(self, deviation: Vector) -> Matrix:
        """What each asset (a column) takes of each row's room, fees included."""
        usage = self.rows * deviation
        usage[CASH_ROW] += self.fees * np.abs(deviation - self.initial)
        return usage

    def slack(self, choices: Vector) -> Vector:
        """The room left in each row, which is negative where the row is broken."""
        deviation = self.deviation(choices)
        slack = self.room - self.rows @ deviation
        slack[CASH_ROW] -= self.fees @ np.abs(deviation - self.initial)
        return slack

    def is_feasible(self, choices: Vector) -> bool:
        return bool((self.slack(choices) >= 0).all())

    def spacing(self, choices: Vector) -> Vector:
        """The weight between neighbouring candidates, around each choice. A *coarse* asset has a wide spacing."""
        above = self.deviation(self.candidates.clip(choices + 1))
        below = self.deviation(self.candidates.clip(choices - 1))
        return np.maximum((above - below) / 2, self.candidates.lots * self.unit_weight)

    def is_infeasible_in_fractions(self) -> bool:
        """Whether even the linear relaxation has no solution. Its variables are the purchases, then the sales."""
        least_trade, most_trade = (end - self.initial for end in self.deviation_range)
        lower = np.append(least_trade, -most_trade)
        upper = np.append(most_trade, -least_trade)
        bounds = np.maximum(np.column_stack([lower, upper]), 0)
        bounds[bounds[:, 1] > UNBOUNDED_WEIGHT, 1] = np.inf
        rows = np.hstack([self.rows, -self.rows])
        rows[CASH_ROW] += np.tile(self.fees, 2)
        found = linprog(np.zeros(len(bounds)), rows, self.room - self.rows @ self.initial, bounds=bounds)
        return bool(found.status == LINPROG_INFEASIBLE)
