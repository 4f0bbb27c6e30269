"""Finding the table in a grid: its header, its column of dates or labels, and its numbers."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from riskbudget.core.arrays import Matrix
from riskbudget.errors import InvalidInput, Notice, quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.figures import MISSING, is_figure, read_figures
from riskbudget.ingest.files.grid import Cell, Grid, Options, cell_name, refusal
from riskbudget.ingest.matrices import Table
from riskbudget.settings import Limits

LABEL_HEADING = re.compile(
    r"|unnamed: \d+|(trade|as ?of)?[ _]?dates?|datetime|timestamp|time|period|day|week|month|year|datum|fecha|data",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sheet:
    table: Table
    read_as: dict[str, str]
    warnings: list[Notice]


def lay_out(grid: Grid, options: Options, limits: Limits) -> Sheet:
    header_row = _header_row(grid, options.header_row)
    header, body = grid.rows[header_row], _body(grid, header_row)
    width = max(len(header), *map(len, body.values()))
    limits.check("max_values", width * len(body), "cells", fraction=5)
    numbers = list(body)
    padded = [[*row, *[""] * (width - len(row))] for row in (header, *body.values())]
    columns = {at: cells for at, cells in enumerate(zip(*padded, strict=True)) if any(cell != "" for cell in cells)}

    for name in filter(None, map(str.strip, (options.ignore_columns or "").split(","))):
        kept = {at: cells for at, cells in columns.items() if _text(cells[0]) != name}
        if not 0 < len(kept) < len(columns):
            fault = f"There is no column {quoted(name)}" if kept else "No column is left"
            raise InvalidInput(f"{fault}. Correct ignore_columns.", "/ignore_columns")
        columns = kept
    label_at = _label_column(columns, options, header_row)
    labels = None if label_at is None else [_text(cell) for cell in columns.pop(label_at)[1:]]
    names = _names(columns, header_row, numbers, options.kind)
    places = list(columns)

    def refuse(at: int, detail: str) -> InvalidInput:
        return refusal(numbers[at // len(places)], places[at % len(places)], detail)

    cells = [row[at] for row in padded[1:] for at in places]
    # A comma-separated file with decimal commas would have had to quote them.
    prefer_point = grid.read_as.get("delimiter") == "comma"
    values, mark = read_figures(cells, options.decimal, refuse, prefer_point=prefer_point)
    matrix = np.reshape(values, (len(numbers), len(places)))
    if options.kind == "covariance":
        for at, label in enumerate(labels or ()):
            if label not in names or label in (labels or ())[:at]:
                fault = "appears twice" if label in names else "names no column"
                raise refusal(numbers[at], label_at or 0, f"The row label {quoted(label)} {fault}. Correct it.")
        if labels in (None, names):
            _mirror(matrix)
        if len(matrix) == len(names) and np.isnan(matrix).any():
            raise refuse(int(np.isnan(matrix).argmax()), "The value is missing. Fill it in.")

    def locate(row: int, column: int) -> str:
        return "/" + cell_name(numbers[row], (label_at or 0) if column < 0 else places[column])

    read_as = {**grid.read_as, "header_row": str(header_row), "decimal": mark}
    return Sheet(Table(matrix, labels, names, locate, numbers), read_as, grid.warnings)


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    # ="007" and '007 are how spreadsheets keep text from turning into numbers.
    return unicodedata.normalize("NFC", re.sub(r'^="(.*)"$|^\'(?=[\d=+@-])', r"\1", cell))


def _header_row(grid: Grid, chosen: int | None) -> int:
    """The first row that is as wide as the table; titles and notes above it are narrower."""
    if not grid.rows:
        raise InvalidInput("The file is empty. Send a header of asset names, then rows of numbers.", "")
    if chosen is not None:
        if chosen not in grid.rows:
            raise InvalidInput(f"Row {chosen} is empty. Set header_row to the row of names.", "/header_row")
        return chosen
    widths = Counter(len(row) for row in grid.rows.values())
    width = max(widths, key=lambda each: (widths[each], each))
    for number, row in grid.rows.items():
        filled = [cell for cell in row if cell != ""]
        start = len(row) - len(filled) + 1
        has_date = isinstance(filled[0], str) and is_date(filled[0])
        is_data = len(filled) > 1 and is_figure(filled[-1]) and (has_date or not _text(filled[-1]).isdigit())
        if is_data or (len(row) >= width and (len(filled) > 1 or width <= start) and not _is_note(row)):
            if is_data or all(map(is_figure, row)):
                raise refusal(
                    number,
                    0,
                    "The numbers start here with no full row of asset names above them. Add one, or set header_row "
                    "or delimiter.",
                )
            return number
    return next(iter(grid.rows))


def _is_note(row: list[Cell]) -> bool:
    return str(row[0]).startswith(("# ", "//"))


def _body(grid: Grid, header_row: int) -> dict[int, list[Cell]]:
    header = grid.rows[header_row]
    body = {number: row for number, row in grid.rows.items() if number > header_row}
    for number in reversed(list(body)):
        row = body[number]
        first = next(str(cell) for cell in row if cell != "")
        is_footer = sum(cell != "" for cell in row) == 1 and len(first.split()) > 1 and len(header) > 1
        if not (is_footer or _is_note(row)) or is_date(first) or is_figure(first) or MISSING.fullmatch(first):
            break
        del body[number]
        grid.warnings.append(Notice("footer_ignored", f"Row {number} holds only text, and was passed over."))
    if not body:
        raise refusal(header_row, 0, "No rows follow this header. Add the numbers, or set header_row or delimiter.")
    return body


def _label_column(columns: dict[int, tuple[Cell, ...]], options: Options, header_row: int) -> int | None:
    first = next(iter(columns))
    if options.row_labels is not None:
        return first if options.row_labels else None
    if options.kind == "covariance":
        headings = {cells[0] for cells in columns.values()}
        for at, cells in columns.items():
            if not is_figure(cells[1]) and cells[1] != "" and headings.issuperset(cells[1:]):
                return at
        return first if len(columns) >= len(columns[first]) or not is_figure(columns[first][1]) else None
    for at, cells in columns.items():
        if isinstance(cells[1], str) and not is_figure(cells[1]) and is_date(cells[1]):
            heading, *counts = map(_text, columns[first])
            if at != first and LABEL_HEADING.fullmatch(heading) and all(map(str.isdigit, counts)):
                del columns[first]  # The row numbers that pandas and R write beside the dates.
            return at
    heading, *texts = map(_text, columns[first])
    if LABEL_HEADING.fullmatch(heading):
        whole = all(re.fullmatch(r"-?\d+|\d{5}\.\d+|", text) for text in texts)
        # DAY and TIME are tickers too.
        if whole or not heading or not all(map(is_figure, texts)) or not heading.isupper():
            return first
    if not any(map(is_figure, texts)) and not all(map(MISSING.fullmatch, texts)):
        return first
    if all(re.fullmatch(r"\d{1,19}", text, re.ASCII) for text in texts):
        if all(len(text) == 8 and is_date(text) for text in texts):
            return first
        steps, least = {int(b) - int(a) for a, b in pairwise(texts)}, min(map(int, texts))
        counting = steps in ({1}, {-1}) and (least <= 1 or 1900 <= least <= 2100)
        if counting or (least > 20_000 and steps and (min(steps) > 0 or max(steps) < 0)):
            detail = f"Column {quoted(heading)} may hold periods or an asset. Set row_labels=true or row_labels=false."
            raise refusal(header_row, first, detail)
    return None


def _names(columns: dict[int, tuple[Cell, ...]], header_row: int, numbers: list[int], kind: str) -> list[str]:
    if not columns:
        raise refusal(header_row, 0, "The file has no column of numbers. Add one, or set delimiter.")
    names: dict[str, None] = {}
    for at, cells in columns.items():
        name = _text(cells[0])
        if not name:
            row = numbers[next(index for index, cell in enumerate(cells[1:]) if cell != "")]
            raise refusal(
                row,
                at,
                f"This value has no name above it in row {header_row}. Name its column, quote numbers that hold "
                "the delimiter, or set header_row or delimiter.",
            )
        if name in names:
            raise refusal(header_row, at, f"The name {quoted(name)} appears twice. Rename one, or set header_row.")
        names[name] = None
    return list(names)


def _mirror(matrix: Matrix) -> None:
    """A covariance is often saved as one triangle."""
    if matrix.shape[0] == matrix.shape[1]:
        upper = np.triu(np.ones(matrix.shape, dtype=bool), 1)
        for half in (upper, upper.T):
            if np.isnan(matrix[half]).all():
                matrix[half] = matrix.T[half]
