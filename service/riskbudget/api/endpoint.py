"""Every /v1 route: admit the request, gather its bytes, have a worker answer, and send that back."""

import asyncio
from enum import Enum, auto
from typing import Any

import orjson
from starlette.types import Receive, Scope, Send

from riskbudget.api.admission import Admission, Ticket
from riskbudget.api.envelope import task_for, timeout_for
from riskbudget.api.exchange import PROBLEM, Exchange, problem_response
from riskbudget.errors import DeadlineExceeded, RiskBudgetError, UploadTimeout
from riskbudget.operations.table import BACKTESTS, BATCH
from riskbudget.pool.pool import Result
from riskbudget.pool.slices import run_sliced
from riskbudget.schemas.replies.base import NDJSON

# Most requests are answered sooner than this, and so never pay for watching their connection.
WATCH_AFTER_SECONDS = 0.005
# A reply larger than this is sent in pieces of this size.
REPLY_PIECE_BYTES = 1 << 18
# The least time between two lines of progress.
PROGRESS_SECONDS = 0.1


class Endpoint:
    """A plain ASGI application, since FastAPI's own path would decode the body on the event loop."""

    def __init__(self, route: str, admission: Admission) -> None:
        self.route = route
        self.admission = admission

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call = _Call(self.admission, scope["exchange"], receive, send)
        try:
            await call.answer(task_for(self.route, scope, call.exchange.headers))
        except _ClientGone:
            call.exchange.code = "client_gone"
        except RiskBudgetError as error:
            if call.streaming:
                call.exchange.code = error.code
                await call.send_line(orjson.dumps(error.problem()), last=True)
            else:
                await problem_response(scope, error)(scope, receive, send)


class _ClientGone(Exception):
    pass


class _Reason(Enum):
    """Why a call is cut short."""

    DEADLINE = auto()
    STALLED_UPLOAD = auto()
    CLIENT_GONE = auto()


class _Cutoff:
    """The one timer that cuts a call short, and the reason for which it was last set."""

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self.reason = _Reason.DEADLINE
        self.timer = asyncio.timeout(None)  # Reading the body sets it, before anything is awaited.

    def bring_forward(self, when: float, reason: _Reason) -> None:
        if when >= self.deadline:
            self.restore()
        elif not self.timer.expired():
            self.reason = reason
            self.timer.reschedule(when)

    def restore(self) -> None:
        if not self.timer.expired():
            self.reason = _Reason.DEADLINE
            self.timer.reschedule(self.deadline)


class _Call:
    """One request, from its headers to the last byte of its reply."""

    def __init__(self, admission: Admission, exchange: Exchange, receive: Receive, send: Send) -> None:
        self.admission = admission
        self.settings = admission.settings
        self.exchange = exchange
        self.receive = receive
        self.send = send
        self.loop = asyncio.get_running_loop()
        self.streaming = False
        self.helpers: list[asyncio.Task[None]] = []

    async def answer(self, task: dict[str, Any]) -> None:
        seconds = timeout_for(self.exchange.headers, self.settings.timeout_seconds)
        declared = int(self.exchange.headers.get(b"content-length", 0))
        self.settings.check("max_body_bytes", declared, "bytes")
        with self.admission.admit() as ticket:
            ticket.reserve(declared, "bytes")
            cutoff = _Cutoff(self.loop.time() + seconds)
            try:
                async with cutoff.timer:
                    chunks = await self._read(ticket, cutoff)
                    results = await self._work(task, chunks, ticket, cutoff)
                    del chunks  # A slow reader of the reply must not keep the body in memory.
            except TimeoutError:
                raise self._cut_short(cutoff.reason, seconds) from None
            await self._reply(results, task, ticket)

    def _cut_short(self, reason: _Reason, seconds: float) -> Exception:
        if reason is _Reason.CLIENT_GONE:
            return _ClientGone()
        if reason is _Reason.STALLED_UPLOAD:
            stall = self.settings.stall_seconds
            return UploadTimeout(f"No more of the body came for {stall:g} s. Send it without pauses.")
        own = seconds == self.settings.timeout_seconds
        self.exchange.missed_own_deadline = own
        return DeadlineExceeded(
            f"There was no answer within {seconds:g} s, upload and queueing included, and the work was stopped. "
            f"Send a smaller problem, or raise {'RISKBUDGET_TIMEOUT_SECONDS' if own else 'X-Timeout-Seconds'}."
        )

    async def _read(self, ticket: Ticket, cutoff: _Cutoff) -> list[bytes]:
        chunks: list[bytes] = []
        exchange = self.exchange
        while True:
            cutoff.bring_forward(self.loop.time() + self.settings.stall_seconds, _Reason.STALLED_UPLOAD)
            message = await self.receive()
            if message["type"] == "http.disconnect":
                raise _ClientGone
            exchange.received += len(message["body"])
            self.settings.check("max_body_bytes", exchange.received, "or more bytes")
            ticket.reserve(exchange.received, "or more bytes")
            if chunks and len(chunks[-1]) < 4096:  # A trickle must not cost an object for each byte.
                chunks[-1] += message["body"]
            else:
                chunks.append(message["body"])
            if not message.get("more_body"):
                cutoff.restore()
                return chunks

    async def _work(self, task: dict[str, Any], chunks: list[bytes], ticket: Ticket, cutoff: _Cutoff) -> list[Result]:
        pool = self.admission.pool
        watch = self.loop.call_later(WATCH_AFTER_SECONDS, lambda: self._spawn(self._watch(cutoff)))
        try:
            if task["route"] == BATCH.path:
                what = "or more bytes of body and results"
                return await run_sliced(pool, task, chunks, lambda size: ticket.reserve(ticket.size + size, what))
            if task["route"] == BACKTESTS.path:
                return await self._backtest(task, chunks, ticket)
            return [await pool.run(task, chunks)]
        finally:
            watch.cancel()
            for helper in self.helpers:
                helper.cancel()

    async def _backtest(self, task: dict[str, Any], chunks: list[bytes], ticket: Ticket) -> list[Result]:
        """Its checkpoints are never refused room, so it waits for a place instead: only a few run at once."""
        lines: asyncio.Queue[bytes] = asyncio.Queue()
        due = 0.0

        def hold(size: int) -> None:
            ticket.hold(ticket.size + size)

        def report(done: int, total: int) -> None:
            nonlocal due
            if "stream" in task and (done == total or self.loop.time() >= due):
                due = self.loop.time() + PROGRESS_SECONDS
                lines.put_nowait(orjson.dumps({"progress": {"done": done, "total": total}}))

        self._spawn(self._relay(lines))
        results = await run_sliced(self.admission.pool, task, chunks, hold, report, needs_place=True)
        while not lines.empty():
            await self.send_line(lines.get_nowait())
        return results

    def _spawn(self, coroutine: Any) -> None:
        self.helpers.append(self.loop.create_task(coroutine))

    async def _watch(self, cutoff: _Cutoff) -> None:
        """With the body read, the only message left is that the client has gone."""
        await self.receive()
        cutoff.bring_forward(self.loop.time(), _Reason.CLIENT_GONE)

    async def _relay(self, lines: asyncio.Queue[bytes]) -> None:
        while True:
            await self.send_line(await lines.get())

    async def send_line(self, line: bytes | bytearray, *, last: bool = False) -> None:
        """Send a line of NDJSON. The first commits the reply to status 200."""
        if not self.streaming:
            self.streaming = True
            headers = [(b"content-type", NDJSON.encode()), (b"x-accel-buffering", b"no")]
            await self.send({"type": "http.response.start", "status": 200, "headers": headers})
        await self.send({"type": "http.response.body", "body": line + b"\n", "more_body": not last})

    def _record(self, results: list[Result]) -> None:
        """Add up what the workers reported, for the reply's headers, the log and the metrics."""
        exchange = self.exchange
        exchange.reached_worker = True
        exchange.queue = results[0].queued_seconds
        exchange.code = results[0].header.get("code", "ok")
        for header, _, _ in results:
            exchange.parse += header["parse"]
            exchange.solve += header["solve"]
            exchange.fallbacks += header["fallbacks"]
            for method, code, count in header.get("jobs", ()):
                exchange.jobs[method, code] += count

    async def _reply(self, results: list[Result], task: dict[str, Any], ticket: Ticket) -> None:
        self._record(results)
        status = results[0].header["status"]
        parts = _comma_separated(results)
        if task["route"] == BATCH.path and status == 200:
            model = orjson.dumps(results[0].header.get("model"))
            parts = [b'{"results":[', *parts, b'],"model":%b}' % model]
        size = sum(map(len, parts))
        ticket.hold(self.exchange.received + size)
        if not self.streaming:
            media = b"application/json" if status == 200 else PROBLEM.encode()
            headers = [(b"content-type", media), (b"content-length", b"%d" % size)]
            await self.send({"type": "http.response.start", "status": status, "headers": headers})
        ending = b"\n" if self.streaming else b""
        if size <= REPLY_PIECE_BYTES:
            await self.send({"type": "http.response.body", "body": b"".join(parts) + ending})
        else:
            await self._send_in_pieces(parts)
            await self.send({"type": "http.response.body", "body": ending})

    async def _send_in_pieces(self, parts: list[bytes | bytearray]) -> None:
        # uvicorn waits for room before each piece. So the reply stays counted, and holds up a shutdown,
        # until the client has taken it.
        pieces = (
            memoryview(part)[at : at + REPLY_PIECE_BYTES]
            for part in parts
            for at in range(0, len(part), REPLY_PIECE_BYTES)
        )
        give_up = self.loop.time() + self.settings.timeout_seconds
        try:
            for piece in pieces:
                async with asyncio.timeout_at(min(give_up, self.loop.time() + self.settings.stall_seconds)):
                    await self.send({"type": "http.response.body", "body": bytes(piece), "more_body": True})
        except TimeoutError:
            raise _ClientGone from None


def _comma_separated(results: list[Result]) -> list[bytes | bytearray]:
    """The bodies that are not empty, with commas between. They are not joined, which would copy them."""
    parts: list[bytes | bytearray] = []
    for result in results:
        if result.body:
            parts += [b",", result.body]
    return parts[1:]
