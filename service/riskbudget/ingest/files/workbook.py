"""An xlsx workbook's cells, within a bound on what the file may expand to."""

import io
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time
from functools import partial
from typing import Any

import openpyxl

from riskbudget.errors import InvalidInput, MalformedBody, RiskBudgetError, listed, quoted
from riskbudget.ingest.files.archive import NUMBER_CELL, Archive, cells_in
from riskbudget.ingest.files.grid import Cell, Grid, Options, check_height, check_width
from riskbudget.ingest.files.sizes import check_by_ends, rows_to_count
from riskbudget.settings import Limits


def read_workbook(body: bytes, options: Options, limits: Limits) -> Grid:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _check_sizes(Archive(body, limits), options, limits)
            return _chosen_sheet(_open(body), options.sheet, limits)
    except RiskBudgetError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything from inside openpyxl.
        kind = type(error).__name__
        raise MalformedBody(f"The file is not a readable xlsx workbook ({kind}). Save it again, or as CSV.") from None


def _open(body: bytes) -> Any:
    return openpyxl.load_workbook(io.BytesIO(body), read_only=True, data_only=True, keep_links=False)


def _check_sizes(archive: Archive, options: Options, limits: Limits) -> None:
    for part, sheet in archive.sheets.items():
        if _is_wanted(sheet.name, sheet.state, options.sheet):
            rows = archive.rows(part, rows_to_count(limits))
            widths = list(map(cells_in, rows))
            check_width(max(widths, default=0), limits)
            check_height(sum(map(bool, widths)), limits)
            widths = [width if NUMBER_CELL.search(row) else 0 for row, width in zip(rows, widths, strict=True)]
            check_by_ends(rows, widths, partial(_parse_excerpt, archive, part, limits), options, limits)


def _parse_excerpt(archive: Archive, part: str, limits: Limits, rows: list[bytes]) -> Grid:
    try:
        return Grid().fill(_rows(_open(archive.excerpt(part, rows)).worksheets[0]), limits)
    except Exception:  # XML that is spelt unusually may not survive the cut, and is left to the full reading.
        return Grid()


def _is_wanted(title: str, state: str | None, name: str | None) -> bool:
    return state == "visible" if name is None else title == name


def _chosen_sheet(book: Any, name: str | None, limits: Limits) -> Grid:
    if name is not None and name not in book.sheetnames:
        raise InvalidInput(f"There is no sheet {quoted(name)}. There are {listed(book.sheetnames)}.", "/sheet")
    tables: list[Grid] = []
    others: list[Grid] = []
    for sheet in book.worksheets:
        if _is_wanted(sheet.title, sheet.sheet_state, name):
            grid = Grid(read_as={"sheet": sheet.title}).fill(_rows(sheet), limits)
            (tables if _holds_numbers(grid) else others).append(grid)
            if len(tables) > 1:
                names = listed([each.read_as["sheet"] for each in tables])
                raise InvalidInput(f"More than one sheet holds numbers: {names}. Set sheet to one.", "/sheet")
    return max(tables or others, key=lambda each: len(each.rows), default=Grid())


def _holds_numbers(grid: Grid) -> bool:
    """Enough to be a table, and not a cover page with a date and a version."""
    numeric = (any(isinstance(cell, float) or cell[-1:].isdigit() for cell in row) for row in grid.rows.values())
    return 2 * sum(numeric) > max(len(grid.rows), 3)


def _rows(sheet: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # Some writers declare too few rows, which would silently cut the data short.
    for row in sheet.iter_rows(values_only=True):
        yield [_cell(value) for value in row]


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    return float(value) if type(value) in (int, float) else str(value)
