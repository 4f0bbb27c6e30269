"""Whether series that were joined on their dates measure the same periods.

A day's return beside a month's has no covariance with it, and a monthly price carried through a daily calendar
looks riskless on most days. Nothing after the join can tell, so it is refused here.
"""

from collections.abc import Sequence

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Vector
from riskbudget.errors import InvalidInput, Notice, quoted
from riskbudget.ingest.calendar import twin_row, weekday
from riskbudget.ingest.files.grid import Options
from riskbudget.ingest.matrices import Table

# In days. A weekend with a holiday still parts two daily rows.
LONG_WEEKEND = 4
RESAMPLED_DAYS = {"week": 7, "month": 31}
# Months differ in length by a tenth, and the nearest other frequency is twice as long.
SAME_PERIOD_RATIO = 1.5
# One step may be a gap, so it takes two to show a frequency.
FEWEST_ROWS = 3


def check_calendars(joined: Table, owners: Sequence[str], sources: str, options: Options) -> list[Notice]:
    """`owners` names the source of each column, and `sources` says what those are: files, or series."""
    dates, kind, missing, resample = joined.rows or (), options.kind, options.missing, options.resample
    has_row: dict[str, Mask] = {}
    for owner, has_value in zip(owners, ~np.isnan(joined.values.T), strict=True):
        has_row[owner] = has_row.get(owner, False) | has_value
    times = np.array(dates, dtype="datetime64[us]")
    days = (times - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    periods = {name: _period(days[rows]) for name, rows in has_row.items() if rows.sum() >= FEWEST_ROWS}
    if len(periods) < 2:
        return []
    finest, coarsest = min(periods, key=periods.__getitem__), max(periods, key=periods.__getitem__)
    longest = periods[coarsest]
    is_mixed = longest > SAME_PERIOD_RATIO * periods[finest]
    # Weeks straddle the ends of months, so their returns do not compound to a month's.
    straddles = kind == "returns" and is_mixed and any(1 < period < 28 for period in periods.values())
    cures = [name for name, span in RESAMPLED_DAYS.items() if longest <= span and not (straddles and name == "month")]
    # Returns compound over the other files' dates only where a missing one counts as 0.
    is_cured = resample in cures and (kind == "prices" or missing == "available")
    if is_cured or (missing == "drop_rows" and (kind == "prices" or not is_mixed)):
        return _doubt_openings({name: days[has_row[name]] for name in periods}, is_resampled=resample is not None)
    if cures and longest > 1:
        remedy = f"Set resample={cures[0]}" + ("." if kind == "prices" else " and missing=available.")
    elif kind == "prices" or not is_mixed:
        remedy = "Set missing=drop_rows to keep the dates that they share, or save them on the same dates."
    else:
        remedy = "Save them all at one frequency."
    if is_mixed:
        raise InvalidInput(
            f"The {sources} differ in frequency: {quoted(finest)} has a row every {_spoken(periods[finest])}, and "
            f"{quoted(coarsest)} every {_spoken(longest)}. {remedy}",
            "/resample",
        )
    if longest > 1 and (at := twin_row(days, np.column_stack(list(has_row.values())), longest)) is not None:
        first, second = (next(name for name, rows in has_row.items() if rows[row]) for row in (at, at + 1))
        raise InvalidInput(
            f"The {sources} date their periods differently: {quoted(first)} has {dates[at]}, and {quoted(second)} has "
            f"{dates[at + 1]}. {remedy}",
            "/resample",
        )
    return []


def _doubt_openings(days_of: dict[str, Vector], *, is_resampled: bool) -> list[Notice]:
    """Vendors date a week's or a month's last price by the day that opens it. `resample` allows for all but Sunday."""
    openings = {name: _opening(days.astype(np.int64)) for name, days in days_of.items()}
    if len(set(openings.values())) == 1:
        return []
    return [
        Notice(
            "dates_may_open_periods",
            f"Every row of {quoted(name)} is dated {opening}. If that day opens the period that the row is for, its "
            "returns are out of step with the others', and their correlations are lost. "
            + ("Then date each row by its period's last day." if opening == "on a Sunday" else "Then set resample."),
        )
        for name, opening in openings.items()
        if opening == "on a Sunday" or (opening and not is_resampled)
    ]


def _opening(days: Indices) -> str:
    if (weekday(days) == 6).all():
        return "on a Sunday"
    if (weekday(days) == 0).all():
        return "on a Monday"
    dates = days.astype("datetime64[D]")
    return "on the first of a month" if (dates == dates.astype("datetime64[M]")).all() else ""


def _period(days: Vector) -> float:
    usual = float(np.quantile(np.diff(days), 0.5, method="lower"))
    return 1.0 if 1 <= usual <= LONG_WEEKEND else usual


def _spoken(days: float) -> str:
    return "day" if days == 1 else f"{days:.0f} days" if days > 1 else f"{days * 24 * 60:.3g} minutes"
