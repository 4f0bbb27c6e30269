"""An xlsx workbook's cells, within a bound on what the file may expand to."""

import io
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time
from typing import Any

import openpyxl
from openpyxl.reader.excel import ExcelReader

from riskbudget.errors import InvalidInput, MalformedBody, RiskBudgetError, listed, quoted
from riskbudget.ingest.files.grid import Cell, Grid, Options, check_height, check_width, rows_to_count
from riskbudget.settings import Limits


def read_workbook(body: bytes, options: Options, limits: Limits) -> Grid:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _check_sizes(body, options.sheet, limits)
            book = openpyxl.load_workbook(io.BytesIO(body), read_only=True, data_only=True, keep_links=False)
            return _chosen_sheet(book, options.sheet, limits)
    except RiskBudgetError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything from inside openpyxl.
        kind = type(error).__name__
        raise MalformedBody(f"The file is not a readable xlsx workbook ({kind}). Save it again, or as CSV.") from None


def _check_sizes(body: bytes, name: str | None, limits: Limits) -> None:
    """Count bytes, rows and columns in the raw archive, since openpyxl takes seconds to parse as far as a limit."""
    reader: Any = ExcelReader(io.BytesIO(body), read_only=True, keep_links=False)
    # zipfile stops each member at its declared size, so a false declaration cannot pass this bound.
    limits.check("max_xlsx_bytes", sum(each.file_size for each in reader.archive.infolist()), "bytes once unzipped")
    reader.read_manifest()
    reader.read_workbook()
    for sheet, part in reader.parser.find_sheets():
        if _is_wanted(sheet.name, sheet.state, name) and part.target in reader.valid_files:
            height = 0
            for row in reader.archive.read(part.target).split(b"</row>", rows_to_count(limits))[:-1]:
                # A formula that shows nothing saves an empty value, and its cell does not count.
                width = row.count(b"</v>") - row.count(b"<v></v>") + row.count(b"</t></is>") - row.count(b"></t></is>")
                check_width(width, limits)
                height += width > 0
            check_height(height, limits)


def _is_wanted(title: str, state: str, name: str | None) -> bool:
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
