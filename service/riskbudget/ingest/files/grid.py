"""A file's cells, before anything is known of their meaning."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Protocol, TypeAlias

from riskbudget.core.lazy import cached_property
from riskbudget.errors import InvalidInput, Notice, Remedy
from riskbudget.settings import OBJECT_WEIGHT, Limits

# Text is trimmed, so an empty cell is "". Only a workbook has cells that are already numbers.
Cell: TypeAlias = str | float
# By their number in the file, which starts at 1.
Rows: TypeAlias = dict[int, list[Cell]]

BLANKS = " \t\r\n\u00a0\u202f\u2009\u200b\u200e\u200f\u3000\ufeff\x1a"
# Enough of a file's top to show its layout, and little enough to parse at once.
TOP_ROWS = 30
TOP_CELLS = 20_000
# Of a very wide file, the header and a few rows have to do.
WIDE_TOP_ROWS = 5
WIDE_TOP_CELLS = 100_000
# Room for what counts against no limit: titles and notes, and columns of labels.
TITLE_ROWS = 50
LABEL_COLUMNS = 4
DECIMAL_COMMA = re.compile(r"[+-]?[\d.]+,\d\d? ?[%KMB]?")


class Options(Protocol):
    """How the caller wants a file read. None leaves the choice to the reader."""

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
    @property
    def field(self) -> str | None: ...
    @property
    def table(self) -> int | None: ...
    @property
    def unit(self) -> str: ...
    @property
    def missing(self) -> str: ...
    @property
    def date_order(self) -> str | None: ...
    @property
    def resample(self) -> str | None: ...


class ForTrading:
    """Marks options under which the plain close is read before the adjusted one."""


class IdleOption(InvalidInput):
    """An option that does not concern this file, though it may concern another that is sent with it."""

    option = ""
    # The part of the option's value that is idle, if not all of it is.
    part: str | None = None

    @classmethod
    def of(cls, option: str, detail: str, part: str | None = None) -> "IdleOption":
        error = cls(detail, f"/{option}")
        error.option = option
        error.part = part
        return error


@dataclass
class Grid:
    """The rows that hold anything, by their number in the file, without their trailing empty cells.

    At first only the top is read, and the rest waits in `unread`. Before it is parsed, `raw_cells` and
    `count_rows`, which may stop at the count that it is given, tell whether it is far too large.
    """

    rows: Rows = field(default_factory=dict)
    read_as: dict[str, str] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    # What each asset's prices are marked with.
    currencies: dict[str, set[str]] = field(default_factory=dict)
    unread: Iterator[tuple[int, Sequence[Cell]]] | None = None
    raw_cells: int = 0
    count_rows: Callable[[int], int] = lambda _: 0
    cells: int = 0

    def read_top(self, rows: Iterator[Sequence[Cell]], limits: Limits) -> "Grid":
        """Parse enough rows to show the layout, and keep the others for later."""
        self.unread = enumerate(rows, 1)
        for number, raw in self.unread:
            self._add(number, raw, limits)
            if len(self.rows) >= TOP_ROWS and self.cells >= min(TOP_CELLS, limits.max_values // (2 * OBJECT_WEIGHT)):
                return self
            if len(self.rows) >= WIDE_TOP_ROWS and self.cells >= WIDE_TOP_CELLS:
                return self
        self.unread = None
        return self

    def read_rest(self, limits: Limits) -> None:
        """Only a file far past a limit is refused here. The exact counts are checked on the table."""
        limits.check("max_values", self.raw_cells, "or more cells", fraction=OBJECT_WEIGHT - 1)
        most = 2 * max(limits.max_periods, limits.max_assets) + TITLE_ROWS
        rows = self.count_rows(most + 1)
        if rows > most:
            limits.check("max_periods", rows, "or more rows")
        for number, raw in self.unread or ():
            self._add(number, raw, limits)
            if len(self.rows) > most:
                limits.check("max_periods", len(self.rows), "or more rows")
        self.unread = None

    def _add(self, number: int, raw: Sequence[Cell], limits: Limits) -> None:
        self.cells += len(raw) + 1
        limits.check("max_values", self.cells, "or more cells", fraction=OBJECT_WEIGHT)
        row = trimmed(raw)
        if row:
            self.rows[number] = row

    @cached_property
    def suggests_point(self) -> bool:
        """A comma-separated file seldom has decimal commas, which need quotes. An unread column may show some."""
        top = (cell for row in islice(self.rows.values(), TOP_ROWS) for cell in row if isinstance(cell, str))
        return self.read_as.get("delimiter") == "comma" and not any(map(DECIMAL_COMMA.fullmatch, top))

    def warn(self, code: str, detail: str, remedies: Sequence[Remedy] = ()) -> None:
        """Add a warning, unless it has been given already."""
        notice = Notice(code, detail, remedies=tuple(remedies))
        if notice not in self.warnings:
            self.warnings.append(notice)


def trimmed(raw: Sequence[Cell]) -> list[Cell]:
    """A row without the blanks around its cells, or the empty cells at its end."""
    row = [cell.strip(BLANKS) if isinstance(cell, str) else cell for cell in raw]
    while row and row[-1] == "":
        row.pop()
    return row


def text_at(row: Sequence[Cell], column: int) -> str:
    return text_of(row[column]) if column < len(row) else ""


def text_of(cell: Cell) -> str:
    """A cell as a name or a label, spelled one way whichever program saved it."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if cell.isascii() and not cell.startswith(("=", "'")):
        return cell
    # ="007" and '007 are how spreadsheets keep text from turning into numbers.
    return unicodedata.normalize("NFC", re.sub(r'^="(.*)"$|^\'(?=[\d=+@-])', r"\1", cell))


def check_shape(rows: int, columns: int, options: Options, limits: Limits) -> None:
    """The limits on a table of numbers, whatever layout it comes from."""
    limits.check("max_assets" if options.kind == "covariance" else "max_periods", rows, "rows")
    limits.check("max_assets", columns, "assets")
    limits.check("max_values", rows * columns, "values")


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet shows it, from a 1-based row and a 0-based column."""
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"{letters}{row}"


def refusal(row: int, column: int, detail: str, remedies: Sequence[Remedy] = ()) -> InvalidInput:
    """An error that points to a cell."""
    return InvalidInput(detail, "/" + cell_name(row, column), remedies=remedies)
