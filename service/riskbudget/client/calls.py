"""The routes, written once. The two clients differ only in how they wait."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import wraps
from os import PathLike
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

import httpx

from riskbudget.client.chunks import Chunks, Consumer, Fields, JobProgress, renumbering
from riskbudget.client.encoding import encode
from riskbudget.client.files import File, Files, content_of, encode_files
from riskbudget.client.progress import Progress, ProgressReader, is_stream
from riskbudget.client.retries import Attempts
from riskbudget.errors import InvalidInput
from riskbudget.schemas import replies
from riskbudget.schemas.replies.base import NDJSON

R = TypeVar("R", bound=replies.Reply)
P = ParamSpec("P")
# httpx's own limits, but idle connections lapse sooner: several to a stopping replica would use up the retries.
LIMITS = httpx.Limits(max_connections=100, max_keepalive_connections=20, keepalive_expiry=2.0)


@dataclass(frozen=True)
class Call(Generic[R]):
    """One request, ready to send, and the type of its reply. With no body, it is a GET."""

    path: str
    reply: type[R]
    body: bytes | None
    media: str = "application/json"
    query: Mapping[str, Any] | None = None
    progress: Progress | None = None
    keeps_alive: bool = True

    def request(self) -> dict[str, Any]:
        """The arguments for httpx."""
        if self.body is None:
            return {"method": "GET", "url": self.path}
        headers = {"Content-Type": self.media}
        if self.progress is not None:
            headers["Accept"] = NDJSON
        if not self.keeps_alive:
            headers["Connection"] = "close"
        return {"method": "POST", "url": self.path, "content": self.body, "params": self.query, "headers": headers}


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
    body, media = encode_files(file, more)
    return Call("estimates", replies.Estimates, body, media, options)


def holdings(file: File, /, **options: Any) -> Call[replies.Holdings]:
    """The accounts in a broker's or an index maker's CSV or xlsx file. `assets` may be a list of names."""
    given = {name: value for name, value in options.items() if value is not None}
    if not isinstance(given.get("assets", ""), str):
        # A name with a comma cannot be sent, and a symbol that is spelled as it needs no respelling.
        given["assets"] = ",".join(name for name in given["assets"] if "," not in name)
    return Call("holdings", replies.Holdings, content_of(file), "application/octet-stream", given)


def rebalance(**fields: Any) -> Call[replies.AccountOrders]:
    """An account's orders, from its `holdings`, `cash`, `prices` and `target`."""
    return Call("rebalance", replies.AccountOrders, encode(fields))


def orders(**fields: Any) -> Call[replies.Orders]:
    """Orders in whole lots, from `weights`, `prices`, `capital` and `holdings`."""
    return Call("orders", replies.Orders, encode(fields))


def backtest(*, progress: Progress | None = None, **fields: Any) -> Call[replies.Backtest]:
    """A walk-forward test of `strategies` over `history`. `progress(done, total)` counts the rebalances."""
    return Call("backtests", replies.Backtest, encode(fields), progress=progress)


def models() -> Call[replies.ModelList]:
    """The named models that the service has."""
    return Call("models", replies.ModelList, None)


class _Base:
    """The options that the two clients share."""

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
        self.retries = retries
        self.max_wait = max_wait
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


def _blocking(build: Callable[P, Call[R]]) -> Callable[Concatenate["Client", P], R]:
    """A method of `Client` that builds a call and sends it."""

    @wraps(build, updated=())
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._send(build(*args, **kwargs))

    return method


def _awaitable(build: Callable[P, Call[R]]) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, R]]:
    """A method of `AsyncClient` that builds a call and sends it."""

    @wraps(build, updated=())
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return await self._send(build(*args, **kwargs))

    return method


class Client(_Base):
    """Calls the service and waits for each reply. Close it, or use it in `with`."""

    allocate = _blocking(allocate)
    decompose = _blocking(decompose)
    frontier = _blocking(frontier)
    estimate = _blocking(estimate)
    holdings = _blocking(holdings)
    rebalance = _blocking(rebalance)
    orders = _blocking(orders)
    backtest = _blocking(backtest)
    models = _blocking(models)

    def batch(
        self,
        jobs: Iterable[Fields],
        market: Fields | None = None,
        *,
        defaults: Fields | None = None,
        chunk_size: int | None = None,
        concurrency: int = 1,
        progress: JobProgress | None = None,
        on_result: Consumer | None = None,
    ) -> replies.Batch:
        """Many jobs, answered in order. A job that fails raises nothing: see its result's status.

        They go in requests of `chunk_size` jobs, `concurrency` at a time. `progress(done, total)` counts the jobs.
        `on_result` takes each result in turn, and the reply then keeps none. If a named model changes meanwhile,
        `ModelChanged` is raised before any result of the other content is given.
        """
        chunks = Chunks(jobs, {"market": market, "defaults": defaults}, chunk_size, concurrency, progress, on_result)

        def send(start: int, body: bytes) -> tuple[int, replies.Batch]:
            with renumbering(start):
                # httpx may expire an idle connection in one thread just as another takes it up, and that one then
                # fails or waits in vain. So threads leave no connection idle.
                return start, self._send(Call("batch", replies.Batch, body, keeps_alive=concurrency == 1))

        if concurrency == 1:
            for chunk in chunks.due():
                chunks.add(*send(*chunk))
                chunks.deliver()
            return chunks.reply()
        with ThreadPoolExecutor(concurrency) as threads:
            running = {threads.submit(send, *chunk) for chunk in chunks.due()}
            while running:
                chunks.deliver()
                ended, running = wait(running, return_when=FIRST_COMPLETED)
                for each in ended:
                    chunks.add(*each.result())
                running |= {threads.submit(send, *chunk) for chunk in chunks.due()}
        return chunks.reply()

    def _send(self, call: Call[R]) -> R:
        attempts = Attempts(call.reply, self.retries, self.max_wait)
        while True:
            reply_or_pause = attempts.judge(self._try(call.request(), call.progress))
            if not isinstance(reply_or_pause, float):
                return reply_or_pause
            time.sleep(reply_or_pause)

    def _try(self, request: dict[str, Any], progress: Progress | None) -> httpx.Response | httpx.RequestError:
        try:
            with self.http.stream(**request) as response:
                if progress is None or not is_stream(response):
                    response.read()
                    return response
                reader = ProgressReader(response, progress)
                for data in response.iter_bytes():
                    reader.feed(data)
                return reader.outcome()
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
    """As `Client`, for asyncio."""

    allocate = _awaitable(allocate)
    decompose = _awaitable(decompose)
    frontier = _awaitable(frontier)
    estimate = _awaitable(estimate)
    holdings = _awaitable(holdings)
    rebalance = _awaitable(rebalance)
    orders = _awaitable(orders)
    backtest = _awaitable(backtest)
    models = _awaitable(models)

    async def batch(
        self,
        jobs: Iterable[Fields],
        market: Fields | None = None,
        *,
        defaults: Fields | None = None,
        chunk_size: int | None = None,
        concurrency: int = 1,
        progress: JobProgress | None = None,
        on_result: Consumer | None = None,
    ) -> replies.Batch:
        """As `Client.batch`."""
        chunks = Chunks(jobs, {"market": market, "defaults": defaults}, chunk_size, concurrency, progress, on_result)

        async def send(start: int, body: bytes) -> tuple[int, replies.Batch]:
            with renumbering(start):
                return start, await self._send(Call("batch", replies.Batch, body))

        try:
            async with asyncio.TaskGroup() as tasks:
                running = {tasks.create_task(send(*chunk)) for chunk in chunks.due()}
                while running:
                    chunks.deliver()
                    ended, running = await asyncio.wait(running, return_when=FIRST_COMPLETED)
                    for each in ended:
                        chunks.add(*each.result())
                    running |= {tasks.create_task(send(*chunk)) for chunk in chunks.due()}
        except ExceptionGroup as group:
            raise group.exceptions[0] from group.exceptions[0].__cause__
        return chunks.reply()

    async def _send(self, call: Call[R]) -> R:
        attempts = Attempts(call.reply, self.retries, self.max_wait)
        while True:
            reply_or_pause = attempts.judge(await self._try(call.request(), call.progress))
            if not isinstance(reply_or_pause, float):
                return reply_or_pause
            await asyncio.sleep(reply_or_pause)

    async def _try(self, request: dict[str, Any], progress: Progress | None) -> httpx.Response | httpx.RequestError:
        try:
            async with self.http.stream(**request) as response:
                if progress is None or not is_stream(response):
                    await response.aread()
                    return response
                reader = ProgressReader(response, progress)
                async for data in response.aiter_bytes():
                    reader.feed(data)
                return reader.outcome()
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
