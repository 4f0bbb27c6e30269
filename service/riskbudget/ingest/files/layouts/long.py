"""A long table: a row for each date and name, as databases give them. It is pivoted as it is read."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from riskbudget.core.arrays import Indices, Vector
from riskbudget.errors import InvalidInput, listed, quoted
from riskbudget.ingest import yields
from riskbudget.ingest.dates import DAY, wall_clock
from riskbudget.ingest.files import currencies, fields
from riskbudget.ingest.files.figures import PASS_OVER
from riskbudget.ingest.files.grid import (
    BLANKS,
    Cell,
    Grid,
    Options,
    cell_name,
    check_shape,
    refusal,
    text_at,
    text_of,
    trimmed,
)
from riskbudget.ingest.files.headers import Block, is_footer
from riskbudget.ingest.files.layouts import stacked
from riskbudget.ingest.files.layouts.bars import refuse_bars
from riskbudget.ingest.files.layouts.joined_names import are_joined
from riskbudget.ingest.files.layouts.long_columns import PERMANENT, TICKERS, Keys, value_column
from riskbudget.ingest.files.values import read_values
from riskbudget.ingest.matrices import Table
from riskbudget.ingest.zones import is_in_utc, on_local_days
from riskbudget.settings import OBJECT_WEIGHT, Limits

# CRSP's reasons for a missing return, as a workbook and a text file hold them.
CRSP_CODES = {
    "A", "B", "C", "D", "E",
    -66.0, -77.0, -88.0, -99.0,
    "-66", "-77", "-88", "-99",
    "-66.0", "-77.0", "-88.0", "-99.0",
}  # fmt: skip
KEEP_THE_CLOSE = "Keep only the rows of the close."


@dataclass
class _Records:
    """Each row of the file: its number, the positions of its date and its name, and its value."""

    dates: dict[Cell, int] = field(default_factory=dict)
    names: dict[Cell, int] = field(default_factory=dict)
    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    rows: "array[int]" = field(default_factory=lambda: array("q"))
    columns: "array[int]" = field(default_factory=lambda: array("q"))
    cells: list[Cell] = field(default_factory=list)
    # Where the names are permanent numbers: the latest ticker of each.
    tickers: dict[int, Cell] = field(default_factory=dict)
    # Where a column names each row's field: its texts, and each row's position among them.
    field_names: dict[Cell, int] = field(default_factory=dict)
    fields: "array[int]" = field(default_factory=lambda: array("q"))
    # Where a column gives currencies: each that occurs, with the position of its name.
    currencies: set[tuple[int, Cell]] = field(default_factory=set)


@dataclass(frozen=True)
class _Entries:
    """The records that are read. Each has its row's number in the file, its cell, and its place in the wide table."""

    numbers: Sequence[int]
    cells: list[Cell]
    rows: Indices
    columns: Indices
    # Of the wide table's rows and columns.
    labels: list[str]
    names: list[str]


def read(block: Block, keys: Keys, grid: Grid, options: Options, limits: Limits) -> Table:
    """The wide table, with dates and assets in order of first appearance, and NaN where the file has no row."""
    value_at = value_column(block, keys, grid, options)
    records = _gather(block, keys, value_at, grid, limits)
    entries = _entries(records, keys, grid, options)
    names = entries.names
    check_shape(len(entries.labels), len(names), options, limits)
    _refuse_blank_keys(entries, keys)
    # Under a heading such as Close, or beside a column of fields, the names can only be assets.
    may_be_fields = keys.field is None and not fields.is_series(text_of(block.columns[value_at][0]))
    if may_be_fields and (fields.are_quotes(names) or are_joined(names, options)):
        detail = f"{listed(names)} are fields of a quote, not assets. {KEEP_THE_CLOSE}"
        raise refusal(entries.numbers[0], keys.name, detail)

    values = _values(entries, block, value_at, grid, options)
    source = _pivot(entries, keys)
    numbers = entries.numbers
    first_rows = [numbers[at] for at in np.unique(entries.rows, return_index=True)[1]]

    def locate(row: int, column: int) -> str:
        if column < 0 or source[row, column] < 0:
            return "/" + cell_name(first_rows[row], keys.date)
        return "/" + cell_name(numbers[source[row, column]], value_at)

    tickers = [text_of(cell).strip(BLANKS) for _, cell in sorted(records.tickers.items())]
    if len(set(tickers) - {""}) == len(names) == len(tickers):  # Each permanent number has a ticker of its own.
        names = tickers
    # A source of -1 picks the NaN at the end.
    table = Table(np.append(values, np.nan)[source], entries.labels, names, locate, first_rows)
    if options.kind == "prices":
        heading = text_of(block.columns[value_at][0])
        grid.currencies |= zip(names, _currencies(records, entries, heading), strict=True)
        grid.warnings += yields.doubts([heading])
    if may_be_fields and options.kind == "prices" and fields.key(text_of(block.columns[keys.name][0])) not in TICKERS:
        refuse_bars(table, KEEP_THE_CLOSE)
    return table


def _entries(records: _Records, keys: Keys, grid: Grid, options: Options) -> _Entries:
    """Merge the spellings of each date and name, and keep the records of one field."""
    numbers = records.numbers
    cells = records.cells
    labels, rows = _merged(records.dates, records.rows)
    names, columns = _merged(records.names, records.columns)
    if keys.field is not None:
        field_names, field_of = _merged(records.field_names, records.fields)
        chosen = stacked.choose(field_names, grid, options)
        kept = np.flatnonzero(field_of == field_names.index(chosen))
        numbers = array("q", (numbers[at] for at in kept))
        cells = [cells[at] for at in kept]
        columns = columns[kept]
        used, rows = np.unique(rows[kept], return_inverse=True)
        labels = [labels[at] for at in used]
    labels, rows = _by_day(labels, rows, columns, options.date_order)
    return _Entries(numbers, cells, rows, columns, labels, names)


def _currencies(records: _Records, entries: _Entries, heading: str) -> list[set[str]]:
    """What marks each asset's prices: their `heading`, a column of currencies, or the numbers themselves."""
    of_all = currencies.in_heading(heading)
    marks = {name: set(of_all) for name in entries.names}
    if not of_all:  # Beside close_usd, the column tells where the asset is listed.
        spellings = list(records.names)
        for at, currency in records.currencies:
            marks[text_of(spellings[at])] |= currencies.in_column([currency])
    if currencies.in_figures(entries.cells):
        cells_of = defaultdict(list)
        for at, cell in zip(entries.columns.tolist(), entries.cells, strict=True):
            cells_of[entries.names[at]].append(cell)
        for name, cells in cells_of.items():
            marks[name] |= currencies.in_figures(cells)
    return list(marks.values())


def _refuse_blank_keys(entries: _Entries, keys: Keys) -> None:
    if "" in entries.labels:
        at = int((entries.rows == entries.labels.index("")).argmax())
        raise refusal(entries.numbers[at], keys.date, "The date is missing. Fill it in.")
    if "" in entries.names:
        at = int((entries.columns == entries.names.index("")).argmax())
        raise refusal(entries.numbers[at], keys.name, "The name is missing. Fill it in.")


def _values(entries: _Entries, block: Block, value_at: int, grid: Grid, options: Options) -> Vector:
    """Each entry's number, allowing for CRSP's conventions."""

    def refuse(at: int, detail: str) -> InvalidInput:
        return refusal(entries.numbers[at], value_at, detail.replace(PASS_OVER, ""))

    cells = entries.cells
    is_crsp = "permno" in (fields.key(text_of(column[0])) for column in block.columns.values())
    if is_crsp and options.kind == "returns":
        cells = ["" if cell in CRSP_CODES else cell for cell in cells]
    values = read_values(cells, refuse, grid, options)
    if is_crsp and options.kind == "prices":
        values = np.abs(values)  # CRSP marks the midpoint of bid and ask with a minus sign.
    return values


def _pivot(entries: _Entries, keys: Keys) -> NDArray[np.int32]:
    """For each date and name, the position of its entry, or -1. Two entries for one place are refused."""
    rows, columns = entries.rows, entries.columns
    positions = np.arange(len(rows))
    source = np.full((len(entries.labels), len(entries.names)), -1, dtype=np.int32)
    source[rows, columns] = positions
    overwritten = source[rows, columns] != positions
    if overwritten.any():
        earlier = int(overwritten.argmax())
        later = source[rows[earlier], columns[earlier]]
        name = entries.names[columns[earlier]]
        date = entries.labels[rows[earlier]]
        detail = f"{quoted(name)} already has a row for {quoted(date)}, row {entries.numbers[earlier]}."
        raise refusal(entries.numbers[later], keys.date, f"{detail} Keep one for each date and name.")
    return source


def _ticker_column(block: Block, name_at: int) -> int | None:
    """The column of tickers, if the assets are told apart by a permanent number."""
    header = block.headings[block.header_row]
    if fields.key(text_at(header, name_at)) not in PERMANENT:
        return None
    headings = {fields.key(text_of(cells[0])): at for at, cells in block.columns.items()}
    return next((headings[each] for each in TICKERS if each in headings), None)


def _gather(block: Block, keys: Keys, value_at: int, grid: Grid, limits: Limits) -> _Records:
    """One pass over the rows, which may be millions. Only an unusual row is trimmed and checked."""
    header = block.headings[block.header_row]
    date_at, name_at, field_at = keys
    ticker_at = _ticker_column(block, name_at)
    currency_at = next((at for at, cell in enumerate(header) if _heads_currencies(cell) and at != name_at), None)
    width = max(len(header), date_at + 1, name_at + 1, (field_at or 0) + 1)
    most = limits.max_values // OBJECT_WEIGHT
    records = _Records()
    dates, names, cells = records.dates, records.names, records.cells
    for number, row in _rows(block, grid):
        if len(row) != width or row[date_at] not in dates or row[name_at] not in names:
            row = trimmed(row)
            if not row:
                continue
            if row == header or is_footer(row, width):
                block.passed.append(number)
                continue
            if len(row) > width:
                raise refusal(number, width, "This value has no name above it. Quote numbers that hold the delimiter.")
            row += [""] * (width - len(row))
            # Spellings are merged later, so these counts only stop a file that is far too large.
            if len(dates) > 2 * limits.max_periods or len(names) > 2 * limits.max_assets:
                limits.check("max_periods", len(dates), "or more dates")
                limits.check("max_assets", len(names), "or more names")
        column = names.setdefault(row[name_at], len(names))
        value = row[value_at]
        records.numbers.append(number)
        records.rows.append(dates.setdefault(row[date_at], len(dates)))
        records.columns.append(column)
        cells.append(value.strip(BLANKS) if isinstance(value, str) else value)
        if field_at is not None:
            records.fields.append(records.field_names.setdefault(row[field_at], len(records.field_names)))
        if ticker_at is not None and row[ticker_at] != "":
            records.tickers[column] = row[ticker_at]
        if currency_at is not None:
            records.currencies.add((column, row[currency_at]))
        if len(cells) > most:
            limits.check("max_values", len(cells), "or more rows", fraction=OBJECT_WEIGHT)
    return records


def _heads_currencies(heading: Cell) -> bool:
    return currencies.COLUMN_HEADING.fullmatch(text_of(heading)) is not None


def _rows(block: Block, grid: Grid) -> Iterator[tuple[int, Sequence[Cell]]]:
    return chain(((number, grid.rows[number]) for number in block.row_numbers), grid.unread or ())


def _by_day(labels: list[str], rows: Indices, columns: Indices, date_order: str | None) -> tuple[list[str], Indices]:
    """Daily rows share a day whatever their time and zone, as when each exchange stamps its own midnight."""
    is_utc = all(map(is_in_utc, labels))
    if not (is_utc or any(":" in label for label in labels)):
        return labels, rows
    try:
        (seconds,) = wall_clock(labels, date_order).values()
    except (InvalidInput, ValueError):  # Dates that are faulty or ambiguous are dealt with as in any table.
        return labels, rows
    stamps = np.array(seconds)[rows]
    if is_utc:
        by_asset = np.argsort(columns, kind="stable")
        asset_starts = np.cumsum(np.bincount(columns))[:-1]
        for own in np.split(by_asset, asset_starts):
            stamps[own] = on_local_days(stamps[own])
    days, places = np.unique(stamps // DAY, return_inverse=True)
    if len(days) == len(labels) or len(np.unique(columns * len(days) + places)) < len(rows):
        return labels, rows
    return [str(day) for day in days.astype("datetime64[D]")], places


def _merged(spellings: dict[Cell, int], codes: "array[int]") -> tuple[list[str], Indices]:
    """The distinct texts in order of first appearance, and each record's position among them."""
    texts: dict[str, int] = {}
    positions = np.array([texts.setdefault(text_of(cell), len(texts)) for cell in spellings], dtype=np.intp)
    return list(texts), positions[np.frombuffer(codes, dtype=np.int64)]
