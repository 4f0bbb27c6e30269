"""The reply that gives orders."""

from typing import Literal

from riskbudget.schemas.replies.base import Caveat, ModelUsed, Reply, Vector
from riskbudget.schemas.replies.portfolios import Risk, Summary


class Order(Reply):
    """One trade. Crossing from long to short, or back, takes two."""

    asset: str
    """The asset's name."""
    side: Literal["buy", "sell", "sell_short", "buy_to_cover"]
    """buy and sell change a long position; sell_short and buy_to_cover change a short one."""
    quantity: float
    """The units to trade, always positive: whole lots, or exactly the position that it closes."""
    value: float
    """quantity × price × multiplier, before fees."""


class Orders(Reply):
    """The orders, sales first, and what will be held after them."""

    assets: list[str]
    """The order of holdings, weights and the arrays of risk."""
    orders: list[Order]
    """The trades to make, sales first."""
    holdings: Vector
    """The quantities after the orders; negative for shorts."""
    weights: Vector
    """The weights after the orders, as shares of the value before fees."""
    cash: float
    """The money left after the orders and their fees. Negative only where borrowing was asked for."""
    fees: float = 0.0
    """What all the orders cost, in money."""
    exact: bool = False
    """Whether the search proved that no other orders come nearer the targets."""
    risk: Risk | None
    """The risk of what will be held. Null with no risk model, or with brief."""
    summary: Summary | None
    """The main figures of what will be held. Null with no risk model."""
    warnings: list[Caveat]
    """What the caller should know, although the answer stands."""
    model: ModelUsed | None = None
    """The named model that was used, if any."""
