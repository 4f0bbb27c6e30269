"""The figures of a positions file, under one decimal mark."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

from riskbudget.errors import InvalidInput, quoted
from riskbudget.ingest.files.currencies import CODE
from riskbudget.ingest.files.figures import DECIMAL_MARKS, figure, is_figure, read_figures
from riskbudget.ingest.files.grid import Cell, Grid, refusal, text_at
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import Role

NUMERIC = (Role.QUANTITY, Role.WEIGHT, Role.PRICE, Role.VALUE)
# What may stand beside a figure, besides the currencies that any file may have.
UNIT = re.compile(rf"^(?:{CODE}) ?|(?<=\d) ?(?:{CODE}|p|(?i:stk?\.?|stück|shares|units|pcs))$")
# Past any real holding, and small enough that products and sums stay finite.
LARGEST_FIGURE = 1e30
# Pence and a bond's percent of par.
HUNDREDTH = 0.01
# How far rounded weights may sum from the whole.
WEIGHT_SUM_SLACK = 0.02
# Lots of one symbol may be priced a moment apart, or by way of rounded values.
PRICE_SPREAD = 0.005


def bare(row: Sequence[Cell], column: int) -> Cell:
    """A cell without its unit."""
    cell = row[column] if column < len(row) else ""
    return UNIT.sub("", cell) if isinstance(cell, str) else cell


def number_at(number: int, row: Sequence[Cell], column: int | None, mark: str) -> float | None:
    """The figure in a column of the row with this number, or None if there is none."""
    if column is None:
        return None
    value = figure(bare(row, column), mark)
    if value is None or math.isnan(value):
        return None
    if value and not 1 / LARGEST_FIGURE < abs(value) < LARGEST_FIGURE:
        raise refusal(number, column, f"{quoted(text_at(row, column))} is too large or too small. Correct it.")
    return value


def decimal_mark(tables: Sequence[HeadedTable], grid: Grid, stated: str | None) -> str:
    """The mark under which every figure that is read is a number. Where either would do, the other columns decide."""
    places = [
        (number, column, bare(row, column))
        for table in tables
        for number, row in table.rows.items()
        for role in NUMERIC
        for column in table.columns.get(role, ())
        if is_figure(bare(row, column))
    ]
    cells = [cell for _, _, cell in places]

    def refuse(at: int, detail: str) -> InvalidInput:
        return refusal(*places[at][:2], detail)

    if stated is None and len(_marks_that_read(cells)) > 1:
        others = (cell for table in tables for row in table.rows.values() for cell in row if is_figure(cell))
        marks = _marks_that_read(list(others))
        stated = marks[0] if len(marks) == 1 else None
    return read_figures(cells, stated, refuse, prefer_point=grid.suggests_point)[1]


def _marks_that_read(cells: Sequence[Cell]) -> list[str]:
    return [mark for mark in DECIMAL_MARKS if all(figure(cell, mark) is not None for cell in cells)]


def decimal_sum(values: Iterable[float]) -> float:
    """As on paper, so that lots of 0.1 and 0.2 make 0.3."""
    return float(sum(Decimal(repr(value)) for value in values))


def tidy(value: float) -> float:
    """A product or a quotient without its last bits, such as 52.4 for 52.400000000000006."""
    return float(f"{value:.12g}")


def agree(found: float, stated: float, rounding: float = 0.0) -> bool:
    """Whether two sums of money are the same, but for `rounding` and the digits to which a file shows them."""
    shown_to = 0.5 if stated.is_integer() and abs(stated) >= 100 else 0.01
    return abs(found - stated) <= shown_to + rounding + 2e-4 * abs(stated)


def are_apart(prices: Sequence[float]) -> bool:
    """Whether these cannot all be one security's price."""
    return bool(prices) and max(prices) - min(prices) > PRICE_SPREAD * abs(min(prices))


def is_product(quantity: float | None, price: float | None, value: float | None, scale: float = 1.0) -> bool:
    """Whether quantity × price × scale is the value. Prices are often shown to the cent, and shares to three places."""
    if not quantity or not price or value is None:
        return False
    rounding = abs(quantity) * min(0.005, 0.01 * price) + (0 if quantity.is_integer() else 0.0005 * price)
    return agree(quantity * price * scale, value, rounding * scale)
