"""What a history's dates say: the calendar period of each row, and how many rows make a year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Vector
from riskbudget.errors import InvalidInput, Remedy, one_of, quoted
from riskbudget.ingest.dates import DAY, wall_clock
from riskbudget.ingest.zones import is_in_utc, on_local_days

YEAR = 365.25
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
# The days between successive rows at each frequency, with room for holidays and for months of unequal length.
SPACINGS = {52: (4, 10), 12: (25, 36), 4: (84, 98), 1: (355, 376)}
# The most days between two daily rows, as from the Thursday before Easter to the Tuesday after it.
LONG_WEEKEND = 5
# The most days in each period that `resample` offers.
RESAMPLED_DAYS = {"week": 7, "month": 31}
# A calendar may have this share of odd steps, such as closures, and still count as regular.
ODD_STEPS = 0.1
# Two dates that are closer than this share of a period stand for the same one.
SAME_ROW_SHARE = 0.6
# What to offer where any calendar period might do.
RESAMPLING = one_of("resample", RESAMPLED_DAYS)


@dataclass(frozen=True)
class Calendar:
    """The rows' dates, oldest first, in days since 1970. Without them, `fault` says what is lacking."""

    days: Vector | None
    fault: str = ""
    remedies: tuple[Remedy, ...] = ()

    @classmethod
    def of(cls, labels: Sequence[str] | None, date_order: str | None) -> "Calendar":
        """The calendar that some rows' labels give, in the labels' own order."""
        remedy = "Give each row a date such as 2024-01-31"
        if not labels:
            return cls(None, f"the rows' dates, and they have none. {remedy}")
        readings = wall_clock(labels, date_order)
        if not readings:
            found = f"labels such as {quoted(labels[0])} only count them, or may lack a year"
            return cls(None, f"the rows' dates, and {found}. {remedy}")
        if len(readings) > 1:
            choices = " or ".join(f"date_order={order}" for order in readings)
            fault = f"the rows' dates, and such as {quoted(labels[-1])} can be read two ways. Set {choices}"
            return cls(None, fault, one_of("date_order", readings))
        seconds = np.array(*readings.values())
        if all(map(is_in_utc, labels)):
            seconds = on_local_days(seconds)
        return cls(seconds / DAY)

    def __getitem__(self, rows: Indices | slice) -> "Calendar":
        return self if self.days is None else Calendar(self.days[rows])

    def required(self, needed_by: str, pointer: str, otherwise: str, remedies: Sequence[Remedy] = ()) -> Vector:
        """The days, or a refusal that says what needs them and what to do `otherwise`."""
        if self.days is None:
            raise InvalidInput(
                f"{needed_by} needs {self.fault}, or {otherwise}.", pointer, remedies=[*self.remedies, *remedies]
            )
        return self.days


def period_ends(days: Vector, period: str) -> Vector:
    """The last day of the calendar period that each day lies in. A week runs from Monday to Sunday."""
    whole = np.floor(days).astype(np.int64)
    if period == "week":
        return (whole + 6 - weekday(whole)).astype(float)
    months = whole.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    following = (months // MONTHS_IN[period] + 1) * MONTHS_IN[period]
    return (following.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) - 1).astype(float)


def first_rows(days: Vector, period: str) -> Indices:
    """Where each calendar period begins."""
    return np.flatnonzero(np.diff(period_ends(days, period), prepend=-np.inf))


def frequency(days: Vector) -> int | None:
    """Rows a year: 252 for a five-day week, 365, 52, 12, 4 or 1. None for any other spacing."""
    whole = np.floor(days).astype(np.int64)
    steps = np.diff(whole)
    if not len(steps) or steps.min() < 1:
        return None

    def mostly(shortest: int, longest: int) -> bool:
        odd = np.count_nonzero((steps < shortest) | (steps > longest))
        always_allowed = 1 if len(steps) > 2 else 0
        return bool(odd <= max(ODD_STEPS * len(steps), always_allowed))

    if mostly(1, LONG_WEEKEND) and steps.min() == 1:
        return _daily_frequency(whole)
    return next((rows for rows, spacing in SPACINGS.items() if mostly(*spacing)), None)


def resample_choices(step: float) -> list[str]:
    """The values of `resample`, finest first, that give each period a row of a series with one every `step` days."""
    return [period for period, days in RESAMPLED_DAYS.items() if int(step) <= days]


def twin_row(days: Vector, has_value: Mask, period: float) -> int | None:
    """The first row that stands for the same period as the next, with values for other series.

    One vendor ends March on Friday the 29th, and another on the 31st. Joined, each gains an empty row.
    """
    is_close = np.diff(days) < SAME_ROW_SHARE * period
    is_filled = has_value.sum(axis=1) > 0
    share_a_series = (has_value[:-1] & has_value[1:]).any(axis=1)
    are_twins = is_close & is_filled[:-1] & is_filled[1:] & ~share_a_series
    return int(are_twins.argmax()) if are_twins.any() else None


def _daily_frequency(days: Indices) -> int | None:
    """By the weekdays on which the market is shut, since some markets rest on Friday and Saturday."""
    rows = np.bincount(weekday(days), minlength=7)
    chances = np.bincount(weekday(np.arange(days[0], days[-1] + 1)), minlength=7)
    attendance = rows / np.maximum(chances, 1)
    shut = np.count_nonzero((chances > 0) & (attendance < 0.4 * attendance.max()))
    if not rows[5:].any():
        return 252 if shut <= 2 or len(days) < 10 else None  # In a single week, one holiday looks like a rule.
    return {0: 365, 2: 252}.get(int(shut))


def weekday(days: Indices) -> Indices:
    """Monday is 0. 1970 began on a Thursday."""
    return (days + 3) % 7
