"""Telling apart the tables of a file that has several, one below another."""

import re

from riskbudget.errors import InvalidInput
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.columns import DATE_WORD
from riskbudget.ingest.files.fields import NAMES, key
from riskbudget.ingest.files.figures import MISSING, is_figure, is_word
from riskbudget.ingest.files.grid import Cell, Options, Rows, text_of

NUMBERED = re.compile(r"(?P<stem>\D{1,12})\d+")


def split_tables(rows: Rows) -> list[Rows]:
    """A table ends where its numbers give way to a new header, and more numbers follow that."""
    tables: list[Rows] = [{}]
    header: list[Cell] = []
    held: Rows = {}  # The text since the last row of numbers.
    has_data = False
    previous = 0
    for number, row in rows.items():
        if not has_data:
            tables[-1][number] = row
            has_data = holds_data(row, rows.get(number + 1, [""]))
            if not has_data:
                header = row
        elif row == header and _heads_a_long_table(row):
            pass  # Long files that were put end to end make one table, since each row names its asset.
        elif row == header or _is_heading(row, is_apart=bool(held) or number > previous + 1):
            held[number] = row
        else:
            if any(len(each) > 1 for each in held.values()) and any(map(is_figure, row)):
                tables.append({})
                header = held[previous]
            tables[-1] |= {**held, number: row}
            held = {}
        previous = number
    tables[-1] |= held
    return tables


def chosen_table(tables: list[Rows], options: Options) -> int:
    """The position of the table that `table` or `header_row` points to, or else of the first."""
    holder = next((at for at, rows in enumerate(tables) if options.header_row in rows), None)
    if options.table is None:
        return holder or 0
    if options.table > len(tables):
        raise InvalidInput(f"There is no table {options.table}: the file has {len(tables)}. Correct table.", "/table")
    if holder not in (None, options.table - 1):
        raise InvalidInput(f"Row {options.header_row} is not in table {options.table}. Drop one option.", "/table")
    return options.table - 1


def holds_data(row: list[Cell], below: list[Cell]) -> bool:
    """Whether a row is data. A header's tickers can be whole numbers, but the cell before them is then no period."""
    first, *values = (text_of(cell) for cell in row if cell != "")
    figures = [value for value in values if is_figure(value)]
    if figures and is_date(first):
        return True
    if not figures or not all(is_figure(value) or MISSING.fullmatch(value) or is_date(value) for value in values):
        return False
    if not all(map(str.isdigit, figures)):
        return True
    is_period = _are_numbered_alike(first, text_of(below[0])) or is_date(values[0])
    return is_period and not (row[0] == "" and is_word(first))


def _are_numbered_alike(label: str, following: str) -> bool:
    """As t1 and t2 are."""
    first = NUMBERED.fullmatch(label)
    second = NUMBERED.fullmatch(following)
    return first is not None and second is not None and first["stem"] == second["stem"]


def _heads_a_long_table(row: list[Cell]) -> bool:
    texts = list(map(text_of, row))
    return any(NAMES.fullmatch(key(text)) for text in texts) and any(DATE_WORD.fullmatch(key(text)) for text in texts)


def _is_heading(row: list[Cell], *, is_apart: bool) -> bool:
    """A title, or a header that stands apart from the numbers above it."""
    if len(row) == 1:
        return (is_apart or " " in str(row[0])) and is_word(row[0])
    if not is_apart or not (row[0] == "" or is_word(row[0])):
        return False
    if row[0] == "":  # Portfolios may be named Low, 2, 3, 4 and High.
        return is_word(row[1]) and all(text_of(cell).isdigit() or not is_figure(cell) for cell in row)
    return not any(map(is_figure, row)) and any(map(is_word, row[1:]))
