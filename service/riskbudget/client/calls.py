"""The routes, written once. The two clients differ only in how they wait."""

import asyncio
import random
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import wraps
from os import PathLike
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

import httpx
import orjson

from riskbudget.client import failures
from riskbudget.client.chunks import Chunks
from riskbudget.client.encoding import encode
from riskbudget.client.files import File, Files, content_of, encode_files
from riskbudget.client.progress import NDJSON, Lines, Progress, is_stream
from riskbudget.errors import InvalidInput
from riskbudget.schemas import replies

R = TypeVar("R", bound=replies.Reply)
P = ParamSpec("P")
RETRIED = (408, 429, 502, 503)
# One death may be chance. After a second, the request is the likely cause.
MOST_WORKER_DEATHS = 2
# httpx's own limits, but idle connections lapse sooner: several to a stopping replica would use up the retries.
LIMITS = httpx.Limits(max_connections=100, max_keepalive_connections=20, keepalive_expiry=2.0)


@dataclass(frozen=True)
class Call(Generic[R]):
    path: str
    reply: type[R]
    body: bytes
    media: str = "application/json"
    query: Mapping[str, Any] | None = None
    progress: Progress | None = None


def allocate(method: str, /, **fields: Any) -> Call[replies.Allocation]:
    """An allocation by its name, such as "risk-budget", "rbmv" or "min-risk-budget"."""
    return Call(f"allocations/{method}", replies.Allocation, encode(fields))


def decompose(**fields: Any) -> Call[replies.Portfolio]:
    """The risk of `weights`, by asset, group and factor."""
    return Call("risk/decomposition", replies.Portfolio, encode(fields))


def frontier(method: str, /, **fields: Any) -> Call[replies.Frontier]:
    """The "rbmv" or the "mean-variance" frontier."""
    return Call(f"frontiers/{method}", replies.Frontier, encode(fields))


def estimate(file: File | Files | None = None, /, *more: File, **fields: Any) -> Call[replies.Estimates]:
    """Moments from market fields, or from CSV or xlsx files and their options, such as kind="prices".

    Several files are joined on their dates. Give their paths, or a mapping from each one's name to its path or bytes.
    """
    if file is None:
        return Call("estimates", replies.Estimates, encode(fields))
    options = {name: value for name, value in fields.items() if value is not None}
    if isinstance(file, str | PathLike | bytes) and not more:
        return Call("estimates", replies.Estimates, content_of(file), "application/octet-stream", options)
    return Call("estimates", replies.Estimates, *encode_files(file, more), options)


def orders(**fields: Any) -> Call[replies.Orders]:
    """Orders in whole lots, from `weights`, `prices`, `capital` and `holdings`."""
    return Call("orders", replies.Orders, encode(fields))


def backtest(*, progress: Progress | None = None, **fields: Any) -> Call[replies.Backtest]:
    """A walk-forward test of `strategies` over `history`. `progress(done, total)` counts the rebalances."""
    return Call("backtests", replies.Backtest, encode(fields), progress=progress)


class _Base:
    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float = 65.0,
        retries: int = 4,
        max_wait: float = 30.0,
        **httpx_options: Any,
    ) -> None:
        """A 408, 429, 502, 503 or lost connection is retried `retries` times, pausing `max_wait` seconds in all."""
        self.retries, self.max_wait = retries, max_wait
        headers = httpx.Headers(httpx_options.pop("headers", None))
        if api_key:
            key = api_key.strip()  # As the service does. A key read from a file ends in a newline.
            if not key or not key.isprintable():
                raise InvalidInput("`api_key` is blank, or has a line break or control character inside. Give one key.")
            headers["Authorization"] = f"Bearer {key}"
        httpx_options.setdefault("limits", LIMITS)
        self._open({"base_url": f"{url.rstrip('/')}/v1/", "headers": headers, "timeout": timeout, **httpx_options})

    def _open(self, options: dict[str, Any]) -> None:
        raise NotImplementedError


class _Attempts(Generic[R]):
    """One call's tries. The service keeps no state, so any request may be repeated."""

    def __init__(self, call: Call[R], client: _Base) -> None:
        self.call, self.client, self.count, self.waited = call, client, 0, 0.0
        self.worker_deaths = 0
        headers = {"Content-Type": call.media} | ({} if call.progress is None else {"Accept": NDJSON})
        self.request: dict[str, Any] = {
            "method": "POST",
            "url": call.path,
            "content": call.body,
            "params": call.query,
            "headers": headers,
        }

    def judge(self, outcome: httpx.Response | httpx.RequestError) -> R | float:
        """The reply, or how long to pause before the next try; raises when there is to be none."""
        pause = 0.25 * 2.0**self.count
        if isinstance(outcome, httpx.RequestError):
            error, again = failures.from_transport(outcome), not isinstance(outcome, failures.FINAL)
        else:
            if outcome.status_code == httpx.codes.OK:
                with suppress(ValueError):
                    return self.call.reply.model_validate(orjson.loads(outcome.content))
            self.worker_deaths += "X-Worker-Died" in outcome.headers
            error = failures.from_response(outcome)
            again = outcome.status_code in RETRIED and self.worker_deaths < MOST_WORKER_DEATHS
            pause = _retry_after(outcome, pause)
        pause *= random.uniform(1, 1.25)  # Callers that were refused together must not return together.
        self.count, self.waited = self.count + 1, self.waited + pause
        if not again or self.count > self.client.retries or self.waited > self.client.max_wait:
            raise error
        return pause


def _retry_after(response: httpx.Response, default: float) -> float:
    header = response.headers.get("Retry-After", "")
    with suppress(ValueError):
        return max(0.0, float(header))
    with suppress(ValueError):
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    return default


def _blocking(build: Callable[P, Call[R]]) -> Callable[Concatenate["Client", P], R]:
    @wraps(build, updated=())
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._send(build(*args, **kwargs))

    return method


def _awaitable(build: Callable[P, Call[R]]) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, R]]:
    @wraps(build, updated=())
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return await self._send(build(*args, **kwargs))

    return method


class Client(_Base):
    allocate = _blocking(allocate)
    decompose = _blocking(decompose)
    frontier = _blocking(frontier)
    estimate = _blocking(estimate)
    orders = _blocking(orders)
    backtest = _blocking(backtest)

    def batch(
        self,
        jobs: Sequence[Mapping[str, Any]],
        market: Mapping[str, Any] | None = None,
        *,
        chunk_size: int | None = None,
        concurrency: int = 1,
        progress: Progress | None = None,
    ) -> replies.Batch:
        """Many jobs, answered in order. A job that fails raises nothing: see its result's status.

        They go in requests of `chunk_size` jobs, `concurrency` at a time. `progress(done, total)` counts the jobs.
        """
        chunks = Chunks(jobs, market, chunk_size, concurrency, progress)

        def send(start: int) -> tuple[int, replies.Batch]:
            with chunks.renumbering(start):
                return start, self._send(Call("batch", replies.Batch, chunks.body(start)))

        if concurrency == 1:
            for start in chunks.starts:
                chunks.add(*send(start))
            return chunks.reply()
        threads = ThreadPoolExecutor(concurrency)
        try:
            for answered in as_completed([threads.submit(send, start) for start in chunks.starts]):
                chunks.add(*answered.result())
        finally:
            threads.shutdown(cancel_futures=True)
        return chunks.reply()

    def _send(self, call: Call[R]) -> R:
        attempts = _Attempts(call, self)
        while isinstance(verdict := attempts.judge(self._try(attempts.request, call.progress)), float):
            time.sleep(verdict)
        return verdict

    def _try(self, request: dict[str, Any], progress: Progress | None) -> httpx.Response | httpx.RequestError:
        try:
            with self.http.stream(**request) as response:
                if progress is None or not is_stream(response):
                    response.read()
                    return response
                lines = Lines(response, progress)
                for data in response.iter_bytes():
                    lines.feed(data)
                return lines.outcome()
        except httpx.RequestError as error:
            return error

    def _open(self, options: dict[str, Any]) -> None:
        self.http = httpx.Client(**options)

    def close(self) -> None:
        self.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Base):
    allocate = _awaitable(allocate)
    decompose = _awaitable(decompose)
    frontier = _awaitable(frontier)
    estimate = _awaitable(estimate)
    orders = _awaitable(orders)
    backtest = _awaitable(backtest)

    async def batch(
        self,
        jobs: Sequence[Mapping[str, Any]],
        market: Mapping[str, Any] | None = None,
        *,
        chunk_size: int | None = None,
        concurrency: int = 1,
        progress: Progress | None = None,
    ) -> replies.Batch:
        """As `Client.batch`."""
        chunks = Chunks(jobs, market, chunk_size, concurrency, progress)
        starts = iter(chunks.starts)

        async def lane() -> None:
            for start in starts:
                with chunks.renumbering(start):
                    answer = await self._send(Call("batch", replies.Batch, chunks.body(start)))
                chunks.add(start, answer)

        try:
            async with asyncio.TaskGroup() as lanes:
                for _ in chunks.starts[:concurrency]:
                    lanes.create_task(lane())
        except ExceptionGroup as group:
            raise group.exceptions[0] from group.exceptions[0].__cause__
        return chunks.reply()

    async def _send(self, call: Call[R]) -> R:
        attempts = _Attempts(call, self)
        while isinstance(verdict := attempts.judge(await self._try(attempts.request, call.progress)), float):
            await asyncio.sleep(verdict)
        return verdict

    async def _try(self, request: dict[str, Any], progress: Progress | None) -> httpx.Response | httpx.RequestError:
        try:
            async with self.http.stream(**request) as response:
                if progress is None or not is_stream(response):
                    await response.aread()
                    return response
                lines = Lines(response, progress)
                async for data in response.aiter_bytes():
                    lines.feed(data)
                return lines.outcome()
        except httpx.RequestError as error:
            return error

    def _open(self, options: dict[str, Any]) -> None:
        self.http = httpx.AsyncClient(**options)

    async def aclose(self) -> None:
        await self.http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
