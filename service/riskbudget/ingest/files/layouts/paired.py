"""Several columns of dates, each beside its own series, as a sheet of download formulas has them."""

import re
from dataclasses import replace
from itertools import pairwise

from riskbudget.errors import quoted
from riskbudget.ingest.files.calendars import check_calendars
from riskbudget.ingest.files.columns import DATE_WORD, NO_HEADING, holds_dates
from riskbudget.ingest.files.figures import MISSING, is_figure
from riskbudget.ingest.files.grid import Grid, Options, check_shape, refusal, text_of
from riskbudget.ingest.files.headers import Block
from riskbudget.ingest.files.join import join_on_dates
from riskbudget.ingest.files.layouts import wide
from riskbudget.ingest.matrices import Table
from riskbudget.settings import Limits

# When a bar ends, or reaches its high. Such a column starts no series of its own.
WITHIN_A_BAR = re.compile(r"(close|high|low)[ _]?time|time[ _]?(close|high|low)", re.IGNORECASE)


def recognise(block: Block, options: Options) -> list[Block]:
    """A block for each column of dates, with that column first."""
    places = list(block.columns)
    headings = [text_of(cells[0]) for cells in block.columns.values()]
    dated = [index for index, at in enumerate(places) if holds_dates(block.columns[at])]
    if dated and not WITHIN_A_BAR.fullmatch(headings[dated[0]]):
        dated = [index for index in dated if not WITHIN_A_BAR.fullmatch(headings[index])]
    if len(dated) < 2 or options.row_labels is False:
        return []
    before = [places[index] for index in range(dated[0]) if not NO_HEADING.fullmatch(headings[index])]
    if before and dated[-1] == len(places) - 1:  # Each series stands before its dates.
        groups = [[places[stop], *places[start + 1 : stop]] for start, stop in pairwise([-1, *dated])]
    else:
        groups = [places[start:stop] for start, stop in pairwise([*dated, len(places)])]
        groups[0] += before
    groups = [group for group in groups if len(group) > 1]
    return [_part(block, group) for group in groups] if len(groups) > 1 else []


def read(parts: list[Block], grid: Grid, options: Options, limits: Limits) -> Table:
    """Each part as a wide table, and all of them joined on their dates."""
    tables = []
    seen = set()
    for part in parts:
        table = wide.read(part, grid, options, limits)
        tables.append(table)
        for name in table.columns or ():
            if name in seen:
                detail = f"Two series are named {quoted(name)}. Write each asset's name above its own columns."
                raise refusal(part.header_row, max(part.columns), detail)
            seen.add(name)
        check_shape(len(part.row_numbers), len(seen), options, limits)
    joined = join_on_dates(tables, options.date_order, limits)
    owners = [(table.columns or ())[0] for table in tables for _ in table.columns or ()]
    grid.warnings += check_calendars(joined, owners, "series", options)
    return joined


def _part(block: Block, places: list[int]) -> Block:
    """These columns, on the rows where they have a date."""
    dates, *series = (block.columns[at] for at in places)
    kept = []
    for row, number in enumerate(block.row_numbers, 1):
        if not MISSING.fullmatch(str(dates[row])):
            kept.append(row)
        elif any(is_figure(cells[row]) for cells in series):
            raise refusal(number, places[0], "The value beside this cell has no date. Fill it in.")
    if not kept:
        raise refusal(block.header_row, places[0], "This column has no dates. Remove it and its series.")
    columns = {at: (block.columns[at][0], *(block.columns[at][row] for row in kept)) for at in places}
    heading = text_of(dates[0])
    if len(series) == 1 and NO_HEADING.fullmatch(text_of(series[0][0])) and not DATE_WORD.fullmatch(heading):
        columns[places[1]] = (heading, *columns[places[1]][1:])  # The name stands above the dates.
    columns[places[0]] = ("Date", *columns[places[0]][1:])
    return replace(
        block, columns=columns, row_numbers=[block.row_numbers[row - 1] for row in kept], is_one_of_several=True
    )
