"""Which of a table's columns labels its rows. A date or a row number must never pass for an asset."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

from riskbudget.errors import listed, one_of, quoted
from riskbudget.ingest.dates import COMPACT, is_compact_date, is_date
from riskbudget.ingest.files.figures import MISSING, figure, is_figure
from riskbudget.ingest.files.grid import Cell, Options, refusal, text_of

# By position in the file; each column's heading comes first.
Columns: TypeAlias = dict[int, tuple[Cell, ...]]

DATE_HEADING = re.compile(
    r"(trade|as ?of)?[ _]?dates?|datetime|timestamp|time|period|day|week|month|year|datum|fecha|data", re.IGNORECASE
)
# Headings that are no tickers, with the suffix that pandas and R give to repeats.
DATE_WORD = re.compile(r"(\w+[ _])?(dates?|datum|fecha|timestamp|datetime)([._ ]*\d+)?", re.IGNORECASE)
# Spreadsheets count days from 1900. This one is in 1927.
FIRST_SERIAL = 10_000
MONTH = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])|(0?[1-9]|1[0-2])\.(19[5-9]|20[0-4])\d")
# An empty heading, or what pandas and R put in its place.
NO_HEADING = re.compile(r"|unnamed: \d+|\.\.\.\d+", re.IGNORECASE)

YEAR_HEADING = re.compile(r"(f|fiscal ?|cal)?(year|yr|yyyy)|jahr|année|año|anno|ano|jaar", re.IGNORECASE)
PART_HEADING = re.compile(r"month|mon|mth|mm|quarter|qtr|week|day|dd|monat|mois|m[eê]se?|maand|tag", re.IGNORECASE)


def without_ignored(columns: Columns, options: Options) -> tuple[Columns, list[str]]:
    """The columns that are left, and the names that head none."""
    names = list(filter(None, map(str.strip, (options.ignore_columns or "").split(","))))
    headings = {at: text_of(cells[0]) for at, cells in columns.items()}
    kept = {at: cells for at, cells in columns.items() if headings[at] not in names}
    return kept, [name for name in names if name not in headings.values()]


def refuse_split_dates(columns: Columns, header_row: int) -> None:
    """Beside a column of years, the months would pass for the names of a long table."""
    years = [at for at, cells in columns.items() if YEAR_HEADING.fullmatch(text_of(cells[0]))]
    parts = [at for at, cells in columns.items() if PART_HEADING.fullmatch(text_of(cells[0]))]
    if not (years and parts) or any(map(holds_dates, columns.values())):
        return
    entries = columns[years[0]][1:]
    if len(set(entries)) < len(entries):  # A yearly table may have a ticker such as MON.
        headings = listed([text_of(columns[at][0]) for at in (*years, *parts)])
        detail = f"The date is split over the columns {headings}. Make them one, such as 2024-01 or 2024-01-31."
        raise refusal(header_row, years[0], detail)


def label_column(columns: Columns, options: Options) -> int | None:
    """The position of the column of dates, or of a covariance's names. None if there is none."""
    if not columns:
        return None
    if options.row_labels is not None:
        return next(iter(columns)) if options.row_labels else None
    return _column_of_names(columns) if options.kind == "covariance" else _column_of_dates(columns)


def holds_dates(cells: Sequence[Cell]) -> bool:
    """Whether a column is surely one of dates, by its first entry or by its heading."""
    first = next((cell for cell in cells[1:] if cell != ""), "")
    if not is_figure(first):
        return is_date(text_of(first))
    heading = text_of(cells[0])
    entries = [cell for cell in cells[1:] if cell != ""]
    if all(is_compact_date(text_of(cell)) for cell in entries):
        return True
    if len(entries) > 3 and all(COMPACT.fullmatch(text_of(cell)) for cell in entries):
        return True
    # Serial days and epoch seconds. A fund may be called Target Date, but its price is neither so large nor so orderly.
    if not (NO_HEADING.fullmatch(heading) or DATE_WORD.match(heading)):
        return False
    column = [heading, *entries]
    return _steps_one_way(column) and all(value >= FIRST_SERIAL and value.is_integer() for value in _values(column))


def _column_of_names(columns: Columns) -> int | None:
    """The column that repeats the headings. Or else the first, if it is text or one too many for a square."""
    first = next(iter(columns))
    headings = {cells[0] for cells in columns.values()}
    for at, cells in columns.items():
        if not is_figure(cells[1]) and cells[1] != "" and headings.issuperset(cells[1:]):
            return at
    return first if len(columns) >= len(columns[first]) or not is_figure(columns[first][1]) else None


def _column_of_dates(columns: Columns) -> int | None:
    """The column that holds dates, or is headed like one. Or else the first, if it is text or has no heading."""
    dated = [at for at, cells in columns.items() if not is_figure(cells[1]) and is_date(text_of(cells[1]))]
    if dated:  # A column that repeats one date says when the file was made.
        return next((at for at in dated if len(set(columns[at][1:])) > 1), dated[0])
    for at, cells in columns.items():
        heading = text_of(cells[0])
        # DAY and TIME are tickers too.
        if DATE_HEADING.fullmatch(heading) and (not heading.isupper() or heading == "DATE" or _steps_one_way(cells)):
            return at
        if all(is_compact_date(text_of(cell)) for cell in cells[1:]):
            return at
    first = next(iter(columns))
    heading, *texts = map(text_of, columns[first])
    is_text = not any(map(is_figure, texts)) and not all(map(MISSING.fullmatch, texts))
    return first if is_text or NO_HEADING.fullmatch(heading) else None


def check_the_rest(columns: Columns, labels_at: int | None, header_row: int) -> None:
    """Remove unnamed row numbers, and refuse any other column that may count periods."""
    first = next(iter(columns))
    for at, cells in list(columns.items()):
        if at == labels_at:
            continue
        heading = text_of(cells[0])
        if at == first and NO_HEADING.fullmatch(heading) and all(text_of(cell).isdigit() for cell in cells[1:]):
            del columns[at]  # The row numbers that pandas and R write beside the dates.
        elif _may_count_periods(cells, is_first=at == first):
            raise refusal(
                header_row,
                at,
                f"Column {quoted(heading)} may count periods, or may be an asset. Name it in ignore_columns, or say "
                "with row_labels=true or row_labels=false whether the first column labels the rows.",
                one_of("row_labels", ("true", "false")),
            )


def _may_count_periods(cells: Sequence[Cell], *, is_first: bool) -> bool:
    if (is_first or len(cells) > 8) and _counts(cells):
        return True
    heading = text_of(cells[0])
    if DATE_HEADING.fullmatch(heading) and not heading.isupper():
        return True
    if len(cells) > 4 and all(MONTH.fullmatch(text_of(cell)) for cell in cells[1:]):
        return True
    return is_first and _steps_one_way(cells) and _is_calendar(cells)


def _values(cells: Sequence[Cell]) -> list[float]:
    """A column's numbers, or none if it holds any text."""
    values = []
    for cell in cells[1:]:
        value = figure(cell, "point")
        if value is None:
            value = figure(cell, "comma")
        if value is None:
            return []
        values.append(value)
    return values


def _counts(cells: Sequence[Cell]) -> bool:
    """0, 1, 2, … or 1, 2, 3, …, either way round."""
    ends = {text_of(cells[1]), text_of(cells[-1])}
    return bool(ends & {"0", "1"}) and {b - a for a, b in pairwise(_values(cells))} in ({1}, {-1})


def _steps_one_way(cells: Sequence[Cell]) -> bool:
    steps = [b - a for a, b in pairwise(_values(cells))]
    return bool(steps) and (all(step > 0 for step in steps) or all(step < 0 for step in steps))


def _is_calendar(cells: Sequence[Cell]) -> bool:
    """Years, serial days and epoch seconds are all large. A short run of prices may rise by chance."""
    values = _values(cells)
    return min(values) >= 1900 and (len(values) >= 8 or all(value.is_integer() for value in values))
