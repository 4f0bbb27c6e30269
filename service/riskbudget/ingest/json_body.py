"""A JSON body as Python values, except that rows of numbers become arrays without a float for each entry."""

import io
import json
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson
import simdjson
from zlib_ng import gzip_ng, zlib_ng

from riskbudget.errors import InvalidInput, MalformedBody, pointer_to, quoted
from riskbudget.settings import OBJECT_WEIGHT, Limits

MAX_DEPTH = 32
# The standard parser is slow and hungry, so only bodies up to this size get its exact account of a fault.
DIAGNOSED_BYTES = 32 << 20
# Each field checks its own limit, but what is longer than this is refused before it is even read.
LONG = 20_000
LENGTH_LIMITS: dict[str | int, str] = {
    "jobs": "max_batch",
    "linear": "max_linear_rows",
    "strategies": "max_strategies",
    "covariance": "max_assets",
    "correlation": "max_assets",
    "loadings": "max_factor_model_assets",
}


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
    limits.check("max_values", brackets, "arrays", fraction=2 * OBJECT_WEIGHT)
    if len(body) > 2 * limits.max_values:
        limits.check("max_values", _count(body, b","), "values")
    try:
        document = simdjson.Parser().parse(body)
    except (ValueError, RuntimeError) as error:
        return _read_slowly(body, str(error))
    reader = _Reader(limits, careful=False)
    value = reader.read(document, ())
    # simdjson flattens whatever a row nests. If every bracket was seen as an array, nothing was hidden.
    return value if reader.arrays == brackets else _Reader(limits, careful=True).read(document, ())


def _count(body: bytes | bytearray, character: bytes) -> int:
    codes, step = np.frombuffer(body, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(codes[at : at + step] == character[0])) for at in range(0, len(codes), step))


class _Reader:
    def __init__(self, limits: Limits, *, careful: bool) -> None:
        self.limits, self.careful = limits, careful
        self.arrays = self.objects = 0

    def read(self, node: Any, path: tuple[str | int, ...]) -> Any:
        kind = type(node)
        if kind is not simdjson.Array and kind is not simdjson.Object:
            return node
        if len(path) >= MAX_DEPTH:
            raise _too_deep()
        if len(node) > LONG:
            self._check_length(len(node), path)
        if kind is simdjson.Object:
            return self._object(node, path)
        self.arrays += 1
        if len(node) and type(node[0]) is simdjson.Array and (rows := self._rows(node, path)) is not None:
            return rows
        self._spend(len(node))
        if not self.careful and len(node) and type(node[0]) in (float, int, str):
            return node.as_list()
        return [self.read(item, (*path, index)) for index, item in enumerate(node)]

    def _object(self, node: Any, path: tuple[str | int, ...]) -> dict[str, Any]:
        self._spend(len(node))
        keys = list(node)
        if len(set(keys)) < len(keys):
            raise _duplicate(keys, pointer_to(*path))
        if len(keys) > 32 and type(node[keys[0]]) not in (simdjson.Array, simdjson.Object):
            # Looking a key up scans the object, which for a value per asset would take quadratic time.
            plain: dict[str, Any] = node.as_dict()
            if {list, dict}.isdisjoint(map(type, plain.values())):
                return plain
        if any("\0" in key for key in keys):  # simdjson would look up only the part before it.
            raise InvalidInput("A key holds a NUL character. Remove it.", pointer_to(*path))
        return {key: self.read(node[key], (*path, key)) for key in keys}

    def _rows(self, node: Any, path: tuple[str | int, ...]) -> Any:
        """A matrix, or a list of vectors if ragged; None unless every entry is a number."""
        lengths = [len(row) if type(row) is simdjson.Array else -1 for row in node]
        if max(lengths) > self.limits.max_factors and path[-1:] != ("loadings",):
            self.limits.check("max_assets", max(lengths), "columns in a matrix", pointer_to(*path))
        if min(lengths) < 1 or (self.careful and any(simdjson.Array in map(type, row) for row in node)):
            return None
        try:
            flat = np.frombuffer(node.as_buffer(of_type="d"))
        except (TypeError, ValueError):
            return None
        if len(flat) != sum(lengths):
            return None
        self.arrays += len(lengths)
        if min(lengths) == max(lengths):
            return flat.reshape(len(lengths), -1)
        return np.split(flat, np.cumsum(lengths[:-1]))

    def _check_length(self, count: int, path: tuple[str | int, ...]) -> None:
        limits, key = self.limits, path[-1] if path else ""
        longest = max(("max_periods", "max_factor_model_assets"), key=lambda setting: getattr(limits, setting))
        limits.check(LENGTH_LIMITS.get(key, longest), count, "entries in one array or object", pointer_to(*path))

    def _spend(self, count: int) -> None:
        self.objects += count
        what = "or more values outside full rows of numbers"
        self.limits.check("max_values", self.objects, what, fraction=OBJECT_WEIGHT)


def _read_slowly(body: bytes | bytearray, complaint: str) -> Any:
    """Either say where the syntax breaks, or let NaN and Infinity through for a field to refuse by name."""
    if "DEPTH" in complaint:
        raise _too_deep()
    if not body.strip():
        raise MalformedBody("The body is empty. Send a JSON object.")
    if len(body) > DIAGNOSED_BYTES:
        raise MalformedBody(f"The body is not JSON: {complaint} NaN and Infinity are not JSON either.")
    try:
        value = json.loads(
            body.decode("utf-8-sig"),
            object_pairs_hook=_without_duplicates,
            parse_int=lambda digits: int(digits) if len(digits) < 19 else float(digits),
        )
        orjson.dumps(value)  # Half a surrogate pair is no text, and could not be echoed.
    except json.JSONDecodeError as error:
        where = f"at line {error.lineno}, column {error.colno}"
        raise MalformedBody(f"The body is not JSON: {error.msg.removesuffix(' at')} {where}.") from None
    except RecursionError:
        raise _too_deep() from None
    except (UnicodeDecodeError, orjson.JSONEncodeError):
        raise MalformedBody("The body is not valid UTF-8 JSON. If it is gzip, set Content-Encoding.") from None
    return value


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(value := dict(pairs)) < len(pairs):
        raise _duplicate((key for key, _ in pairs), None)
    return value


def _duplicate(keys: Iterable[str], at: str | None) -> InvalidInput:
    key = Counter(keys).most_common(1)[0][0]
    pointer = "" if at is None else at + pointer_to(key)
    return InvalidInput(f"The key {quoted(key)} appears twice in one object. Keep one.", pointer)


def _too_deep() -> MalformedBody:
    return MalformedBody(f"The body is nested more than {MAX_DEPTH} levels deep. No field needs that many.")
