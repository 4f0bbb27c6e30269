"""Logs as one JSON object a line, on standard output."""

import logging
import sys
import traceback
from datetime import UTC, datetime
from typing import Any

import orjson


def line(level: str, event: str, **fields: Any) -> str:
    """One event as a line of JSON, stamped with the time."""
    return orjson.dumps({"time": datetime.now(UTC), "level": level, "event": event, **fields}).decode()


def write(level: str, event: str, **fields: Any) -> None:
    """Log one event at once."""
    try:
        sys.stdout.write(line(level, event, **fields) + "\n")
        sys.stdout.flush()
    except OSError:  # A full disk or a closed pipe must not fail the request.
        return


def where(error: BaseException) -> dict[str, str]:
    """An exception's type and place. Its message could hold a caller's data, so it is left out."""
    return {"exception": type(error).__name__, "traceback": "".join(traceback.format_tb(error.__traceback__))}


class _Forward(logging.Handler):
    """Writes the records of `logging` as lines of JSON."""

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        fields = {} if error is None else where(error)
        write(record.levelname.lower(), record.getMessage(), **fields)


def configure() -> None:
    """Send the libraries' warnings and errors the same way."""
    logging.basicConfig(level=logging.WARNING, handlers=[_Forward()], force=True)
    logging.captureWarnings(True)
