"""The fields that every request shares."""

from typing import Annotated, Literal

from pydantic import Field

from riskbudget.schemas.fields import (
    AssetMatrix,
    EachAsset,
    EachOrAll,
    FactorMatrix,
    FactorObservations,
    Input,
    Labels,
    Loadings,
    Name,
    NonNegative,
    Number,
    Observations,
    Positive,
    either,
)
from riskbudget.schemas.second_forms import SecondForm

MODEL_NAME = r"[A-Za-z0-9_-][A-Za-z0-9._-]{0,99}"
NAME_RULE = "up to 100 letters, digits, dots, dashes and underscores, with no dot first"
ModelName = Annotated[
    str,
    Field(pattern=rf"^{MODEL_NAME}(@[0-9A-Fa-f]{{8,64}})?$"),
    either(f"a name of {NAME_RULE}. To pin it, add @ and 8 to 64 hex digits of its SHA-256"),
]


class FactorModel(Input):
    """Σ = loadings · factor_covariance · loadingsᵀ + diag(specific_variances)."""

    loadings: Loadings
    """Assets by factors."""
    factor_covariance: FactorMatrix
    """The covariance of the factors' returns."""
    specific_variances: EachAsset
    """Each asset's variance that no factor explains."""
    factors: Annotated[list[Name], Field(min_length=1, fail_fast=True)] | None = None
    """The factors' names, in the order of the loadings' columns."""


class Estimation(Input):
    periods_per_year: Annotated[
        Annotated[float, Field(ge=1e-3, le=1e9)] | Literal["auto"],
        either('a number from 0.001 to 1e9, or "auto"'),
        SecondForm("auto_{}", bool, "Instead of {}: with true, take it from the dates.", "auto"),
    ] = 1.0
    """Scales the estimated moments; auto takes it from the dates. Supplied returns and rates are then annual."""
    estimator: Literal["sample", "ledoit_wolf", "constant_correlation", "ewma"] = "sample"
    """How the covariance is estimated. ledoit_wolf and constant_correlation shrink it; ewma favours recent periods."""
    half_life: Positive | None = None
    """In periods. Required by ewma, and only there."""
    missing: Literal["refuse", "drop_rows", "available"] = "refuse"
    """With available, an asset lives from its first value to its last, and all its data is used."""
    resample: Literal["week", "month"] | None = None
    """Keep the last price in each calendar period, or compound its returns."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Settles dates such as 01/02/2024."""


class History(Estimation):
    """Simple returns or prices, one row a period. Dates set the order; without them, oldest comes first."""

    returns: Observations | None = None
    """Simple returns, periods by assets. Give this or prices. Null is a missing value."""
    prices: Observations | None = None
    """Prices, periods by assets. Give this or returns. Null is a missing value."""
    dates: Labels | None = None
    """One for each row. They set the rows' order."""
    factor_returns: FactorObservations | None = None
    """One row for each return. The market becomes a factor model, by least squares."""


class RiskFields(Input):
    assets: Annotated[list[Name], Field(min_length=1, fail_fast=True)] | None = None
    """Unique names. They set the order of every array in the request and the reply."""
    covariance: AssetMatrix | None = None
    """The covariance of the returns. Give exactly one of this, volatilities, factor_model, history and model."""
    volatilities: EachAsset | None = None
    """Each asset's standard deviation of return. Needs correlation."""
    correlation: AssetMatrix | None = None
    """The correlations of the assets' returns. Needs volatilities."""
    factor_model: FactorModel | None = None
    """The covariance as loadings on factors, with specific variances."""
    history: History | None = None
    """Past returns or prices, from which the covariance and the expected returns are estimated."""
    model: ModelName | None = None
    """A market in the service's folder, from which assets may pick. NAME@DIGEST pins its content."""
    repair: Literal["none", "nearest"] = "none"
    """With nearest, an indefinite matrix gets the nearest valid correlations, and keeps its variances."""


class MarketFields(RiskFields):
    """The market."""

    expected_returns: EachAsset | None = None
    """Each asset's expected return. Estimated from history unless given."""
    groups: dict[Name, Labels] | None = None
    """Each group's members, by name or 0-based position."""
    current_weights: EachAsset | None = None
    """The weights held now, from which turnover and costs are measured."""
    benchmark_weights: EachAsset | None = None
    """The benchmark's weights. They give the tracking error, and each asset's share of it."""
    capital: Positive | None = None
    """The portfolio's value in money, which turns weights into amounts."""
    risk_free_rate: Number | None = None
    """The base of the Sharpe ratio and the return on cash; 0 by default."""


class Range(Input):
    """A floor, a cap, or both."""

    min: Number | None = None
    """The least allowed."""
    max: Number | None = None
    """The most allowed."""


class LinearRow(Range):
    """The limit min ≤ Σ coefficients × weights ≤ max."""

    coefficients: EachAsset
    """What each asset's weight is multiplied by, such as its duration."""


class LinearFields(Input):
    """Bounds and linear limits on the weights."""

    min_weights: EachOrAll | None = None
    """The least weight of each asset. A negative one allows a short, where the method takes them."""
    max_weights: EachOrAll | None = None
    """The most weight of each asset."""
    groups: dict[str, Range] | None = None
    """Limits on the total weight of the market's groups."""
    linear: Annotated[list[LinearRow], Field(fail_fast=True)] | None = None
    """Limits on linear combinations of the weights."""


class SizeFields(Input):
    """How much to hold."""

    total_weight: Annotated[float, Field(ge=0, le=1000)] | None = None
    """The sum of the weights, 1 by default: 0.9 keeps a tenth in cash, and 2 borrows. With signs, Σ|w|."""
    max_gross: Annotated[float, Field(ge=1e-6, le=1000)] | None = None
    """The most for Σ|w|."""


class ConstraintFields(SizeFields, LinearFields):
    """Limits on the final weights, which lie between 0 and max(1, total_weight) by default."""

    max_turnover: NonNegative | None = None
    """The most for Σ|w − current_weights|, which counts both purchases and sales."""
    max_tracking_error: Positive | None = None
    """The most for the volatility of w − benchmark_weights."""
