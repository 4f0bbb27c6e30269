"""The reply to a backtest."""

from typing import Literal

from pydantic import Field

from riskbudget.schemas.replies.base import Caveat, ModelUsed, Reply, Vector


class Statistics(Reply):
    """A strategy's performance, net of costs. Rates are annual if periods_per_year is set."""

    total_return: float
    """The compound return over the whole backtest."""
    annual_return: float | None
    """The compound rate of return."""
    mean_return: float
    """The arithmetic mean of the returns, times periods_per_year."""
    volatility: float | None
    """The standard deviation of the returns, times √periods_per_year."""
    sharpe_ratio: float | None
    """(mean_return − risk_free_rate) / volatility."""
    max_drawdown: float
    """The deepest fall from a peak, as a positive fraction of it."""
    turnover: float
    """The mean of Σ|w − w₀| over the rebalances."""
    weight_gini: float | None
    """The mean over the rebalances of the weights' Gini coefficient."""
    risk_gini: float | None
    """The mean over the rebalances of the Gini coefficient of the contributions to risk."""


class Drawdown(Reply):
    """A fall from a high, until that is regained."""

    depth: float
    """The loss from peak to trough, as a positive fraction of the peak."""
    peak: str
    """The date of the high."""
    trough: str
    """The date of the low."""
    recovery: str | None
    """The date on which the high was regained, or null if it never was."""


class Rebalance(Reply):
    """The weights that a strategy traded to on one date."""

    period: int
    """The position, in the history's returns, of the first period that these weights are held for."""
    date: str
    """The last period that they were estimated from."""
    weights: Vector
    """The weights after the trade, in asset order."""
    turnover: float
    """Σ|w − w₀|, from the drifted weights w₀."""


class Failure(Reply):
    """A rebalance that had no answer, and so kept the holdings."""

    period: int
    """The position, in the history's returns, of the first period that the weights were wanted for."""
    date: str
    """The last period that they would have been estimated from."""
    code: str
    """The refusal's code, such as infeasible."""
    detail: str
    """Why there was no answer."""


class Event(Reply):
    """A change in what can be traded, at the start of `period`, which is the close of `date`."""

    period: int
    """The position, in the history's returns, of the first period that it affects."""
    date: str
    """The date of the period before that one."""
    kind: Literal["entry", "exit", "freeze", "limit_broken"]
    """An asset can now be chosen, has ended, or has no value to trade at; or that broke a limit."""
    asset: str | None
    """The asset concerned, if there is one."""
    detail: str
    """What happened, for a person to read."""


class Cohorts(Reply):
    """Means over the portfolios that were each held for hold_for periods."""

    count: int
    """How many portfolios could be held for all of hold_for."""
    annual_return: float | None
    """The mean of their compound rates of return."""
    volatility: float | None
    """The mean of their volatilities."""
    sharpe_ratio: float | None
    """The mean of their Sharpe ratios."""
    weight_gini: float | None
    """The mean of their starting weights' Gini coefficients."""
    returns: Vector
    """Each cohort's total return."""


class StrategyResult(Reply):
    """One strategy's record."""

    name: str
    """The strategy's name in the request."""
    returns: Vector
    """One for each period after the first window, net of costs."""
    growth: Vector
    """What the capital, or 1, has become after each period."""
    statistics: Statistics
    """Its performance over the whole backtest."""
    drawdowns: list[Drawdown]
    """The five deepest drawdowns, deepest first."""
    rebalances: list[Rebalance]
    """Each rebalance that had an answer, oldest first."""
    failures: list[Failure]
    """Each rebalance that had none, and so kept the holdings."""
    events: list[Event] = Field(default=[])
    """The changes in what could be traded, oldest first."""
    cohorts: Cohorts | None
    """How each rebalance's portfolio did when left untouched, with hold_for."""
    warnings: list[Caveat]
    """What the caller should know, although the answer stands."""


class Backtest(Reply):
    """Each strategy's record."""

    assets: list[str]
    """The order of every rebalance's weights."""
    dates: list[str]
    """One for each return; row numbers where the history has no dates."""
    strategies: list[StrategyResult]
    """One record for each strategy, in the request's order."""
    warnings: list[Caveat]
    """What the caller should know, although the answer stands."""
    model: ModelUsed | None = None
    """The named model that was used, if any."""
