"""A file's cells, before anything is known of their meaning."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

from riskbudget.errors import InvalidInput, Notice
from riskbudget.settings import OBJECT_WEIGHT, Limits

# Text is trimmed, so an empty cell is "". Only a workbook has cells that are already numbers.
Cell: TypeAlias = str | float
BLANKS = " \t\r\n\u00a0\u202f\u2009\u200b\u200e\u200f\u3000\ufeff\x1a"
TITLE_ROWS, LABEL_COLUMNS = 20, 4


class Options(Protocol):
    @property
    def kind(self) -> str: ...
    @property
    def decimal(self) -> str | None: ...
    @property
    def delimiter(self) -> str | None: ...
    @property
    def encoding(self) -> str | None: ...
    @property
    def sheet(self) -> str | None: ...
    @property
    def header_row(self) -> int | None: ...
    @property
    def row_labels(self) -> bool | None: ...
    @property
    def ignore_columns(self) -> str | None: ...


@dataclass
class Grid:
    """The rows that hold anything, by their number in the file, without their trailing empty cells."""

    rows: dict[int, list[Cell]] = field(default_factory=dict)
    read_as: dict[str, str] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    def fill(self, rows: Iterable[Iterable[Cell]], limits: Limits) -> "Grid":
        cells = 0
        for number, raw in enumerate(rows, 1):
            row = [cell.strip(BLANKS) if isinstance(cell, str) else cell for cell in raw]
            cells += len(row) + 1
            limits.check("max_values", cells, "or more cells", fraction=OBJECT_WEIGHT)
            while row and row[-1] == "":
                row.pop()
            if row:
                self.rows[number] = row
                check_width(len(row), limits)
                check_height(len(self.rows), limits)
        return self


def text_of(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    # ="007" and '007 are how spreadsheets keep text from turning into numbers.
    return unicodedata.normalize("NFC", re.sub(r'^="(.*)"$|^\'(?=[\d=+@-])', r"\1", cell))


def row_limit(options: Options) -> str:
    """The setting that bounds a table's rows."""
    return "max_assets" if options.kind == "covariance" else "max_periods"


def check_height(rows: int, limits: Limits) -> None:
    """An early refusal, with room for titles. The exact count is checked on the table."""
    if rows > max(limits.max_periods, limits.max_assets) + TITLE_ROWS:
        limits.check("max_periods", rows, "or more rows")


def check_width(columns: int, limits: Limits) -> None:
    """An early refusal, with room for labels."""
    if columns > limits.max_assets + LABEL_COLUMNS:
        limits.check("max_assets", columns, "columns")


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet shows it, from a 1-based row and a 0-based column."""
    letters = ""
    while column >= 0:
        column, letter = column // 26 - 1, column % 26
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def refusal(row: int, column: int, detail: str) -> InvalidInput:
    return InvalidInput(detail, "/" + cell_name(row, column))
