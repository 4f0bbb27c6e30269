"""From a grid of cells to one table: find the block, recognise its layout, and reshape it."""

from contextlib import suppress
from dataclasses import dataclass, field

from riskbudget.errors import InvalidInput, Notice, one_of
from riskbudget.ingest.files import currencies
from riskbudget.ingest.files.columns import refuse_split_dates
from riskbudget.ingest.files.grid import LABEL_COLUMNS, Grid, Options, Rows, text_of, trimmed
from riskbudget.ingest.files.headers import Block, find_block
from riskbudget.ingest.files.layouts import covariance, joined_names, long, long_columns, paired, stacked, wide
from riskbudget.ingest.files.tables import chosen_table, split_tables
from riskbudget.ingest.files.values import without_assets, without_empty_columns
from riskbudget.ingest.matrices import Table
from riskbudget.settings import Limits

# The most columns that a vendor gives one asset.
MOST_FIELDS = 16
# This many columns past the limit on assets show whether a file has too many.
SPARE_COLUMNS = 100


@dataclass(frozen=True)
class Sheet:
    """A table of numbers, and in `read_as` what was chosen in reading it, such as the delimiter."""

    table: Table
    read_as: dict[str, str]
    warnings: list[Notice]
    # What each asset's prices are marked with.
    currencies: dict[str, set[str]] = field(default_factory=dict)


def read_cells(grid: Grid, options: Options, limits: Limits) -> None:
    """Read below the file's top, unless that shows a long table, whose many rows are pivoted as they come."""
    width = max(map(len, grid.rows.values()), default=0)
    if width > MOST_FIELDS * (limits.max_assets + LABEL_COLUMNS):
        limits.check("max_assets", width, "columns")
    edge = limits.max_assets + SPARE_COLUMNS
    top = _left_of(grid.rows, edge) if width > edge else grid.rows
    with suppress(InvalidInput):  # Only the whole file can show whether this is a fault.
        tables = split_tables(top)
        block = find_block(tables[chosen_table(tables, options)], grid, options, limits)
        if long_columns.recognise(block, options, is_partial=grid.unread is not None):
            if len(tables) == 1:
                return
        elif width > limits.max_assets + LABEL_COLUMNS:
            headings = [text_of(cells[0]) for cells in block.columns.values()]
            if joined_names.count_assets(headings, options) > limits.max_assets + LABEL_COLUMNS:
                limits.check("max_assets", width, "columns")
    grid.read_rest(limits)


def _left_of(rows: Rows, edge: int) -> Rows:
    cut = {number: trimmed(row[:edge]) for number, row in rows.items()}
    return {number: row for number, row in cut.items() if row}


def lay_out(grid: Grid, options: Options, limits: Limits) -> Sheet:
    """The grid's table, with a column for each asset, and warnings of what was passed over."""
    block = find_block(_one_table(grid, options), grid, options, limits)
    grid.read_as["header_row"] = str(block.header_row)
    refuse_split_dates(block.columns, block.header_row)
    table = _read_layout(block, grid, options, limits)
    if block.passed:
        rows = ", ".join(map(str, block.passed[:10]))
        grid.warn("text_ignored", f"Rows that hold only text were passed over: {rows}.")
    if block.ignored_assets:
        table = without_assets(table, block.ignored_assets)
    if options.missing != "refuse":
        table = without_empty_columns(table, grid)
    mixture = currencies.doubts(grid.currencies, table.columns or ())
    return Sheet(table, grid.read_as, grid.warnings + mixture, grid.currencies)


def _read_layout(block: Block, grid: Grid, options: Options, limits: Limits) -> Table:
    """The first layout that recognises the block reads it."""
    if options.kind == "covariance":
        return covariance.read(block, grid, options, limits)
    keys = long_columns.recognise(block, options, is_partial=grid.unread is not None)
    if keys is not None:
        return long.read(block, keys, grid, options, limits)
    field_at = stacked.field_column(block, options, alone=True)
    if field_at is not None:
        return stacked.read(block, field_at, grid, options, limits)
    parts = paired.recognise(block, options)
    if parts:
        return paired.read(parts, grid, options, limits)
    return wide.read(block, grid, options, limits)


def _one_table(grid: Grid, options: Options) -> Rows:
    tables = split_tables(grid.rows)
    at = chosen_table(tables, options)
    rows = tables[at]
    if len(tables) > 1:
        grid.read_as["table"] = str(at + 1)
        if options.table is None and at + 1 < len(tables):
            detail = f"The file has {len(tables)} tables. Only rows {min(rows)} to {max(rows)} were read."
            grid.warn("table_chosen", f"{detail} Set table={at + 2} for the next.", one_of("table", [at + 2]))
    return rows
