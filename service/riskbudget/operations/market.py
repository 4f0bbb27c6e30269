"""The market that an operation works on, and the reading of fields that several routes share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress
from typing import Any, TypeVar

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector, sum_of
from riskbudget.core.benchmark import Benchmark
from riskbudget.core.constraints.trading import Distance
from riskbudget.core.measures import MEASURES, VOLATILITY, Measure
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import InvalidInput, NoSolution, Notice, pointer_to, quoted, suggestion
from riskbudget.ingest.labels import PerAsset, Picked, Universe
from riskbudget.operations.groups import Groups
from riskbudget.operations.histories import complete_periods
from riskbudget.operations.inputs import RiskInputs
from riskbudget.schemas.market import MarketFields
from riskbudget.schemas.requests import Measured
from riskbudget.settings import Limits

SMALLEST_BUDGET = 1e-30
LARGEST_WEIGHT = 1e30
# An index's weights miss 1 by its cash and their rounding, which come to less than this.
BENCHMARK_SUM_SLACK = 0.02
T = TypeVar("T")


@dataclass(frozen=True)
class Market:
    """The assets, their risk model, and the lighter fields that go with them.

    `inputs` is None for orders with no risk model, and in a backtest until a rebalance estimates one.
    """

    universe: Universe
    limits: Limits
    inputs: RiskInputs | None = None
    expected_returns: Vector | None = None
    groups: Groups = field(default_factory=Groups)
    current: Vector | None = None
    capital: float | None = None
    risk_free_rate: float = 0.0
    # About the lighter fields, by the name of each.
    doubts_by_field: Mapping[str, tuple[Notice, ...]] = field(default_factory=dict)
    benchmark: Benchmark | None = None
    # The assets that an account cannot hold. They have no budget, and need none given.
    barred: Mask | None = None
    # In a backtest, a limit on assets that are all out of play does not apply.
    skips_empty_limits: bool = False
    # A backtest's first purchase from cash, which no limit on turnover applies to.
    is_first_purchase: bool = False
    # The market that these assets were picked from.
    picked_from: "Market | None" = None
    # By field: the value last read, the risk model that it was read on, and the result.
    last_read: dict[str, tuple[object, RiskInputs | None, Any]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, inputs: RiskInputs, limits: Limits) -> "Market":
        return cls(inputs.universe, limits, inputs, inputs.means)

    @property
    def model(self) -> RiskInputs:
        assert self.inputs is not None
        return self.inputs

    @property
    def risk(self) -> RiskModel:
        return self.model.risk

    @property
    def doubts(self) -> tuple[Notice, ...]:
        return tuple(chain.from_iterable(self.doubts_by_field.values()))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.doubts if self.inputs is None else (*self.inputs.warnings, *self.doubts)

    def warnings_with(self, measure: Measure) -> tuple[Notice, ...]:
        return (*self.model.warnings_with(measure), *self.doubts)

    def only(self, assets: Indices) -> "Market":
        """These assets, at a cost that does not depend on how many others there are.

        Fields are still read as the whole market spells them, and the benchmark still counts in full.
        """
        return self._cut(assets, self.universe.only(assets))

    def picked(self, names: Sequence[str], pointer: str) -> "Market":
        """As `only`, but by name, and a request's own arrays and positions follow the pick."""
        universe = self.universe.picked(names, pointer)
        return self._cut(universe.assets, universe, picked_from=self)

    def _cut(self, assets: Indices, universe: Universe, picked_from: "Market | None" = None) -> "Market":
        inputs = None if self.inputs is None else self.inputs.only(assets, universe)
        benchmark = None
        if self.benchmark is not None and inputs is not None:
            benchmark = self.benchmark.only(assets, inputs.risk)
        return Market(
            universe,
            self.limits,
            inputs,
            None if self.expected_returns is None else self.expected_returns[assets],
            self.groups.only(assets),
            None if self.current is None else self.current[assets],
            self.capital,
            self.risk_free_rate,
            self.doubts_by_field,
            benchmark,
            picked_from=picked_from,
        )

    def in_play(self, kept: Mask) -> "Market":
        """A backtest's assets at one rebalance. The others are not there to track, so the benchmark is rescaled."""
        if kept.all():
            return self
        benchmark = None if self.benchmark is None else Benchmark.of(_rescaled(self.benchmark.weights, kept))
        return replace(self.only(np.flatnonzero(kept)), benchmark=benchmark, skips_empty_limits=True)

    def overridden_by(self, fields: MarketFields) -> "Market":
        """With whichever of the market's lighter fields are given."""
        changes: dict[str, Any] = {}
        doubts = {}
        if fields.expected_returns is not None:
            returns = self.universe.vector(fields.expected_returns, "/expected_returns")
            changes["expected_returns"] = returns
            doubts["expected_returns"] = _doubts_about(returns)
        if fields.groups is not None:
            self.limits.check("max_factor_model_assets", len(fields.groups), "groups", "/groups")
            changes["groups"] = self._once(Market._groups, fields.groups)
        if fields.current_weights is not None:
            changes["current"] = self.weights(fields.current_weights, "/current_weights")
        if fields.benchmark_weights is not None:
            changes["benchmark"] = self._once(Market._benchmark, fields.benchmark_weights)
            whole = self.picked_from or self
            doubts["benchmark_weights"] = whole._once(Market._benchmark_doubts, fields.benchmark_weights)
            if doubts["benchmark_weights"] and _sums_to_the_stated_total(fields.benchmark_weights, fields):
                doubts["benchmark_weights"] = ()
        if fields.capital is not None:
            changes["capital"] = fields.capital
        if fields.risk_free_rate is not None:
            changes["risk_free_rate"] = fields.risk_free_rate
        if doubts:
            changes["doubts_by_field"] = {**self.doubts_by_field, **doubts}
        return replace(self, **changes) if changes else self

    def _once(self, read: Callable[["Market", Any], T], value: object) -> T:
        """A batch's default is the same object in every job, and need not be read again."""
        last = self.last_read.get(read.__name__)
        if last is None or last[0] is not value or last[1] is not self.inputs:
            last = self.last_read[read.__name__] = value, self.inputs, read(self, value)
        result: T = last[2]
        return result

    def _groups(self, groups: dict[str, list[str | int]]) -> Groups:
        """Those that go by name are read on the whole market, and cut to fit."""
        if self.picked_from is not None and isinstance(self.universe, Picked):
            by_name = self.picked_from._once(Market._groups_by_name, groups)
            if by_name is not None:
                return by_name.only(self.universe.assets)
        return Groups.read(groups, self.universe)

    def _groups_by_name(self, groups: dict[str, list[str | int]]) -> Groups | None:
        has_positions = any(isinstance(member, int) for members in groups.values() for member in members)
        return None if has_positions or self.universe.given is None else self._groups(groups)

    def _benchmark(self, value: PerAsset) -> Benchmark:
        """One that goes by name counts in full, whichever of its assets were picked."""
        whole = self.picked_from
        if whole is not None and isinstance(self.universe, Picked) and isinstance(value, dict):
            return whole._once(Market._benchmark, value).only(self.universe.assets, self.risk)
        return Benchmark.of(self.weights(value, "/benchmark_weights"), None if self.inputs is None else self.risk)

    def _benchmark_doubts(self, value: PerAsset) -> tuple[Notice, ...]:
        """Of all that was sent, since it counts in full."""
        total = _sum_of(value)
        if abs(total - 1) <= BENCHMARK_SUM_SLACK:
            return ()
        cause = "If they are percent, divide them by 100." if total > 2 else "Check that it has each member, once."
        detail = f"The benchmark's weights sum to {total:.1%}, not 100%, and are used as they stand. {cause}"
        return (Notice("benchmark_sum", detail),)

    def weights(self, value: PerAsset, pointer: str) -> Vector:
        """Of any sign and sum. An asset that is left out has none."""
        self.universe.require_picked(value, pointer)
        weights = self.universe.vector(value, pointer, 0.0)
        self.universe.require(np.abs(weights) <= LARGEST_WEIGHT, value, pointer, "must be at most 1e30 in size")
        return weights

    def current_weights(self, needed_by: str, pointer: str) -> Vector:
        if self.current is None:
            raise InvalidInput(f"{needed_by} has no effect without current_weights. Send them, or drop it.", pointer)
        return self.current

    def costs(self, value: PerAsset | None) -> Distance | None:
        """The field `transaction_cost`."""
        if value is None:
            return None
        prices = self.universe.vector(value, "/transaction_cost", 0.0)
        self.universe.require(prices >= 0, value, "/transaction_cost", "must not be negative")
        if not prices.any():
            return None
        return Distance(prices, self.current_weights("transaction_cost", "/transaction_cost"))

    def signs(self, value: PerAsset | None) -> Vector | None:
        if value is None:
            return None
        signs = self.universe.vector(self._with_barred(value, 1.0), "/signs")
        self.universe.require(np.abs(signs) == 1, value, "/signs", "must be +1 or -1")
        return signs

    def returns(self, needed_by: str) -> Vector:
        if self.expected_returns is None:
            detail = f"{needed_by} needs expected returns. Send expected_returns, or a history to estimate them from."
            raise InvalidInput(detail, "/expected_returns")
        return self.expected_returns

    def shares(self, value: PerAsset, pointer: str, neutral: float | None = None) -> Vector:
        """Budgets, floors or caps, as they were given."""
        if not neutral:  # A cap holds of an asset that was not picked, but a budget or a floor would be lost.
            self.universe.require_picked(value, pointer)
        shares = self.universe.vector(value, pointer, neutral)
        smallest = SMALLEST_BUDGET * shares.sum(where=np.isfinite(shares))
        if shares.min() <= smallest:
            self.universe.require(shares >= 0, value, pointer, "must not be negative")
            usable = (shares == 0) | (shares >= smallest)
            self.universe.require(usable, value, pointer, "is too small to solve for: use 0")
        return shares

    def budgets(self, value: PerAsset | None) -> Vector:
        """Rescaled to sum to 1, and equal by default."""
        if value is None:
            return self.as_budgets(np.ones(self.universe.size), "Every budget is 0.", "/budgets")
        shares = self.shares(self._with_barred(value, 0.0), "/budgets")
        return self.as_budgets(shares, "Every budget is 0.", "/budgets")

    def as_budgets(self, shares: Vector, if_none: str, pointer: str) -> Vector:
        """Shares that sum to 1, among the assets that may be held."""
        if self.barred is not None:
            shares = np.where(self.barred, 0.0, shares)
        total = sum_of(shares)
        if total:
            return shares / total
        if self.universe.is_partial:  # Among only some of the assets, that is no fault of the request.
            raise NoSolution("None of the assets that can be traded has a budget.")
        raise InvalidInput(f"{if_none} Make at least one positive.", pointer)

    def _with_barred(self, value: PerAsset, default: float) -> PerAsset:
        """An object by name may leave out the assets that cannot be held."""
        if self.barred is None or not isinstance(value, dict):
            return value
        return dict.fromkeys(compress(self.universe.names, self.barred), default) | value

    def group(self, name: str, pointer: str) -> Indices:
        """The members of a group that the field at `pointer` names."""
        groups = self.groups.members
        if name not in groups:
            hint = suggestion(name, groups) or " Define it in the top-level groups."
            raise InvalidInput(f"There is no group {quoted(name)}.{hint}", pointer + pointer_to(name))
        return groups[name]

    def membership(self, names: list[str], pointer: str) -> Matrix:
        """One row of ones and zeros for each group."""
        self.limits.check("max_linear_rows", len(names), "limits on groups", pointer)
        self.limits.check("max_values", len(names) * self.universe.size, "entries in its group rows", pointer)
        rows = np.zeros((len(names), self.universe.size))
        for row, name in zip(rows, names, strict=True):
            row[self.group(name, pointer)] = 1
        return rows

    def measure(self, fields: MarketFields) -> Measure:
        """A route that offers no choice of measure uses volatility."""
        if not isinstance(fields, Measured):
            return VOLATILITY
        kind = MEASURES[fields.risk_measure]
        name = fields.risk_measure
        if fields.confidence is not None and not kind.takes_confidence:
            raise InvalidInput(f"confidence has no effect on {name}. Drop it, or change risk_measure.", "/confidence")
        returns = self.expected_returns
        if kind.on_scenarios:
            series = self.model.series
            if series is None:
                raise InvalidInput(f"{name} is measured on scenarios. Send the market as history.", "/risk_measure")
            if kind.in_sequence and not series.is_ordered:
                detail = f"{name} depends on the order of the rows, and their numbers do not rise. Label them by date"
                raise InvalidInput(f"{detail}, or put the oldest first and renumber them.", "/history")
            returns = complete_periods(series).returns
        return kind(returns, fields.confidence or kind.confidence)

    def require_dense(self, needed_by: str) -> None:
        """A factor model may have more assets than a full covariance can."""
        what = f"assets, and {needed_by} needs their full covariance"
        self.limits.check("max_assets", self.universe.size, what, self.model.pointer)


def _sum_of(weights: PerAsset) -> float:
    return sum(weights.values()) if isinstance(weights, dict) else float(np.sum(weights))


def _sums_to_the_stated_total(benchmark: PerAsset, fields: MarketFields) -> bool:
    """A benchmark that holds as much cash as the portfolio, or borrows as much, was meant so."""
    total = getattr(getattr(fields, "constraints", None), "total_weight", None)
    return total is not None and abs(_sum_of(benchmark) - total) <= BENCHMARK_SUM_SLACK


def _doubts_about(expected_returns: Vector) -> tuple[Notice, ...]:
    if 2 * np.count_nonzero(np.abs(expected_returns) > 1) <= len(expected_returns):
        return ()
    detail = "Most expected returns are past 100%. If they are percent, divide them by 100."
    return (Notice("returns_look_like_percent", detail),)


def _rescaled(weights: Vector, kept: Mask) -> Vector:
    """The weights of the assets kept, with the same total as before."""
    left = float(weights[kept].sum())
    return weights[kept] * (sum_of(weights) / left if left > 0 else 1.0)
