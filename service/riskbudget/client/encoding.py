"""NumPy and pandas values as JSON. Labels are always sent, so that the service matches them by name."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import orjson
import pybase64

from riskbudget.errors import InvalidInput, pointer_to
from riskbudget.ingest.matrices import require_unique

# A matrix with this many entries goes as base64.
PACKED_FROM = 1_000
# The fields that hold labels, which go as text.
LABELS = ("assets", "factors", "dates")
Path: TypeAlias = tuple[str | int, ...]


def encode(fields: Mapping[str, Any]) -> bytes:
    """A request's fields as its JSON body."""
    return orjson.dumps(plain(fields))


def plain(fields: Mapping[str, Any]) -> dict[str, Any]:
    """In the types that JSON has."""
    return dict(_plain(fields, ()))


def plain_at(value: Any, *path: str | int) -> Any:
    """The same for one part of a request, which stands at `path`."""
    return _plain(value, path)


def _plain(value: Any, path: Path) -> Any:
    """One value in the types that JSON has. `path` is its place in the request."""
    if type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):  # Nearly every value.
        return value
    if isinstance(value, Mapping):
        return {_label(key): _plain(item, (*path, _label(key))) for key, item in value.items()}
    is_group = path[-2:-1] == ("groups",)  # Its members need no order, and it may have any name.
    if isinstance(value, set | frozenset) and not is_group:
        raise _refusal(path, "a set has no order. Send a list.")
    if path[-1] in LABELS and not is_group and isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(_label, value))
    if hasattr(value, "iloc") and not is_group:  # pandas, recognised without importing it.
        return _from_pandas(value, path)
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas' other spellings of NaN.
        value = np.nan
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return _matrix(value, path, {})
    if isinstance(value, date | np.datetime64):
        return _label(value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        # JSON would write null, which for an optional limit means no limit at all.
        if "history" in path and np.isnan(value):
            return None
        raise _refusal(path, f"expected a finite number, but found {value}.")
    if value is None or isinstance(value, str | int | float):
        return value
    if not isinstance(value, Iterable):
        raise _refusal(path, f"a {type(value).__name__} cannot be sent.")
    return [_plain(item, (*path, at)) for at, item in enumerate(value)]


def _refusal(path: Path, fault: str) -> InvalidInput:
    pointer = pointer_to(*path)
    return InvalidInput(f"At {pointer}: {fault}", pointer)


def _from_pandas(value: Any, path: Path) -> Any:
    """A DataFrame as a labelled matrix, or a Series as an object by name."""
    index = list(map(_label, value.index))
    if value.ndim == 2:
        labels = {"columns": list(map(_label, value.columns)), "index": index}
        return _matrix(_entries(value), path, labels)
    require_unique(index, pointer_to(*path))
    return _plain(dict(value.items()), path)


def _entries(frame: Any) -> Any:
    """Nullable columns would otherwise come out as objects, which cannot be packed."""
    if all(dtype.kind in "fiu" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float, na_value=np.nan)
    return frame.to_numpy()


def _matrix(values: Any, path: Path, labels: dict[str, list[str]]) -> Any:
    if values.size >= PACKED_FROM and values.dtype.kind in "fiu":
        packed = pybase64.b64encode_as_string(np.ascontiguousarray(values, "<f8").tobytes())
        return {"shape": list(values.shape), "base64": packed, **labels}
    rows = _plain(values.tolist(), path)
    return {"data": rows, **labels} if labels else rows


def _label(label: Any) -> str:
    return label.isoformat().removesuffix("T00:00:00") if isinstance(label, date) else str(label)
