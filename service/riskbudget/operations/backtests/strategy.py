"""One strategy's way through a backtest: its choice at each rebalance, its account, and its record."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.backtest import Account, drawdowns, growth_shares, performance
from riskbudget.core.decomposition import decompose, gini
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, NotConverged, Notice, RisklessAsset, quoted
from riskbudget.operations.backtests.timeline import Occasion, Timeline
from riskbudget.operations.batch import delegate
from riskbudget.operations.limits import linear_constraints
from riskbudget.operations.market import Market
from riskbudget.operations.table import ALLOCATIONS
from riskbudget.schemas.requests import BacktestRequest, Constrained, Strategy

# A method uses expected returns only through one of these fields.
USES_RETURNS = {"min_return", "risk_aversion", "return_weight", "risk_measure"}


class Run:
    def __init__(self, request: BacktestRequest, position: int, base: Market, timeline: Timeline) -> None:
        self.request, self.strategy, self.pointer = request, request.strategies[position], f"/strategies/{position}"
        self.timeline, self.returns, self.dates = timeline, timeline.series.returns, timeline.dates
        self.year, self.rate = timeline.series.periods_per_year, base.risk_free_rate
        try:
            operation, self.fields = delegate(self.strategy, ALLOCATIONS, {}, base.limits, shared=True)
            self.base = base.overridden_by(self.fields)
            _check_strategy(self.strategy, self.fields, self.base)
        except InvalidInput as error:
            raise error.under(self.pointer) from None
        assert operation.allocate is not None
        self.allocate = operation.allocate
        held = np.zeros(base.universe.size) if self.base.current is None else self.base.current
        unborn = ~timeline.series.alive[: request.window + 1].any(axis=0)
        base.universe.require(~unborn | (held == 0), 0.0, "/current_weights", "must be 0: it has no value yet")
        self.account = Account(held, self.rate / self.year, request.trading_cost)
        self.rebalances: list[dict[str, Any]] = []
        self.failures: list[dict[str, Any]] = []
        self.events = list(timeline.events)
        self.warned: Counter[str] = Counter()

    def advance(self, occasion: Occasion) -> None:
        """Rebalance, and hold until the next occasion."""
        self.account.cash_out(np.isnan(self.returns[occasion.start]))
        if not self.account.ruined:
            try:
                self._rebalance(occasion)
            except (Infeasible, NoSolution, NotConverged, RisklessAsset) as error:
                self.failures.append({**self.timeline.when(occasion.start), "code": error.code, "detail": error.detail})
            except InvalidInput as error:
                raise error.under(self.pointer) from None
        self.account.hold(self.returns[occasion.start : occasion.stop])

    def _rebalance(self, occasion: Occasion) -> None:
        weights = self.account.weights * occasion.frozen
        rest = 1 - float(weights.sum())
        if occasion.estimate is None or rest < 1e-12:
            raise NoSolution("Nothing can be traded: the assets are frozen, ended, or younger than the window.")
        market = self._market(occasion, rest)
        found = self.allocate(self._fields(occasion), market)
        measure = market.measure(self.fields)
        parts = decompose(market.risk, found.weights, measure, found.marginal)
        self.warned.update(each.code for each in (*market.model.warnings_with(measure), *found.warnings))
        stuck = bool(weights.any())
        weights[occasion.in_play] = rest * found.weights
        if stuck:
            self._note_breaches(occasion, weights)
        figures = {
            "weight_gini": gini(weights[occasion.in_play | (weights != 0)]),
            "risk_gini": parts.gini,
        }
        when = self.timeline.when(occasion.start)
        self.rebalances.append({**when, **figures, "weights": weights, "turnover": self.account.trade_to(weights)})

    def _market(self, occasion: Occasion, rest: float) -> Market:
        """The assets in play, as a portfolio of their own that is worth `rest` of the whole."""
        assert occasion.estimate is not None
        market = replace(self.base, current=self.account.weights / rest).only(occasion.in_play)
        returns = occasion.estimate.means if market.expected_returns is None else market.expected_returns
        if self.strategy.forecast == "last":
            returns = self.returns[occasion.start - 1, occasion.in_play] * self.year
        from_cash = not (self.rebalances or self.account.weights.any())
        return replace(market, inputs=occasion.estimate, expected_returns=returns, is_first_purchase=from_cash)

    def _fields(self, occasion: Occasion) -> Any:
        fraction = self.strategy.growth_floors
        if not (fraction or self.strategy.growth_budgets):
            return self.fields
        shares = np.zeros(len(occasion.in_play))
        shares[occasion.in_play] = growth_shares(self.returns[: occasion.start, occasion.in_play])
        return self.fields.model_copy(update={"min_budgets": fraction * shares} if fraction else {"budgets": shares})

    def _note_breaches(self, occasion: Occasion, weights: Vector) -> None:
        """The method met its limits before its weights were scaled to make room for the frozen ones."""
        if not isinstance(self.fields, Constrained) or self.fields.constraints is None:
            return
        held = occasion.in_play | (weights != 0)
        market = self.base.only(held)
        names = market.universe.names
        frozen = {name for name, stuck in zip(names, occasion.frozen[held], strict=True) if stuck}
        for kind, name, side in linear_constraints(self.fields.constraints, market).broken(
            weights[held], names.__getitem__
        ):
            asset = name if kind in ("min_weights", "max_weights") else None
            if asset not in frozen:
                limit = kind if name is None else f"{kind} {quoted(name)}"
                detail = f"Making room for frozen holdings breaks the {side} of {limit}."
                when = self.timeline.when(occasion.start)
                self.events.append({**when, "kind": "limit_broken", "asset": asset, "detail": detail})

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
            "events": sorted(self.events, key=lambda each: each["period"]),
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
