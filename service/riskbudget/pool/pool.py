"""Warm workers behind one first-in, first-out queue.

The standard executors fail every task when one worker dies, and cannot stop a running one; hence this.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from itertools import count
from time import monotonic
from typing import Any, NamedTuple

import orjson

from riskbudget import logs
from riskbudget.errors import RiskBudgetError, Unavailable
from riskbudget.pool.link import Link
from riskbudget.pool.wire import Message

# Work that nobody waits for may run on this long, since finishing is far cheaper than a new worker.
GRACE_SECONDS = 0.25
START_SECONDS = 120.0
# A worker that dies younger than this, having answered nothing, counts toward a crash loop.
INFANCY_SECONDS = 1.0
LONGEST_BACKOFF_SECONDS = 10.0
# With this many such deaths in a row in every slot, work is refused.
CRASH_LOOP_DEATHS = 3
# See `Pool.place`. One would keep every worker busy. The second lets a short request pass a long one.
PLACES_PER_WORKER = 2


class WorkerDied(Unavailable):
    """The request may be what killed it, so each repeat risks another worker."""


class Result(NamedTuple):
    """A worker's reply to one task."""

    header: dict[str, Any]
    body: bytearray
    queued_seconds: float


@dataclass(eq=False)
class _Pending:
    """A task, from when it joins the queue until it is answered."""

    task: dict[str, Any]
    chunks: Sequence[bytes]
    carried: Sequence[bytes]
    on_progress: Callable[[bytearray], None] | None
    outcome: "asyncio.Future[Result]"
    queued_at: float = field(default_factory=monotonic)
    started_at: float = 0.0
    # How many workers have died with this task in hand.
    deaths: int = 0
    # Whether its worker has said that it is reading the body.
    begun: bool = False


class Pool:
    """`factory` names the class that each worker builds from `options`; see `worker.TaskHandler`."""

    def __init__(self, size: int, factory: str, options: dict[str, Any]) -> None:
        self.size = size
        self.restarts = 0
        self.stops = 0
        # A request of several tasks takes the next of these, and gives it to each as its "key".
        self.keys = count()
        self._arguments = [factory, orjson.dumps(options).decode()]
        self._queue: deque[_Pending] = deque()
        self._idle: list[Link] = []
        self._busy: dict[Link, _Pending] = {}
        self._ready_at: dict[Link, float] = {}
        self._exits: dict[Link, asyncio.Event] = {}
        # For each of the `size` slots: the task that keeps a worker in it, and how many in a row have died young.
        self._keepers: list[asyncio.Task[None]] = []
        self._failures = [0] * size
        self._warm = False
        self._places = asyncio.Semaphore(PLACES_PER_WORKER * size)
        self._waiting_for_place = 0
        self._aborted_below = 0
        self._abort_detail = ""

    @property
    def live(self) -> int:
        return len(self._ready_at)

    @property
    def waiting(self) -> int:
        return len(self._queue) + self._waiting_for_place

    @property
    def ready(self) -> bool:
        return self._warm and self.live > 0

    @property
    def accepting(self) -> bool:
        """Work may wait for a replacement, but not for the first start or through a crash loop."""
        return self._warm and (self.live > 0 or min(self._failures) < CRASH_LOOP_DEATHS)

    def start(self) -> None:
        self._keepers = [asyncio.create_task(self._keep(slot)) for slot in range(self.size)]

    async def stop(self) -> None:
        self._warm = False
        for keeper in self._keepers:
            keeper.cancel()
        await asyncio.gather(*self._keepers, return_exceptions=True)

    def abort(self, detail: str) -> None:
        """Fail all accepted work, and the later tasks of any request that is between two of its own."""
        self._aborted_below = next(self.keys)
        self._abort_detail = detail
        for pending in (*self._queue, *self._busy.values()):
            if not pending.outcome.done():
                pending.outcome.set_exception(Unavailable(detail))

    @asynccontextmanager
    async def place(self) -> AsyncIterator[None]:
        """For a request that holds memory between its tasks, so that only a few such are under way at once."""
        self._waiting_for_place += 1
        try:
            await self._places.acquire()
        finally:
            self._waiting_for_place -= 1
        try:
            yield
        finally:
            self._places.release()

    async def run(
        self,
        task: dict[str, Any],
        chunks: Sequence[bytes],
        on_progress: Callable[[bytearray], None] | None = None,
        carried: Sequence[bytes] = (),
    ) -> Result:
        """Cancelling drops the task from the queue, or stops its worker.

        Tasks with the same "key" share a body, which a worker is sent once, and again if it has evicted it.
        `carried` is this task's alone. It follows any body, and the task's "carried" gives its size.
        """
        if "key" in task and task["key"] < self._aborted_below:
            raise Unavailable(self._abort_detail)
        if carried:
            task = {**task, "carried": sum(map(len, carried))}
        pending = _Pending(task, chunks, carried, on_progress, asyncio.get_running_loop().create_future())
        self._queue.append(pending)
        self._dispatch()
        try:
            return await pending.outcome
        except BaseException:
            if pending in self._queue:
                self._queue.remove(pending)
            else:
                asyncio.get_running_loop().call_later(GRACE_SECONDS, self._stop_if_running, pending)
            pending.chunks = pending.carried = ()
            raise

    def forget(self, key: int) -> None:
        """Have the workers drop what they kept for this key, each when it is next idle."""
        for link in self._ready_at:
            if key in link.keys:
                link.keys.remove(key)
                link.spent_keys.add(key)
        for link in self._idle:
            self._send_spent_keys(link)

    def _send_spent_keys(self, link: Link) -> None:
        """Only to an idle worker: a frame left unread behind a fatal task would pass for that task, never begun."""
        while link.spent_keys:
            link.send(Message.FORGET, {"key": link.spent_keys.pop()})

    def _dispatch(self) -> None:
        """Hand queued tasks to idle workers, preferring one that has the task's body."""
        while self._queue and self._idle:
            pending = self._queue.popleft()
            if pending.outcome.done():
                continue
            key = pending.task.get("key")
            # The last to rest has the warmest caches.
            link = next((each for each in reversed(self._idle) if key in each.keys), self._idle[-1])
            self._idle.remove(link)
            self._busy[link] = pending
            pending.started_at = monotonic()
            if key in link.keys:
                link.send(Message.TASK, {**pending.task, "body_omitted": True}, pending.carried)
            else:
                link.send(Message.TASK, pending.task, [*pending.chunks, *pending.carried])
            if key is not None:
                link.keys.add(key)

    def _stop_if_running(self, pending: _Pending) -> None:
        for link, running in self._busy.items():
            if running is pending:
                self.stops += 1
                link.kill()

    def _stop_if_cold(self, link: Link) -> None:
        if link not in self._ready_at:
            link.kill()

    def _on_frame(self, link: Link, message: Message, header: dict[str, Any], body: bytearray) -> None:
        if link.killed:
            return
        match message:
            case Message.READY:
                self._ready_at[link] = monotonic()
                logs.write("info", "worker_ready", pid=link.process.pid, live=self.live)
                self._warm = self._warm or self.live == self.size or any(self._failures)
                self._rest(link)
            case Message.READING:
                self._busy[link].begun = True
            case Message.PROGRESS:
                on_progress = self._busy[link].on_progress
                if on_progress is not None:
                    on_progress(body)
            case Message.REPLY if "needs_body" in header:
                self._send_again_with_body(link)
            case Message.REPLY | Message.FAILED:
                pending = self._busy.pop(link)
                link.answered = True
                self._rest(link)
                if pending.outcome.done():
                    return
                if message is Message.FAILED:
                    pending.outcome.set_exception(RiskBudgetError.unexpected())
                else:
                    pending.outcome.set_result(Result(header, body, pending.started_at - pending.queued_at))

    def _send_again_with_body(self, link: Link) -> None:
        """The worker has evicted the body that it was once sent. The task keeps its turn."""
        pending = self._busy.pop(link)
        pending.begun = False
        link.keys.discard(pending.task["key"])
        self._queue.appendleft(pending)
        self._rest(link)

    def _rest(self, link: Link) -> None:
        self._send_spent_keys(link)
        self._idle.append(link)
        self._dispatch()

    def _on_exit(self, link: Link, unread: bool) -> None:
        if link in self._idle:
            self._idle.remove(link)
        pending = self._busy.pop(link, None)
        if pending is not None and not pending.outcome.done():
            pending.deaths += 1
            died_of_something_else = unread and not pending.begun
            if died_of_something_else and pending.deaths <= self.size:
                self._queue.appendleft(pending)
                self._dispatch()
            else:
                detail = "The worker died while on this request. Retry once; if it dies again, send a smaller problem."
                pending.outcome.set_exception(WorkerDied(detail))
        if link in self._exits:
            self._exits[link].set()

    async def _keep(self, slot: int) -> None:
        """Keep one worker alive, backing off while its successors keep dying young."""
        while True:
            healthy = await self._one_life()
            self.restarts += 1
            failures = 0 if healthy else self._failures[slot] + 1
            self._failures[slot] = failures
            self._warm = self._warm or self.live > 0
            if not self.accepting:
                self.abort("No worker can be kept running. Retry later, or on another replica.")
            backoff = min(0.1 * 2 ** min(failures, 10), LONGEST_BACKOFF_SECONDS)
            await asyncio.sleep(backoff if failures > 1 else 0)

    async def _one_life(self) -> bool:
        """Start a worker and wait for its end. False if it never got ready, or died young of its own accord."""
        link = Link(self._on_frame, self._on_exit)
        exited = asyncio.Event()
        self._exits[link] = exited
        hung = asyncio.get_running_loop().call_later(START_SECONDS, self._stop_if_cold, link)
        try:
            await link.start(self._arguments)
            await exited.wait()
        except OSError as error:
            logs.write("error", "worker_not_started", reason=error.strerror)
            return False
        finally:
            hung.cancel()
            ready_at = self._ready_at.pop(link, None)
            del self._exits[link]
            if hasattr(link, "process"):
                link.process.kill()
                await asyncio.to_thread(link.process.wait)
        code = link.process.returncode
        logs.write("warning", "worker_exited", pid=link.process.pid, exit_code=code, stopped=link.killed)
        return ready_at is not None and (link.killed or link.answered or monotonic() - ready_at > INFANCY_SECONDS)
