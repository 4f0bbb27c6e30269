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
    """A batch's requests, each known by the position of its first job. Bad values are refused before any is sent."""

    def __init__(
        self,
        jobs: Sequence[Mapping[str, Any]],
        market: Mapping[str, Any] | None,
        size: int | None,
        concurrency: int,
        progress: Progress | None,
    ) -> None:
        if size is not None:
            _require_count("chunk_size", size)
        _require_count("concurrency", concurrency)
        fields = plain({"market": market, "jobs": jobs})
        if not (isinstance(fields["jobs"], list) and fields["jobs"]):
            raise InvalidInput("At /jobs: expected a list of at least one job.", "/jobs")
        self.market = orjson.dumps(fields["market"])
        self.jobs = fields["jobs"]
        self.size = size or min(math.ceil(len(self.jobs) / concurrency), LARGEST_BY_DEFAULT)
        self.starts = range(0, len(self.jobs), self.size)
        self.progress = progress
        self.done = 0
        self.results: dict[int, list[replies.JobResult]] = {}

    def body(self, start: int) -> bytes:
        """The request for the chunk at `start`."""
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
        """Keep one chunk's results, and report the progress."""
        for result in reply.results:
            for fault in result.body.get("errors", ()):
                fault["pointer"] = _moved(fault["pointer"], start)
        self.results[start] = reply.results
        self.done += len(reply.results)
        if self.progress is not None:
            self.progress(self.done, len(self.jobs))

    def reply(self) -> replies.Batch:
        """All the results, in the order of the jobs."""
        return replies.Batch(results=[result for start in self.starts for result in self.results[start]])


def _require_count(name: str, value: object) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InvalidInput(f"`{name}` is {value!r}. Give a whole number from 1.")


def _moved(text: str, start: int) -> str:
    """A pointer or a detail, with its job numbered in the whole batch and not in the chunk."""
    return JOB.sub(lambda match: f"{match[1]}{start + int(match[2])}", text)
