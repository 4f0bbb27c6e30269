"""One walk over parsed JSON, whichever parser made it: it holds the limits, and turns rows of numbers into arrays.

A node is a plain list or dict, or one of pysimdjson's lazy views, from which a matrix is copied without a Python
float for each entry. pysimdjson has no wheel for some platforms, so it may be absent.
"""

from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import orjson

from riskbudget.core.arrays import Vector
from riskbudget.errors import InvalidInput, MalformedBody, TooLarge, pointer_to, quoted
from riskbudget.ingest.numbers import NUMBERS
from riskbudget.settings import OBJECT_WEIGHT, Limits

try:
    import simdjson
except ImportError:
    simdjson = None  # type: ignore[assignment, unused-ignore]

Path: TypeAlias = tuple[str | int, ...]

MAX_DEPTH = 32
# Each field checks its own limit, but what is longer than this is refused before it is even read.
CHECKED_LENGTH = 20_000
LENGTH_LIMITS: dict[str | int, str] = {
    "jobs": "max_batch",
    "linear": "max_linear_rows",
    "strategies": "max_strategies",
    "covariance": "max_assets",
    "correlation": "max_assets",
    "loadings": "max_factor_model_assets",
}
# A lazy object finds a key by scanning, so looking all of them up is quadratic. A wider one is read in order.
MAX_LOOKUPS = 32


class RepeatedKeys(dict[str, Any]):
    """An object that names a key twice. Like a lazy object, it lists its keys as they were written."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.written = [key for key, _ in pairs]

    def __iter__(self) -> Iterator[str]:
        return iter(self.written)


ARRAYS = frozenset({list, simdjson.Array} if simdjson else {list})
CONTAINERS = ARRAYS | {dict, RepeatedKeys} | ({simdjson.Object} if simdjson else set())


def parse_fast(body: bytes | bytearray) -> Any:
    """The document's root node, from pysimdjson if it is installed and otherwise from orjson."""
    if simdjson:
        return simdjson.Parser().parse(body)
    return orjson.loads(body.removeprefix(BOM_UTF8) if body.startswith(BOM_UTF8) else body)


class Walk:
    """One pass over a parsed document, which gives it as dicts, lists and arrays.

    Two shortcuts can hide a fault, so the walk counts what it saw, for its caller to compare with the text.
    A lazy matrix is flattened along with any array nested in a row, unless `check_rows` is set: see `arrays`.
    A plain dict has already lost any repeated key: see `members`.
    """

    def __init__(self, limits: Limits, *, check_rows: bool = False) -> None:
        self.limits = limits
        self.check_rows = check_rows
        self.arrays = 0  # One for each opening bracket that was seen.
        self.members = 0  # The keys of all objects.
        self.python_values = 0  # The values outside rows of numbers, each of which is a Python object.
        self.flattened = False  # Whether a lazy matrix was copied whole.
        self.met_dict = False  # Whether an object came as a plain dict.

    def read(self, node: Any, path: Path = ()) -> Any:
        """The value of the node at `path`."""
        if type(node) not in CONTAINERS:
            return node
        if len(path) >= MAX_DEPTH:
            raise too_deep()
        if len(node) > CHECKED_LENGTH:
            self._check_length(len(node), path)
        return self._array(node, path) if type(node) in ARRAYS else self._object(node, path)

    def _array(self, node: Any, path: Path) -> Any:
        self.arrays += 1
        first = type(node[0]) if len(node) else None
        if first in ARRAYS:
            rows = self._rows(node, path)
            if rows is not None:
                return rows
        self._count_values(len(node))
        if first not in CONTAINERS:
            node = node if type(node) is list else node.as_list()
            if CONTAINERS.isdisjoint(map(type, node)):
                return node
        return [self.read(item, (*path, index)) for index, item in enumerate(node)]

    def _object(self, node: Any, path: Path) -> dict[str, Any]:
        keys = list(node)
        self._count_values(len(keys))
        self.members += len(keys)
        if len(set(keys)) < len(keys):
            key = Counter(keys).most_common(1)[0][0]
            raise InvalidInput(f"The key {quoted(key)} appears twice in one object. Keep one.", pointer_to(*path, key))
        self.met_dict |= type(node) is dict
        # A lazy object would look up only the part of a key before a NUL.
        in_order = type(node) is dict or len(keys) > MAX_LOOKUPS or "\0" in "".join(keys)
        pairs = node.items() if in_order else zip(keys, map(node.__getitem__, keys), strict=True)
        return {key: self.read(item, (*path, key)) if type(item) in CONTAINERS else item for key, item in pairs}

    def _rows(self, node: Any, path: Path) -> Any:
        """A matrix, or a list of vectors if ragged; None unless every entry is a number."""
        lengths = [len(row) if type(row) in ARRAYS else -1 for row in node]
        if max(lengths) > self.limits.max_factors and path[-1:] != ("loadings",):
            self._check("max_assets", max(lengths), "columns in a matrix", path)
        if min(lengths) < 1:
            return None
        flat = self._entries(node, sum(lengths))
        if flat is None:
            return None
        self.arrays += len(lengths)
        if min(lengths) == max(lengths):
            return flat.reshape(len(lengths), -1)
        return np.split(flat, np.cumsum(lengths[:-1]))

    def _entries(self, rows: Any, count: int) -> Vector | None:
        """The `count` entries of some rows as one vector, or None unless each is a number."""
        plain = type(rows) is list
        if (plain or self.check_rows) and not NUMBERS.issuperset(map(type, chain.from_iterable(rows))):
            return None
        if plain:
            return np.fromiter(chain.from_iterable(rows), np.float64, count)
        try:
            flat = np.frombuffer(rows.as_buffer(of_type="d"))
        except (TypeError, ValueError):
            return None
        self.flattened = True
        return flat if len(flat) == count else None

    def _check_length(self, count: int, path: Path) -> None:
        longest = max(("max_periods", "max_factor_model_assets"), key=lambda setting: getattr(self.limits, setting))
        field = path[-1] if path else ""
        self._check(LENGTH_LIMITS.get(field, longest), count, "entries in one array or object", path)

    def _check(self, setting: str, count: int, what: str, path: Path) -> None:
        try:
            self.limits.check(setting, count, what, "")
        except TooLarge as error:  # Only now: spelling out a long key for every array under it would be quadratic.
            raise error.under(pointer_to(*path)) from None

    def _count_values(self, count: int) -> None:
        self.python_values += count
        what = "or more values outside full rows of numbers"
        self.limits.check("max_values", self.python_values, what, fraction=OBJECT_WEIGHT)


def too_deep() -> MalformedBody:
    return MalformedBody(f"The body is nested more than {MAX_DEPTH} levels deep. No field needs that many.")
