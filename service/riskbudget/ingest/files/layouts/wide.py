"""The plain layout: a row for each period and a column for each asset, or several if they are quotes."""

import numpy as np

from riskbudget.errors import InvalidInput, quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files import currencies
from riskbudget.ingest.files.columns import Columns, check_the_rest, label_column
from riskbudget.ingest.files.fields import RETURN_INDEX, is_series
from riskbudget.ingest.files.figures import is_word
from riskbudget.ingest.files.grid import Grid, Options, cell_name, check_shape, refusal, text_at, text_of
from riskbudget.ingest.files.headers import Block
from riskbudget.ingest.files.layouts import quotes
from riskbudget.ingest.files.layouts.bars import refuse_bars
from riskbudget.ingest.files.values import read_values
from riskbudget.ingest.matrices import Table
from riskbudget.settings import Limits


def read(block: Block, grid: Grid, options: Options, limits: Limits) -> Table:
    """A series for each column, or for each asset's columns if they are quotes."""
    columns = dict(block.columns)
    label_at = label_column(columns, options)
    fields = quotes.recognise(block, label_at, options)
    # Quotes leave their other columns unread, but one of those may be all that dates the rows.
    if columns and options.row_labels is None and (fields is None or label_at is None):
        check_the_rest(columns, label_at, block.header_row)
    if fields is not None:
        series = quotes.pick(block, fields, label_at, grid, options)
        return tabulate(block, series, label_at, grid, options, limits)
    series = {at: cells for at, cells in columns.items() if at != label_at}
    table = tabulate(block, series, label_at, grid, options, limits)
    if table.rows and is_word(table.rows[0]) and table.rows[0].isalpha() and all(map(is_date, table.columns or ())):
        detail = "The dates run across the top, with a row for each asset. Transpose the table."
        raise refusal(block.header_row, min(series), detail)
    if options.kind == "prices":
        refuse_bars(table)
        headings = (text_of(cell) for row in block.headings.values() for cell in row)
        index = next(filter(None, map(RETURN_INDEX.search, headings)), None)
        if index:
            grid.read_as["field"] = index[0]  # No price to trade at.
    return table


def tabulate_all(block: Block, grid: Grid, options: Options, limits: Limits) -> Table:
    """Every column as a series, except the one that labels the rows."""
    label_at = label_column(block.columns, options)
    series = {at: cells for at, cells in block.columns.items() if at != label_at}
    return tabulate(block, series, label_at, grid, options, limits)


def tabulate(
    block: Block, series: Columns, label_at: int | None, grid: Grid, options: Options, limits: Limits
) -> Table:
    """These columns as numbers, in a table that can point back to the cell of each."""
    numbers = block.row_numbers
    places = list(series)
    check_shape(len(numbers), len(places), options, limits)
    names = _names(series, block.header_row, numbers)

    def refuse(at: int, detail: str) -> InvalidInput:
        return refusal(numbers[at // len(places)], places[at % len(places)], detail)

    def locate(row: int, column: int) -> str:
        place = places[column] if column >= 0 else (label_at or 0)
        return "/" + cell_name(numbers[row], place)

    _, *body = zip(*series.values(), strict=True)
    cells = [cell for row in body for cell in row]
    values = np.reshape(read_values(cells, refuse, grid, options), (len(numbers), len(places)))
    labels = None if label_at is None else [text_of(cell) for cell in block.columns[label_at][1:]]
    if options.kind == "prices":
        grid.currencies |= _currencies(block, series, label_at)
    return Table(values, labels, names, locate, numbers)


def _currencies(block: Block, series: Columns, label_at: int | None) -> dict[str, set[str]]:
    """What marks each series: its numbers, the text above it, a title, or a column of currencies."""
    shared: set[str] = set()
    for row in block.headings.values():
        if len(row) == 1:
            shared |= currencies.in_name(text_of(row[0]))
    for at, cells in block.columns.items():
        if at not in series and at != label_at and currencies.COLUMN_HEADING.fullmatch(text_of(cells[0])):
            shared |= currencies.in_column(cells[1:])
    marks = {}
    for at, cells in series.items():
        name = text_of(cells[0])
        own = currencies.in_figures(cells[1:]) | currencies.in_name(name)
        for row in block.headings.values():
            text = text_at(row, at)
            # An asset may be called EUR or GBP/USD. Only a field or a unit ends in its prices' currency.
            if is_series(text):
                own |= currencies.in_heading(text)
            elif text != name:
                own |= currencies.in_name(text)
            unit = currencies.named(text)
            if unit is not None and text != name:
                own.add(unit)
        marks[name] = own | shared
    return marks


def _names(columns: Columns, header_row: int, numbers: list[int]) -> list[str]:
    """The columns' headings, each of which must be there, and differ from the others."""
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
            raise refusal(
                header_row,
                at,
                f"The name {quoted(name)} appears twice. Rename one if they are two assets, set field if they are "
                "fields of a quote, or set header_row.",
            )
        names[name] = at
    return list(names)
