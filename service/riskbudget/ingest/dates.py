"""The order of a history's rows, from their dates however they are spelled.

Only the order is needed. So a column such as 01/02/2024 is refused as ambiguous just when its readings
would order the rows differently. A general date parser guesses cell by cell, which can mix readings.

A reading takes every label in one order of its parts (dmy, mdy or ymd), and gives each a key: a number to sort by.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from riskbudget.errors import InvalidInput, one_of, quoted

# By their first letters: English, German, French, Spanish, Italian, Dutch, Portuguese, the Nordic languages,
# Polish, Turkish and Russian.
_MONTHS = (
    "jan ene gen jän tam sty oca янв|feb fév fev hel lut şub фев|mar mär mrz mrt maa мар|"
    "apr avr abr huh kwi nis апр|may mai mag mei maj tou май мая|jun juin giu kes cze haz июн|"
    "jul juil lug hei lip tem июл|aug aoû aou ago elo sie ağu авг|sep set syy wrz eyl сен|"
    "oct okt ott out lok paź paz eki окт|nov marr lis kas ноя|dec dez déc dic des jou gru ara дек"
)
MONTHS = {start: number for number, starts in enumerate(_MONTHS.split("|"), 1) for start in starts.split()}
# What says nothing of the date: the "nd" of 2nd, a weekday, "of", and the East Asian signs for year, month and day.
FILLER = re.compile(
    r"(?<=\d)(?:st|nd|rd|th)\b|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\b(?:of|de|at)\b|[年月日년월일]"
)
# A time of day at the end of a label, such as 4:30 pm or T16:30:00+01:00.
CLOCK = re.compile(
    r"(?:[ ,]+|(?<=\d)t)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap])?(?:\.?m\.?)?"
    r" ?(?:z|utc|gmt|[a-z]{1,2}[sd]?t)?"
    r" ?(?:(?P<zone_sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?$"
)
# A count such as 7 or "week 7". A time before 1970, or a spreadsheet's serial with a time of day, has no prefix.
PERIOD = re.compile(r"(?P<prefix>[^\W\d_]{0,12})[ _]?(?P<count>\d{1,19})(?:\.0)?|(?P<bare>-\d{1,19}|\d{5}\.\d{1,12})")
# 2024Q1 or Q1 2024, and likewise weeks, months and halves.
PART_OF_YEAR = re.compile(r"(\d{4})[ -]?[qwmh](\d\d?)|[qwh](\d\d?)[ /-]?(\d{4})")
# 202401 or 20240131.
COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
# 02-Jan or Jan-20.
TWO_SHORT_PARTS = re.compile(r"(?:[0-2]?\d|3[01]|[^\W\d_]+)[ ./-]+(?:[0-2]?\d|3[01]|[^\W\d_]+)\.?")
ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400
# Spreadsheets count days from 1900.
SERIAL_OF_1970 = 25_569
# No date is spelled in more characters than this.
LONGEST_DATE = 60


def chronology(labels: Sequence[str], date_order: str | None = None) -> list[int]:
    """Row positions, oldest first. An error's pointer is the position of the label at fault."""
    texts = list(map(_plain, labels))
    periods = _periods(texts, date_order)
    readings = {"": periods} if periods else _readings(texts, labels, date_order)
    orders = {name: sorted(range(len(keys)), key=keys.__getitem__) for name, keys in readings.items()}
    _require_one_order(orders, labels)
    name = next(iter(orders))
    order = orders[name]
    keys = readings[name]
    for earlier, later in pairwise(order):
        if keys[earlier] == keys[later]:
            raise InvalidInput(f"The date {quoted(labels[later])} appears twice. Keep one row.", f"/{later}")
    # A reading that is only a guess may confirm or reverse the rows' order, but never shuffle it.
    if not _is_monotonic(keys) and not periods and _is_guess(texts, keys):
        at = next(at for at in range(2, len(keys)) if not _is_monotonic(keys[at - 2 : at + 1]))
        detail = f"The rows go out of order at {quoted(labels[at])}, and these dates are too short to sort safely."
        raise InvalidInput(f"{detail} Write them as 2024-01-31, or remove them and put the oldest row first.", f"/{at}")
    return order


def _require_one_order(orders: dict[str, list[int]], labels: Sequence[str]) -> None:
    """Refuse labels whose readings would put the rows in different orders."""
    (name, order), *others = orders.items()
    for other, rival in others:
        if rival != order:
            at = next(ours for ours, theirs in zip(order, rival, strict=True) if ours != theirs)
            raise InvalidInput(
                f"The date {quoted(labels[at])} can be read as {name} or as {other}, and the two put the rows in "
                f"different orders. Set date_order={name} or date_order={other}.",
                f"/{at}",
                remedies=one_of("date_order", (name, other)),
            )


def wall_clock(labels: Sequence[str], date_order: str | None = None) -> dict[str, list[float]]:
    """Each label in seconds since 1970, under every order of the parts that gives other dates.

    Zones are set aside, since midnight in Tokyo belongs to its own day. Labels that only count periods give nothing,
    and nor do those that may lack a year.
    """
    texts = list(map(_plain, labels))
    periods = _periods(texts, date_order)
    if periods:
        seconds = _counted_dates(texts, periods)
        return {} if seconds is None else {"": seconds}
    distinct: dict[str, list[float]] = {}
    for order, keys in _readings(texts, labels, date_order, zones=False).items():
        if keys not in distinct.values():
            distinct[order] = keys
    return {} if any(_may_lack_years(texts, keys) for keys in distinct.values()) else distinct


def _may_lack_years(texts: list[str], keys: list[float]) -> bool:
    """Jan-20 and Feb-20 are months. But 02-Jan and 03-Jan, read in that way, would be a year apart."""
    if not all(TWO_SHORT_PARTS.fullmatch(text) for text in texts):
        return False
    return any(later - earlier > 300 * DAY for earlier, later in pairwise(sorted(keys)))


def _counted_dates(texts: list[str], counts: list[float]) -> list[float] | None:
    """Parts of a year, years, 202401, 20240131, spreadsheet serials, and seconds or finer since 1970."""
    low, high = min(counts), max(counts)
    size = max(high, -low)
    try:
        if all(map(PART_OF_YEAR.fullmatch, texts)):
            days = [_start_of_part(text, *divmod(int(count), 100)) for text, count in zip(texts, counts, strict=True)]
        elif texts[0][:1].isalpha():
            return None
        elif low >= 1900 and high <= 2100 and len(counts) > 1:
            days = [date(int(count), 1, 1) for count in counts]
        elif all(COMPACT.fullmatch(f"{count:.0f}") for count in counts):
            days = [date.fromisoformat(f"{count:.0f}01"[:8]) for count in counts]
        elif low > 10_000 and high < 60_000:
            return [(count - SERIAL_OF_1970) * DAY for count in counts]
        elif size > 1e8:
            unit = next(unit for unit in (1.0, 1e3, 1e6, 1e9, 1e12) if size < 5e9 * unit)
            return [count / unit for count in counts]
        else:
            return None
    except ValueError:
        return None
    return [float((day - date(1970, 1, 1)).days * DAY) for day in days]


def _start_of_part(text: str, year: int, part: int) -> date:
    """The first day of a year's week, quarter, half or month, by the letter in `text`."""
    if "w" in text:
        return date.fromisocalendar(year, part, 1)
    if "q" in text:
        months = 3
    elif "h" in text:
        months = 6
    else:
        months = 1
    return date(year, months * (part - 1) + 1, 1)


def is_date(label: str) -> bool:
    """Whether a label can be read as a date, in any order of its parts."""
    return any(_instant(_plain(label), order) is not None for order in ORDERS)


def is_compact_date(text: str) -> bool:
    """Such as 20240131."""
    return bool(COMPACT.fullmatch(text)) and len(text) == 8


def _plain(label: str) -> str:
    """A label in lower case with single spaces. Of a span such as pandas' 2024-01-01/2024-01-07, its start."""
    return re.sub(r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$", r"\1", " ".join(label.lower().split()))


def _is_monotonic(keys: list[float]) -> bool:
    return keys in (sorted(keys), sorted(keys, reverse=True))


def _is_guess(texts: list[str], keys: list[float]) -> bool:
    """02-Jan may lack its year or its day, and two-digit years that span a century have wrapped around."""
    parts = re.findall(r"\d+|[^\W\d_]+", CLOCK.sub("", texts[0]))
    has_full_year = any(part.isdigit() and len(part) in (4, 7, 8) for part in parts)
    lacks_a_part = len(parts) < 3 and not texts[0].isdigit()
    return not has_full_year and (lacks_a_part or max(keys) - min(keys) > 80 * 365 * DAY)


def _periods(texts: list[str], date_order: str | None) -> list[float] | None:
    """Counts such as 7, T7, 20240105 or pandas' milliseconds, and quarters or weeks of a year."""
    counts = [match for match in map(PERIOD.fullmatch, texts) if match]
    prefixes = {match["prefix"] or "" for match in counts}
    if len(counts) == len(texts) and len(prefixes) == 1:
        digits = [match["count"] or match["bare"] for match in counts]
        keys = [float(number) for number in digits]
        # Otherwise the digits may be a date that does not sort, such as 020123.
        if _surely_sort_as_numbers(digits, keys) or (_is_monotonic(keys) and date_order is None):
            return keys
    parts = [match for match in map(PART_OF_YEAR.fullmatch, texts) if match]
    if len(parts) == len(texts):
        return [100.0 * int(match[1] or match[4]) + int(match[2] or match[3]) for match in parts]
    return None


def _surely_sort_as_numbers(digits: list[str], keys: list[float]) -> bool:
    if all(map(COMPACT.fullmatch, digits)):
        return True
    sizes = sorted(map(abs, keys))
    are_epoch_times = sizes[len(sizes) // 2] > 1e8
    are_consecutive = max(keys) - min(keys) < len(keys)
    are_serials = sizes[0] > 20_000 and sizes[-1] < 60_000
    return are_epoch_times or are_consecutive or are_serials


def _readings(
    texts: list[str], labels: Sequence[str], date_order: str | None, *, zones: bool = True
) -> dict[str, list[float]]:
    """The labels in seconds since 1970, under each order of the parts that makes dates of them all."""
    readings = {}
    furthest = 0  # The label at which the most successful reading broke down.
    for order in ORDERS if date_order is None else (date_order,):
        keys: list[float] = []
        for text in texts:
            key = _instant(text, order, zones=zones)
            if key is None:
                furthest = max(furthest, len(keys))
                break
            keys.append(key)
        else:
            readings[order] = keys
    if not readings:
        raise InvalidInput(
            f"{quoted(labels[furthest])} is not a date in the spelling of the others. Write dates as 2024-01-31, "
            "number the periods, or remove the row; date_order (dmy, mdy or ymd) fixes the order of the parts.",
            f"/{furthest}",
        )
    # Two-digit years come first so rarely that only rows already in that order make it a rival reading.
    if len(readings) > 1 and "ymd" in readings and not _is_monotonic(readings["ymd"]):
        del readings["ymd"]
    return readings


def _instant(text: str, order: str, *, zones: bool = True) -> float | None:
    """One label in seconds since 1970, or None if it is no date in this order."""
    if len(text) > LONGEST_DATE:
        return None
    with suppress(ValueError, OverflowError):
        stamp = datetime.fromisoformat(text.upper())
        if stamp.year >= 1700 and (stamp.year < 2200 or not text.isdigit()):
            if stamp.tzinfo is None or not zones:
                stamp = stamp.replace(tzinfo=UTC)
            return stamp.timestamp()
    seconds = 0.0
    clock = CLOCK.search(text)
    if clock:
        seconds = _seconds_past_midnight(clock, zones=zones)
        text = text[: clock.start()]
    try:
        return (_day(FILLER.sub(" ", text), order) - date(1970, 1, 1)) / timedelta(seconds=1) + seconds
    except (ValueError, KeyError, OverflowError):
        return None


def _seconds_past_midnight(clock: re.Match[str], *, zones: bool) -> float:
    hour = int(clock["hour"])
    if clock["half"] == "a":
        hour %= 12
    elif clock["half"] == "p":
        hour = hour % 12 + 12
    minutes = 60 * hour + int(clock["minute"])
    if zones and clock["zone_sign"]:
        offset = 60 * int(clock["zone_hours"]) + int(clock["zone_minutes"] or 0)
        minutes -= offset if clock["zone_sign"] == "+" else -offset
    seconds = clock["second"] or "0"
    return 60 * minutes + float(seconds.replace(",", "."))


def _day(text: str, order: str) -> date:
    """The date in a label that has no time of day. Raises ValueError or KeyError if there is none."""
    if not re.fullmatch(r"[\w ,./'-]+", text):
        raise ValueError(text)
    if re.fullmatch(r"\d{6,8}", text):
        year_digits = 2 if len(text) == 6 else 4
        last = len(text) - year_digits
        text = f"{text[: last - 2]}/{text[last - 2 : last]}/{text[last:]}"
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]+", text)
    if len(words) > 1:
        raise ValueError(text)

    # What each of the numbers stands for.
    roles = "ymd" if numbers and len(numbers[0]) == 4 else order
    if len(numbers) + len(words) != 3:
        roles = roles.replace("d", "")
    if words:
        roles = roles.replace("m", "")
    parts = dict(zip(roles, numbers, strict=True))
    if len(parts["y"]) not in (2, 4) or len(parts.get("d", "")) > 2:
        raise ValueError(text)

    month = _month_named(words[0]) if words else int(parts["m"])
    year = int(parts["y"])
    if year < 100:
        year += 2000 if year < 50 else 1900
    return date(year, month, int(parts.get("d", 1)))


def _month_named(word: str) -> int:
    """Four letters come first, since three do not tell juin from juillet."""
    return MONTHS.get(word[:4]) or MONTHS[word[:3]]
