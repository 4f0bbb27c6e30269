"""A table of prices or returns as clean returns, oldest first."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskbudget.core.arrays import Mask, Matrix
from riskbudget.errors import InvalidInput, Notice, listed, quoted
from riskbudget.ingest.dates import chronology
from riskbudget.ingest.labels import Universe
from riskbudget.ingest.matrices import Table

LARGEST_RETURN = 1e30


@dataclass(frozen=True)
class Series:
    """`dates` labels the period that each return ends, as the caller spelled it."""

    returns: Matrix
    dates: list[str] | None
    warnings: tuple[Notice, ...]


def read_history(
    table: Table,
    kind: str,
    universe: Universe,
    dates: Sequence[str] | None = None,
    date_order: str | None = None,
    *,
    drop_missing: bool = False,
    order_matters: bool = True,
) -> Series:
    pointer, warnings = f"/history/{kind}", []
    columns = universe.order(table.columns, table.values.shape[1], "columns", pointer)
    labels = table.rows if dates is None else dates
    rows = np.array(_row_order(table, dates, date_order, pointer, matters=order_matters))
    if (np.diff(rows) < 0).any():
        warnings.append(Notice("rows_sorted", "The rows were not oldest first, and were put in order of date."))

    def refuse(bad: Mask, fault: str) -> InvalidInput:
        row, column = map(int, np.argwhere(bad)[0])
        asset = quoted((table.columns or universe.names)[column])
        when = f"row {table.row_number(row)}" + ("" if labels is None else f" ({quoted(labels[row])})")
        return InvalidInput(f"In {when}, the value for asset {asset} {fault}", pointer + table.locate(row, column))

    if (gaps := np.isnan(table.values)).any():
        if not drop_missing:
            raise refuse(gaps, "is missing. Fill it in, or set missing to drop_rows.")
        dropped = np.flatnonzero(gaps.any(axis=1)).tolist()
        rows = rows[~np.isin(rows, dropped)]
        named = listed([str(table.row_number(row)) if labels is None else labels[row] for row in dropped])
        note = " A return across a gap spans more than one period." if kind == "prices" else ""
        warnings.append(
            Notice("rows_dropped", f"Rows with missing values were dropped, {len(dropped)} in all: {named}.{note}")
        )
    if kind == "prices" and (bad := table.values < 1 / LARGEST_RETURN).any():
        raise refuse(bad, "is not a positive price. Correct it, or if these are returns, send them as returns.")
    if (bad := np.abs(table.values) > LARGEST_RETURN).any():
        raise refuse(bad, f"is past {LARGEST_RETURN:g}. Correct it.")

    values = table.values[rows][:, columns]
    if kind == "prices":
        values, rows = values[1:] / values[:-1] - 1, rows[1:]
    if len(values) < 2:
        raise InvalidInput(
            f"A covariance needs at least 2 returns, which is 3 prices, but the history gives {len(values)}. "
            "Send more complete rows.",
            pointer,
        )
    if values.max() > LARGEST_RETURN:
        raise InvalidInput(f"A price rises by a factor past {LARGEST_RETURN:g}. Correct it.", pointer)
    warnings += _doubts(values, kind)
    return Series(np.ascontiguousarray(values), None if labels is None else [labels[r] for r in rows], tuple(warnings))


def _row_order(
    table: Table, dates: Sequence[str] | None, date_order: str | None, pointer: str, *, matters: bool
) -> list[int]:
    count, labels = len(table.values), list(table.rows or ())
    # pandas' default index says where a row once stood, which need not be when it happened.
    is_row_numbers = (
        all(re.fullmatch(r"\d{1,7}", label) for label in labels) and min(map(int, labels), default=0) < 1900
    )
    if dates is not None:
        if len(dates) != count:
            raise InvalidInput(f"There are {len(dates)} dates for {count} rows. Give one for each.", "/history/dates")
        if not is_row_numbers and labels != list(dates):
            detail = "The matrix's row labels are already its dates, and differ from these. Send only one of the two."
            raise InvalidInput(detail, "/history/dates")
        try:
            return chronology(dates, date_order)
        except InvalidInput as error:
            raise error.under("/history/dates") from None
    if not labels and date_order is not None:
        raise InvalidInput("date_order has no effect without dates. Send dates, or drop it.", "/history/date_order")
    if not labels or (is_row_numbers and not matters):
        return list(range(count))
    if is_row_numbers and not any(label.startswith("0") and len(label) > 1 for label in labels):
        order = sorted(range(count), key=lambda row: int(labels[row]))
        # A JSON writer that sorts its keys gives 0, 1, 10, 11, 2.
        if order != list(range(count)) and labels != sorted(labels):
            raise InvalidInput(
                "The rows are numbered but not in rising order, so it is unclear which is oldest. Label them by "
                "date, or put the oldest first and renumber them or leave the numbers out.",
                pointer + table.locate(0, -1),
            )
        return order
    try:
        return chronology(labels, date_order)
    except InvalidInput as error:
        raise InvalidInput(error.detail, pointer + table.locate(int(error.errors[0].pointer[1:]), -1)) from None


def _doubts(returns: Matrix, kind: str) -> list[Notice]:
    if kind == "prices":
        detail = "A price moves more than tenfold in one period. Check for splits, units and decimal marks."
        return [Notice("price_jump", detail)] if returns.max() > 9 or returns.min() < -0.9 else []
    if returns.min() > 0 and np.median(returns) > 0.5:
        detail = "Every return is positive and most are large. If these are prices, send them as prices."
        return [Notice("returns_look_like_prices", detail)]
    if returns.min() < -1 or np.median(returns.std(axis=0)) > 0.4:
        detail = "These returns are very large for fractions. If they are percent, divide them by 100."
        return [Notice("returns_look_like_percent", detail)]
    return []
