"""A long table: a row for each date and name, as databases give them. It is pivoted as it is read."""

from array import array
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Indices
from riskbudget.errors import InvalidInput, listed, quoted
from riskbudget.ingest.dates import DAY, wall_clock
from riskbudget.ingest.files import fields
from riskbudget.ingest.files.columns import NO_HEADING, holds_dates, label_column
from riskbudget.ingest.files.figures import PASS_OVER, is_figure, is_word
from riskbudget.ingest.files.grid import BLANKS, Cell, Grid, Options, cell_name, check_shape, refusal, text_of, trimmed
from riskbudget.ingest.files.headers import Block, is_footer
from riskbudget.ingest.files.layouts import quotes, stacked
from riskbudget.ingest.files.layouts.bars import refuse_bars
from riskbudget.ingest.files.values import read_values
from riskbudget.ingest.matrices import Table
from riskbudget.ingest.zones import is_in_utc, on_local_days
from riskbudget.settings import OBJECT_WEIGHT, Limits

# Headings of the column that tells the assets apart, best first. A permanent number outlasts a change of ticker.
PERMANENT = ["permno", "gvkey"]
TICKERS = ["ticker", "symbol", "tic", "tickers", "symbols", "ric", "tscode", "sym"]
NAMES = """instrument security asset stock fund isin cusip sedol code name company companyname comnam securityid
    assetid stockid securitiescode secid seriesid series variable id"""
RANK = {name: rank for rank, name in enumerate(PERMANENT + TICKERS + NAMES.split())}
# CRSP's reasons for a missing return.
CRSP_CODES = {
    "A",
    "B",
    "C",
    "D",
    "E",
    -66.0,
    -77.0,
    -88.0,
    -99.0,
    *(f"-{n}{n}{end}" for n in "6789" for end in ("", ".0")),
}
# The rows that are looked at to tell what a column holds.
SAMPLE = 200
KEEP_THE_CLOSE = "Keep only the rows of the close."


class Keys(NamedTuple):
    date: int
    name: int
    field: int | None = None


def recognise(block: Block, options: Options, *, is_partial: bool) -> Keys | None:
    """`is_partial` says that the block is only the table's top, where one name may fill every row."""
    if options.kind == "covariance" or options.row_labels is False or len(block.columns) < 3:
        return None
    ranks = {at: RANK.get(fields.key(text_of(cells[0])), len(RANK)) for at, cells in block.columns.items()}
    unnamed = {at: cells for at, cells in block.columns.items() if ranks[at] == len(RANK)}
    dated = next((at for at, cells in unnamed.items() if holds_dates(cells)), None)
    if (date_at := label_column(unnamed, options) if dated is None else dated) is None:
        return None
    candidates = sorted(ranks.keys() - {date_at}, key=lambda at: (ranks[at], at))
    dates = block.columns[date_at][1:]
    if (field_at := stacked.field_column(block, options, alone=False)) is not None:
        slots = list(zip(dates, block.columns[field_at][1:], strict=True))
        others = [at for at in candidates if at != field_at]
        if (name_at := _name_column(block, others, slots, is_partial=is_partial)) is not None:
            return Keys(date_at, name_at, field_at)
        if stacked.field_column(block, options, alone=True) is not None:
            return None
    name_at = _name_column(block, candidates, dates, is_partial=is_partial)
    return None if name_at is None else Keys(date_at, name_at)


def _name_column(block: Block, candidates: list[int], dates: Sequence[Hashable], *, is_partial: bool) -> int | None:
    dates_repeat = len(set(dates)) <= 0.9 * len(dates)  # A few repeats are slips in a wide table.
    for at in candidates:
        if _tells_apart(block.columns[at], dates, dates_repeat=dates_repeat, is_partial=is_partial):
            return at
    return None


def _tells_apart(column: Sequence[Cell], dates: Sequence[Hashable], *, dates_repeat: bool, is_partial: bool) -> bool:
    """Whether a column names each row's asset. One of numbers may instead be an asset, even if it is headed Fund."""
    heading, first, names = text_of(column[0]), column[1], column[1:]
    word = fields.key(heading)
    is_text, is_code = is_word(first) and not fields.is_field(heading), text_of(first).isdigit()
    if not (is_text or is_code or (word in RANK and dates_repeat)):
        return False
    count = len(set(names))
    names_repeat = 2 * count <= len(names)
    if word in RANK and is_text:
        return names_repeat or dates_repeat
    if word in RANK:
        is_one_code = count == 1 and (word in PERMANENT + TICKERS or (is_partial and word.endswith(("id", "code"))))
        return is_one_code or (names_repeat and dates_repeat)
    if "" in names:
        return False
    if dates_repeat:
        return names_repeat and len(set(zip(dates, names, strict=True))) == len(dates)
    return is_partial and is_text and count == 1


@dataclass
class _Records:
    """Each row of the file: its number, the positions of its date and its name, and its value."""

    dates: dict[Cell, int] = field(default_factory=dict)
    names: dict[Cell, int] = field(default_factory=dict)
    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    rows: "array[int]" = field(default_factory=lambda: array("q"))
    columns: "array[int]" = field(default_factory=lambda: array("q"))
    cells: list[Cell] = field(default_factory=list)
    tickers: dict[int, Cell] = field(default_factory=dict)
    # Where a column names each row's field: its texts, and each row's position among them.
    field_names: dict[Cell, int] = field(default_factory=dict)
    fields: "array[int]" = field(default_factory=lambda: array("q"))


def read(block: Block, keys: Keys, grid: Grid, options: Options, limits: Limits) -> Table:
    value_at = _value_column(block, keys, grid, options)
    records = _gather(block, keys, value_at, grid, limits)
    numbers, cells = records.numbers, records.cells
    labels, rows = _merged(records.dates, records.rows)
    names, columns = _merged(records.names, records.columns)
    if keys.field is not None:
        named, which = _merged(records.field_names, records.fields)
        kept = np.flatnonzero(which == named.index(stacked.choose(named, grid, options)))
        numbers, cells = array("q", (numbers[at] for at in kept)), [cells[at] for at in kept]
        used, rows = np.unique(rows[kept], return_inverse=True)
        labels, columns = [labels[at] for at in used], columns[kept]
    labels, rows = _by_day(labels, rows, columns, options.date_order)
    check_shape(len(labels), len(names), options, limits)
    for texts, codes, at, what in ((labels, rows, keys.date, "date"), (names, columns, keys.name, "name")):
        if "" in texts:
            raise refusal(numbers[int((codes == texts.index("")).argmax())], at, f"The {what} is missing. Fill it in.")
    # Under a heading such as Close, or beside a column of fields, the names can only be assets.
    may_be_fields = keys.field is None and not fields.is_series(text_of(block.columns[value_at][0]))
    if may_be_fields and (fields.are_quotes(names) or quotes.are_joined(names, options)):
        detail = f"{listed(names)} are fields of a quote, not assets. {KEEP_THE_CLOSE}"
        raise refusal(numbers[0], keys.name, detail)

    def refuse(at: int, detail: str) -> InvalidInput:
        return refusal(numbers[at], value_at, detail.replace(PASS_OVER, ""))

    is_crsp = "permno" in (fields.key(text_of(cells[0])) for cells in block.columns.values())
    if is_crsp and options.kind == "returns":
        cells = ["" if cell in CRSP_CODES else cell for cell in cells]
    values = read_values(cells, refuse, grid, options)
    if is_crsp and options.kind == "prices":
        values = np.abs(values)  # CRSP marks the midpoint of bid and ask with a minus sign.

    source = np.full((len(labels), len(names)), -1, dtype=np.int32)
    source[rows, columns] = order = np.arange(len(values))
    if (overwritten := source[rows, columns] != order).any():
        at = int(overwritten.argmax())
        detail = f"{quoted(names[columns[at]])} already has a row for {quoted(labels[rows[at]])}, row {numbers[at]}."
        raise refusal(numbers[source[rows[at], columns[at]]], keys.date, f"{detail} Keep one for each date and name.")
    first_rows = [numbers[at] for at in np.unique(rows, return_index=True)[1]]

    def locate(row: int, column: int) -> str:
        if column < 0 or source[row, column] < 0:
            return "/" + cell_name(first_rows[row], keys.date)
        return "/" + cell_name(numbers[source[row, column]], value_at)

    tickers = [text_of(cell).strip(BLANKS) for _, cell in sorted(records.tickers.items())]
    names = tickers if len(set(tickers) - {""}) == len(names) == len(tickers) else names
    table = Table(np.append(values, np.nan)[source], labels, names, locate, first_rows)
    if may_be_fields and options.kind == "prices" and fields.key(text_of(block.columns[keys.name][0])) not in TICKERS:
        refuse_bars(table, KEEP_THE_CLOSE)
    return table


def _value_column(block: Block, keys: Keys, grid: Grid, options: Options) -> int:
    others = {at: text_of(cells[0]) for at, cells in block.columns.items() if at not in keys}
    others = {at: heading for at, heading in others.items() if not NO_HEADING.fullmatch(heading)}
    numeric = {
        at: heading
        for at, heading in others.items()
        if any(map(is_figure, block.columns[at][1:SAMPLE])) and fields.key(heading) not in RANK
    }
    usable = {at: heading for at, heading in others.items() if at in numeric or fields.is_field(heading, options.field)}
    if not usable:
        raise refusal(block.header_row, keys.name, "The rows have a date and a name, but no number. Add a column.")
    if keys.field is not None:
        if len(numeric) > 1:
            detail = f"Each row names its field, but has the values {listed(list(numeric.values()))}."
            raise InvalidInput(f"{detail} Name all but one in ignore_columns.", "/ignore_columns")
        return next(iter(numeric or usable))
    places, headings = list(usable), list(usable.values())
    if len(places) == 1 and options.field is None and not fields.is_field(headings[0]):
        return places[0]
    if options.field is None and not any(map(fields.is_field, headings)):
        name = quoted(text_of(block.columns[keys.name][0]))
        raise InvalidInput(
            f"The file has a row for each date and {name}, and the values {listed(headings)}. Set field to the one "
            f"that holds {options.kind}. If each of them is an asset, name {name} in ignore_columns.",
            "/field",
        )
    ranked = [places[each] for each in fields.preferred(headings, options)]
    best = next((at for at in ranked if at in numeric), ranked[0])
    fields.report_choice(grid, options, [usable[best]], headings)
    return best


def _gather(block: Block, keys: Keys, value_at: int, grid: Grid, limits: Limits) -> _Records:
    records, header = _Records(), block.headings[block.header_row]
    width, (date_at, name_at, field_at), most = len(header), keys, limits.max_values // OBJECT_WEIGHT
    headings = {fields.key(text_of(cells[0])): at for at, cells in block.columns.items()}
    is_numbered = fields.key(text_of(header[name_at])) in PERMANENT if name_at < width else False
    ticker_at = next((headings[each] for each in TICKERS if each in headings), None) if is_numbered else None
    width = max(width, date_at + 1, name_at + 1, (field_at or 0) + 1)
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
        column, value = names.setdefault(row[name_at], len(names)), row[value_at]
        records.numbers.append(number)
        records.rows.append(dates.setdefault(row[date_at], len(dates)))
        records.columns.append(column)
        cells.append(value.strip(BLANKS) if isinstance(value, str) else value)
        if field_at is not None:
            records.fields.append(records.field_names.setdefault(row[field_at], len(records.field_names)))
        if ticker_at is not None and row[ticker_at] != "":
            records.tickers[column] = row[ticker_at]
        if len(cells) > most:
            limits.check("max_values", len(cells), "or more rows", fraction=OBJECT_WEIGHT)
    return records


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
        for own in np.split(np.argsort(columns, kind="stable"), np.cumsum(np.bincount(columns))[:-1]):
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
