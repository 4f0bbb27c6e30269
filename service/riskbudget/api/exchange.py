"""What every request passes through: its id, its key, its timings, its log line and its metrics."""

import hashlib
import hmac
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import orjson
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from riskbudget import __version__, logs
from riskbudget.api.metrics import Metrics
from riskbudget.errors import ERRORS, RiskBudgetError, Unauthorized, Unavailable
from riskbudget.pool.pool import WorkerDied

PROBLEM = "application/problem+json"
VERSION_HEADER = "X-Riskbudget-Version"
ON_EVERY_REPLY = ((VERSION_HEADER.lower().encode(), __version__.encode()), (b"x-content-type-options", b"nosniff"))
SANE_ID = re.compile(rb"[\w.:/+=@-]{1,128}")
# W3C Trace Context: version, trace id, parent id and flags. Zero ids are invalid, and a later version may add fields.
TRACEPARENT = re.compile(
    rb"(?!ff|00.{53}.)[0-9a-f]{2}-(?!0{32})(?P<trace_id>[0-9a-f]{32})-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}(-.*)?"
)
# Where a gateway asks whether a request's key is good, before it takes in the body.
KEY_CHECK = "/health/key"
HTTP_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})
# The status logged for a client that leaves before its reply.
NO_REPLY = 499
ADVICE = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


@dataclass
class Exchange:
    """Filled in as the request goes along."""

    id: bytes
    headers: dict[bytes, bytes]
    status: int = NO_REPLY
    code: str = "ok"
    received: int = 0
    queue: float = 0.0
    parse: float = 0.0
    solve: float = 0.0
    fallbacks: int = 0
    reached_worker: bool = False
    missed_own_deadline: bool = False
    # How many of a batch's jobs had each method and code.
    jobs: Counter[tuple[str, str]] = field(default_factory=Counter)

    @property
    def is_our_fault(self) -> bool:
        """Whether the request, or any of its jobs, ended in a 500."""
        statuses = [self.status, *(ERRORS[code].status for _, code in self.jobs if code in ERRORS)]
        return RiskBudgetError.status in statuses


def problem_response(scope: Scope, error: RiskBudgetError, headers: dict[str, str] | None = None) -> Response:
    """The error as a reply, noted in the request's `Exchange`."""
    scope["exchange"].code = error.code
    status = error.status
    headers = headers or ADVICE.get(error.status, {})
    if isinstance(error, WorkerDied):
        headers = headers | {"X-Worker-Died": "true"}
        # nginx retries every 503 or none, and this one could kill a worker on each replica. So it is told to give
        # the 503 itself, under a status that it does not retry.
        if scope["exchange"].headers.get(b"x-gateway") == b"nginx":
            status = RiskBudgetError.status
            headers = headers | {"X-Accel-Redirect": "/.worker_died"}
    scope["exchange"].status = error.status
    return Response(orjson.dumps(error.problem()), status, headers, PROBLEM)


class Observed:
    """Wraps the application: checks the key, stamps the reply's headers, and then logs and counts the request.

    A POST to one of the paths in `posts` goes straight to its endpoint.
    """

    def __init__(
        self, app: ASGIApp, posts: Mapping[str, ASGIApp], routes: set[str], keys: list[str], metrics: Metrics
    ) -> None:
        self.app = app
        self.posts = posts
        self.routes = routes
        self.metrics = metrics
        self.digests = [hashlib.sha256(key.encode()).digest() for key in keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started = perf_counter()
        headers = dict(scope["headers"])
        given = headers.get(b"x-request-id", b"")
        request_id = given if SANE_ID.fullmatch(given) else os.urandom(16).hex().encode()
        exchange = Exchange(request_id, headers)
        scope["exchange"] = exchange
        path = scope["path"].removeprefix(scope["root_path"])

        async def send_stamped(message: Message) -> None:
            if message["type"] == "http.response.start":
                if exchange.status == NO_REPLY:
                    exchange.status = message["status"]
                times = (1e3 * exchange.queue, 1e3 * exchange.parse, 1e3 * exchange.solve)
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", exchange.id),
                    (b"server-timing", b"queue;dur=%.3f, parse;dur=%.3f, solve;dur=%.3f" % times),
                    *ON_EVERY_REPLY,
                ]
                # A balancer of connections can choose another replica only for a new connection.
                if exchange.status == Unavailable.status or self.metrics.admission.draining:
                    message["headers"].append((b"connection", b"close"))
            await send(message)

        try:
            if self.digests and (path.startswith("/v1/") or path == KEY_CHECK) and not self._has_key(headers):
                error = Unauthorized("This service needs an API key. Send it as Authorization: Bearer KEY.")
                await problem_response(scope, error)(scope, receive, send_stamped)
            elif scope["method"] == "POST" and path in self.posts:
                await self.posts[path](scope, receive, send_stamped)
            else:
                await self.app(scope, receive, send_stamped)
        finally:
            # The caller chooses the path and the method, so only known ones become labels or log text.
            route = path if path in self.routes else "other"
            method = scope["method"] if scope["method"] in HTTP_METHODS else "OTHER"
            self._record(exchange, method, route, perf_counter() - started)

    def _has_key(self, headers: dict[bytes, bytes]) -> bool:
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        # Digests have one length, and every one is compared, so the time taken says nothing of the keys.
        digest = hashlib.sha256(key.strip()).digest()
        matches = [hmac.compare_digest(digest, known) for known in self.digests]
        return any(matches) and scheme.lower() == b"bearer"

    def _record(self, exchange: Exchange, method: str, route: str, seconds: float) -> None:
        self.metrics.count(route, exchange.status, exchange.code, seconds)
        if exchange.reached_worker:
            self.metrics.time_work(route, exchange.queue, exchange.solve, exchange.fallbacks)
        if exchange.jobs:
            self.metrics.jobs.update(exchange.jobs)
        if exchange.missed_own_deadline:
            self.metrics.missed_deadlines.inc()
        trace = TRACEPARENT.fullmatch(exchange.headers.get(b"traceparent", b"").strip())
        logs.write(
            "error" if exchange.is_our_fault else "info",
            "request",
            request_id=exchange.id.decode(),
            **({"trace_id": trace["trace_id"].decode()} if trace else {}),
            method=method,
            route=route,
            status=exchange.status,
            code=exchange.code,
            **_job_fields(exchange.jobs),
            request_bytes=exchange.received,
            duration_ms=round(1e3 * seconds, 3),
            queue_ms=round(1e3 * exchange.queue, 3),
            parse_ms=round(1e3 * exchange.parse, 3),
            solve_ms=round(1e3 * exchange.solve, 3),
        )


def _job_fields(jobs: Counter[tuple[str, str]]) -> dict[str, Any]:
    """What a batch adds to its log line, since its own status is 200 whatever became of its jobs."""
    if not jobs:
        return {}
    by_method: dict[str, dict[str, int]] = {}
    for (method, code), count in jobs.items():
        by_method.setdefault(method, {})[code] = count
    failed = sum(count for (_, code), count in jobs.items() if code != "ok")
    return {"jobs": by_method, "failed_jobs": failed}
