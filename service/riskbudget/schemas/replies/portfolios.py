"""The replies that give weights: a decomposition, an allocation and a frontier."""

from typing import Literal

from riskbudget.schemas.replies.base import Caveat, ModelUsed, Reply, Vector


class Risk(Reply):
    """A portfolio's risk, and where it comes from. Arrays are in asset order."""

    measure: str
    """The risk_measure that total, marginal, contributions, relative and groups are in."""
    total: float
    """The portfolio's risk."""
    marginal: Vector | None
    """The derivative of the total by each asset's weight."""
    contributions: Vector
    """Each weight times its marginal risk. They sum to the total."""
    relative: Vector | None
    """Shares of the total, which sum to 1."""
    betas: Vector | None
    """Each asset's beta to the portfolio."""
    groups: dict[str, float] | None
    """Each group's share of the total."""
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
    """A portfolio's main figures. What does not apply is null."""

    volatility: float
    """The standard deviation of the portfolio's return."""
    expected_return: float | None
    """Before costs, and with cash earning risk_free_rate."""
    sharpe_ratio: float | None
    """(expected_return − risk_free_rate) / volatility."""
    diversification_ratio: float | None
    """Σ|w|σ over the assets, divided by the portfolio's volatility."""
    weight_gini: float | None
    """The Gini coefficient of the absolute weights: 0 if all are equal."""
    risk_gini: float | None
    """The Gini coefficient of the absolute contributions to risk: 0 at risk parity."""
    effective_assets: float | None
    """(Σ|w|)² / Σw²: how many equal holdings would be as concentrated."""
    turnover: float | None
    """Σ|w − current_weights|, which counts both purchases and sales."""
    tracking_error: float | None = None
    """The volatility of w − benchmark_weights."""


class BindingLimit(Reply):
    """A stated limit that the answer sits on."""

    kind: str
    """The request's field, such as max_weights, groups, linear, min_budgets or min_return."""
    name: str | None
    """The asset, the group, or the linear row's position."""
    side: Literal["min", "max"]
    """Whether the limit is a floor or a cap."""


class Diagnostics(Reply):
    """How well conditioned the risk model is."""

    condition_number: float
    """An estimate, of the correlation matrix; 1e16 if it is singular."""


class SolverDiagnostics(Diagnostics):
    """How the answer was found, and how well it passed its checks."""

    status: Literal["optimal", "locally_optimal"]
    """locally_optimal where the problem is not convex, so that a better answer may exist."""
    algorithm: str
    """The algorithm that answered."""
    iterations: int
    """How many iterations it took."""
    refinement_steps: int
    """Newton steps that finished a conic or stalled answer."""
    fell_back: bool
    """Whether auto had to leave the fast path."""
    solve_seconds: float
    """The time taken to find and check the weights."""
    objective: float | None
    """The value of the method's own objective, if it has one."""
    residual: float
    """The optimality error, recomputed from the answer."""
    constraint_violation: float
    """The worst breach of any limit, recomputed from the answer."""
    binding: list[BindingLimit]
    """The stated limits that the answer sits on."""
    duals: dict[str, float | None]
    """Lagrange multipliers. For rbmv: budget, min_return and max_volatility."""
    targets: dict[str, float | None] | None
    """The min_return and max_volatility in force."""


class Portfolio(Reply):
    """Weights and their risk. What does not apply is null."""

    assets: list[str]
    """The order of every array. Unnamed assets go by their positions."""
    weights: Vector
    """Each asset's share of the portfolio's value; negative for shorts."""
    cash_weight: float
    """1 − Σweights, which is negative when borrowing."""
    amounts: Vector | None
    """The weights times capital, if that was given."""
    risk: Risk
    """The risk, split among assets, groups and factors."""
    summary: Summary
    """Volatility, return and concentration."""
    diagnostics: Diagnostics
    """The risk model's condition number."""
    warnings: list[Caveat]
    """What the caller should know, although the answer stands."""
    model: ModelUsed | None = None
    """The named model that was used, if any."""


class Allocation(Portfolio):
    """A portfolio, with the evidence that it is right."""

    diagnostics: SolverDiagnostics
    """How the weights were found, and how well they passed their checks."""


class Tradeoff(Reply):
    """What a point gains and gives up against the frontier's first point."""

    extra_return: float
    """The rise in expected return."""
    extra_weight_gini: float | None
    """The rise in the weights' Gini coefficient."""
    extra_risk_gini: float | None
    """The rise in the Gini coefficient of the contributions to risk."""


class FrontierPoint(Allocation):
    """One allocation on a frontier."""

    tradeoff: Tradeoff
    """How it differs from the first point."""


class Frontier(Reply):
    """Allocations in order of rising return."""

    points: list[FrontierPoint]
    """The allocations, lowest return first."""
    model: ModelUsed | None = None
    """The named model that was used, if any."""
