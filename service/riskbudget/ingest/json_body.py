"""A JSON body as Python values, except that rows of numbers become arrays.

pysimdjson parses it, or orjson where that is absent. The standard parser is slower than either, but keeps repeated
keys and says where the syntax breaks, so it settles whatever they refuse or leave in doubt.
"""

import io
import json
import re
from collections import deque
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
INTEGERS, INTEGER_LENGTH = range(-(2**63), 2**64), 20


def gunzip(body: bytes | bytearray, limits: Limits) -> bytearray:
    """Decompress twice: first only to measure, so that a body past the limit is given no memory."""
    deque(_inflated(body, limits), maxlen=0)
    plain = bytearray()
    for part in _inflated(body, limits):
        plain += part
    return plain


def _inflated(body: bytes | bytearray, limits: Limits) -> Iterator[bytes]:
    size = 0
    try:  # The standard gzip module takes seconds to reach the limit on a body of many small members.
        with gzip_ng.GzipFile(fileobj=io.BytesIO(body)) as stream:  # type: ignore[no-untyped-call]
            while part := stream.read(1 << 18):
                limits.check("max_body_bytes", size := size + len(part), "or more bytes once decompressed")
                yield part
    except (OSError, EOFError, zlib_ng.error):  # type: ignore[misc]  # Its stub calls the class an instance.
        raise MalformedBody("The body is not whole, valid gzip. Compress it, or drop Content-Encoding.") from None


def read_json(body: bytes | bytearray, limits: Limits) -> Any:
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
    if walk.met_dict and walk.members != _count(body, b":") and walk.members != len(END_OF_KEY.findall(body)):
        del document, value  # A key may have been repeated. Their memory is needed to find out.
        return Walk(limits).read(_parse_exactly(body))
    return value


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
    codes, step = np.frombuffer(body, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(codes[at : at + step] == character[0])) for at in range(0, len(codes), step))


def _check_diagnosable(body: bytes | bytearray, complaint: str) -> None:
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
    return members if len(members := dict(pairs)) == len(pairs) else RepeatedKeys(pairs)


def _integer(digits: str) -> int | float:
    return whole if len(digits) <= INTEGER_LENGTH and (whole := int(digits)) in INTEGERS else float(digits)
