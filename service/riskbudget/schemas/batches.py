"""The request for a batch, and its jobs."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from riskbudget.errors import InvalidInput
from riskbudget.schemas.fields import Delegating, Input, Label
from riskbudget.schemas.market import MarketFields


class Job(Delegating):
    """A route's fields, which may override any market field but the risk model. `assets` picks from a shared one."""

    method: str = Field(default_factory=str)
    """An allocation's name, or another route's path under /v1. Required, unless the defaults give it."""
    id: Label | None = None
    """The caller's own label, which the job's result repeats."""

    @classmethod
    def null_is_unset(cls, name: str) -> bool:
        """A null for a method's field is kept, since it does without the batch's default."""
        return name in cls.model_fields


def _unread_jobs(jobs: Any) -> list[Any]:
    """Each job is validated when it runs, so that a bad one fails alone."""
    if not isinstance(jobs, list) or not jobs:
        raise ValueError(InvalidInput("Expected an array of at least one job.", ""))
    return jobs


class BatchRequest(Input):
    """Run many requests in one call.

    The jobs may share a market and defaults, and are answered in order. One job's failure spoils no other.
    """

    market: MarketFields | None = None
    """The market that the jobs share. Without one, each job brings its own."""
    defaults: dict[str, Any] | None = None
    """Fields for every job, such as method, prices and target. A job's own field replaces the default whole."""
    jobs: Annotated[list[Any], PlainValidator(_unread_jobs, json_schema_input_type=list[Job])]
    """The requests, each with its method and that route's fields."""
