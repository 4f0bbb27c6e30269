"""The reply to a request that is refused, or that fails."""

from riskbudget.schemas.replies.base import Remedy, Reply


class FieldError(Reply):
    """One thing wrong with the request."""

    pointer: str
    """Where it is, as a JSON pointer such as /constraints/max_weights."""
    detail: str
    """What is wrong there."""


class Attainable(Reply):
    """Figures that would each settle an infeasible request. Each has been tried alone."""

    max_return: float | None = None
    """The highest return in reach. Send it as min_return."""
    min_volatility: float | None = None
    """The least volatility in reach. Send it as max_volatility, volatility_cap or target_volatility."""
    budget_scale: float | None = None
    """The largest factor on min_budgets that the constraints admit."""
    min_turnover: float | None = None
    """The least turnover that will do. Send it as max_turnover."""
    min_tracking_error: float | None = None
    """The least tracking error in reach. Send it as max_tracking_error."""


class Problem(Reply):
    """A refusal or a failure, as RFC 9457 problem details."""

    type: str
    """urn:riskbudget:problem: followed by the code."""
    title: str
    """The kind of problem, in a few words."""
    status: int
    """The HTTP status."""
    detail: str
    """The cause and the remedy, for a person to read."""
    code: str
    """The kind of problem, for a program to match, such as invalid_input or infeasible."""
    errors: list[FieldError] | None = None
    """The parts of the request that are at fault."""
    attainable: Attainable | None = None
    """What could be asked for instead, if the request is infeasible."""
    remedies: list[Remedy] | None = None
    """Options to choose from, each of which answers this refusal."""
