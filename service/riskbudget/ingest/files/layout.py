"""Finding the table in a grid: its header, its rows, and its numbers."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from riskbudget.core.arrays import Matrix
from riskbudget.errors import InvalidInput, Notice, quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.columns import Columns, take_labels
from riskbudget.ingest.files.figures import MISSING, is_figure, read_figures
from riskbudget.ingest.files.grid import Cell, Grid, Options, cell_name, refusal, row_limit, text_of
from riskbudget.ingest.matrices import Table
from riskbudget.settings import OBJECT_WEIGHT, Limits

QUOTE_FIELDS = {"open", "high", "low", "close"}


@dataclass(frozen=True)
class Sheet:
    table: Table
    read_as: dict[str, str]
    warnings: list[Notice]


def lay_out(grid: Grid, options: Options, limits: Limits) -> Sheet:
    header_row = _header_row(grid, options.header_row)
    header, body = grid.rows[header_row], _body(grid, header_row, chosen=options.header_row is not None)
    width, numbers = max(len(header), *map(len, body.values())), list(body)
    limits.check("max_values", width * len(body), "cells", fraction=OBJECT_WEIGHT)
    limits.check(row_limit(options), len(body), "rows")
    padded = [[*row, *[""] * (width - len(row))] for row in (header, *body.values())]
    columns = {at: cells for at, cells in enumerate(zip(*padded, strict=True)) if any(cell != "" for cell in cells)}

    label_at, labels = take_labels(columns, options, header_row) or (0, None)
    limits.check("max_assets", len(columns), "columns")
    names, places = _names(columns, header_row, numbers), list(columns)

    def refuse(at: int, detail: str) -> InvalidInput:
        return refusal(numbers[at // len(places)], places[at % len(places)], detail)

    def locate(row: int, column: int) -> str:
        return "/" + cell_name(numbers[row], label_at if column < 0 else places[column])

    cells = [row[at] for row in padded[1:] for at in places]
    # A comma-separated file with decimal commas would have had to quote them.
    prefer_point = grid.read_as.get("delimiter") == "comma"
    values, mark = read_figures(cells, options.decimal, refuse, prefer_point=prefer_point)
    matrix = np.reshape(values, (len(numbers), len(places)))
    if options.kind == "covariance":
        for at, label in enumerate(labels or ()):
            if label not in names or label in (labels or ())[:at]:
                fault = "appears twice" if label in names else "names no column"
                raise refusal(numbers[at], label_at, f"The row label {quoted(label)} {fault}. Correct it.")
        if labels in (None, names):
            _mirror(matrix)
        if len(matrix) == len(names) and np.isnan(matrix).any():
            raise refuse(int(np.isnan(matrix).argmax()), "The value is missing. Fill it in.")
    read_as = {**grid.read_as, "header_row": str(header_row), "decimal": mark}
    return Sheet(Table(matrix, labels, names, locate, numbers), read_as, grid.warnings)


def _header_row(grid: Grid, chosen: int | None) -> int:
    """The first row that is as wide as the table and can name its columns. Titles and notes are narrower."""
    if not grid.rows:
        raise InvalidInput("The file is empty. Send a header of asset names, then rows of numbers.", "")
    if chosen is not None:
        if chosen not in grid.rows:
            raise InvalidInput(f"Row {chosen} is empty. Set header_row to the row of names.", "/header_row")
        return chosen
    widths = Counter(len(row) for row in grid.rows.values())
    width, numbers = max(widths, key=lambda each: (widths[each], each)), list(grid.rows)
    for number, following in zip(numbers, [*numbers[1:], None], strict=True):
        row, below = grid.rows[number], grid.rows.get(following or 0, [""])
        filled = [cell for cell in row if cell != ""]
        is_wide = len(row) >= width and (len(filled) > 1 or width <= len(row) - len(filled) + 1)
        if _holds_data(filled, below) or (is_wide and all(map(is_figure, row))):
            detail = "The numbers start here with no full row of asset names above them."
            raise refusal(number, 0, f"{detail} Add one, or set header_row or delimiter.")
        if grid.read_as.get("delimiter") == "space" and len(row) == width - 1 == len(below) - 1:
            row.insert(0, "")  # R's write.table leaves out the corner cell.
            return number
        # A row that repeats one word, such as Close, above a row of other text, names the field.
        names_a_field = len(row) > 2 and len(set(row[1:])) == 1 and len(below) >= width and _is_text(below)
        if is_wide and not _is_note(row) and not names_a_field:
            return number
    return numbers[0]


def _holds_data(filled: list[Cell], below: list[Cell]) -> bool:
    """Tickers can be whole numbers, but then the cell before them is no date or period."""
    first, values = text_of(filled[0]), [text_of(cell) for cell in filled[1:]]
    stems = [re.fullmatch(r"(\D{1,12})\d+", text) for text in (first, text_of(below[0]))]
    is_label = is_date(first) or bool(stems[0] and stems[1] and stems[0][1] == stems[1][1])
    figures = [value for value in values if is_figure(value)]
    if not figures or not all(is_figure(value) or MISSING.fullmatch(value) for value in values):
        return False
    return is_label or not all(map(str.isdigit, figures))


def _is_text(row: list[Cell]) -> bool:
    texts = list(map(text_of, row))
    return not any(is_figure(text) or is_date(text) for text in texts) and not all(map(MISSING.fullmatch, texts))


def _is_note(row: list[Cell]) -> bool:
    return str(row[0]).startswith(("# ", "//"))


def _body(grid: Grid, header_row: int, *, chosen: bool) -> dict[int, list[Cell]]:
    header, passed = grid.rows[header_row], []
    body = {number: row for number, row in grid.rows.items() if number > header_row}
    for number, row in body.items():
        # Units, or a field such as PX_LAST. Other text here could be the real names, so that takes header_row.
        is_subheading = chosen or (len(header) > 1 and len(set(row[1:])) <= 1)
        if not (is_subheading and _is_text(row)) or re.search(r"\d$", text_of(row[0])):
            break
        passed.append(number)
    for number, row in reversed(body.items()):
        first = next(text_of(cell) for cell in row if cell != "")
        is_footer = sum(cell != "" for cell in row) == 1 and len(first.split()) > 1 and len(header) > 1
        if not ((is_footer or _is_note(row)) and _is_text([first])):
            break
        passed.append(number)
    for number in sorted(set(passed)):
        del body[number]
    if not body:
        raise refusal(header_row, 0, "No rows follow this header. Add the numbers, or set header_row or delimiter.")
    if passed:
        rows = ", ".join(map(str, sorted(passed)[:10]))
        grid.warnings.append(Notice("text_ignored", f"Rows that hold only text were passed over: {rows}."))
    return body


def _names(columns: Columns, header_row: int, numbers: list[int]) -> list[str]:
    if not columns:
        raise refusal(header_row, 0, "The file has no column of numbers. Add one, or set delimiter.")
    names: dict[str, int] = {}
    for at, cells in columns.items():
        name = text_of(cells[0])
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
        names[name] = at
    if QUOTE_FIELDS.issubset(map(str.lower, names)):
        detail = "Open, High, Low and Close are one asset's quotes, not assets. Send one column for each asset"
        raise refusal(header_row, min(columns), f"{detail}, or set ignore_columns.")
    return list(names)


def _mirror(matrix: Matrix) -> None:
    """A covariance is often saved as one triangle."""
    if matrix.shape[0] == matrix.shape[1]:
        upper = np.triu(np.ones(matrix.shape, dtype=bool), 1)
        for half in (upper, upper.T):
            if np.isnan(matrix[half]).all():
                matrix[half] = matrix.T[half]
