"""One strategy's way through a backtest: its choice at each rebalance, and what that does to its account."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.backtest import DriftingAccount, Performance, growth_shares, performance
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.targets import Targets
from riskbudget.core.constraints.total import TotalWeight
from riskbudget.core.constraints.trading import MaxGross, MaxTurnover
from riskbudget.core.decomposition import decompose, gini
from riskbudget.core.mandate import Mandate, Measurement, measure_limits
from riskbudget.core.measures import MEASURES
from riskbudget.errors import Fault, Infeasible, InvalidInput, NoSolution, NotConverged, RisklessAsset
from riskbudget.operations.backtests.checkpoint import Checkpoint, RebalanceFigures
from riskbudget.operations.backtests.forecast import check_forecast
from riskbudget.operations.backtests.timeline import RebalanceDate, Timeline
from riskbudget.operations.batch import delegate
from riskbudget.operations.limits import linear_constraints
from riskbudget.operations.market import Market
from riskbudget.operations.table import ALLOCATIONS
from riskbudget.schemas.backtests import BacktestRequest, Strategy
from riskbudget.schemas.market import ConstraintFields
from riskbudget.schemas.replies import Rebalance, to_json
from riskbudget.schemas.requests import Measured

# With either of these fields, the method decides what the weights add up to.
CHOOSE_THE_SIZE = ("target_volatility", "leverage")
# Frozen holdings that leave less than this share of the portfolio leave nothing to trade.
LEAST_TRADABLE = 1e-12


class StrategyRules:
    """The rules of one strategy. It holds nothing that changes along the way: that is in the `Checkpoint`."""

    def __init__(self, request: BacktestRequest, position: int, base: Market, timeline: Timeline) -> None:
        self.request = request
        self.strategy = request.strategies[position]
        self.pointer = f"/strategies/{position}"
        self.timeline = timeline
        self.returns = timeline.series.returns
        self.periods_per_year = timeline.series.periods_per_year
        self.risk_free_rate = base.risk_free_rate
        try:
            operation, self.fields = delegate(self.strategy, ALLOCATIONS, {}, base.limits, shared=True)
            self.base = base.overridden_by(self.fields)
            _check_strategy(self.strategy, self.fields)
            self.warnings = check_forecast(self.strategy, self.fields, self.base)
        except InvalidInput as error:
            raise error.under(self.pointer) from None
        self.allocate = operation.allocate
        self.constraints = getattr(self.fields, "constraints", None)
        self.total: float | None = getattr(self.constraints, "total_weight", None)
        self.chooses_size = any(getattr(self.fields, name, None) is not None for name in CHOOSE_THE_SIZE)
        self.on_scenarios = isinstance(self.fields, Measured) and MEASURES[self.fields.risk_measure].on_scenarios
        self.opening_weights = np.zeros(base.universe.size) if self.base.current is None else self.base.current
        unborn = timeline.rolling.firsts > request.window
        owner = "" if self.fields.current_weights is None else self.pointer
        can_be_held = ~unborn | (self.opening_weights == 0)
        base.universe.require(can_be_held, 0.0, f"{owner}/current_weights", "must be 0: it has no value yet")

    def opening_checkpoint(self) -> Checkpoint:
        return Checkpoint(self._account(self.opening_weights))

    def advance(self, checkpoint: Checkpoint, date: RebalanceDate) -> None:
        """Rebalance, and hold until the next date. If the method finds no portfolio, the holdings are kept."""
        checkpoint.account.cash_out(date.absent)
        if not checkpoint.account.ruined:
            try:
                self._rebalance(checkpoint, date)
            except (Infeasible, NoSolution, NotConverged, RisklessAsset) as error:
                failure = {**self.timeline.when(date.start), "code": error.code, "detail": error.detail}
                checkpoint.failures.append(failure)
            except InvalidInput as error:
                raise self._located(error) from None
        checkpoint.account.hold(self.returns[date.start : date.stop])
        checkpoint.dates_done += 1

    def _rebalance(self, checkpoint: Checkpoint, date: RebalanceDate) -> None:
        """Frozen holdings stay. The method allocates among the assets in play, and its weights are scaled by `rest`.

        That is the share of the portfolio that the frozen holdings leave. Any other holding is sold.
        """
        held = checkpoint.account.weights
        weights = held * date.frozen
        # No scaling restores a neutral book, and a size that the method chooses is known only after the solve.
        rest = 1.0 if self.chooses_size or self.total == 0 else 1 - self._size(weights) / (self.total or 1.0)
        if date.estimate is None or rest < LEAST_TRADABLE:
            raise NoSolution("Nothing can be traded: the assets are frozen, ended, or younger than the window.")

        market = self._market(checkpoint, date, rest)
        found = self.allocate(self._fields(date), market)
        measure = market.measure(self.fields)
        risk_gini = decompose(market.risk, found.weights, measure, found.marginal).gini
        warnings = (*market.model.warnings_with(measure), *found.warnings)
        for code in dict.fromkeys(each.code for each in warnings):
            checkpoint.warned[code] += 1

        if self.chooses_size and weights.any():
            rest = self._rest_of_chosen_size(found.weights, weights, held[date.in_play])
        weights[date.in_play] = rest * found.weights
        turnover = checkpoint.account.trade_to(weights)
        checkpoint.has_bought = checkpoint.has_bought or bool(weights.any())

        if market.universe.is_partial and held[~date.in_play].any():
            breaches = self._breaches(date, held, weights) + _breaches_of_the_cap(found, market, rest)
            checkpoint.events += self._events(date, weights, breaches)
        rebalance = Rebalance(**self.timeline.when(date.start), weights=weights, turnover=turnover)
        checkpoint.rebalances.append(to_json(rebalance))
        weight_gini = gini(weights[date.in_play | (weights != 0)])
        checkpoint.figures.append(RebalanceFigures(turnover, weight_gini, risk_gini, self._cohort(weights, date.start)))

    def _rest_of_chosen_size(self, chosen: Vector, frozen: Vector, held_in_play: Vector) -> float:
        """The share of the chosen weights to buy.

        The frozen holdings count toward their size, but force no sale: they may be the calm ones that it lacks.
        """
        size = self._size(chosen)
        if size == 0:
            return 1.0
        return min(1.0, max(size - self._size(frozen), self._size(held_in_play)) / size)

    def _size(self, weights: Vector) -> float:
        """As `total_weight` counts it."""
        has_signs = getattr(self.fields, "signs", None) is not None
        return float((np.abs(weights) if has_signs else weights).sum())

    def _market(self, checkpoint: Checkpoint, date: RebalanceDate, rest: float) -> Market:
        """The assets in play, as a portfolio of their own that is worth `rest` of the whole."""
        estimate = date.with_scenarios if self.on_scenarios else date.estimate
        assert estimate is not None
        market = self.base.in_play(date.in_play) if estimate.universe.is_partial else self.base
        held = checkpoint.account.weights
        expected = estimate.means if market.expected_returns is None else market.expected_returns
        if self.strategy.forecast == "last":
            expected = self.returns[date.start - 1, date.in_play] * self.periods_per_year
        current = held[date.in_play] / rest
        from_cash = not (checkpoint.has_bought or held.any())
        return replace(market, inputs=estimate, expected_returns=expected, current=current, is_first_purchase=from_cash)

    def _fields(self, date: RebalanceDate) -> Any:
        """The method's request, with any budgets or floors that follow the assets' growth so far."""
        fraction = self.strategy.growth_floors
        if not (fraction or self.strategy.growth_budgets):
            return self.fields
        shares = np.zeros(len(date.in_play))
        shares[date.in_play] = growth_shares(self.timeline.log_growth[date.index, date.in_play])
        return self.fields.model_copy(update={"min_budgets": fraction * shares} if fraction else {"budgets": shares})

    def _events(self, date: RebalanceDate, weights: Vector, breaches: list[Measurement]) -> Iterator[dict[str, Any]]:
        """The method met its limits among the assets in play, without the holdings that it could not choose."""
        stuck = weights[date.frozen].any()
        cause = "Making room for frozen holdings" if stuck else "Selling holdings younger than the window"
        frozen = set(compress(self.base.universe.names, date.frozen))
        for breach in breaches:
            asset = breach.name if breach.kind in ("min_weights", "max_weights") else None
            if asset not in frozen:
                detail = f"{cause} breaks {breach.subject}."
                yield {**self.timeline.when(date.start), "kind": "limit_broken", "asset": asset, "detail": detail}

    def _breaches(self, date: RebalanceDate, before: Vector, weights: Vector) -> list[Measurement]:
        """Those of the whole portfolio. No estimate covers all its assets, so limits on its risk are left out."""
        fields = self.constraints
        breaches: list[Measurement] = []
        if isinstance(fields, ConstraintFields):
            held = date.in_play | (weights != 0)
            market = self.base.in_play(held)
            breaches += Mandate(market.universe.names, linear_constraints(fields, market)).breaches(weights[held])
        limits: list[Limit] = []
        if isinstance(fields, ConstraintFields) and fields.max_turnover is not None:
            limits.append(MaxTurnover(fields.max_turnover, before))
        if fields is not None and fields.max_gross is not None:
            limits.append(MaxGross(fields.max_gross, np.zeros(len(weights))))
        if self.total == 0:
            limits.append(TotalWeight(0.0, 0.0))
        return breaches + measure_limits(limits, weights, self.base.universe.names, below=-CONSTRAINT_ACCURACY)

    def _cohort(self, weights: Vector, start: int) -> Performance | None:
        """How these weights would do if bought from cash and left alone for `hold_for` periods."""
        periods = self.request.hold_for
        if periods is None or start + periods > len(self.returns):
            return None
        account = self._account(np.zeros(len(weights)))
        account.trade_to(weights)
        account.hold(self.returns[start : start + periods])
        return performance(np.array(account.returns), self.periods_per_year, self.risk_free_rate)

    def _account(self, weights: Vector) -> DriftingAccount:
        return DriftingAccount(weights, self.risk_free_rate / self.periods_per_year, self.request.trading_cost)

    def _located(self, error: InvalidInput) -> InvalidInput:
        """The risk model is no field of a strategy, and here its loadings can come only from factor_returns."""
        pointer = error.errors[0].pointer if error.errors else ""
        if pointer.startswith("/factor_model"):
            error.errors = [Fault("/history/factor_returns", error.detail)]
        elif not pointer.startswith("/history"):
            error.under(self.pointer)
        return error


def _breaches_of_the_cap(found: Allocation, market: Market, rest: float) -> list[Measurement]:
    """Beside a frozen short, the others are scaled up."""
    cap = Targets(max_volatility=(found.targets or {}).get("max_volatility")).cap_on(market.risk)
    return measure_limits(cap, rest * found.weights, market.universe.names, below=-CONSTRAINT_ACCURACY)


def _check_strategy(strategy: Strategy, fields: Any) -> None:
    for option, sets in (("growth_floors", "min_budgets"), ("growth_budgets", "budgets")):
        if getattr(strategy, option) and getattr(fields, sets, "no such field") is not None:
            detail = f"{option} sets {sets}, so it needs a method that takes {sets}, and none given. Drop one."
            raise InvalidInput(detail, f"/{option}")
    if fields.risk_free_rate is not None:
        raise InvalidInput("All strategies share one risk_free_rate. Set it at the top level.", "/risk_free_rate")
