"""Every accepted spelling of a matrix, as one labelled array. Pointers in errors are relative to it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pybase64

from riskbudget.core.arrays import Matrix
from riskbudget.errors import InvalidInput, pointer_to, quoted, suggestion
from riskbudget.ingest.numbers import first_unusable, kind_of, read_vector, unusable

# Called with a matrix's rows and columns before it is allocated.
SizeCheck: TypeAlias = Callable[[int, int], None]
MATRIX_FORMS = "an array of rows, {shape, base64}, {columns, index, data} or {column: {row: value}}"


def _by_position(row: int, column: int) -> str:
    return pointer_to(row, column)


@dataclass(frozen=True)
class Table:
    """A matrix with the labels that it came with.

    `locate` gives an entry's place in what the caller sent. Column −1 is the row's label.
    """

    values: Matrix
    rows: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    locate: Callable[[int, int], str] = _by_position
    file_rows: Sequence[int] | None = None

    def row_number(self, row: int) -> int:
        """The number by which the caller knows a row: the file's own, if it came from one."""
        return row if self.file_rows is None else self.file_rows[row]


def read_matrix(value: Any, check_size: SizeCheck, *, square: bool = False, gaps: bool = False) -> Table:
    """A `square` matrix may come as its lower triangle. With `gaps`, entries may be missing."""
    if isinstance(value, Table):
        check_size(*value.values.shape)
        table = value
    elif not isinstance(value, dict):
        table = Table(_from_rows(value, check_size, square, gaps))
    elif value and all(isinstance(column, dict) for column in value.values()):
        table = _from_columns(value, check_size, gaps)
    else:
        table = _from_parts(value, check_size, square, gaps)
    rows, columns = table.values.shape
    if square and rows != columns:
        raise InvalidInput(f"The matrix must be square, but it has {rows} rows and {columns} columns.", "")
    at = first_unusable(table.values, gaps=gaps)
    if at >= 0:
        raise unusable(table.values.flat[at], table.locate(*divmod(at, columns)))
    return table


def require_unique(names: Sequence[str], pointer: str) -> None:
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        at = names.index(twice, names.index(twice) + 1)
        raise InvalidInput(f"{quoted(twice)} appears more than once. Make each name unique.", f"{pointer}/{at}")


def _from_rows(rows: Any, check_size: SizeCheck, square: bool, gaps: bool) -> Matrix:
    """From an array of rows, or of a square matrix's lower triangle."""
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        check_size(*rows.shape)
        return rows
    if not isinstance(rows, list) or not rows:
        found = "it is empty" if isinstance(rows, list) else f"found {kind_of(rows)}"
        raise InvalidInput(f"Expected a matrix, but {found}. Send {MATRIX_FORMS}.", "")
    for at, row in enumerate(rows):
        if not isinstance(row, list | np.ndarray) or not len(row):
            found = "it is empty" if isinstance(row, list) else f"found {kind_of(row)}"
            raise InvalidInput(f"Expected a row of numbers, but {found}.", pointer_to(at))
    triangle = square and len(rows[0]) == 1 and len(rows) > 1 and len(rows[1]) == 2
    width = len(rows) if square else len(rows[0])
    check_size(len(rows), width)
    for at, row in enumerate(rows):
        expected = at + 1 if triangle else width
        if len(row) != expected:
            rule = "In a lower triangle each row is one longer." if triangle else "Give every row the same length."
            raise InvalidInput(f"Row {at} has {len(row)} entries, but needs {expected}. {rule}", pointer_to(at))
    matrix = np.empty((len(rows), width))
    for at, row in enumerate(rows):
        try:
            matrix[at, : len(row)] = read_vector(row, gaps=gaps)
        except InvalidInput as error:
            raise error.under(pointer_to(at)) from None
        if triangle:
            matrix[:at, at] = matrix[at, :at]
    return matrix


def _from_columns(columns: dict[str, dict[str, Any]], check_size: SizeCheck, gaps: bool) -> Table:
    """From {column: {row: value}}, which pandas writes by default."""
    names = list(columns)
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    if not rows:
        raise InvalidInput("The matrix has no rows.", "")
    check_size(len(rows), len(names))
    matrix = np.empty((len(rows), len(names)))
    for at, (name, column) in enumerate(columns.items()):
        if len(column) < len(rows) and not gaps:
            lacking = next(row for row in rows if row not in column)
            raise InvalidInput(f"Column {quoted(name)} has no row {quoted(lacking)}. Add it.", pointer_to(name))
        try:
            matrix[:, at] = read_vector([column.get(row) for row in rows], rows, gaps=gaps)
        except InvalidInput as error:
            raise error.under(pointer_to(name)) from None
    return Table(matrix, rows, names, lambda row, column: pointer_to(names[column], rows[row]))


def _from_parts(parts: dict[str, Any], check_size: SizeCheck, square: bool, gaps: bool) -> Table:
    """From {shape, base64} or {columns, data}, with any labels."""
    packed = "base64" in parts or "shape" in parts
    needed = ("shape", "base64") if packed else ("data", "columns")
    known = (*needed, "columns", "index")
    for key in parts:
        if key not in known:
            hint = suggestion(key, known)
            raise InvalidInput(f"A matrix has no part {quoted(key)}.{hint} Send {MATRIX_FORMS}.", pointer_to(key))
    for key in needed:
        if key not in parts:
            raise InvalidInput(f"The matrix lacks {key}. Send {MATRIX_FORMS}.", pointer_to(key))
    if packed:
        matrix = _from_base64(parts["shape"], parts["base64"], check_size)
    else:
        try:
            matrix = _from_rows(parts["data"], check_size, square, gaps)
        except InvalidInput as error:
            raise error.under("/data") from None
    rows = _labels(parts, "index", matrix.shape[0])
    columns = _labels(parts, "columns", matrix.shape[1])

    def locate(row: int, column: int) -> str:
        if column < 0:
            return f"/index/{row}"
        return "/base64" if packed else pointer_to("data", row, column)

    return Table(matrix, rows, columns, locate)


def _from_base64(shape: Any, text: Any, check_size: SizeCheck) -> Matrix:
    if not (isinstance(shape, list) and len(shape) == 2 and all(type(n) is int and n > 0 for n in shape)):
        raise InvalidInput("shape must be [rows, columns], two positive whole numbers.", "/shape")
    check_size(*shape)
    try:
        raw = pybase64.b64decode(text, validate=True) if isinstance(text, str) else None
    except ValueError:
        raw = None
    if raw is None:
        raise InvalidInput("Expected standard base64 text, padded and without line breaks.", "/base64")
    size = 8 * shape[0] * shape[1]
    if len(raw) != size:
        raise InvalidInput(
            f"The data is {len(raw):,} bytes, but shape {shape} needs {size:,}. Send little-endian float64, "
            "row after row.",
            "/base64",
        )
    return np.frombuffer(raw, "<f8").reshape(shape)


def _labels(parts: dict[str, Any], key: str, size: int) -> list[str] | None:
    labels = parts.get(key)
    if labels is None:
        return None
    if not isinstance(labels, list) or not {str, int}.issuperset(map(type, labels)):
        raise InvalidInput(f"{key} must be an array of names or whole numbers.", f"/{key}")
    if len(labels) != size:
        raise InvalidInput(f"{key} has {len(labels)} labels, but the data needs {size}.", f"/{key}")
    names = [str(label) for label in labels]
    require_unique(names, f"/{key}")
    return names
