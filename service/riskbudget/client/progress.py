"""A reply that comes after lines of progress."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import httpx
import orjson

from riskbudget.schemas import replies
from riskbudget.schemas.replies.base import NDJSON

# It is told how much is done, and how much there is in all.
Progress: TypeAlias = Callable[[int, int], object]


def is_stream(response: httpx.Response) -> bool:
    """Whether lines of progress come before the reply."""
    return response.status_code == httpx.codes.OK and response.headers.get("Content-Type", "").startswith(NDJSON)


class ProgressReader:
    """Reports each line of progress as it comes, and keeps the reply that follows them.

    httpx's own reader of lines would also split at the Unicode line breaks that a name may hold.
    """

    def __init__(self, response: httpx.Response, progress: Progress) -> None:
        self.request_id = response.headers.get("X-Request-ID")
        self.progress = progress
        self.rest = bytearray()

    def feed(self, data: bytes) -> None:
        """Take the next bytes of the stream."""
        self.rest += data
        while self.rest.startswith(b'{"progress"') and b"\n" in self.rest:
            end = self.rest.index(b"\n")
            counts = orjson.loads(self.rest[:end])["progress"]
            del self.rest[: end + 1]
            self.progress(counts["done"], counts["total"])

    def outcome(self) -> httpx.Response:
        """The last line, as the response that it would have been by itself."""
        status = 200
        headers = {"X-Request-ID": self.request_id} if self.request_id else {}
        if self.rest.startswith(b'{"type"'):
            with suppress(ValueError):
                status = replies.Problem.model_validate_json(self.rest).status
        if status == httpx.codes.SERVICE_UNAVAILABLE:  # No header can say so once the stream has begun.
            headers["X-Worker-Died"] = "true"
        return httpx.Response(status, headers=headers, content=bytes(self.rest))
