"""Whether there is room for a request, decided before its body is read."""

import asyncio

from riskbudget.errors import Overloaded, Unavailable
from riskbudget.pool import linux
from riskbudget.pool.pool import Pool
from riskbudget.settings import Settings

# Once this many bytes have been let go, and the service has paused this long, their memory is returned.
RELEASE_BYTES = 16 << 20
RELEASE_SECONDS = 0.25


class Admission:
    """Counts the requests that are `held` and the bytes `buffered` for them, and refuses what would not fit."""

    def __init__(self, settings: Settings, pool: Pool) -> None:
        self.settings = settings
        self.pool = pool
        self.held = 0
        self.buffered = 0
        self._freed = 0
        self.draining = False
        self._release: asyncio.TimerHandle | None = None

    def require_ready(self) -> None:
        self._require_open()
        if not self.pool.ready:
            raise Unavailable("No worker is running; a replacement is starting.")

    def admit(self) -> "Ticket":
        self._require_open()
        if self.held >= self.pool.size + self.settings.queue_size:
            raise Overloaded("The queue is full (RISKBUDGET_MAX_QUEUE). Retry shortly, or add replicas.")
        self.held += 1
        return Ticket(self)

    def _require_open(self) -> None:
        if self.draining:
            raise Unavailable("The service is stopping. Retry on another replica.")
        if not self.pool.accepting:
            raise Unavailable("The workers are starting, or keep crashing. Retry shortly.")

    def _leave(self, size: int) -> None:
        self.held -= 1
        self.buffered -= size
        self._freed += size
        if self._freed > RELEASE_BYTES:
            if self._release is not None:
                self._release.cancel()
            self._release = asyncio.get_running_loop().call_later(RELEASE_SECONDS, self._release_memory)

    def _release_memory(self) -> None:
        self._freed = 0
        linux.release_freed_memory()


class Ticket:
    """One request's admission, and its share of the buffered bytes."""

    def __init__(self, admission: Admission) -> None:
        self.admission = admission
        self.size = 0

    def __enter__(self) -> "Ticket":
        return self

    def __exit__(self, *_: object) -> None:
        self.admission._leave(self.size)

    def reserve(self, total: int, what: str) -> None:
        """Grow this request's share to `total` bytes."""
        admission = self.admission
        more = total - self.size
        if more <= 0:
            return
        admission.settings.check("max_buffered_bytes", total, what)
        if admission.buffered + more > admission.settings.max_buffered_bytes:
            raise Overloaded("Too many bytes are being held (RISKBUDGET_MAX_BUFFERED_BYTES). Retry shortly.")
        self.hold(total)

    def hold(self, total: int) -> None:
        """Count bytes that exist already, whether or not there was room for them."""
        self.admission.buffered += max(0, total - self.size)
        self.size = max(total, self.size)
