"""The replies. The service builds these and the client returns them, with NumPy arrays for the vectors."""

from datetime import datetime
from typing import Annotated, Any, Literal

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, WithJsonSchema

from riskbudget.core import arrays

_NUMBERS = {"type": "array", "items": {"type": "number"}}
_NUMBERS_OR_NULLS = {"type": "array", "items": {"anyOf": [{"type": "number"}, {"type": "null"}]}}
_AS_ARRAY = PlainValidator(lambda value: np.ascontiguousarray(value, dtype=float))
_AS_LIST = PlainSerializer(lambda array: array.tolist())
Vector = Annotated[arrays.Vector, _AS_ARRAY, _AS_LIST, WithJsonSchema(_NUMBERS)]
Matrix = Annotated[arrays.Matrix, _AS_ARRAY, _AS_LIST, WithJsonSchema({"type": "array", "items": _NUMBERS})]


class Reply(BaseModel):
    """Unknown fields are ignored, so that an older client can read a newer service."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True, from_attributes=True)


def to_json(reply: Any) -> bytes:
    return orjson.dumps(reply, default=vars, option=orjson.OPT_SERIALIZE_NUMPY)


class Caveat(Reply):
    code: str
    detail: str
    assets: list[str] = []
    """All the assets whose own data is in doubt, of which the detail may name only the first."""


class ModelUsed(Reply):
    """The named model that a reply was worked out on."""

    name: str
    sha256: str
    """Of its file, as it is stored."""


class ModelEntry(Reply):
    name: str
    bytes: int
    modified: datetime


class ModelList(Reply):
    """The named models, in the order of their names."""

    models: list[ModelEntry]


class Risk(Reply):
    measure: str
    total: float
    marginal: Vector | None
    contributions: Vector
    """They sum to the total."""
    relative: Vector | None
    """Shares of the total, which sum to 1."""
    betas: Vector | None
    groups: dict[str, float] | None
    factors: dict[str, float] | None
    """Each factor's share of the variance."""
    specific: float | None
    """The share of the variance that no factor explains."""
    active: Vector | None = None
    """Each asset's share of the squared tracking error."""
    exposures: dict[str, float] | None = None
    """The weights times each factor's loadings."""
    factor_shares: dict[str, float] | None = None
    """Shares of the least variance that these exposures allow. From factor-risk-budget and the decomposition."""


class Summary(Reply):
    volatility: float
    expected_return: float | None
    sharpe_ratio: float | None
    diversification_ratio: float | None
    weight_gini: float | None
    risk_gini: float | None
    effective_assets: float | None
    turnover: float | None
    tracking_error: float | None = None


class BindingLimit(Reply):
    kind: str
    """The request's field, such as max_weights, groups, linear, min_budgets or min_return."""
    name: str | None
    """The asset, the group, or the linear row's position."""
    side: Literal["min", "max"]


class Diagnostics(Reply):
    condition_number: float
    """An estimate, of the correlation matrix; 1e16 if it is singular."""


class SolverDiagnostics(Diagnostics):
    status: Literal["optimal", "locally_optimal"]
    algorithm: str
    """The one that answered."""
    iterations: int
    refinement_steps: int
    """Newton steps that finished a conic or stalled answer."""
    fell_back: bool
    """Whether auto had to leave the fast path."""
    solve_seconds: float
    objective: float | None
    residual: float
    """The optimality error, recomputed from the answer."""
    constraint_violation: float
    binding: list[BindingLimit]
    duals: dict[str, float | None]
    """For rbmv: budget, min_return and max_volatility."""
    targets: dict[str, float | None] | None
    """The min_return and max_volatility in force."""


class Portfolio(Reply):
    """Weights and their risk. What does not apply is null."""

    assets: list[str]
    """The order of every array. Unnamed assets go by their positions."""
    weights: Vector
    cash_weight: float
    amounts: Vector | None
    risk: Risk
    summary: Summary
    diagnostics: Diagnostics
    warnings: list[Caveat]
    model: ModelUsed | None = None


class Allocation(Portfolio):
    """A portfolio, with the evidence that it is right."""

    diagnostics: SolverDiagnostics


class Tradeoff(Reply):
    """Against the frontier's first point."""

    extra_return: float
    extra_weight_gini: float | None
    extra_risk_gini: float | None


class FrontierPoint(Allocation):
    tradeoff: Tradeoff


class Frontier(Reply):
    """Allocations in order of rising return."""

    points: list[FrontierPoint]
    model: ModelUsed | None = None


class Order(Reply):
    asset: str
    side: Literal["buy", "sell", "sell_short", "buy_to_cover"]
    quantity: float
    value: float
    """quantity × price × multiplier, before fees."""


class Orders(Reply):
    """The orders, sales first, and what will be held after them."""

    assets: list[str]
    orders: list[Order]
    holdings: Vector
    weights: Vector
    cash: float
    """After fees. Negative only with allow_borrowing."""
    fees: float = 0.0
    exact: bool = False
    """Whether the search proved that no other orders come nearer the targets."""
    risk: Risk | None
    summary: Summary | None
    warnings: list[Caveat]
    model: ModelUsed | None = None


class EstimateDiagnostics(Diagnostics):
    observations: int | None
    estimator: str | None
    shrinkage: float | None
    periods_per_year: float | None = None
    """The value in force, with a history."""
    file: dict[str, str] | None
    """How the file was read."""


class ReturnHistory(Reply):
    returns: Annotated[Matrix, WithJsonSchema({"type": "array", "items": _NUMBERS_OR_NULLS})]
    """Null where an asset has no value of its own."""
    dates: list[str] | None


class Estimates(Reply):
    """A market's moments."""

    assets: list[str]
    covariance: Matrix
    expected_returns: Vector | None
    last_prices: list[float | None] | None = None
    """From a history of prices, to trade at. Null for an asset with no price at the end."""
    history: ReturnHistory | None
    diagnostics: EstimateDiagnostics
    warnings: list[Caveat]
    model: ModelUsed | None = None


class JobResult(Reply):
    id: str | int | None
    status: int
    body: dict[str, Any]
    """What the job's own route would have answered: its reply, or a problem."""


class Batch(Reply):
    """One result for each job, in order."""

    results: list[JobResult]
    model: ModelUsed | None = None
    """The one that the market or the defaults name."""


class Statistics(Reply):
    """Annual if periods_per_year is set."""

    total_return: float
    annual_return: float | None
    """Compound."""
    mean_return: float
    volatility: float | None
    sharpe_ratio: float | None
    max_drawdown: float
    turnover: float
    """The mean of Σ|w − w₀| over the rebalances."""
    weight_gini: float | None
    risk_gini: float | None


class Drawdown(Reply):
    depth: float
    peak: str
    trough: str
    recovery: str | None


class Rebalance(Reply):
    period: int
    """The position, in the history's returns, of the first period that these weights are held for."""
    date: str
    """The last period that they were estimated from."""
    weights: Vector
    turnover: float


class Failure(Reply):
    """A rebalance that had no answer, and so kept the holdings."""

    period: int
    date: str
    code: str
    detail: str


class Event(Reply):
    """A change in what can be traded, at the start of `period`, which is the close of `date`."""

    period: int
    date: str
    kind: Literal["entry", "exit", "freeze", "limit_broken"]
    asset: str | None
    detail: str


class Cohorts(Reply):
    """Means over the portfolios that were each held for hold_for periods."""

    count: int
    annual_return: float | None
    volatility: float | None
    sharpe_ratio: float | None
    weight_gini: float | None
    returns: Vector
    """Each cohort's total return."""


class StrategyResult(Reply):
    name: str
    returns: Vector
    """One for each period after the first window, net of costs."""
    growth: Vector
    """What the capital, or 1, has become after each period."""
    statistics: Statistics
    drawdowns: list[Drawdown]
    """The five deepest."""
    rebalances: list[Rebalance]
    failures: list[Failure]
    events: list[Event] = []
    cohorts: Cohorts | None
    warnings: list[Caveat]


class Backtest(Reply):
    """Each strategy's record."""

    assets: list[str]
    dates: list[str]
    """One for each return; row numbers where the history has no dates."""
    strategies: list[StrategyResult]
    warnings: list[Caveat]
    model: ModelUsed | None = None


class FieldError(Reply):
    pointer: str
    detail: str


class Attainable(Reply):
    max_return: float | None = None
    min_volatility: float | None = None
    budget_scale: float | None = None
    min_turnover: float | None = None
    min_tracking_error: float | None = None


class Problem(Reply):
    """RFC 9457 problem details."""

    type: str
    title: str
    status: int
    detail: str
    code: str
    errors: list[FieldError] | None = None
    attainable: Attainable | None = None
