"""Whether series that were joined on their dates measure the same periods.

A day's return beside a month's has no covariance with it, and a monthly price carried through a daily calendar
looks riskless on most days. Nothing after the join can tell, so it is refused here.
"""

from collections.abc import Sequence

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Vector
from riskbudget.errors import InvalidInput, Notice, Remedy, quoted
from riskbudget.ingest.calendar import RESAMPLING, resample_choices, twin_row, weekday
from riskbudget.ingest.files.grid import Options
from riskbudget.ingest.matrices import Table

# In days. A series whose median step is longer than a weekend with one holiday is not daily.
LONGEST_DAILY_MEDIAN = 4
SHORTEST_MONTH = 28
# Months differ in length by a tenth, and the nearest other frequency is twice as long.
SAME_PERIOD_RATIO = 1.5
# One step may be a gap, so it takes two to show a frequency.
FEWEST_ROWS = 3


def check_calendars(joined: Table, owners: Sequence[str], sources: str, options: Options) -> list[Notice]:
    """Refuse sources whose periods differ, unless the options bring them together. Warn where they still may.

    `owners` names the source of each column, and `sources` says what those are: files, or series.
    """
    has_row: dict[str, Mask] = {}
    for owner, has_value in zip(owners, ~np.isnan(joined.values.T), strict=True):
        has_row[owner] = has_row.get(owner, False) | has_value
    dates = joined.rows or ()
    times = np.array(dates, dtype="datetime64[us]")
    days = (times - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    periods = {name: _period(days[rows]) for name, rows in has_row.items() if rows.sum() >= FEWEST_ROWS}
    if len(periods) < 2:
        return []

    finest = min(periods, key=periods.__getitem__)
    coarsest = max(periods, key=periods.__getitem__)
    longest = periods[coarsest]
    is_mixed = longest > SAME_PERIOD_RATIO * periods[finest]
    of_prices = options.kind == "prices"
    choices = resample_choices(longest)
    # Weeks straddle the ends of months, so their returns do not compound to a month's.
    if options.kind == "returns" and is_mixed and any(1 < period < SHORTEST_MONTH for period in periods.values()):
        choices = [choice for choice in choices if choice != "month"]
    can_drop_rows = of_prices or not is_mixed
    # Returns compound over the other files' dates only where a missing one counts as 0.
    is_cured = options.resample in choices and (of_prices or options.missing == "available")
    if is_cured or (can_drop_rows and options.missing == "drop_rows"):
        days_of = {name: days[has_row[name]] for name in periods}
        return _doubt_openings(days_of, is_resampled=options.resample is not None)

    if choices and longest > 1:
        remedy = f"Set resample={choices[0]}" + ("." if of_prices else " and missing=available.")
        # Returns need both options, so the second is offered once the first is set.
        is_resampled = options.resample in choices
        remedies = [Remedy("missing", "available") if is_resampled else Remedy("resample", choices[0])]
    elif can_drop_rows:
        remedy = "Set missing=drop_rows to keep the dates that they share, or save them on the same dates."
        remedies = [Remedy("missing", "drop_rows")]
    else:
        remedy = "Save them all at one frequency."
        remedies = []
    if is_mixed:
        raise InvalidInput(
            f"The {sources} differ in frequency: {quoted(finest)} has a row every {_in_words(periods[finest])}, and "
            f"{quoted(coarsest)} every {_in_words(longest)}. {remedy}",
            "/resample",
            remedies=remedies,
        )
    at = twin_row(days, np.column_stack(list(has_row.values())), longest) if longest > 1 else None
    if at is not None:
        first = next(name for name, rows in has_row.items() if rows[at])
        second = next(name for name, rows in has_row.items() if rows[at + 1])
        raise InvalidInput(
            f"The {sources} date their periods differently: {quoted(first)} has {dates[at]}, and {quoted(second)} has "
            f"{dates[at + 1]}. {remedy}",
            "/resample",
            remedies=remedies,
        )
    return []


def _doubt_openings(days_of: dict[str, Vector], *, is_resampled: bool) -> list[Notice]:
    """Vendors date a week's or a month's last price by the day that opens it. `resample` allows for all but Sunday."""
    openings = {name: _opening(days.astype(np.int64)) for name, days in days_of.items()}
    if len(set(openings.values())) == 1:
        return []
    warnings = []
    for name, opening in openings.items():
        if opening == "on a Sunday":
            remedy = "Then date each row by its period's last day."
            remedies: tuple[Remedy, ...] = ()
        elif opening and not is_resampled:
            remedy = "Then set resample."
            remedies = RESAMPLING
        else:
            continue
        detail = (
            f"Every row of {quoted(name)} is dated {opening}. If that day opens the period that the row is for, its "
            f"returns are out of step with the others', and their correlations are lost. {remedy}"
        )
        warnings.append(Notice("dates_may_open_periods", detail, remedies=remedies))
    return warnings


def _opening(days: Indices) -> str:
    """In words, the first day of a week or a month on which every row falls. Empty if there is none."""
    if (weekday(days) == 6).all():
        return "on a Sunday"
    if (weekday(days) == 0).all():
        return "on a Monday"
    dates = days.astype("datetime64[D]")
    return "on the first of a month" if (dates == dates.astype("datetime64[M]")).all() else ""


def _period(days: Vector) -> float:
    """The usual days from one row to the next, which is 1 for any daily series."""
    median = float(np.quantile(np.diff(days), 0.5, method="lower"))
    return 1.0 if 1 <= median <= LONGEST_DAILY_MEDIAN else median


def _in_words(days: float) -> str:
    if days == 1:
        return "day"
    if days > 1:
        return f"{days:.0f} days"
    return f"{days * 24 * 60:.3g} minutes"
