"""The reply to a rebalance."""

from typing import Literal

from riskbudget.schemas.replies.orders import Orders
from riskbudget.schemas.replies.portfolios import Allocation, BindingLimit, Portfolio


class LimitReport(BindingLimit):
    """A stated limit, before and after the orders."""

    limit: float
    """The limit as it was stated."""
    before: float | None
    """The account's figure before the orders. Null for a share of the risk where there is none."""
    after: float | None
    """Its figure after them."""
    holds: bool
    """Whether the limit holds after them."""


class AccountOrders(Orders):
    """An account's orders, sales first, with what will be held after them and how each limit stands."""

    value: float
    """cash + cash_flow + the holdings. Every weight is a share of it."""
    outcome: Literal["trade", "within_band", "no_better_lots"]
    """Whether there are orders, and if not, why."""
    before: Portfolio | None
    """The decomposition of the holdings before the orders."""
    target: Allocation | None
    """The allocation that the orders aim at."""
    limits: list[LimitReport]
    """One for each stated limit. One number for all assets gives one, for the asset nearest it or furthest past it."""
