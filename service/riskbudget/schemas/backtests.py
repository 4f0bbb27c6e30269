"""The request for a backtest, and its strategies."""

from typing import Annotated, Literal

from pydantic import Field

from riskbudget.schemas.fields import Delegating, Name, either
from riskbudget.schemas.market import History, MarketFields
from riskbudget.schemas.second_forms import SecondForm

CalendarPeriod = Literal["week", "month", "quarter", "year"]


class Strategy(Delegating):
    """An allocation's name and fields."""

    name: Name
    """What the reply calls this strategy."""
    forecast: Literal["mean", "last"] | None = None
    """Expected returns from the window's mean (the default) or from its last period."""
    growth_floors: Annotated[float, Field(gt=0, le=1)] | None = None
    """Sets min_budgets to this fraction of each asset's share of the cumulative growth so far."""
    growth_budgets: bool = False
    """Sets budgets to those shares. With equal-weight, that is growth weighting."""


class BacktestRequest(MarketFields):
    """Replay strategies over a history.

    Walks forward, allocating at each rebalance from earlier periods only.
    """

    history: History | None = None
    """The returns or prices to walk over. Required, unless model names a file that holds them."""
    window: Annotated[int, Field(ge=2)]
    """The periods before each rebalance that it estimates from."""
    expanding: bool = False
    """Estimate from all earlier periods instead."""
    rebalance_every: Annotated[
        Annotated[int, Field(ge=1)] | CalendarPeriod,
        either('a whole number of periods from 1, or "week", "month", "quarter" or "year"'),
        SecondForm("rebalance_calendar", CalendarPeriod, "Instead of {}: after the last row of each such period."),
    ] = 1
    """A number of periods, or after the last row of each calendar period."""
    trading_cost: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """For each unit of turnover, the first purchase included."""
    hold_for: Annotated[int, Field(ge=2)] | None = None
    """Also hold each rebalance's portfolio untouched for this many periods, and report these cohorts."""
    strategies: Annotated[list[Strategy], Field(min_length=1)]
    """The strategies to compare, each run over the same periods."""
