"""A JSON body as Python values, except that rows of numbers become arrays.

pysimdjson parses it, or orjson where that is absent. The standard parser is slower than either, but keeps repeated
keys and says where the syntax breaks, so it settles whatever they refuse or leave in doubt.
"""

import io
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
from zlib_ng import gzip_ng, zlib_ng

from riskbudget.errors import MalformedBody
from riskbudget.ingest.json_tree import RepeatedKeys, Walk, parse_fast, too_deep
from riskbudget.settings import OBJECT_WEIGHT, Limits

# The standard parser is slow and hungry, so only bodies up to this size get its exact account of a fault.
DIAGNOSED_BYTES = 32 << 20
# Matches once for each member of an object, and otherwise only inside a rare string.
END_OF_KEY = re.compile(rb'"\s*+(:)')
# The whole numbers that the fast parsers keep whole, and the most characters that one of them takes.
INTEGERS = range(-(2**63), 2**64)
INTEGER_LENGTH = 20
# Large bodies are decompressed and scanned this many bytes at a time.
CHUNK_BYTES = 1 << 18
# A body below this size is scanned sooner than NumPy can be called.
SMALL_BYTES = 1 << 13


def gunzip(body: bytes | bytearray, limits: Limits) -> bytearray:
    """Decompress twice: first only to measure, so that a body past the limit is given no memory."""
    for _ in _inflated(body, limits):
        pass
    plain = bytearray()
    for part in _inflated(body, limits):
        plain += part
    return plain


def _inflated(body: bytes | bytearray, limits: Limits) -> Iterator[bytes]:
    size = 0
    try:  # The standard gzip module takes seconds to reach the limit on a body of many small members.
        with gzip_ng.GzipFile(fileobj=io.BytesIO(body)) as stream:  # type: ignore[no-untyped-call]
            while part := stream.read(CHUNK_BYTES):
                size += len(part)
                limits.check("max_body_bytes", size, "or more bytes once decompressed")
                yield part
    except (OSError, EOFError, zlib_ng.error):  # type: ignore[misc]  # Its stub calls the class an instance.
        raise MalformedBody("The body is not whole, valid gzip. Compress it, or drop Content-Encoding.") from None


def read_json(body: bytes | bytearray, limits: Limits) -> Any:
    """Parse a body within the limits. It is read a second time only if a shortcut may have hidden a fault."""
    brackets = _count(body, b"[")
    _check_size(body, brackets, limits)
    try:
        document = parse_fast(body)
    except (ValueError, RuntimeError) as error:
        _check_diagnosable(body, str(error))
        return Walk(limits).read(_parse_exactly(body))
    walk = Walk(limits)
    value = walk.read(document)
    if walk.flattened and walk.arrays != brackets:  # A row nests an array, or a string holds a bracket.
        walk = Walk(limits, check_rows=True)
        value = walk.read(document)
    if walk.met_dict and _may_repeat_a_key(body, walk.members):
        del document, value  # Their memory is needed to find out.
        return Walk(limits).read(_parse_exactly(body))
    return value


def _may_repeat_a_key(body: bytes | bytearray, members: int) -> bool:
    """Whether the text may hold more members than were parsed. Colons are quick to count, but strings hold some too."""
    return members != _count(body, b":") and members != len(END_OF_KEY.findall(body))


def _check_size(body: bytes | bytearray, brackets: int, limits: Limits) -> None:
    """Refuse by its punctuation a body that would take too much memory to parse."""
    limits.check("max_values", brackets, "arrays", fraction=2 * OBJECT_WEIGHT)
    if len(body) > 2 * limits.max_values:
        limits.check("max_values", _count(body, b","), "values")
    if len(body) > 3 * limits.max_values // OBJECT_WEIGHT:  # Each object or string takes three bytes or more.
        limits.check("max_values", _count(body, b"{"), "objects", fraction=OBJECT_WEIGHT)
        # A value has at most two strings, its key and itself, and so four quotes.
        what = "or more values outside full rows of numbers"
        limits.check("max_values", _count(body, b'"') // 4, what, fraction=OBJECT_WEIGHT)


def _count(body: bytes | bytearray, character: bytes) -> int:
    """As `body.count`, which is several times slower on a large body."""
    if len(body) < SMALL_BYTES:
        return body.count(character)
    codes = np.frombuffer(body, np.uint8)
    count = 0
    for start in range(0, len(codes), CHUNK_BYTES):
        count += int(np.count_nonzero(codes[start : start + CHUNK_BYTES] == character[0]))
    return count


def _check_diagnosable(body: bytes | bytearray, complaint: str) -> None:
    """Refuse at once a body of which the standard parser could say no more, or not cheaply."""
    if "depth" in complaint.lower():
        raise too_deep()
    if not body.strip():
        raise MalformedBody("The body is empty. Send a JSON object.")
    if len(body) > DIAGNOSED_BYTES:
        raise MalformedBody(
            f"The body is not UTF-8 JSON, of which NaN and Infinity are no part. Up to {DIAGNOSED_BYTES >> 20} MiB, "
            "the refusal says where the fault is."
        )


def _parse_exactly(body: bytes | bytearray) -> Any:
    """Either say where the syntax breaks, or let NaN, Infinity and repeated keys through to be refused by name."""
    try:
        document = json.loads(body.decode("utf-8-sig"), object_pairs_hook=_object, parse_int=_integer)
        orjson.dumps(document)  # Half a surrogate pair is no text, and could not be echoed.
    except json.JSONDecodeError as error:
        where = f"at line {error.lineno}, column {error.colno}"
        raise MalformedBody(f"The body is not JSON: {error.msg.removesuffix(' at')} {where}.") from None
    except RecursionError:
        raise too_deep() from None
    except (UnicodeDecodeError, orjson.JSONEncodeError):
        raise MalformedBody("The body is not valid UTF-8 JSON. If it is gzip, set Content-Encoding.") from None
    return document


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    return members if len(members) == len(pairs) else RepeatedKeys(pairs)


def _integer(digits: str) -> int | float:
    """A whole number as the fast parsers read it: a float, if it is too large for 64 bits."""
    if len(digits) <= INTEGER_LENGTH:
        whole = int(digits)
        if whole in INTEGERS:
            return whole
    return float(digits)
