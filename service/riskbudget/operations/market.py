"""The market that an operation works on, and the reading of fields that several routes share."""

from dataclasses import dataclass, field, replace

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.constraints.trading import Distance
from riskbudget.core.measures import MEASURES, VOLATILITY, Measure
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import InvalidInput, NoSolution, Notice, RiskBudgetError, pointer_to, quoted, suggestion
from riskbudget.ingest.labels import PerAsset, Universe
from riskbudget.operations.histories import complete_periods
from riskbudget.operations.inputs import RiskInputs
from riskbudget.schemas.market import MarketFields
from riskbudget.schemas.requests import Measured
from riskbudget.settings import Limits

SMALLEST_BUDGET = 1e-30
LARGEST_WEIGHT = 1e30


@dataclass(frozen=True)
class Market:
    """`inputs` is None only for orders with no risk model."""

    universe: Universe
    limits: Limits
    inputs: RiskInputs | None = None
    expected_returns: Vector | None = None
    groups: dict[str, Indices] = field(default_factory=dict)
    current: Vector | None = None
    capital: float | None = None
    risk_free_rate: float = 0.0
    doubts: tuple[Notice, ...] = ()
    benchmark: Vector | None = None
    # A backtest's first purchase from cash, which no limit on turnover applies to.
    is_first_purchase: bool = False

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
    def warnings(self) -> tuple[Notice, ...]:
        return self.doubts if self.inputs is None else (*self.inputs.warnings, *self.doubts)

    def warnings_with(self, measure: Measure) -> tuple[Notice, ...]:
        return (*self.model.warnings_with(measure), *self.doubts)

    def only(self, kept: Mask) -> "Market":
        """Some of the assets, without a risk model. Fields are still read as the whole market spells them."""
        if kept.all():
            return self
        places = np.cumsum(kept) - 1
        return replace(
            self,
            universe=self.universe.only(kept),
            inputs=None,
            expected_returns=None if self.expected_returns is None else self.expected_returns[kept],
            groups={name: places[members[kept[members]]] for name, members in self.groups.items()},
            current=None if self.current is None else self.current[kept],
            benchmark=None if self.benchmark is None else _rescaled(self.benchmark, kept),
        )

    def overridden_by(self, fields: MarketFields) -> "Market":
        """With whichever of the market's lighter fields are given."""
        market, universe = self, self.universe
        if fields.expected_returns is not None:
            returns = universe.vector(fields.expected_returns, "/expected_returns")
            large = 2 * np.count_nonzero(np.abs(returns) > 1) > len(returns)
            detail = "Most expected returns are past 100%. If they are percent, divide them by 100."
            doubts = (Notice("returns_look_like_percent", detail),) if large else ()
            market = replace(market, expected_returns=returns, doubts=doubts)
        if fields.groups is not None:
            self.limits.check("max_factor_model_assets", len(fields.groups), "groups", "/groups")
            groups = {name: _members(universe, name, members) for name, members in fields.groups.items()}
            market = replace(market, groups=groups)
        if fields.current_weights is not None:
            market = replace(market, current=self.weights(fields.current_weights, "/current_weights"))
        if fields.benchmark_weights is not None:
            market = replace(market, benchmark=self.weights(fields.benchmark_weights, "/benchmark_weights"))
        if fields.capital is not None:
            market = replace(market, capital=fields.capital)
        if fields.risk_free_rate is not None:
            market = replace(market, risk_free_rate=fields.risk_free_rate)
        return market

    def weights(self, value: PerAsset, pointer: str) -> Vector:
        weights = self.universe.vector(value, pointer, 0.0)
        self.universe.require(np.abs(weights) <= LARGEST_WEIGHT, value, pointer, "must be at most 1e30 in size")
        return weights

    def holdings(self, needed_by: str, pointer: str) -> Vector:
        if self.current is None:
            raise InvalidInput(f"{needed_by} has no effect without current_weights. Send them, or drop it.", pointer)
        return self.current

    def costs(self, value: PerAsset | None) -> Distance | None:
        """The field `transaction_cost`."""
        if value is None:
            return None
        prices = self.universe.vector(value, "/transaction_cost", 0.0)
        self.universe.require(prices >= 0, value, "/transaction_cost", "must not be negative")
        return Distance(prices, self.holdings("transaction_cost", "/transaction_cost")) if prices.any() else None

    def signs(self, value: PerAsset | None) -> Vector | None:
        if value is None:
            return None
        signs = self.universe.vector(value, "/signs")
        self.universe.require(np.abs(signs) == 1, value, "/signs", "must be +1 or -1")
        return signs

    def returns(self, needed_by: str) -> Vector:
        if self.expected_returns is None:
            detail = f"{needed_by} needs expected returns. Send expected_returns, or a history to estimate them from."
            raise InvalidInput(detail, "/expected_returns")
        return self.expected_returns

    def shares(self, value: PerAsset, pointer: str, neutral: float | None = None) -> Vector:
        shares = self.universe.vector(value, pointer, neutral)
        smallest = SMALLEST_BUDGET * shares.sum(where=np.isfinite(shares))
        if shares.min() <= smallest:
            self.universe.require(shares >= 0, value, pointer, "must not be negative")
            usable = (shares == 0) | (shares >= smallest)
            self.universe.require(usable, value, pointer, "is too small to solve for: use 0")
        return shares

    def budgets(self, value: PerAsset | None) -> Vector:
        if value is None:
            return np.full(self.universe.size, 1 / self.universe.size)
        shares = self.shares(value, "/budgets")
        if not (total := float(shares.sum())):
            raise self.nothing_budgeted("Every budget is 0. Make at least one positive.", "/budgets")
        return shares / total

    def nothing_budgeted(self, detail: str, pointer: str) -> RiskBudgetError:
        """Among only some of the assets, that is no fault of the request."""
        if self.universe.is_partial:
            return NoSolution("None of the assets that can be traded has a budget.")
        return InvalidInput(detail, pointer)

    def group(self, name: str, pointer: str) -> Indices:
        if name not in self.groups:
            hint = suggestion(name, self.groups) or " Define it in the top-level groups."
            raise InvalidInput(f"There is no group {quoted(name)}.{hint}", pointer + pointer_to(name))
        return self.groups[name]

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
        kind, name = MEASURES[fields.risk_measure], fields.risk_measure
        if fields.confidence is not None and not kind.takes_confidence:
            raise InvalidInput(f"confidence has no effect on {name}. Drop it, or change risk_measure.", "/confidence")
        returns = self.expected_returns
        if kind.on_scenarios:
            if (series := self.model.series) is None:
                raise InvalidInput(f"{name} is measured on scenarios. Send the market as history.", "/risk_measure")
            if kind.in_sequence and not series.is_ordered:
                detail = f"{name} depends on the order of the rows, and their numbers do not rise. Label them by date"
                raise InvalidInput(f"{detail}, or put the oldest first and renumber them.", "/history")
            returns = complete_periods(series).returns
        return kind(returns, fields.confidence or kind.confidence)

    def require_dense(self, needed_by: str) -> None:
        what = f"assets, and {needed_by} needs their full covariance"
        self.limits.check("max_assets", self.universe.size, what, self.model.pointer)


def _members(universe: Universe, name: str, members: list[str | int]) -> Indices:
    at = pointer_to("groups", name)
    places = [universe.position(member, f"{at}/{index}") for index, member in enumerate(members)]
    if not places or len(set(places)) < len(places):
        fault = "lists an asset twice" if places else "is empty"
        raise InvalidInput(f"Group {quoted(name)} {fault}. List each of its members once.", at)
    return np.array(places)


def _rescaled(weights: Vector, kept: Mask) -> Vector:
    """The weights of the assets kept, with the same total as before."""
    left = float(weights[kept].sum())
    return weights[kept] * (float(weights.sum()) / left if left > 0 else 1.0)
