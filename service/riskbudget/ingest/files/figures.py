"""Numbers as spreadsheets display them. One decimal mark is settled for the whole file."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from riskbudget.errors import InvalidInput, quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.grid import Cell

MISSING = re.compile(
    r"|[-–—.?]|--|n[./]?a\.?|nan|null|none|nil|<na>|\\n|# n/a|#(?! )[\w/ .!?]+|\$\$er:.*", re.IGNORECASE
)
CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₪]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|SEK|NOK|DKK|kr\.?|zł)"
DRESSED = re.compile(
    rf"(\()? ?([+-])? ?(?:{CURRENCY} ?)?(\()?([+-])? ?([\d.,][\d.,' ]*?)([eE][+-]?\d{{1,3}})?"
    rf" ?(%)?(-)?(\))?(?: ?{CURRENCY})?(\))?"
)
# What nearly every cell is, and no thousands separator could be.
PLAIN = re.compile(r"-?(?:\d+[.,](?:\d{1,2}|\d{4,})|0[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
# Cells of only these characters mean to `float` what they mean here, and it reads them several times faster.
BARE = re.compile(r"[0-9.eE+-]*")
BATCH = 4096
ONE_DATE_COLUMN = "Correct it, or name its column in ignore_columns if it dates no series of its own."
PASS_OVER = ", or set ignore_columns or header_row to pass over it"
SPELLINGS = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")


def _digits(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands}' ])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(rf"(?:{grouped}|\d+|(?=[{decimal}]\d))(?:[{decimal}]\d*)?")


MARKS = {"point": (".", _digits(".", ",")), "comma": (",", _digits(",", "."))}


def figure(cell: Cell, mark: str) -> float | None:
    """The cell's value under a decimal mark: NaN if it is missing, None if it is no number."""
    if isinstance(cell, float):
        return cell
    if PLAIN.fullmatch(cell):
        return float(cell.replace(",", ".")) if MARKS[mark][0] in cell else None
    if MISSING.fullmatch(cell):
        return math.nan
    text = cell.translate(SPELLINGS).removeprefix("'").removeprefix("=").strip('"')
    if len(text) > 100 or not (parts := DRESSED.fullmatch(text)):
        return None
    outer, sign, inner, late_sign, digits, exponent, percent, trailing, *closes = parts.groups()
    signs = [each for each in (outer, sign, inner, late_sign, trailing) if each]
    decimal, pattern = MARKS[mark]
    if len(signs) > 1 or signs.count("(") != closes.count(")") or not pattern.fullmatch(digits):
        return None
    whole, _, fraction = digits.partition(decimal)
    # Moving the exponent is exact, where dividing by 100 would round twice.
    power = int((exponent or "e0")[1:]) - 2 * bool(percent)
    value = float(f"{re.sub(r'[^0-9]', '', whole) or 0}.{fraction}e{power}") if digits.isascii() else None
    return value if value is None or signs in ([], ["+"]) else -value


def is_figure(cell: Cell) -> bool:
    return any((value := figure(cell, mark)) is not None and not math.isnan(value) for mark in MARKS)


def is_word(cell: Cell) -> bool:
    """Text that is no number, no date and no mark of a missing value."""
    return isinstance(cell, str) and not (MISSING.fullmatch(cell) or is_figure(cell) or is_date(cell))


def _leading_figures(cells: Sequence[Cell], mark: str) -> list[float]:
    """The values up to the first cell that is no number."""
    values: list[float] = []
    for start in range(0, len(cells), BATCH):
        batch = cells[start : start + BATCH]
        with suppress(ValueError):
            if mark == "point" and BARE.fullmatch("".join([cell for cell in batch if isinstance(cell, str)])):
                values += [math.nan if cell == "" else float(cell) for cell in batch]
                continue
        for cell in batch:
            if (value := figure(cell, mark)) is None:
                return values
            values.append(value)
    return values


def read_figures(
    cells: Sequence[Cell], mark: str | None, refuse: Callable[[int, str], InvalidInput], *, prefer_point: bool
) -> tuple[list[float], str]:
    """All the values and the mark that they were read with. `refuse` places an error at a position."""
    readings = {name: _leading_figures(cells, name) for name in (MARKS if mark is None else (mark,))}
    complete = [name for name, values in readings.items() if len(values) == len(cells)]
    if not complete:
        name = max(readings, key=lambda each: len(readings[each]))
        text = str(cells[at := len(readings[name])])
        if is_figure(text):
            raise refuse(
                at, f"{quoted(text)} is no number with a decimal {name}. Use one mark throughout, and set decimal."
            )
        if re.fullmatch(r"[\d.,]+ ?[KMB]", text):
            raise refuse(at, f"{quoted(text)} looks like a volume. Set field to the heading of the close.")
        if is_date(text):
            raise refuse(at, f"{quoted(text)} is a date among numbers. {ONE_DATE_COLUMN}")
        raise refuse(at, f"{quoted(text)} is not a number. Correct it{PASS_OVER}.")
    if len(complete) == 2:
        for at, (point, comma) in enumerate(zip(*readings.values(), strict=True)):
            if abs(point - comma) > 0 and not (prefer_point and "." in str(cells[at])):
                detail = f"{quoted(str(cells[at]))} may be {point:g} or {comma:g}. Set decimal=point or decimal=comma."
                raise refuse(at, detail)
    return readings[complete[0]], complete[0]
