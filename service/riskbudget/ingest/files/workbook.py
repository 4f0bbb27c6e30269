"""An xlsx workbook's cells, within a bound on what the file may expand to."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from functools import partial
from itertools import islice
from typing import Any
from zipfile import ZipFile

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from riskbudget.errors import InvalidInput, MalformedBody, RiskBudgetError, UnsupportedMediaType, listed, one_of, quoted
from riskbudget.ingest.files.grid import TOP_ROWS, Cell, Grid, Options
from riskbudget.settings import Limits

# Zip archives that are no xlsx, by a member that only they have.
OTHER_ARCHIVES = {
    "META-INF/manifest.xml": "an OpenDocument (ods) file",
    "content.xml": "an OpenDocument (ods) file",
    "mimetype": "an OpenDocument (ods) file",
    "xl/workbook.bin": "a binary (xlsb) workbook",
    "Index/Document.iwa": "a Numbers file",
}
# A percent sign that scales the number, and is not quoted or escaped to be shown as text.
PERCENT_FORMAT = re.compile(r'(?<!["\\])%')


class _Worksheet(ReadOnlyWorksheet):
    def _get_size(self) -> None:
        """Some writers declare too few rows, which would cut the data short. Others none, which costs a full parse."""


def read_workbook(body: bytes, options: Options, limits: Limits, is_sought: Callable[[Grid], bool] | None) -> Grid:
    """The chosen sheet's grid. No sheet is parsed past its top rows yet."""
    with _reading():
        _check_archive(ZipFile(io.BytesIO(body)), limits)
        reader: Any = ExcelReader(io.BytesIO(body), read_only=True, data_only=True, keep_links=False)
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        apply_stylesheet(reader.archive, reader.wb)
        return _chosen_sheet(_sheets(reader, options, limits), is_sought)


@contextmanager
def _reading() -> Iterator[None]:
    """Silence openpyxl's warnings, and turn its errors into ours."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except RiskBudgetError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything from inside openpyxl.
        kind = type(error).__name__
        raise MalformedBody(f"The file is not a readable xlsx workbook ({kind}). Save it again, or as CSV.") from None


def _check_archive(archive: ZipFile, limits: Limits) -> None:
    # zipfile stops each member at its declared size, so a false declaration cannot pass this bound.
    limits.check("max_xlsx_bytes", sum(each.file_size for each in archive.infolist()), "bytes once unzipped")
    members = archive.namelist()
    for member, what in OTHER_ARCHIVES.items():
        if member in members and "xl/workbook.xml" not in members:
            raise UnsupportedMediaType(f"This is {what}. Save it as plain xlsx or as CSV.")
    if members and all(member.lower().endswith((".csv", ".txt")) for member in members):
        raise UnsupportedMediaType("This is a zip archive. Unzip it, and send what it holds.")


def _sheets(reader: Any, options: Options, limits: Limits) -> Iterator[Grid]:
    """The top rows of the sheet that `sheet` names, or else of each visible one."""
    name = options.sheet
    sheets = [(sheet, link.target) for sheet, link in reader.parser.find_sheets() if link.target in reader.valid_files]
    titles = [sheet.name for sheet, _ in sheets]
    if name is not None and name not in titles:
        raise InvalidInput(f"There is no sheet {quoted(name)}. There are {listed(titles)}.", "/sheet")
    for sheet, part in sheets:
        is_candidate = sheet.state == "visible" if name is None else sheet.name == name
        if is_candidate:
            grid = Grid(read_as={"sheet": sheet.name}, count_rows=partial(_count_rows, reader.archive, part))
            grid.read_top(_rows(_Worksheet(reader.wb, sheet.name, part, reader.shared_strings), options), limits)
            yield grid


def _chosen_sheet(sheets: Iterator[Grid], is_sought: Callable[[Grid], bool] | None) -> Grid:
    """The one sheet that is sought, or failing that, the one that holds numbers."""
    if is_sought is None:
        return _holding_numbers(sheets)
    grids = list(sheets)
    sought = list(filter(is_sought, grids))
    if not sought:
        return _holding_numbers(iter(grids))
    _refuse_several(sought)
    others = [grid.read_as["sheet"] for grid in grids if grid is not sought[0] and _holds_numbers(grid)]
    if others:
        detail = f"The sheet {quoted(sought[0].read_as['sheet'])} was read, and not {listed(others)}."
        sought[0].warn("text_ignored", detail)
    return sought[0]


def _holding_numbers(sheets: Iterator[Grid]) -> Grid:
    """If none does, the longest. No sheet is opened after a second that does."""
    tables: list[Grid] = []
    others: list[Grid] = []
    for grid in sheets:
        if _holds_numbers(grid):
            tables.append(grid)
        else:
            others.append(grid)
        _refuse_several(tables)
    return max(tables or others, key=lambda each: len(each.rows), default=Grid())


def _refuse_several(sheets: list[Grid]) -> None:
    if len(sheets) > 1:
        names = [each.read_as["sheet"] for each in sheets]
        detail = f"More than one sheet holds numbers: {listed(names)}. Set sheet to one."
        raise InvalidInput(detail, "/sheet", remedies=one_of("sheet", names))


def _count_rows(archive: ZipFile, part: str, _most: int) -> int:
    """Those that end in a value. A formula that shows nothing saves an empty one."""
    with _reading():
        xml = archive.read(part)
    return xml.count(b"</v></c></row>") - xml.count(b"<v></v></c></row>")


def _holds_numbers(grid: Grid) -> bool:
    """Enough to be a table, and not a cover page with a date and a version."""
    numeric = (any(isinstance(cell, float) or cell[-1:].isdigit() for cell in row) for row in grid.rows.values())
    return 2 * sum(numeric) > max(len(grid.rows), 3)


def _rows(sheet: Any, options: Options) -> Iterator[list[Cell]]:
    is_percent = options.unit == "percent"
    rows = sheet.iter_rows(values_only=not is_percent)
    read = _with_percent_sign if is_percent else _cell
    while True:
        with _reading():
            batch = [list(map(read, row)) for row in islice(rows, TOP_ROWS)]
        if not batch:
            return
        yield from batch


def _with_percent_sign(cell: Any) -> Cell:
    """A cell that is formatted as a percentage holds a fraction, which must not be divided again."""
    value = _cell(cell.value)
    if isinstance(value, float) and PERCENT_FORMAT.search(cell.number_format):
        return f"{100 * value:.15e}%"
    return value


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    return float(value) if type(value) in (int, float) else str(value)
