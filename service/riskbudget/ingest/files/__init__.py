"""CSV and xlsx files as people save them. What is ambiguous is refused, with the option that settles it.

A file is read in three steps. `text` or `workbook` gives a `Grid` of cells. `tables` and `headers` find the `Block` in
it: one header and the rows below. A module of `layouts` then reshapes the block to a column of numbers for each asset.
"""

from collections.abc import Callable

from riskbudget.errors import InvalidInput, UnsupportedMediaType
from riskbudget.ingest.files.figures import is_figure
from riskbudget.ingest.files.grid import Grid, IdleOption, Options
from riskbudget.ingest.files.layout import Sheet, lay_out, read_cells
from riskbudget.ingest.files.text import read_text
from riskbudget.settings import Limits

__all__ = ["Sheet", "lay_out", "open_grid", "read_file"]

OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or an encrypted workbook",
    b"PAR1\x15": "a Parquet file",
    b"ARROW1\0": "an Arrow or Feather file",
    b"%PDF-": "a PDF file",
    b"<?xml": "an XML file, whatever its name",
    b"<!DOCTYPE": "a web page, whatever its name",
    b"<html": "a web page, whatever its name",
}


def read_file(body: bytes, options: Options, limits: Limits, charset: str = "") -> Sheet:
    """The one table of prices, returns or covariances in a file. `charset` is what its Content-Type declares."""
    _refuse_idle_options(options, is_workbook=_is_workbook(body))
    grid = open_grid(body, options, limits, charset)
    first_row = next(iter(grid.rows.values()), [])
    if len(first_row) > 2 * limits.max_assets and all(map(is_figure, first_row[:100])):
        limits.check("max_assets", len(first_row), "columns of numbers")  # No header would make these few enough.
    read_cells(grid, options, limits)
    return lay_out(grid, options, limits)


def _refuse_idle_options(options: Options, *, is_workbook: bool) -> None:
    for_other_files = ("delimiter", "encoding") if is_workbook else ("sheet",)
    for name in for_other_files:
        if getattr(options, name) is not None:
            raise IdleOption.of(name, f"{name} has no effect on this kind of file. Drop it.")
    if options.kind == "covariance" and options.field is not None:
        raise InvalidInput("field has no effect on a covariance file. Drop it.", "/field")
    if options.kind != "returns" and options.unit == "percent":
        raise InvalidInput(f"unit is for returns, and has no effect on {options.kind}. Drop it.", "/unit")


def open_grid(
    body: bytes, options: Options, limits: Limits, charset: str = "", is_sought: Callable[[Grid], bool] | None = None
) -> Grid:
    """The file's cells, of which only the top rows are parsed so far. `is_sought` tells a workbook's sheets apart."""
    if _is_workbook(body):
        from riskbudget.ingest.files.workbook import read_workbook  # openpyxl is slow to load.

        return read_workbook(body, options, limits, is_sought)
    return read_text(body, options, limits, charset)


def _is_workbook(body: bytes) -> bool:
    """The file's first bytes say what it is, since names and content types are so often wrong."""
    for mark, what in OTHER_FORMATS.items():
        if body.startswith(mark):
            raise UnsupportedMediaType(f"This is {what}. Save it as plain xlsx or as CSV.")
    if body.startswith(b"\x1f\x8b"):
        raise UnsupportedMediaType("The file is compressed. Decompress it, or send it with Content-Encoding: gzip.")
    return body.startswith(b"PK\x03\x04")
