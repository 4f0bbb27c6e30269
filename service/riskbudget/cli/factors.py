"""A file of factors' returns, laid on the rows of a history."""

from dataclasses import replace

import numpy as np

from riskbudget.errors import InvalidInput, listed, quoted
from riskbudget.ingest.files.join import join_on_dates
from riskbudget.ingest.matrices import Table
from riskbudget.schemas.files import FileOptions
from riskbudget.settings import Limits

# The earliest that a month's last trading day falls.
EARLIEST_MONTH_END = 24


def on_dates_of(history: Table, options: FileOptions, factors: Table, date_order: str | None, limits: Limits) -> Table:
    """A row of `factors` for each of the history's returns, labelled as the history is.

    The two may spell their dates differently, and the factors may begin earlier and end later.
    """
    if history.rows is None or factors.rows is None:
        raise InvalidInput("Factors are matched to the history by date. Give both files a column of dates.")
    # Joined with nothing else, a table is sorted and gets ISO dates, which compare as text.
    factors = join_on_dates([factors], date_order, limits)
    # The history's values give way to its row numbers, to learn where the sorting takes each row.
    numbered = replace(history, values=np.arange(len(history.rows), dtype=float)[:, None], columns=["row"])
    timeline = join_on_dates([numbered], options.date_order, limits)
    dates = list(timeline.rows or ())
    factor_dates = list(factors.rows or ())
    if _are_months(dates) and _are_months(factor_dates):
        dates = [_month(date) for date in dates]
        factor_dates = [_month(date) for date in factor_dates]
    row_of = {date: row for row, date in enumerate(factor_dates)}
    first = 1 if options.kind == "prices" else 0  # The oldest price ends no return.

    complete = {date for date, row in row_of.items() if not np.isnan(factors.values[row]).any()}
    lacking = [date for date in dates[first:] if date not in complete]
    if lacking:
        raise InvalidInput(
            f"A factor has no return for {listed(lacking)}. Both files need the same frequency, whatever resample is. "
            "If they have it, add those returns, or cut the history to the factors' dates."
        )
    within_history = {date for date in row_of if dates[0] < date < dates[-1]}
    unmatched = within_history.difference(dates)
    if unmatched:
        raise InvalidInput(
            f"It has a row for {quoted(min(unmatched))} and the history has none, so their returns span different "
            "periods. Give both on the same dates."
        )
    labels = [history.rows[int(row)] for row in timeline.values[first:, 0]]
    factor_rows = [row_of[date] for date in dates[first:]]
    return Table(factors.values[factor_rows], labels, factors.columns)


def _month(date: str) -> str:
    return date[: len("2024-01")]


def _are_months(dates: list[str]) -> bool:
    """One row a month, dated by its first day, as 202401 is read, or by one of its last."""
    if len({_month(date) for date in dates}) < len(dates):
        return False
    days = {int(date[8:10]) for date in dates}
    return days == {1} or min(days) >= EARLIEST_MONTH_END
