"""A batch cut into requests as they fall due, and their results put back in order."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Set, Sized
from contextlib import contextmanager
from itertools import islice
from numbers import Integral
from typing import Any, TypeAlias

import orjson

from riskbudget.client.encoding import plain, plain_at
from riskbudget.client.pins import Pins
from riskbudget.errors import Fault, InvalidInput, RiskBudgetError
from riskbudget.schemas import replies

Fields: TypeAlias = Mapping[str, Any]
# It is told how many jobs are done, and how many there are: None, until an iterator's last has been read.
JobProgress: TypeAlias = Callable[[int, Any], object]
Consumer: TypeAlias = Callable[[replies.JobResult], object]

# A few seconds' worth of accounts: far inside the deadline, and little to repeat after a failure.
USUAL_SIZE = 500
# Every request repeats the market and the defaults, so large ones are spread over more jobs.
SHARED_BYTES_PER_JOB = 1_000
# What a service takes in one request, unless its MAX_BATCH was changed.
LARGEST_BY_DEFAULT = 10_000
# A job's place at the start of a pointer, or of a detail that begins by quoting one.
JOB = re.compile(r"^((?:At )?/jobs/)(\d+)")


class Chunks:
    """A batch's requests, each known by the position of its first job. Only those under way are held in memory."""

    def __init__(
        self,
        jobs: Iterable[Fields],
        shared: Fields,
        size: int | None,
        concurrency: int,
        progress: JobProgress | None,
        on_result: Consumer | None,
    ) -> None:
        """`shared` holds the market and the defaults."""
        if size is not None:
            _require_count("chunk_size", size)
        _require_count("concurrency", concurrency)
        self.shared = plain({name: value for name, value in shared.items() if value is not None})
        is_list = isinstance(jobs, Iterable) and not isinstance(jobs, Mapping | Set | str) and not hasattr(jobs, "iloc")
        self.unread = iter(jobs if is_list else ())
        # One job is read ahead, so that the last chunk is known to be the last.
        self.ahead = list(islice(self.unread, 1))
        if not self.ahead:
            raise InvalidInput("At /jobs: expected a list of at least one job.", "/jobs")
        self.total = len(jobs) if isinstance(jobs, Sized) else None
        self.size = int(size or self._default_size(concurrency))
        self.concurrency = concurrency
        self.progress = progress
        self.pins = Pins()
        self.sent = 0
        self.done = 0
        # A chunk is `awaited` until it and all before it are answered, and then `ready` until it is delivered.
        self.awaited = deque[int]()
        self.answered: dict[int, list[replies.JobResult]] = {}
        self.ready = deque[list[replies.JobResult]]()
        self.kept: list[replies.JobResult] = []
        self.on_result = self.kept.append if on_result is None else on_result
        self.model: replies.ModelUsed | None = None

    def due(self) -> Iterator[tuple[int, bytes]]:
        """The start and the body of each request that there is room for now."""
        while self.ahead and self._has_room():
            start = self.sent
            jobs = self._next_jobs()
            self.awaited.append(start)
            shared = {name: self.pins.applied_to(fields) for name, fields in self.shared.items()}
            yield start, orjson.dumps({**shared, "jobs": [self.pins.applied_to(job) for job in jobs]})

    def add(self, start: int, reply: replies.Batch) -> None:
        """Take one chunk's results, unless they come from another content of a model than the others do."""
        self.pins.check(reply)
        self.model = self.model or reply.model
        for result in reply.results:
            for fault in result.body.get("errors", ()):
                fault["pointer"] = _moved(fault["pointer"], start)
        self.answered[start] = reply.results
        while self.awaited and self.awaited[0] in self.answered:
            self.ready.append(self.answered.pop(self.awaited.popleft()))

    def deliver(self) -> None:
        """Hand on the results whose turn has come, and report the progress."""
        while self.ready:
            results = self.ready.popleft()
            for result in results:
                self.on_result(result)
            self.done += len(results)
            if self.progress is not None:
                self.progress(self.done, self.total)

    def reply(self) -> replies.Batch:
        """The results that no consumer took, in the order of the jobs."""
        self.deliver()
        return replies.Batch(results=self.kept, model=self.model)

    def _default_size(self, concurrency: int) -> int:
        size = max(USUAL_SIZE, len(orjson.dumps(self.shared)) // SHARED_BYTES_PER_JOB)
        if self.total is not None:
            size = min(size, math.ceil(self.total / concurrency))
        return min(size, LARGEST_BY_DEFAULT)

    def _has_room(self) -> bool:
        """Later chunks may overtake a slow one, but only so far, since their results wait in memory."""
        under_way = len(self.awaited) - len(self.answered)
        return under_way < self.concurrency and len(self.awaited) < 2 * self.concurrency

    def _next_jobs(self) -> list[Any]:
        """Each is copied as it is read, since an iterator may fill one object again and again."""
        jobs: list[Any] = []
        while self.ahead and len(jobs) < self.size:
            jobs.append(plain_at(self.ahead[0], "jobs", self.sent))
            self.sent += 1
            self.ahead = list(islice(self.unread, 1))
        if not self.ahead:
            self.total = self.sent
        return jobs


@contextmanager
def renumbering(start: int) -> Iterator[None]:
    """The refusal of the whole chunk at `start` is made to point into the caller's own list of jobs."""
    try:
        yield
    except RiskBudgetError as error:
        error.errors = [Fault(_moved(each.pointer, start), _moved(each.detail, start)) for each in error.errors]
        error.detail = _moved(error.detail, start)
        error.args = (error.detail,)
        raise


def _require_count(name: str, value: object) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InvalidInput(f"`{name}` is {value!r}. Give a whole number from 1.")


def _moved(text: str, start: int) -> str:
    """A pointer or a detail, with its job numbered in the whole batch and not in the chunk."""
    return JOB.sub(lambda match: f"{match[1]}{start + int(match[2])}", text)
