"""One model for each route. A model's docstring describes its route in the OpenAPI document."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import ConfigDict, Field, PlainValidator

from riskbudget.core.measures import MEASURES
from riskbudget.errors import InvalidInput
from riskbudget.schemas.fields import (
    EachAsset,
    EachOrAll,
    Input,
    Label,
    Name,
    NonNegative,
    Number,
    Positive,
    Signs,
    either,
)
from riskbudget.schemas.files import FileOptions as FileOptions
from riskbudget.schemas.market import ConstraintFields, History, MarketFields, SizeFields

if TYPE_CHECKING:
    MeasureName = str
else:
    MeasureName = Literal[tuple(MEASURES)]


class Budgeted(MarketFields):
    budgets: EachAsset | None = None
    """Equal by default. Rescaled to sum to 1."""


class Constrained(MarketFields):
    constraints: ConstraintFields | None = None


class Sized(MarketFields):
    target_volatility: Positive | None = None
    """Chooses the total weight: the largest allowed at which the volatility is no higher. Over 1 needs max_gross."""


class Unconstrained(Sized):
    constraints: SizeFields | None = None


class Costed(MarketFields):
    transaction_cost: EachOrAll | None = None
    """For each unit of weight traded, taken off the return. Needs current_weights."""


class Signed(MarketFields):
    signs: EachAsset | None = None
    """+1 or -1 for each asset. Then Σ|w| is the total."""


class Measured(MarketFields):
    risk_measure: MeasureName = "volatility"
    """All but volatility and the Gaussian ones need history, and stay per period. Losses are positive."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] | None = None
    """For the measures of a tail; 0.95 by default."""


class DecompositionRequest(Measured):
    """Splits the risk of given weights among assets, groups and factors."""

    weights: EachAsset
    """Any sign and any sum. Not rescaled."""


class RiskBudgetRequest(Measured, Sized, Constrained, Budgeted):
    """Each asset carries its budget's share of the risk. Constraints are in Richard and Roncalli's sense."""

    group_budgets: dict[str, NonNegative] | None = None
    """Instead of budgets: each group's share, split equally among its members."""
    signs: Signs | None = None
    """+1 or -1 for each asset, or "search" for the least volatile signs. Then Σ|w| is the total."""
    algorithm: Literal["auto", "newton", "fixed_point", "exp_cone", "socp"] = "auto"
    contraction: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The fixed point's L; 0.5 by default."""


class TargetRuleFields(Input):
    """max_volatility = min(least volatility + margin, cap); min_return = min(most return − margin, cap).

    The defaults are annual.
    """

    volatility_margin: NonNegative = 0.02
    volatility_cap: Positive = 0.2
    return_margin: NonNegative = 0.05
    return_cap: Number = 0.1


class Targeted(Costed, Sized, Constrained):
    min_return: Number | None = None
    max_volatility: Positive | None = None
    target_rule: TargetRuleFields | None = None
    """Instead of min_return and max_volatility."""


class RbmvRequest(Measured, Signed, Targeted, Budgeted):
    """As near the risk budgets as a floor on the return and a cap on the volatility allow."""

    algorithm: Literal["auto", "newton", "conic"] = "auto"


class Leverage(Input):
    """Scales the weights by min(max, target_volatility / volatility)."""

    target_volatility: Positive | None = None
    """The equal-weight portfolio's by default."""
    max: Annotated[float, Field(gt=0, le=1000)] = 1.5


class MinRiskBudgetRequest(Costed, Sized, Constrained):
    """The best return for risk and cost, with floors and caps on each asset's share of the risk."""

    min_budgets: EachOrAll | None = None
    """Floors, which sum to at most 1 and are never rescaled."""
    max_budgets: EachOrAll | None = None
    group_max_budgets: dict[str, NonNegative] | None = None
    risk_aversion: NonNegative = 1.0
    abstain: bool = False
    """Hold only cash if the expected return is negative."""
    leverage: Leverage | None = None
    algorithm: Literal["auto", "interior_point", "conic"] = "auto"


class FactorRiskBudgetRequest(Sized, Constrained, Budgeted):
    """Each factor carries its budget's share of the risk. Needs factor_model, or history with factor_returns."""

    factor_budgets: EachAsset | None = None
    """One for each factor, in order or by name. Equal by default, and rescaled to sum to 1. A factor with 0 is free."""
    factor_importance: Annotated[float, Field(gt=0, le=1)] = 1.0
    """How much factor_budgets count against the assets' budgets. At 1 they alone count, and shorts may be allowed."""


class RiskBudgetFitRequest(Sized, Constrained, Budgeted):
    """A least-squares fit of the risk shares to the budgets. Takes shorts, and return and volatility terms."""

    formulation: Literal[
        "relative",
        "pairwise",
        "common_level",
        "absolute",
        "pairwise_budget",
        "variance",
        "volatility",
        "budget_level",
        "herfindahl",
    ] = "relative"
    return_weight: NonNegative = 0.0
    volatility_weight: NonNegative = 0.0


class MeanVarianceRequest(Targeted):
    """The least variance for min_return, or the most return for max_volatility. Give exactly one target."""


class MinVarianceRequest(Sized, Constrained):
    """The least variance."""


class MaxDiversificationRequest(Sized, Constrained):
    """The highest ratio of the assets' weighted volatility to the portfolio's."""


class MaxDecorrelationRequest(Sized, Constrained):
    """The least variance if all volatilities were equal."""


class MinTrackingErrorRequest(Sized, Constrained):
    """The least volatility of the difference from benchmark_weights."""


class InverseVolatilityRequest(Unconstrained, Budgeted):
    """Weights in proportion to √budget / volatility: the naive risk-budget portfolio."""


class EqualWeightRequest(Unconstrained, Budgeted):
    """Weights equal to the budgets."""


class HrpRequest(Unconstrained):
    """Hierarchical risk parity: the assets are ordered by a tree of their correlations, and the weight is bisected."""

    linkage: Literal["ward", "single", "average", "complete"] = "ward"


class MeanVarianceFrontierRequest(Costed, Constrained):
    """Efficient portfolios at evenly spaced returns, from minimum variance to the highest return."""

    points: Annotated[int, Field(ge=2)] = 21


class RbmvFrontierRequest(Measured, Signed, MeanVarianceFrontierRequest, Budgeted):
    """RBMV portfolios at evenly spaced returns, from risk budgeting to mean-variance."""

    max_volatility: Positive | None = None


class EstimatesRequest(MarketFields):
    """The covariance and expected returns that the other routes would use, from JSON or a CSV or xlsx file."""


class Delegating(Input):
    """Names a method, and carries that method's own fields."""

    model_config = ConfigDict(extra="allow")

    method: str


class Job(Delegating):
    """A route's fields, which may override any market field but the risk model. `assets` picks from a shared one."""

    method: str = Field(default_factory=str)
    """Required, unless the defaults give it."""
    id: Label | None = None


def _unread_jobs(jobs: Any) -> list[Any]:
    """Each job is validated when it runs, so that a bad one fails alone."""
    if not isinstance(jobs, list) or not jobs:
        raise ValueError(InvalidInput("Expected an array of at least one job.", ""))
    return jobs


class BatchRequest(Input):
    """Many requests at once, answered in order. One job's failure spoils no other."""

    market: MarketFields | None = None
    defaults: dict[str, Any] | None = None
    """Fields for every job, such as method, prices and target. A job's own field replaces the default whole."""
    jobs: Annotated[list[Any], PlainValidator(_unread_jobs, json_schema_input_type=list[Job])]


class Strategy(Delegating):
    """An allocation's name and fields."""

    name: Name
    forecast: Literal["mean", "last"] | None = None
    """Expected returns from the window's mean (the default) or from its last period."""
    growth_floors: Annotated[float, Field(gt=0, le=1)] | None = None
    """Sets min_budgets to this fraction of each asset's share of the cumulative growth so far."""
    growth_budgets: bool = False
    """Sets budgets to those shares. With equal-weight, that is growth weighting."""


class BacktestRequest(MarketFields):
    """Walks forward over the history, allocating at each rebalance from earlier periods only."""

    history: History | None = None
    """Required, unless model names a file that holds one."""
    window: Annotated[int, Field(ge=2)]
    """The periods before each rebalance that it estimates from."""
    expanding: bool = False
    """Estimate from all earlier periods instead."""
    rebalance_every: Annotated[
        Annotated[int, Field(ge=1)] | Literal["week", "month", "quarter", "year"],
        either('a whole number of periods from 1, or "week", "month", "quarter" or "year"'),
    ] = 1
    """A number of periods, or after the last row of each calendar period."""
    trading_cost: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """For each unit of turnover, the first purchase included."""
    hold_for: Annotated[int, Field(ge=2)] | None = None
    """Also hold each rebalance's portfolio untouched for this many periods, and report these cohorts."""
    strategies: Annotated[list[Strategy], Field(min_length=1)]
