"""The reply to a batch."""

from typing import Any

from riskbudget.schemas.replies.base import ModelUsed, Reply


class JobResult(Reply):
    """The outcome of one job."""

    id: str | int | None
    """The job's own id, if it had one."""
    status: int
    """The HTTP status that the job's own route would have answered with."""
    body: dict[str, Any]
    """What the job's own route would have answered: its reply, or a problem."""


class Batch(Reply):
    """One result for each job, in order."""

    results: list[JobResult]
    """One for each job, in the order of the jobs."""
    model: ModelUsed | None = None
    """The named model that the market or the defaults name."""
