"""A file of two columns, names and values: budgets, bounds, lot sizes. Holdings are read by `positions`."""

import math
import re
from collections.abc import Sequence
from enum import Enum, auto

from riskbudget.errors import InvalidInput, Notice, quoted
from riskbudget.ingest.files import currencies, open_grid
from riskbudget.ingest.files.figures import CURRENCY, PENCE_MARK, is_figure, is_word, read_figures
from riskbudget.ingest.files.grid import Cell, Grid, Options, Rows, cell_name, refusal, text_at, text_of
from riskbudget.ingest.files.positions.vocabulary import ASSUMED_QUANTITY, UNCLEAR_HEADING, is_no_quantity
from riskbudget.ingest.files.text import DIGIT
from riskbudget.ingest.labels import Universe
from riskbudget.settings import Limits

NAME_HEADING = re.compile(r"|(asset|ticker|symbol|name|security|instrument|factor|group)s?", re.IGNORECASE)
PERCENT_HEADING = re.compile(r"%|per ?cent|pct|(?<![a-z])bps?\b|basis", re.IGNORECASE)
# No ordinary weight, return or fee is 500%, and nearly every list of percentages has one past 5.
LARGEST_LIKELY_FRACTION = 5


class Unit(Enum):
    """What the values are, which decides the signs and headings that they may carry."""

    QUANTITY = auto()
    PRICE = auto()
    FRACTION = auto()
    PROPORTION = auto()  # They are rescaled, so any unit will do.


class UnknownName(InvalidInput):
    """A row names none of the universe."""

    name = ""


def is_table(body: bytes, options: Options, limits: Limits) -> bool:
    """Whether a file heads more than two columns. A row such as SPY,1,200 is a faulty pair, and does not count."""
    for row in open_grid(body, options, limits).rows.values():
        cells = [part for cell in row for part in re.split(r"[;\t]", text_of(cell)) if part]
        if len(cells) > 2 and not any(map(is_figure, cells)):
            return True
    return False


def read_pairs(
    body: bytes, universe: Universe, unit: Unit, options: Options, limits: Limits
) -> tuple[dict[str, float], list[Notice]]:
    """The values by name, and warnings. An error's pointer is its cell."""
    grid = open_grid(body, options, limits)
    grid.read_rest(limits)
    codes = _without_currency_column(grid) if unit is Unit.PRICE else {}
    rows, heading = _below_heading(grid, set(universe.names))
    left = _first_filled(next(iter(rows.values())))
    row_of = _rows_by_name(rows, left, universe)
    numbers = list(rows)
    cells = [row[left + 1] for row in rows.values()]

    def refuse(at: int, detail: str) -> InvalidInput:
        return refusal(numbers[at], left + 1, detail)

    for at, cell in enumerate(cells):
        if not is_figure(cell):
            raise refuse(at, f"{quoted(text_of(cell))} is not a number. Correct it.")
    values, _ = read_figures(cells, options.decimal, refuse, prefer_point=grid.suggests_point)
    has_percent = any("%" in str(cell) for cell in cells)
    for at, (cell, value) in enumerate(zip(cells, values, strict=True)):
        fault = _fault(text_of(cell), value, unit, heading, has_percent)
        if fault:
            raise refuse(at, f"{quoted(text_of(cell))} {fault}")
    if unit is Unit.PRICE:
        of_all = currencies.in_heading(heading)
        marks = {
            name: of_all | currencies.in_figures([cell]) | codes.get(number, set())
            for (name, number), cell in zip(row_of.items(), cells, strict=True)
        }
        _refuse_mixed_currencies(marks)
    if unit is Unit.QUANTITY and UNCLEAR_HEADING.fullmatch(heading):
        grid.warn("quantity_assumed", ASSUMED_QUANTITY.format(heading=quoted(heading)))
    largest = max(values, key=abs)
    if unit is Unit.FRACTION and not has_percent and largest > LARGEST_LIKELY_FRACTION:
        detail = f"{largest:g} was read as {largest:.0%}. If the values are percent, write them as {largest:g}%."
        grid.warn("values_look_like_percent", detail)
    return dict(zip(row_of, values, strict=True)), grid.warnings


def _without_currency_column(grid: Grid) -> dict[int, set[str]]:
    """Take a last column of currencies off the grid, and give them by row."""
    headings = next(iter(grid.rows.values()), ())
    last = len(headings) - 1
    if last < 2 or not currencies.COLUMN_HEADING.fullmatch(text_of(headings[last])):
        return {}
    codes = {number: currencies.in_column(row[last:]) for number, row in grid.rows.items()}
    for number, row in grid.rows.items():
        if len(row) == len(headings) and not is_figure(row[last]):
            grid.rows[number] = row[:last]
    return codes


def _refuse_mixed_currencies(marks: dict[str, set[str]]) -> None:
    """These are traded at, so a warning would not do."""
    mixture = currencies.doubts(marks, list(marks))
    if mixture:
        raise InvalidInput(mixture[0].detail)


def _below_heading(grid: Grid, known: set[str]) -> tuple[Rows, str]:
    """The rows of data, and the heading of their values. A row with a known name or a number is never a heading."""
    rows = dict(grid.rows)
    passed: list[int] = []
    heading = ""
    is_plain_heading = False
    for number, row in grid.rows.items():
        left = max(len(row) - 2, 0)
        name, value = text_at(row, left), text_at(row, left + 1)
        if any(_names_one_of(text_of(cell), known) for cell in row[: left + 1]):
            break
        if is_figure(value) and not (value == "0" and NAME_HEADING.fullmatch(name)):  # pandas heads a Series with 0.
            break
        passed.append(number)
        heading = value
        is_plain_heading = bool(value and NAME_HEADING.fullmatch(name)) or (is_word(value) and not DIGIT.search(value))
        del rows[number]
    if not rows:
        raise InvalidInput("It has no rows of a name followed by a value, such as SPY,120.")
    if is_plain_heading:
        passed.pop()  # A heading such as Ticker,Weight is expected, and needs no warning.
    if passed:
        grid.warn("text_ignored", f"Rows above the data were passed over: {', '.join(map(str, passed[:10]))}.")
    return rows, heading


def _names_one_of(text: str, known: set[str]) -> bool:
    """Also with its value in the same cell, for want of a delimiter."""
    return text in known or re.sub(r"[ \t,;|:=]+[-+\d.,% ]+$", "", text) in known


def _first_filled(row: Sequence[Cell]) -> int:
    return next(at for at, cell in enumerate(row) if cell != "")


def _rows_by_name(rows: Rows, left: int, universe: Universe) -> dict[str, int]:
    """The row of each name, which must be in column `left`, known, and given once."""
    row_of: dict[str, int] = {}
    for number, row in rows.items():
        name = text_at(row, left)
        if _first_filled(row) != left or len(row) != left + 2:
            detail = "Each row needs a name and a value, and nothing else. Quote a cell that holds the delimiter."
            raise refusal(number, _first_filled(row), detail)
        try:
            universe.position(name, "")
        except InvalidInput as error:
            unknown = UnknownName(f"{error.detail} Correct the name, or remove the row.", "/" + cell_name(number, left))
            unknown.name = name
            raise unknown from None
        if name in row_of:
            raise refusal(number, left, f"{quoted(name)} is also in row {row_of[name]}. Make them one row.")
        row_of[name] = number
    return row_of


def _fault(text: str, value: float, unit: Unit, heading: str, has_percent: bool) -> str | None:
    """Why a number cannot be taken in this unit. `has_percent` is whether any in its column has the sign."""
    is_percent = "%" in text
    is_money = bool(re.search(f"{CURRENCY}|{PENCE_MARK}", text))
    if not math.isfinite(value):
        return "is too large. Correct it."
    if unit is Unit.QUANTITY and (is_percent or is_money):
        return "is not a quantity. Give the number of shares or contracts."
    if unit is Unit.QUANTITY and is_no_quantity(heading):
        return f"stands under {quoted(heading)}. Give the number of shares or contracts, under a heading like Quantity."
    if unit is Unit.PRICE and is_percent:
        return "is not a price. Give what one unit costs."
    if unit is Unit.FRACTION and is_money:
        return "is money. Give a fraction, such as 0.25 or 25%."
    if value and not is_percent and has_percent:
        return "has no percent sign, and others have. Give it to all or to none."
    if value and not is_percent and unit is Unit.FRACTION and PERCENT_HEADING.search(heading):
        return f"stands under {quoted(heading)}. Give each value a percent sign, or give fractions and another heading."
    return None
