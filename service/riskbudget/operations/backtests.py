"""Walking forward over a history: estimate from the past, allocate, hold, and repeat."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.backtest import Account, drawdowns, growth_shares, performance
from riskbudget.core.decomposition import decompose, gini
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, NotConverged, Notice, RisklessAsset
from riskbudget.ingest.history import Series
from riskbudget.ingest.matrices import require_unique
from riskbudget.operations.batch import delegate
from riskbudget.operations.market import Market
from riskbudget.operations.risk_inputs import estimated, read_series, sole_form
from riskbudget.operations.table import ALLOCATIONS
from riskbudget.schemas.replies import Backtest
from riskbudget.schemas.requests import BacktestRequest, Strategy
from riskbudget.settings import Limits

# A method uses expected returns only through one of these fields.
USES_RETURNS = {"min_return", "risk_aversion", "return_weight", "risk_measure"}


def backtest(request: BacktestRequest, limits: Limits, progress: Callable[[int, int], None]) -> Backtest:
    sole_form(request)
    universe, series = read_series(request.history, request.assets, in_sequence=True)
    count, window = len(series.returns), request.window
    if window + (request.hold_for or 1) > count:
        field = "window" if window >= count else "hold_for"
        raise InvalidInput(f"The history has only {count} returns. Shorten {field}, or send more.", f"/{field}")
    starts = range(window, count, request.rebalance_every)
    limits.check("max_strategies", len(request.strategies), "strategies", "/strategies")
    reported = len(request.strategies) * (len(starts) * (universe.size + 10) + 2 * count)
    limits.check("max_values", reported, "figures to return", "/rebalance_every", fraction=3)
    require_unique([strategy.name for strategy in request.strategies], "/strategies")

    base = Market(universe, limits).overridden_by(request)
    series = replace(series, dates=series.dates or [str(row) for row in range(count)])
    runs = [_Run(request, at, base, series) for at in range(len(request.strategies))]
    for done, start in enumerate(starts, 1):
        past = Series(series.returns[0 if request.expanding else start - window : start], None, ())
        market = Market.of(estimated(universe, past, request.history), limits)
        for run in runs:
            run.rebalance(start, market)
            run.account.hold(series.returns[start : start + request.rebalance_every])
        progress(done, len(starts))
    return Backtest.model_validate(
        {
            "assets": universe.names,
            "dates": runs[0].dates[window:],
            "strategies": [run.result() for run in runs],
            "warnings": [*series.warnings, *base.warnings],
        }
    )


class _Run:
    """One strategy's account and record."""

    def __init__(self, request: BacktestRequest, position: int, base: Market, series: Series) -> None:
        self.request, self.strategy, self.pointer = request, request.strategies[position], f"/strategies/{position}"
        self.returns, self.dates = series.returns, series.dates or []
        self.year, self.rate = request.history.periods_per_year, base.risk_free_rate
        try:
            operation, self.fields = delegate(self.strategy, ALLOCATIONS, {}, base.limits, shared=True)
            self.base = base.overridden_by(self.fields)
            _check_strategy(self.strategy, self.fields, self.base)
        except InvalidInput as error:
            raise error.under(self.pointer) from None
        assert operation.allocate is not None
        self.allocate = operation.allocate
        held = np.zeros(base.universe.size) if self.base.current is None else self.base.current
        self.account = Account(held, self.rate / self.year, request.trading_cost)
        self.rebalances: list[dict[str, Any]] = []
        self.failures: list[dict[str, Any]] = []
        self.warned: Counter[str] = Counter()

    def rebalance(self, start: int, estimate: Market) -> None:
        if self.account.ruined:
            return
        returns = estimate.expected_returns if self.base.expected_returns is None else self.base.expected_returns
        if self.strategy.forecast == "last":
            returns = self.returns[start - 1] * self.year
        market = replace(self.base, inputs=estimate.inputs, expected_returns=returns, current=self.account.weights)
        when = {"period": start, "date": self.dates[start - 1]}
        try:
            found = self._allocation(start, market)
        except (Infeasible, NoSolution, NotConverged, RisklessAsset) as error:
            self.failures.append({**when, "code": error.code, "detail": error.detail})
            return
        except InvalidInput as error:
            raise error.under(self.pointer) from None
        parts = decompose(market.risk, found.weights, market.measure(self.fields), found.marginal)
        self.warned.update(each.code for each in (*estimate.warnings, *found.warnings))
        figures = {"weight_gini": gini(found.weights), "risk_gini": gini(parts.contributions)}
        self.rebalances.append(
            {**when, **figures, "weights": found.weights, "turnover": self.account.trade_to(found.weights)}
        )

    def _allocation(self, start: int, market: Market) -> Allocation:
        fields, fraction = self.fields, self.strategy.growth_floors
        if fraction or self.strategy.growth_budgets:
            shares = growth_shares(self.returns[:start])
            fields = fields.model_copy(update={"min_budgets": fraction * shares} if fraction else {"budgets": shares})
        return self.allocate(fields, market)

    def result(self) -> dict[str, Any]:
        returns, dates = np.array(self.account.returns), self.dates[self.request.window - 1 :]
        with np.errstate(over="ignore"):
            growth = np.cumprod(1 + returns)
        if not growth.max() < 1e100:
            raise InvalidInput("The returns compound past 1e100. Send fractions, not percent or prices.", "/history")
        worst, attempts = drawdowns(returns)[:5], len(self.rebalances) + len(self.failures)
        warnings = [Notice(code, f"At {times} of {attempts} rebalances.") for code, times in self.warned.items()]
        if self.failures:
            warnings.append(Notice("rebalances_failed", f"{len(self.failures)} of {attempts} kept the holdings."))
        if self.account.ruined:
            warnings.append(Notice("ruined", "The strategy lost all its capital. Its later returns are 0."))
        return {
            "name": self.strategy.name,
            "returns": returns,
            "growth": growth * (self.base.capital or 1.0),
            "statistics": {
                **performance(returns, self.year, self.rate)._asdict(),
                "max_drawdown": worst[0].depth if worst else 0.0,
                "turnover": sum(each["turnover"] for each in self.rebalances) / attempts,
                "weight_gini": _mean(each["weight_gini"] for each in self.rebalances),
                "risk_gini": _mean(each["risk_gini"] for each in self.rebalances),
            },
            "drawdowns": [
                {"depth": depth, "peak": dates[peak], "trough": dates[low], "recovery": end and dates[end]}
                for depth, peak, low, end in worst
            ],
            "rebalances": self.rebalances,
            "failures": self.failures,
            "cohorts": self.request.hold_for and self._cohorts(self.request.hold_for),
            "warnings": warnings,
        }

    def _cohorts(self, periods: int) -> dict[str, Any]:
        formed, held = [each for each in self.rebalances if each["period"] + periods <= len(self.returns)], []
        for each in formed:
            account = Account(np.zeros(len(each["weights"])), self.rate / self.year, self.request.trading_cost)
            account.trade_to(each["weights"])
            account.hold(self.returns[each["period"] : each["period"] + periods])
            held.append(performance(np.array(account.returns), self.year, self.rate))
        means = {
            name: _mean(getattr(each, name) for each in held)
            for name in ("annual_return", "volatility", "sharpe_ratio")
        }
        ginis = _mean(each["weight_gini"] for each in formed)
        return {**means, "count": len(held), "weight_gini": ginis, "returns": [each.total_return for each in held]}


def _check_strategy(strategy: Strategy, fields: Any, market: Market) -> None:
    for option, sets in (("growth_floors", "min_budgets"), ("growth_budgets", "budgets")):
        if getattr(strategy, option) and getattr(fields, sets, "no such field") is not None:
            detail = f"{option} sets {sets}, so it needs a method that takes {sets}, and none given. Drop one."
            raise InvalidInput(detail, f"/{option}")
    if strategy.forecast is not None and market.expected_returns is not None:
        raise InvalidInput("forecast has no effect when expected_returns are given. Drop one.", "/forecast")
    if strategy.forecast is not None and USES_RETURNS.isdisjoint(type(fields).model_fields):
        raise InvalidInput(f"forecast has no effect on {strategy.method}. Drop it.", "/forecast")
    if fields.risk_free_rate is not None:
        raise InvalidInput("All strategies share one risk_free_rate. Set it at the top level.", "/risk_free_rate")


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None
