"""The last check of orders. It carries them out as a broker would, and shares no code with the search for them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.orders.book import Book, Order
from riskbudget.errors import NotConverged, quoted

# Orders keep every hard limit to within this: as a share of the account's value, or of a limit on volatility.
LIMIT_ACCURACY = 1e-9
# A float holds a decimal quantity to about 1e-16 of its size, and a sum of two to a few times that.
QUANTITY_ROUNDING = 1e-14
# A value this share short of min_trade_value, or past max_trade_value, is on it.
VALUE_ROUNDING = 2e-9
# For each side: whether the quantity rises, and the side of zero on which the whole order must lie.
EFFECTS = {"buy": (1, 1), "sell": (-1, 1), "sell_short": (-1, -1), "buy_to_cover": (1, -1)}


class Fill(NamedTuple):
    """What a list of orders comes to, in money. `spent` is the purchases less the sales, and the fees."""

    spent: float
    fees: float
    traded: Vector


def carry_out(book: Book, orders: Sequence[Order], claimed: Vector, names: Sequence[str]) -> Fill:
    """Fill the orders one by one. They must keep the book's rules, and end at the `claimed` holdings."""
    holdings = book.holdings.tolist()
    traded = np.zeros(len(holdings))
    purchases = []
    fees = []
    for order in orders:
        at = order.asset
        direction, _ = EFFECTS[order.side]
        value = order.quantity * float(book.prices[at])
        fault = _fault_in(order, value, holdings[at], book)
        if fault is not None:
            raise withheld(f"the order to {order.side} {quoted(names[at])} {fault}")
        holdings[at] += direction * order.quantity
        traded[at] += value
        purchases.append(direction * value)
        fees.append(max(float(book.fees[at]) * value, float(book.min_fee[at])))
    rounding = QUANTITY_ROUNDING * (np.abs(book.holdings) + np.abs(claimed))
    if not (np.abs(holdings - claimed) <= rounding).all():
        raise withheld("they do not lead to the holdings that were found")
    if (traded > book.max_trade_value * (1 + VALUE_ROUNDING)).any():
        raise withheld("they pass max_trade_value")
    return Fill(math.fsum(purchases + fees), math.fsum(fees), traded)


def _fault_in(order: Order, value: float, held: float, book: Book) -> str | None:
    """The first rule of the book that an order breaks, as the end of a sentence."""
    at = order.asset
    quantity = order.quantity
    direction, side = EFFECTS[order.side]
    after = held + direction * quantity
    if not quantity > 0 or side * held < 0 or side * after < 0:
        return "is on the wrong side of its position"
    if not (book.may_buy[at] if direction > 0 else book.may_sell[at]):
        return "is forbidden"
    if after != 0 and abs(math.remainder(quantity, book.lots[at])) > QUANTITY_ROUNDING * quantity:
        return "is not in whole lots"
    if value < book.min_trade_value[at] * (1 - VALUE_ROUNDING):
        return "is below min_trade_value"
    return None


def withheld(fault: str) -> NotConverged:
    return NotConverged(
        f"The orders failed their last check, and are withheld: {fault}. That is a fault of the service. Report this "
        "reply's X-Request-ID to its operators."
    )
