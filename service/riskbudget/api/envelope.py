"""What a request's headers and query ask for, read before its body."""

import re
from typing import Any

from starlette.types import Scope

from riskbudget.api.accept import prefers
from riskbudget.errors import InvalidInput, UnsupportedMediaType, quoted
from riskbudget.operations.table import BACKTESTS, HOLDINGS
from riskbudget.schemas.replies.base import NDJSON

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
FORM = "multipart/form-data"
# Browsers and curl label files loosely, and the reader goes by the content anyway.
FILE_TYPES = (
    "text/csv",
    XLSX,
    "application/octet-stream",
    "text/plain",
    "text/tab-separated-values",
    "application/csv",
    "application/vnd.ms-excel",
)
UNLABELLED = ("", "application/x-www-form-urlencoded")


def task_for(route: str, scope: Scope, headers: dict[bytes, bytes]) -> dict[str, Any]:
    """The header of the frame that goes to a worker."""
    task: dict[str, Any] = {"route": route}
    encoding = headers.get(b"content-encoding", b"identity").decode("latin-1").strip().lower()
    if encoding in ("gzip", "x-gzip"):
        task["gzip"] = True
    elif encoding not in ("identity", ""):
        raise UnsupportedMediaType(f"Content-Encoding {quoted(encoding)} is not read. Use gzip, or none.")

    content_type = headers.get(b"content-type", b"").decode("latin-1")
    media, _, parameters = content_type.lower().partition(";")
    media = media.strip()
    query = scope["query_string"].decode("latin-1")
    takes_files = route in ("estimates", HOLDINGS.path)
    if takes_files and media == FORM:
        return task | {"form": content_type, "query": query}
    is_unlabelled_file = media in UNLABELLED and (query or route == HOLDINGS.path)
    if takes_files and (media in FILE_TYPES or is_unlabelled_file):
        charset = re.search(r'charset="?([\w-]+)', parameters)
        return task | {"file": charset[1] if charset else "", "query": query}
    if route == HOLDINGS.path:
        raise UnsupportedMediaType(f"Content-Type {quoted(media)} is not read. Send a file, as text/csv or {FORM}.")
    if media not in ("application/json", "") and not media.endswith("+json"):
        files = (
            f", or with ?kind= a CSV or xlsx file as the raw body, or several as {FORM}" if route == "estimates" else ""
        )
        raise UnsupportedMediaType(f"Content-Type {quoted(media)} is not read. Send application/json{files}.")
    if query:
        raise InvalidInput("A JSON request takes no query parameters. Put every option in the body.", "")
    if route == BACKTESTS.path and _wants_progress(scope):
        task["stream"] = True
    return task


def _wants_progress(scope: Scope) -> bool:
    """Generated clients list every media type of a route, and can read only JSON. So a mention is not enough."""
    accept = b",".join(value for name, value in scope["headers"] if name == b"accept")
    return prefers(accept.decode("latin-1"), NDJSON, to="application/json")


def timeout_for(headers: dict[bytes, bytes], longest: float) -> float:
    """The request's deadline in seconds, which the caller may lower but not raise."""
    given = headers.get(b"x-timeout-seconds")
    if given is None:
        return longest
    try:
        seconds = float(given)
    except ValueError:
        seconds = 0.0
    if not seconds > 0:
        raise InvalidInput("The header X-Timeout-Seconds must be a positive number of seconds.", "")
    return min(seconds, longest)
