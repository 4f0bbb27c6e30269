"""The frame that the front process and a worker exchange: two lengths, a JSON header, and a body."""

import struct
from typing import Any

import orjson

LENGTHS = struct.Struct("<IQ")


def head(header: dict[str, Any], body_size: int = 0) -> bytes:
    """All of a frame but its body."""
    encoded = orjson.dumps(header)
    return LENGTHS.pack(len(encoded), body_size) + encoded
