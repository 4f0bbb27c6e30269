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


def name_the_model(reply: replies.Reply | None, model: replies.ModelUsed) -> None:
    """Fill in the reply's `model`, and that of each reply inside it."""
    if isinstance(reply, replies.Portfolio | replies.Frontier | replies.Orders | replies.Estimates):
        reply.model = model
    if isinstance(reply, replies.Frontier):
        for point in reply.points:
            name_the_model(point, model)
    if isinstance(reply, replies.AccountOrders):
        name_the_model(reply.before, model)
        name_the_model(reply.target, model)


def fallbacks_in(reply: replies.Reply) -> int:
    """How many of the reply's allocations left the fast path."""
    if isinstance(reply, replies.Allocation):
        return int(reply.diagnostics.fell_back)
    if isinstance(reply, replies.Frontier):
        return sum(point.diagnostics.fell_back for point in reply.points if isinstance(point, replies.Allocation))
    return 0
