"""Daily rows that were stamped at a local midnight, and then written in UTC.

pandas' to_json does that to a zoned index. East of Greenwich each row then lands on the day before its own.
"""

import re

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.ingest.dates import DAY, LONGEST_DATE

IN_UTC = re.compile(r"-?\d{9,19}(\.0)?|.*:\d\d(\.\d+)? ?(z|utc|gmt|\+00(:?00)?)", re.IGNORECASE)
HOUR = 3600
# Zones reach 14 hours east, in steps of a quarter of an hour.
EARLIEST_MIDNIGHT = 10 * HOUR
ZONE_STEP = HOUR // 4
# Counted from Thursday, on which 1970 began.
FRIDAY, SUNDAY = 1, 3
# Some exchanges hold an odd Saturday session, which shows as a Friday.
SUNDAYS_FOR_A_FRIDAY = 4


def is_in_utc(label: str) -> bool:
    """Whether a label is an epoch time, or says that it is in UTC."""
    return len(label) <= LONGEST_DATE and bool(IN_UTC.fullmatch(label))


def on_local_days(seconds: Vector) -> Vector:
    """One series' UTC times, moved to their own days if they are shown to be local midnights.

    15:00 may be midnight in Tokyo or an afternoon in London. Rows on Sundays and not on Fridays settle it, as does
    London's own change between 00:00 and 23:00.
    """
    days, times = np.divmod(seconds, DAY)
    is_late = (times >= EARLIEST_MIDNIGHT) & (times % ZONE_STEP == 0)
    if not is_late.any() or (times[~is_late] != 0).any():
        return seconds
    weekdays = np.bincount((days[is_late] % 7).astype(int), minlength=7)
    is_london = not is_late.all() and (times[is_late] == DAY - HOUR).all()
    is_shown = is_london or weekdays[SUNDAY] > SUNDAYS_FOR_A_FRIDAY * weekdays[FRIDAY]
    local: Vector = (days + is_late) * DAY
    return local if is_shown and len(np.unique(local)) == len(local) else seconds
