"""Numbers as spreadsheets display them. One decimal mark is settled for the whole file."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from riskbudget.errors import InvalidInput, one_of, quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.grid import Cell

# What stands for no value: nothing, a dash, N/A, or the error of a spreadsheet or a vendor.
MISSING = re.compile(
    r"|[-–—.?]|--|n[./]?a\.?|nan|null|none|nil|<na>|\\n|# n/a|#(?! )[\w/ .!?]+|\$\$er:.*", re.IGNORECASE
)
CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₪]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|SEK|NOK|DKK|kr\.?|zł)"
PENCE_MARK = r"(?:GB[Xxp]|p)"
# A number with any of a sign, brackets for a loss, a currency, grouped digits, an exponent and a percent sign.
FORMATTED = re.compile(
    rf"(\()? ?([+-])? ?(?:(?:{CURRENCY}|GB[Xxp]) ?)?(\()?([+-])? ?([\d.,][\d.,' ]*?)([eE][+-]?\d{{1,3}})?"
    rf" ?(%)?(-)?(\))?(?: ?(?:{CURRENCY}|{PENCE_MARK}))?(\))?"
)
# What nearly every cell is, and no thousands separator could be.
PLAIN = re.compile(r"-?(?:\d+[.,](?:\d{1,2}|\d{4,})|0[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
# Cells of only these characters mean to `float` what they mean here, and it reads them several times faster.
BARE = re.compile(r"[0-9.eE+-]*")
BATCH_CELLS = 4096
ONE_DATE_COLUMN = "Correct it, or name its column in ignore_columns if it dates no series of its own."
PASS_OVER = ", or set ignore_columns or header_row to pass over it"
# Typographic minus signs, spaces and apostrophes, as their plain forms.
SPELLINGS = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")


def _digits(decimal: str, thousands: str) -> re.Pattern[str]:
    """Digits around a decimal mark, perhaps grouped in thousands or in the Indian way."""
    grouped = rf"[1-9]\d{{0,2}}([{thousands}' ])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(rf"(?:{grouped}|\d+|(?=[{decimal}]\d))(?:[{decimal}]\d*)?")


DECIMAL_MARKS = {"point": (".", _digits(".", ",")), "comma": (",", _digits(",", "."))}


def figure(cell: Cell, mark: str) -> float | None:
    """The cell's value under a decimal mark: NaN if it is missing, None if it is no number."""
    if isinstance(cell, float):
        return cell
    if PLAIN.fullmatch(cell):
        return float(cell.replace(",", ".")) if DECIMAL_MARKS[mark][0] in cell else None
    if MISSING.fullmatch(cell):
        return math.nan
    text = cell.translate(SPELLINGS).removeprefix("'").removeprefix("=").strip('"')
    parts = FORMATTED.fullmatch(text) if len(text) <= 100 else None
    if parts is None:
        return None
    outer, sign, inner, late_sign, digits, exponent, percent, trailing, *closes = parts.groups()
    signs = [each for each in (outer, sign, inner, late_sign, trailing) if each]
    decimal, pattern = DECIMAL_MARKS[mark]
    if len(signs) > 1 or signs.count("(") != closes.count(")") or not pattern.fullmatch(digits):
        return None
    if not digits.isascii():
        return None
    whole, _, fraction = digits.partition(decimal)
    whole = re.sub(r"[^0-9]", "", whole) or "0"
    power = int(exponent[1:]) if exponent else 0
    if percent:
        power -= 2  # Moving the exponent is exact, where dividing by 100 would round twice.
    value = float(f"{whole}.{fraction}e{power}")
    return value if signs in ([], ["+"]) else -value


def is_figure(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark. A missing value is none."""
    for mark in DECIMAL_MARKS:
        value = figure(cell, mark)
        if value is not None and not math.isnan(value):
            return True
    return False


def is_word(cell: Cell) -> bool:
    """Text that is no number, no date and no mark of a missing value."""
    return isinstance(cell, str) and not (MISSING.fullmatch(cell) or is_figure(cell) or is_date(cell))


def _leading_figures(cells: Sequence[Cell], mark: str) -> list[float]:
    """The values up to the first cell that is no number."""
    values: list[float] = []
    for start in range(0, len(cells), BATCH_CELLS):
        batch = cells[start : start + BATCH_CELLS]
        with suppress(ValueError):
            if mark == "point" and BARE.fullmatch("".join([cell for cell in batch if isinstance(cell, str)])):
                values += [math.nan if cell == "" else float(cell) for cell in batch]
                continue
        for cell in batch:
            value = figure(cell, mark)
            if value is None:
                return values
            values.append(value)
    return values


def read_figures(
    cells: Sequence[Cell], mark: str | None, refuse: Callable[[int, str], InvalidInput], *, prefer_point: bool
) -> tuple[list[float], str]:
    """All the values and the mark that they were read with. `refuse` places an error at a position."""
    candidates = list(DECIMAL_MARKS) if mark is None else [mark]
    readings = {name: _leading_figures(cells, name) for name in candidates}
    complete = [name for name, values in readings.items() if len(values) == len(cells)]
    if not complete:
        name = max(readings, key=lambda each: len(readings[each]))
        at = len(readings[name])
        raise refuse(at, _why_no_number(str(cells[at]), name))
    if len(complete) == 2:
        for at, (point, comma) in enumerate(zip(*readings.values(), strict=True)):
            if abs(point - comma) > 0 and not (prefer_point and "." in str(cells[at])):
                detail = f"{quoted(str(cells[at]))} may be {point:g} or {comma:g}. Set decimal=point or decimal=comma."
                raise refuse(at, detail).offering(one_of("decimal", DECIMAL_MARKS))
    return readings[complete[0]], complete[0]


def _why_no_number(text: str, mark: str) -> str:
    if is_figure(text):
        return f"{quoted(text)} is no number with a decimal {mark}. Use one mark throughout, and set decimal."
    if re.fullmatch(r"[\d.,]+ ?[KMB]", text):
        return f"{quoted(text)} looks like a volume. Set field to the heading of the close."
    if is_date(text):
        return f"{quoted(text)} is a date among numbers. {ONE_DATE_COLUMN}"
    return f"{quoted(text)} is not a number. Correct it{PASS_OVER}."
