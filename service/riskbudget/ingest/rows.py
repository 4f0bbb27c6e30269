"""The order of a history's rows, and the matching of factor returns to them."""

import re
from collections.abc import Sequence

import numpy as np

from riskbudget.core.arrays import Indices, Matrix
from riskbudget.errors import InvalidInput, listed
from riskbudget.ingest.dates import chronology
from riskbudget.ingest.matrices import Table

FACTOR_RETURNS_POINTER = "/history/factor_returns"


def row_order(
    table: Table, dates: Sequence[str] | None, date_order: str | None, pointer: str, *, matters: bool
) -> list[int]:
    """Row positions, oldest first. `matters` says whether the estimate depends on the order."""
    count = len(table.values)
    labels = list(table.rows or ())
    is_row_numbers = are_row_numbers(labels)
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
    is_zero_padded = is_row_numbers and any(label.startswith("0") and len(label) > 1 for label in labels)
    if is_row_numbers and not is_zero_padded:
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
        row = int(error.errors[0].pointer.removeprefix("/"))
        raise InvalidInput(error.detail, pointer + table.locate(row, -1), remedies=error.remedies) from None


def are_row_numbers(labels: Sequence[str]) -> bool:
    """pandas' default index says where a row once stood, which need not be when it happened."""
    return all(re.fullmatch(r"\d{1,7}", label) for label in labels) and min(map(int, labels), default=0) < 1900


def factors_on_rows(
    factors: Table, order: Indices, labels: Sequence[str] | None, date_order: str | None, *, of_prices: bool
) -> Matrix:
    """A row of factor returns for each row of the history, oldest first.

    `order` sorts the history, and `labels` are its rows as sent. The oldest price ends no return, so its row of
    factors may be left out, and comes back as 0.
    """
    needed = order[1:] if of_prices else order
    count = len(factors.values)
    if count not in (len(needed), len(order)):
        raise InvalidInput(
            f"factor_returns has {count} rows, but the history has {len(needed)} returns, before any resampling or "
            "dropping. Give one row for each.",
            FACTOR_RETURNS_POINTER,
        )
    own = list(factors.rows or ())
    if labels is not None and own and (set(own) <= set(labels) or not are_row_numbers(own)):
        rows = _rows_labelled(own, [labels[row] for row in needed])
    elif not are_row_numbers(own):  # Only the factors are dated.
        by_date = np.array(row_order(factors, None, date_order, FACTOR_RETURNS_POINTER, matters=True))
        rows = by_date[count - len(needed) :]
    elif count < len(order):  # The oldest price's row was left out, so the rows after it stand one place earlier.
        rows = np.where(needed > order[0], needed - 1, needed)
    else:
        rows = needed
    values = factors.values[rows]
    if of_prices and not own and count == len(order) and not np.isnan(factors.values[order[0]]).all():
        raise InvalidInput(
            f"factor_returns has a row for each of the {count} prices, which give {count - 1} returns. Leave out the "
            "row of the oldest price, or make it null.",
            FACTOR_RETURNS_POINTER,
        )
    gaps = np.argwhere(np.isnan(values))
    if gaps.size:
        row, column = map(int, gaps[0])
        where = FACTOR_RETURNS_POINTER + factors.locate(int(rows[row]), column)
        raise InvalidInput("A factor's return is missing. Fill it in, or remove that row from the history too.", where)
    return np.vstack([np.zeros((1, values.shape[1])), values]) if of_prices else values


def _rows_labelled(own: list[str], wanted: list[str]) -> Indices:
    """Where each of the history's `wanted` labels stands among the factors' `own`."""
    places = {label: at for at, label in enumerate(own)}
    lacking = [label for label in wanted if label not in places]
    if lacking:
        detail = f"factor_returns has no row {listed(lacking)}. Label its rows just as the history's are."
        raise InvalidInput(detail, FACTOR_RETURNS_POINTER)
    return np.array([places[label] for label in wanted], dtype=np.intp)
