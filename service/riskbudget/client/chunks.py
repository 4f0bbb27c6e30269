"""A batch cut into several requests, and their results put back in order."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import orjson

from riskbudget.client.encoding import plain
from riskbudget.client.progress import Progress
from riskbudget.errors import Fault, InvalidInput, RiskBudgetError
from riskbudget.schemas import replies

# What a service takes in one request, unless its MAX_BATCH was changed.
LARGEST_BY_DEFAULT = 10_000
# A job's place at the start of a pointer, or of a detail that begins by quoting one.
JOB = re.compile(r"^((?:At )?/jobs/)(\d+)")


class Chunks:
    """Each is known by the position of its first job. A value that cannot be sent is refused before any is."""

    def __init__(
        self,
        jobs: Sequence[Mapping[str, Any]],
        market: Mapping[str, Any] | None,
        size: int | None,
        concurrency: int,
        progress: Progress | None,
    ) -> None:
        for name, value in (("chunk_size", 1 if size is None else size), ("concurrency", concurrency)):
            if not (isinstance(value, Integral) and value >= 1):
                raise InvalidInput(f"`{name}` is {value!r}. Give a whole number from 1.")
        fields = plain({"market": market, "jobs": jobs})
        if not (isinstance(fields["jobs"], list) and fields["jobs"]):
            raise InvalidInput("At /jobs: expected a list of at least one job.", "/jobs")
        self.market, self.jobs = orjson.dumps(fields["market"]), fields["jobs"]
        self.size = size or min(math.ceil(len(self.jobs) / concurrency), LARGEST_BY_DEFAULT)
        self.starts = range(0, len(self.jobs), self.size)
        self.progress, self.done = progress, 0
        self.results: dict[int, list[replies.JobResult]] = {}

    def body(self, start: int) -> bytes:
        return b'{"market":%b,"jobs":%b}' % (self.market, orjson.dumps(self.jobs[start : start + self.size]))

    @contextmanager
    def renumbering(self, start: int) -> Iterator[None]:
        """The refusal of a whole chunk is made to point into the caller's own list of jobs."""
        try:
            yield
        except RiskBudgetError as error:
            error.errors = [Fault(_moved(each.pointer, start), _moved(each.detail, start)) for each in error.errors]
            error.detail = _moved(error.detail, start)
            error.args = (error.detail,)
            raise

    def add(self, start: int, reply: replies.Batch) -> None:
        for result in reply.results:
            for fault in result.body.get("errors", ()):
                fault["pointer"] = _moved(fault["pointer"], start)
        self.results[start] = reply.results
        self.done += len(reply.results)
        if self.progress is not None:
            self.progress(self.done, len(self.jobs))

    def reply(self) -> replies.Batch:
        return replies.Batch(results=[result for start in self.starts for result in self.results[start]])


def _moved(text: str, start: int) -> str:
    return JOB.sub(lambda match: f"{match[1]}{start + int(match[2])}", text)
