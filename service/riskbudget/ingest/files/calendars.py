"""Whether series that were joined on their dates measure the same periods.

A day's return beside a month's has no covariance with it, and a monthly price carried through a daily calendar
looks riskless on most days. Nothing after the join can tell, so it is refused here.
"""

from collections.abc import Sequence

import numpy as np

from riskbudget.core.arrays import Mask, Vector
from riskbudget.errors import InvalidInput, quoted
from riskbudget.ingest.files.grid import Options
from riskbudget.ingest.matrices import Table

# In days. A weekend with a holiday still parts two daily rows.
LONG_WEEKEND = 4
RESAMPLED_DAYS = {"week": 7, "month": 31}
# Months differ in length by a tenth, and the nearest other frequency is twice as long.
SAME_PERIOD_RATIO = 1.5
# Two dates that are closer than this share of a period stand for the same one.
SAME_ROW_SHARE = 0.6
# One step may be a gap, so it takes two to show a frequency.
FEWEST_ROWS = 3


def check_calendars(joined: Table, owners: Sequence[str], sources: str, options: Options) -> None:
    """`owners` names the source of each column, and `sources` says what those are: files, or series."""
    dates, kind, missing, resample = joined.rows or (), options.kind, options.missing, options.resample
    has_row: dict[str, Mask] = {}
    for owner, has_value in zip(owners, ~np.isnan(joined.values.T), strict=True):
        has_row[owner] = has_row.get(owner, False) | has_value
    times = np.array(dates, dtype="datetime64[us]")
    days = (times - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    periods = {name: _period(days[rows]) for name, rows in has_row.items() if rows.sum() >= FEWEST_ROWS}
    if len(periods) < 2:
        return
    finest, coarsest = min(periods, key=periods.__getitem__), max(periods, key=periods.__getitem__)
    longest = periods[coarsest]
    is_mixed = longest > SAME_PERIOD_RATIO * periods[finest]
    # Weeks straddle the ends of months, so their returns do not compound to a month's.
    straddles = kind == "returns" and is_mixed and any(1 < period < 28 for period in periods.values())
    cures = [name for name, span in RESAMPLED_DAYS.items() if longest <= span and not (straddles and name == "month")]
    # Returns compound over the other files' dates only where a missing one counts as 0.
    is_cured = resample in cures and (kind == "prices" or missing == "available")
    if is_cured or (missing == "drop_rows" and (kind == "prices" or not is_mixed)):
        return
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
    if longest > 1:
        _check_dating(dates, np.diff(days) < SAME_ROW_SHARE * longest, has_row, sources, remedy)


def _check_dating(dates: Sequence[str], is_close: Mask, has_row: dict[str, Mask], sources: str, remedy: str) -> None:
    """One vendor ends March on Friday the 29th, and another on the 31st. Joined, each would gain an empty row."""
    for rows in has_row.values():
        is_close = is_close & ~(rows[:-1] & rows[1:])
    dated = np.any(list(has_row.values()), axis=0)
    for at in np.flatnonzero(is_close & dated[:-1] & dated[1:]).tolist():
        first, second = (next(name for name, rows in has_row.items() if rows[row]) for row in (at, at + 1))
        raise InvalidInput(
            f"The {sources} date their periods differently: {quoted(first)} has {dates[at]}, and {quoted(second)} has "
            f"{dates[at + 1]}. {remedy}",
            "/resample",
        )


def _period(days: Vector) -> float:
    usual = float(np.quantile(np.diff(days), 0.5, method="lower"))
    return 1.0 if 1 <= usual <= LONG_WEEKEND else usual


def _spoken(days: float) -> str:
    return "day" if days == 1 else f"{days:.0f} days" if days > 1 else f"{days * 24 * 60:.3g} minutes"
