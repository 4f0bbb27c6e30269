"""The requests for weights and their risk.

In the OpenAPI document, a request's docstring is its route's summary and then its description.
"""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from riskbudget.core.measures import MEASURES
from riskbudget.schemas.fields import (
    EachAsset,
    EachOrAll,
    Input,
    NonNegative,
    Number,
    Positive,
    Signs,
)
from riskbudget.schemas.files import FileOptions as FileOptions  # Its released path.
from riskbudget.schemas.market import ConstraintFields, MarketFields, SizeFields

if TYPE_CHECKING:
    MeasureName = str
else:
    MeasureName = Literal[tuple(MEASURES)]


class Budgeted(MarketFields):
    budgets: EachAsset | None = None
    """Each asset's share of the risk, or on equal-weight of the weight. Equal by default, and rescaled to sum to 1."""


class Constrained(MarketFields):
    constraints: ConstraintFields | None = None
    """The mandate's limits on the final weights."""


class Sized(MarketFields):
    target_volatility: Positive | None = None
    """Chooses the total weight: the largest allowed at which the volatility is no higher. Over 1 needs max_gross."""


class Unconstrained(Sized):
    constraints: SizeFields | None = None
    """How much to hold. This method takes no limits on the mix."""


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
    """Show where a portfolio's risk comes from.

    Splits the risk of given weights among assets, groups and factors.
    """

    weights: EachAsset
    """The portfolio, with any signs and any sum. Not rescaled."""


class RiskBudgetRequest(Measured, Sized, Constrained, Budgeted):
    """Give each asset its budgeted share of the risk.

    With equal budgets, the default, this is risk parity. Constraints are in Richard and Roncalli's sense.
    """

    group_budgets: dict[str, NonNegative] | None = None
    """Instead of budgets: each group's share, split equally among its members."""
    signs: Signs | None = None
    """+1 or -1 for each asset, or "search" for the least volatile signs. Then Σ|w| is the total."""
    algorithm: Literal["auto", "newton", "fixed_point", "exp_cone", "socp"] = "auto"
    """The solver. auto tries newton, then exp_cone if its check fails."""
    contraction: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The fixed point's L; 0.5 by default."""


class TargetRuleFields(Input):
    """max_volatility = min(least volatility + margin, cap); min_return = min(most return − margin, cap).

    The defaults are annual.
    """

    volatility_margin: NonNegative = 0.02
    """How far max_volatility lies above the least volatility in reach."""
    volatility_cap: Positive = 0.2
    """The most that max_volatility may be."""
    return_margin: NonNegative = 0.05
    """How far min_return lies below the most return in reach under that cap."""
    return_cap: Number = 0.1
    """The most that min_return may be."""


class Targeted(Costed, Sized, Constrained):
    min_return: Number | None = None
    """A floor on the expected return, net of transaction_cost."""
    max_volatility: Positive | None = None
    """A cap on the portfolio's volatility."""
    target_rule: TargetRuleFields | None = None
    """Sets min_return and max_volatility from what is in reach. Give it instead of them."""


class RbmvRequest(Measured, Signed, Targeted, Budgeted):
    """Budget the risk under a return floor and a volatility cap.

    Risk-budgeted mean-variance: as near the risk budgets as the floor and the cap allow. With slack targets it is the
    risk-budget portfolio.
    """

    algorithm: Literal["auto", "newton", "conic"] = "auto"
    """The solver. auto falls back on conic if the fast path fails its check."""


class Leverage(Input):
    """Scales the weights by min(max, target_volatility / volatility)."""

    target_volatility: Positive | None = None
    """The equal-weight portfolio's by default."""
    max: Annotated[float, Field(gt=0, le=1000)] = 1.5
    """The largest factor by which the weights are scaled."""


class MinRiskBudgetRequest(Costed, Sized, Constrained):
    """Seek return, with floors and caps on the shares of risk.

    Maximises expected return less risk_aversion × volatility and costs, while each asset's share of the risk stays
    within its floor and cap.
    """

    min_budgets: EachOrAll | None = None
    """Floors on each asset's share of the risk. They sum to at most 1, and are never rescaled."""
    max_budgets: EachOrAll | None = None
    """Caps on each asset's share of the risk. If they bind, the answer is a local optimum."""
    group_max_budgets: dict[str, NonNegative] | None = None
    """Caps on the share of the risk that each of the market's groups carries."""
    risk_aversion: NonNegative = 1.0
    """The expected return that one unit of volatility costs in the objective."""
    abstain: bool = False
    """Hold only cash if the expected return is negative."""
    leverage: Leverage | None = None
    """Scales the answer toward a volatility, borrowing if need be."""
    algorithm: Literal["auto", "interior_point", "conic"] = "auto"
    """The solver. auto falls back on conic if the fast path fails its check."""


class FactorRiskBudgetRequest(Sized, Constrained, Budgeted):
    """Give each factor its budgeted share of the risk.

    Budgets the factors' risk, or both theirs and the assets'. Needs factor_model, or history with factor_returns.
    """

    factor_budgets: EachAsset | None = None
    """One for each factor, in order or by name. Equal by default, and rescaled to sum to 1. A factor with 0 is free."""
    factor_importance: Annotated[float, Field(gt=0, le=1)] = 1.0
    """How much factor_budgets count against the assets' budgets. At 1 they alone count, and shorts may be allowed."""


class RiskBudgetFitRequest(Sized, Constrained, Budgeted):
    """Fit the shares of risk to the budgets by least squares.

    Takes shorts, and terms for return and volatility. The problem is not convex, so the answer is a local optimum.
    """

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
    """The error that is minimised. relative is Σ(share of the risk − budget)²."""
    return_weight: NonNegative = 0.0
    """The objective subtracts this times the expected return."""
    volatility_weight: NonNegative = 0.0
    """The objective adds this times the volatility."""


class MeanVarianceRequest(Targeted):
    """Find the efficient portfolio for a return or a volatility.

    The least variance for min_return, or the most return for max_volatility. Give exactly one target.
    """


class MinVarianceRequest(Sized, Constrained):
    """Find the least volatile portfolio.

    Minimises wᵀΣw under the constraints. It needs no expected returns.
    """


class MaxDiversificationRequest(Sized, Constrained):
    """Find the portfolio with the highest diversification ratio.

    Maximises the ratio of the assets' weighted volatility to the portfolio's.
    """


class MaxDecorrelationRequest(Sized, Constrained):
    """Find the portfolio whose holdings are least correlated.

    The least variance if all volatilities were equal.
    """


class MinTrackingErrorRequest(Sized, Constrained):
    """Follow a benchmark as closely as the constraints allow.

    The least volatility of the difference from benchmark_weights.
    """


class InverseVolatilityRequest(Unconstrained, Budgeted):
    """Hold less of what is more volatile, ignoring correlations.

    Weights in proportion to √budget / volatility: the naive risk-budget portfolio.
    """


class EqualWeightRequest(Unconstrained, Budgeted):
    """Hold the same weight of each asset, or given proportions.

    The weights equal the budgets, and the reply shows the risk that results.
    """


class HrpRequest(Unconstrained):
    """Allocate by hierarchical risk parity.

    The assets are ordered by a tree of their correlations. The weight is then bisected, inversely to each half's
    variance.
    """

    linkage: Literal["ward", "single", "average", "complete"] = "ward"
    """How the tree measures the distance between two clusters."""


class MeanVarianceFrontierRequest(Costed, Constrained):
    """Trace the efficient frontier.

    Efficient portfolios at evenly spaced returns, from minimum variance to the highest return.
    """

    points: Annotated[int, Field(ge=2)] = 21
    """How many portfolios to find along the frontier."""


class RbmvFrontierRequest(Measured, Signed, MeanVarianceFrontierRequest, Budgeted):
    """Show what each return target costs in diversification.

    RBMV portfolios at evenly spaced returns, from risk budgeting to mean-variance.
    """

    max_volatility: Positive | None = None
    """A cap on the volatility of every point."""


class EstimatesRequest(MarketFields):
    """Estimate a covariance and expected returns.

    Gives those that the other routes would use, from JSON or from CSV or xlsx files. The query's options are for files.
    """
