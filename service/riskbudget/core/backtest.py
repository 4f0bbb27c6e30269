"""The book-keeping of a walk-forward test: drifting weights, costs, and the figures that sum it up."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import TINY, Mask, Matrix, Vector

# Returns that differ by no more than this are constant, and have no Sharpe ratio.
CONSTANT_RETURNS = 1e-15
# A fall no deeper than this is rounding at a high.
NO_FALL = 1e-14
# An asset that has grown to less than this share of the best has no share: no solver could meet so small a budget.
LEAST_GROWTH = 1e-12


@dataclass
class DriftingAccount:
    """Weights that drift with returns. What they leave of 1 is cash, lent or borrowed at `cash_rate`.

    A trade's cost comes out of the wealth before the period's return. An account that loses everything
    stays empty.
    """

    weights: Vector
    cash_rate: float = 0.0
    trading_cost: float = 0.0
    returns: list[float] = field(default_factory=list)
    ruined: bool = False
    # The share of wealth that the last trade's cost has left, until the next period's return accounts for it.
    _kept: float = 1.0

    def trade_to(self, target: Vector) -> float:
        """Returns the turnover."""
        turnover = float(np.abs(target - self.weights).sum())
        self.weights = target
        self._kept = 1 - self.trading_cost * turnover
        return turnover

    def cash_out(self, ended: Mask) -> None:
        self.weights = np.where(ended, 0.0, self.weights)

    def hold(self, periods: Matrix) -> None:
        """A return of NaN says that the asset is no more. Its holding is cash, at its last value."""
        has_gaps = np.count_nonzero(np.isnan(periods))
        for period in periods:
            if has_gaps and np.isnan(period).any():
                ended = np.isnan(period)
                self.cash_out(ended)
                period = np.where(ended, 0.0, period)
            gain = float(self.weights @ period) + (1 - float(self.weights.sum())) * self.cash_rate
            if self.ruined or gain <= -1 or self._kept <= 0:
                self.returns.append(0.0 if self.ruined else -1.0)
                self.weights = np.zeros(len(period))
                self.ruined = True
                continue
            self.returns.append(gain + (self._kept - 1) * (1 + gain))
            self.weights = self.weights * (1 + period) / (1 + gain)
            self._kept = 1.0


class Performance(NamedTuple):
    total_return: float
    annual_return: float | None
    mean_return: float
    volatility: float | None
    sharpe_ratio: float | None


def performance(returns: Vector, periods_per_year: float, risk_free_rate: float) -> Performance:
    """The total return, and the rest by the year: `annual_return` is compounded, and `mean_return` is not."""
    growth = float(np.prod(1 + returns))
    mean = float(returns.mean()) * periods_per_year
    with np.errstate(over="ignore"):
        annual = float(np.power(growth, periods_per_year / len(returns))) - 1
    volatility = float(returns.std(ddof=1) * np.sqrt(periods_per_year)) if len(returns) > 1 else None
    sharpe = (mean - risk_free_rate) / volatility if volatility and np.ptp(returns) > CONSTANT_RETURNS else None
    return Performance(growth - 1, annual if np.isfinite(annual) else None, mean, volatility, sharpe)


class Drawdown(NamedTuple):
    """Positions count the periods gone by, so 0 is the start."""

    depth: float
    peak: int
    trough: int
    recovery: int | None


def drawdowns(returns: Vector) -> list[Drawdown]:
    """Each fall from a high until it is regained, deepest first."""
    wealth = np.cumprod(np.append(1.0, 1 + returns))
    fall = 1 - wealth / np.maximum.accumulate(wealth)
    highs = [*map(int, np.flatnonzero(fall <= NO_FALL)), len(wealth)]
    found = []
    for peak, end in pairwise(highs):
        if end > peak + 1:
            trough = peak + int(fall[peak:end].argmax())
            found.append(Drawdown(float(fall[trough]), peak, trough, end if end < len(wealth) else None))
    return sorted(found, key=lambda each: -each.depth)


def log_growth(returns: Matrix) -> Matrix:
    """The logarithm of what one unit in each asset has grown to, after each period."""
    return np.nancumsum(np.log(np.maximum(1 + returns, TINY)), axis=0)


def growth_shares(logs: Vector) -> Vector:
    """Each asset's share of the growth, from one period's `log_growth`."""
    growth: Vector = np.exp(logs - logs.max())
    growth[growth < LEAST_GROWTH] = 0
    return growth / float(growth.sum())
