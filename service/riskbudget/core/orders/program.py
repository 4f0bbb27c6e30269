"""A book, its targets and its limits, as the integer program that `kernels.lots` searches."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import linprog

from riskbudget.core.arrays import Mask, Matrix, Vector
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.linear import LinearRows, WeightBounds
from riskbudget.core.constraints.trading import MaxGross, MaxTurnover
from riskbudget.core.constraints.volatility import MaxTrackingError, MaxVolatility
from riskbudget.core.kernels.lot_records import CASH_ROW, LotRows, LotRules
from riskbudget.core.orders.book import Book

# Room for floating-point error, so that an exact fit is not lost. Both are shares of the gross weight.
CASH_TOLERANCE = 1e-15
LIMIT_TOLERANCE = 1e-13
# A weight this large is no bound to a linear program, and would spoil its scaling.
UNBOUNDED_WEIGHT = 1e9
LINPROG_INFEASIBLE = 2

VolatilityLimit: TypeAlias = MaxTrackingError | MaxVolatility


class Rounding(NamedTuple):
    """What is asked, but for the limits. See `nearest_holdings`."""

    book: Book
    weights: Vector
    capital: float
    spare_cash: float
    must_close: Mask
    is_thorough: bool


class LotProgram(NamedTuple):
    """minimise Σ(wᵢ − weightsᵢ)² over what `rules` allow, such that `rows` hold and w is within each of `balls`.

    A ball is a limit on volatility or tracking error.
    """

    weights: Vector
    rules: LotRules
    rows: LotRows
    balls: list[VolatilityLimit]
    margin: float
    """How far, in weight, a limit may be passed."""

    def is_infeasible_in_fractions(self, lowest: Vector, highest: Vector) -> bool:
        """Whether no quantities between these meet the rows, even in fractions of a lot and without `min_fee`.

        The linear program's variables are the purchases and the sales. It takes each size as side × weight, where the
        side is that of the target, and leaves out the curvatures. Both only ease the rows, so a proof still holds.
        """
        rules = self.rules
        rows = self.rows
        held = rules.holdings * rules.unit_weights
        least_trade = lowest * rules.unit_weights - held
        most_trade = highest * rules.unit_weights - held
        lower = np.append(least_trade, -most_trade)
        upper = np.append(most_trade, -least_trade)
        bounds = np.maximum(np.column_stack([lower, upper]), 0)
        bounds[bounds[:, 1] > UNBOUNDED_WEIGHT, 1] = np.inf

        sizes = np.outer(rows.on_sizes, np.sign(np.where(self.weights != 0, self.weights, held)))
        on_net_trade = rows.slopes + sizes
        on_any_trade = np.outer(rows.on_trades, np.ones(len(held)))
        on_any_trade[CASH_ROW] = rules.fees
        matrix = np.hstack([on_any_trade + on_net_trade, on_any_trade - on_net_trade])
        room = rows.room - rows.slopes @ (held - self.weights) - sizes @ held
        found = linprog(np.zeros(len(bounds)), matrix, room, bounds=bounds)
        return bool(found.status == LINPROG_INFEASIBLE)


def lot_program(rounding: Rounding, limits: Sequence[Limit]) -> LotProgram:
    """Bounds go into the rules, and limits on volatility into the balls. Cash and every other limit become rows."""
    book = rounding.book
    weights = rounding.weights
    capital = rounding.capital
    size = len(weights)
    unit_weights = book.prices / capital
    targets = weights * capital / book.prices
    gross = max(1.0, float(np.abs(weights).sum()), float(np.abs(book.holdings) @ unit_weights))
    margin = LIMIT_TOLERANCE * gross

    # A row's room is what it has to spare at the target weights, before fees.
    sales_to_target = math.fsum(((book.holdings - targets) * unit_weights).tolist())
    slopes = [np.ones((1, size))]
    on_trades = [0.0]
    on_sizes = [0.0]
    room = [rounding.spare_cash / capital + sales_to_target + CASH_TOLERANCE * gross]
    lower = np.full(size, -np.inf)
    upper = -lower
    balls: list[VolatilityLimit] = []
    for limit in limits:
        if isinstance(limit, WeightBounds):
            lower = np.maximum(lower, limit.lower - margin)
            upper = np.minimum(upper, limit.upper + margin)
        elif isinstance(limit, LinearRows):
            rows, caps = _as_caps(limit)
            slopes.append(rows)
            on_trades += [0.0] * len(rows)
            on_sizes += [0.0] * len(rows)
            room += (caps - rows @ weights + margin).tolist()
        elif isinstance(limit, MaxTurnover | MaxGross):
            slopes.append(np.zeros((1, size)))
            on_trades.append(float(isinstance(limit, MaxTurnover)))
            on_sizes.append(float(isinstance(limit, MaxGross)))
            room.append(limit.limit - limit.outside + margin)
        elif isinstance(limit, VolatilityLimit):
            balls.append(limit)
        else:
            raise TypeError(f"Whole lots cannot keep a {type(limit).__name__}.")

    rules = LotRules(
        unit_weights=unit_weights,
        targets=targets,
        holdings=np.ascontiguousarray(book.holdings),
        lots=np.ascontiguousarray(book.lots),
        least_traded=book.min_trade_value / book.prices,
        most_traded=book.most_traded(),
        fees=np.ascontiguousarray(book.fees),
        min_fees=book.min_fee / capital,
        may_buy=book.may_buy,
        may_sell=book.may_sell,
        must_close=rounding.must_close,
        lower=lower,
        upper=upper,
    )
    all_slopes = np.concatenate(slopes)
    all_rows = LotRows(np.zeros(all_slopes.shape), all_slopes, np.array(on_trades), np.array(on_sizes), np.array(room))
    return LotProgram(weights, rules, all_rows, balls, margin)


def _as_caps(limit: LinearRows) -> tuple[Matrix, Vector]:
    """Each stated end as row·w ≤ cap, with a largest coefficient of 1. A row of zeros keeps its own units."""
    sizes = np.abs(limit.rows).max(axis=1)
    sizes[sizes == 0] = 1.0
    rows = limit.rows / sizes[:, None]
    caps = np.concatenate((limit.high / sizes, limit.low / -sizes))
    is_stated = caps < np.inf
    return np.concatenate((rows, -rows))[is_stated], caps[is_stated]


def one_by_one(limit: LinearRows) -> list[LinearRows]:
    """Each row as a limit of its own."""
    parts = [slice(at, at + 1) for at in range(len(limit.rows))]
    return [LinearRows(limit.rows[part], limit.low[part], limit.high[part], limit.labels[part]) for part in parts]
