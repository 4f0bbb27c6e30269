"""What is told of a request, or of a batch's job, once it has ended."""

from typing import Any

from riskbudget import logs
from riskbudget.errors import RiskBudgetError
from riskbudget.schemas import replies


def problem_of(error: BaseException) -> dict[str, Any]:
    """The body of the refusal. An error that is not one of ours is logged, and the caller gets a plain 500."""
    if not isinstance(error, RiskBudgetError):
        logs.write("error", "unexpected_error", **logs.where(error))
        error = RiskBudgetError.unexpected()
    return error.problem()


def fallbacks_in(reply: replies.Reply) -> int:
    """How many of the reply's allocations left the fast path."""
    if isinstance(reply, replies.Allocation):
        return int(reply.diagnostics.fell_back)
    if isinstance(reply, replies.Frontier):
        return sum(point.diagnostics.fell_back for point in reply.points if isinstance(point, replies.Allocation))
    return 0
