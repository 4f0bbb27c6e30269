"""Tables that each have their own dates, as one table on all the dates."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import TypeAlias

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.errors import InvalidInput, one_of, quoted
from riskbudget.ingest.dates import DAY, chronology, wall_clock
from riskbudget.ingest.matrices import Table
from riskbudget.ingest.zones import is_in_utc, on_local_days
from riskbudget.settings import Limits

# The labels read so far, in seconds, under each order of their parts.
Parsed: TypeAlias = dict[str, dict[str, float]]
# This many first rows, and as many spread over the rest, nearly always show which part of a date is its day.
SAMPLED_DATES = 16
# Whatever follows the time of day, such as Z, +09:00 or EST.
ZONE = re.compile(r"\d:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(.*)", re.IGNORECASE)


def join_on_dates(tables: Sequence[Table], date_order: str | None, limits: Limits) -> Table:
    """The outer join, oldest first, with NaN for gaps and ISO dates for labels.

    A gap has no cell of its own, so `locate` gives the cell of its date in the first table that has that date.
    """
    limits.check("max_assets", sum(table.values.shape[1] for table in tables), "columns")
    names = _names(tables)
    stamps = _stamps(tables, date_order)
    dates, first_seen, places = np.unique(np.concatenate(stamps), return_index=True, return_inverse=True)
    limits.check("max_periods", len(dates), "rows once joined on the dates")
    limits.check("max_values", len(dates) * len(names), "cells once joined on the dates")

    values = np.full((len(dates), len(names)), np.nan)
    row_starts = np.cumsum([0, *map(len, stamps)])
    column_starts = np.cumsum([0, *(table.values.shape[1] for table in tables)])
    joined_rows = np.split(places, row_starts[1:-1])
    for at, table in enumerate(tables):
        values[joined_rows[at], column_starts[at] : column_starts[at + 1]] = table.values
    owners = np.searchsorted(row_starts, first_seen, side="right") - 1
    own_rows = first_seen - row_starts[owners]
    # For each joined row, the first table that has its date, and the row there.
    sources: list[tuple[int, int]] = list(zip(owners.tolist(), own_rows.tolist(), strict=True))

    def locate(row: int, column: int) -> str:
        if column >= 0:
            at = int(np.searchsorted(column_starts, column, side="right")) - 1
            own_row = np.flatnonzero(joined_rows[at] == row)
            if len(own_row):
                return tables[at].locate(int(own_row[0]), column - int(column_starts[at]))
        at, date_row = sources[row]
        return tables[at].locate(date_row, -1)

    return Table(values, _iso(dates), names, locate, [tables[at].row_number(row) for at, row in sources])


def _names(tables: Sequence[Table]) -> list[str]:
    names: dict[str, None] = {}
    for table in tables:
        assert table.columns is not None
        for column, name in enumerate(table.columns):
            if name in names:
                detail = f"Two series are named {quoted(name)}. Rename one, or leave it out."
                raise InvalidInput(detail, table.locate(0, column) if len(table.values) else "")
            names[name] = None
    return list(names)


def _stamps(tables: Sequence[Table], date_order: str | None) -> list[Vector]:
    """What rows are matched on, in seconds since 1970: the day, unless the tables have several rows a day."""
    parsed: Parsed = defaultdict(dict)
    clocks = [_clock(table, date_order, parsed) for table in tables]
    days = [clock // DAY * DAY for clock in clocks]
    repeats = [_first_repeat(each) for each in days]
    if all(row is None for row in repeats):
        return days
    stamps = _instants(tables, clocks)
    for table, each in zip(tables, stamps, strict=True):
        row = _first_repeat(each)
        if row is not None:
            raise _refusal(table, row, "appears twice. Keep one row.")
    if any(row is None and len(each) > 1 for row, each in zip(repeats, days, strict=True)):
        table, row = next((table, row) for table, row in zip(tables, repeats, strict=True) if row is not None)
        raise _refusal(table, row, "is a second row for its day, but another series is daily. Keep one row a day.")
    return stamps


def _clock(table: Table, date_order: str | None, parsed: Parsed) -> Vector:
    """Each row's date and time, as the clock showed it where it was written."""
    if not len(table.values):
        return np.empty(0)
    labels = table.rows or ()
    try:
        readings = _readings(labels, date_order, parsed) if labels else {}
    except InvalidInput as error:
        expected = f"the order {date_order}" if date_order else "the spelling of the others"
        raise _refusal(
            table,
            int(error.errors[0].pointer[1:]),
            f"is not a date in {expected}. Write this series' dates as 2024-01-31, or remove the row.",
        ) from None
    if not readings:
        detail = "Series are joined on their dates, and this one has none. Add a column of dates such as 2024-01-31."
        raise InvalidInput(detail, table.locate(0, -1))
    (order, seconds), *rivals = readings.items()
    if rivals:
        other, rival = rivals[0]
        raise _refusal(
            table,
            int(np.not_equal(seconds, rival).argmax()),
            f"can be read as {order} or as {other}. Write this series' dates as 2024-01-31, or if every series has "
            f"the same order, set date_order={order} or date_order={other}.",
        ).offering(one_of("date_order", (order, other)))
    steps = np.diff(seconds)
    if (steps < 0).any() and (steps > 0).any():
        try:
            chronology(labels, date_order)  # It refuses to shuffle dates that are too short to be sure of.
        except InvalidInput as error:
            row = int(error.errors[0].pointer[1:])
            raise InvalidInput(error.detail, table.locate(row, -1), remedies=error.remedies) from None
    return on_local_days(np.array(seconds)) if all(map(is_in_utc, labels)) else np.array(seconds)


def _readings(labels: Sequence[str], date_order: str | None, parsed: Parsed) -> dict[str, list[float]]:
    """`wall_clock`, without parsing the dates that hundreds of series share once for each of them.

    A sample must still settle each series' own order, since another may write the same label for another day.
    """
    sample = {*labels[:SAMPLED_DATES], *labels[:: len(labels) // SAMPLED_DATES + 1]}
    with suppress(InvalidInput):
        orders = list(wall_clock([label for label in labels if label in sample], date_order))
        if len(orders) == 1:
            known = parsed[orders[0]]
            unread = [label for label in labels if label in sample or label not in known]
            readings = wall_clock(unread, date_order)
            if list(readings) == orders:
                known.update(zip(unread, readings[orders[0]], strict=True))
                return {orders[0]: [known[label] for label in labels]}
    return wall_clock(labels, date_order)


def _instants(tables: Sequence[Table], clocks: list[Vector]) -> list[Vector]:
    """Within a day zones matter: 09:30 in New York is not 09:30 in London."""
    with suppress(ValueError):
        times = [[datetime.fromisoformat(label) for label in table.rows or ()] for table in tables]
        if all(time.tzinfo for each in times for time in each):
            return [np.array([time.timestamp() for time in each]) for each in times]
    zones = set()
    for table in tables:
        for row, label in enumerate(table.rows or ()):
            found = ZONE.search(label)
            zones.add(found[1] if found else "")
            if len(zones) > 1:
                remedy = "Write every time with its offset, as 2024-01-31T09:30-05:00, or all in one zone."
                raise _refusal(table, row, f"does not state the same time zone as the rows before it. {remedy}")
    return clocks


def _first_repeat(stamps: Vector) -> int | None:
    is_repeat = np.ones(len(stamps), dtype=bool)
    is_repeat[np.unique(stamps, return_index=True)[1]] = False
    return int(is_repeat.argmax()) if is_repeat.any() else None


def _iso(seconds: Vector) -> list[str]:
    """ISO labels, no finer than they need to be."""
    times = np.round(seconds * 1e6).astype("datetime64[us]")
    if (seconds % 1).any():
        unit = "us"
    elif (seconds % DAY).any():
        unit = "s"
    else:
        unit = "D"
    return [str(time) for time in times.astype(f"datetime64[{unit}]")]


def _refusal(table: Table, row: int, fault: str) -> InvalidInput:
    return InvalidInput(f"{quoted((table.rows or ())[row])} {fault}", table.locate(row, -1))
