"""From target weights to orders in whole lots."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from riskbudget.core.arrays import Mask, Vector
from riskbudget.errors import Infeasible

# This many of the closest calls between rounding up and down are settled by trying every combination.
EXACT = 16
DUST = 1e-9


class Order(NamedTuple):
    asset: int
    side: Literal["buy", "sell", "sell_short", "buy_to_cover"]
    quantity: float
    value: float


@dataclass(frozen=True)
class Book:
    """What is held, and how it may be traded.

    Orders are whole lots worth at least `min_trade_value`, so an odd lot stays, except that a position is
    always closed whole. Crossing zero is two orders: one closes, and one opens.
    """

    prices: Vector
    holdings: Vector
    lots: Vector
    min_trade_value: float = 0.0

    def neighbours(self, target: Vector) -> tuple[Vector, Vector]:
        """The nearest reachable positions at or below, and at or above, each target quantity."""
        held, lots = self.holdings, self.lots
        fewest = np.maximum(1, np.ceil(self.min_trade_value / (lots * self.prices) - DUST))
        closable = (held == 0) | (np.abs(held) * self.prices >= self.min_trade_value * (1 - DUST))
        options = [held, np.where(closable, 0.0, held)]
        for origin, crossing in ((held, False), (np.zeros(len(held)), True)):
            steps = (target - origin) / lots
            for count in (np.floor(steps + DUST), np.ceil(steps - DUST), fewest, -fewest):
                position = origin + count * lots
                # A remnant of rounding in fractional lots is a closed position, which is listed already.
                legal = (np.abs(count) >= fewest) & (np.abs(position) > DUST * lots)
                legal &= closable & (position * held < 0) if crossing else position * held >= 0
                options.append(np.where(legal, position, held))
        reachable, near = np.array(options), DUST * lots
        below = np.where(reachable <= target + near, reachable, -np.inf).max(axis=0)
        above = np.where(reachable >= target - near, reachable, np.inf).min(axis=0)
        # A position too small to trade can leave one side empty.
        return np.where(np.isfinite(below), below, above), np.where(np.isfinite(above), above, below)


def final_holdings(book: Book, weights: Vector, capital: float) -> Vector:
    """minimise Σ(valueᵢ − wᵢ·capital)² such that cash ≥ 0, each position next to its target or all left alone."""
    prices, target = book.prices, weights * capital / book.prices
    below, above = book.neighbours(target)
    spare = capital * (1 + 1e-15) - math.fsum(below * prices)
    while spare < 0:
        # Positions too small to sell have tied up the cash, so another must give up more than its rounding.
        lower = book.neighbours(below - 0.5 * book.lots)[0]
        harm = np.where((lower < below) & (lower * below >= 0) & (below != 0), (target - lower) * prices, np.inf)
        if not np.isfinite(harm.min()):
            raise Infeasible(
                "Holdings below min_trade_value cannot be sold, and leave too little cash. Lower min_trade_value.",
                "/min_trade_value",
            )
        asset = harm.argmin()
        cut = book.neighbours(below + spare / prices)[0][asset]
        cut = min(cut if cut * below[asset] >= 0 else 0.0, lower[asset])
        spare += (below[asset] - cut) * prices[asset]
        below[asset] = above[asset] = cut
    gains = ((target - below) ** 2 - (above - target) ** 2) * prices**2
    rounded = np.where(_knapsack(gains, (above - below) * prices, spare), above, below) + 0.0
    # With a coarse lot just out of reach, what is held already can be nearer than any rounding.
    kept = np.where(weights == 0, rounded, book.holdings)
    is_nearer = np.square((kept - target) * prices).sum() < np.square((rounded - target) * prices).sum()
    return kept if is_nearer and math.fsum(kept * prices) <= capital * (1 + 1e-15) else rounded


def orders_between(book: Book, final: Vector) -> list[Order]:
    """Sales first, since they pay for the purchases; otherwise in asset order."""
    orders = []
    for asset in map(int, np.flatnonzero(final != book.holdings)):
        before, after = float(book.holdings[asset]), float(final[asset])
        long, short = max(after, 0) - max(before, 0), min(before, 0) - min(after, 0)
        legs = {"sell": -long, "sell_short": short, "buy_to_cover": -short, "buy": long}
        for side in SIDES:
            if (quantity := float(f"{legs[side]:.14g}")) > 0:
                orders.append(Order(asset, side, quantity, quantity * float(book.prices[asset])))
    return sorted(orders, key=lambda order: SIDES.index(order.side))


SIDES: tuple[Literal["buy", "sell", "sell_short", "buy_to_cover"], ...] = ("sell", "sell_short", "buy_to_cover", "buy")


def _knapsack(gains: Vector, costs: Vector, budget: float) -> Mask:
    """Greedy by gain for cost, but exact over the items around the first that does not fit."""
    order = np.flatnonzero(gains > 0)
    order = order[np.argsort(-gains[order] / costs[order], kind="stable")]
    fitting = int(np.searchsorted(np.cumsum(costs[order]), budget, side="right"))
    first = len(order) if fitting == len(order) else max(0, min(fitting - EXACT // 2, len(order) - EXACT))
    chosen = np.zeros(len(gains), dtype=bool)
    chosen[order[:first]] = True
    budget -= math.fsum(costs[chosen])
    spent, gained = np.zeros(1), np.zeros(1)
    for item in order[first : first + EXACT]:
        spent, gained = np.append(spent, spent + costs[item]), np.append(gained, gained + gains[item])
    best = int(np.where(spent <= budget, gained, -1).argmax())
    budget -= spent[best]
    for bit, item in enumerate(order[first:]):
        if bit < EXACT:
            chosen[item] = bool(best >> bit & 1)
        elif costs[item] <= budget:
            chosen[item], budget = True, budget - costs[item]
    return chosen
