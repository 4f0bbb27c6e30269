"""The frame that the front process and a worker exchange: its type, two lengths, a JSON header, and a body."""

import struct
from enum import IntEnum, auto
from typing import Any

import orjson

PREFIX = struct.Struct("<BIQ")


class Message(IntEnum):
    # To a worker.
    TASK = auto()  # Work for the handler.
    FORGET = auto()  # No more tasks will come with the header's "key".
    # From a worker.
    READY = auto()  # Warm, and waiting for its first task.
    READING = auto()  # About to take in a body so large that this alone could kill it.
    PROGRESS = auto()  # Bytes that the task emits ahead of its reply, such as a checkpoint.
    REPLY = auto()  # The handler's answer.
    FAILED = auto()  # The handler raised. The worker has logged that, and goes on.


def head(message: Message, header: dict[str, Any], body_size: int = 0) -> bytes:
    """All of a frame but its body."""
    encoded = orjson.dumps(header)
    return PREFIX.pack(message, len(encoded), body_size) + encoded
