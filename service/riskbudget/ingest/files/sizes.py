"""Refusing a table that is too large without parsing it, which would take seconds."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from riskbudget.errors import InvalidInput
from riskbudget.ingest.files.grid import LABEL_COLUMNS, Grid, Options, row_limit
from riskbudget.ingest.files.layout import lay_out
from riskbudget.settings import OBJECT_WEIGHT, Limits

Raw = TypeVar("Raw")
END_ROWS, END_CELLS = 30, 10_000


def rows_to_count(limits: Limits) -> int:
    """How many raw rows a count need look at."""
    return 2 * limits.max_periods + 50


def check_by_ends(
    rows: Sequence[Raw],
    widths: Sequence[int],
    parse: Callable[[list[Raw]], Grid],
    options: Options,
    limits: Limits,
) -> None:
    """`widths` has about the number of cells in each raw row, or 0 if the row holds no number.

    Titles, headings and notes count against no limit, and they lie at a table's ends. So the two ends, laid out
    without the rows between them, show whether a file that is near a limit is past it.
    """
    filled = [at for at, width in enumerate(widths) if width]
    setting = row_limit(options)
    is_long, is_wide = len(filled) > getattr(limits, setting), max(widths, default=0) > limits.max_assets
    if not (is_long or is_wide or sum(widths) > limits.max_values // OBJECT_WEIGHT):
        return
    head, tail = _end_length(widths), _end_length(widths[at] for at in reversed(filled))
    below = [at for at in filled if at >= head]
    if (between := len(below) - tail) <= 0:
        return
    roomy = limits.model_copy(update={"max_assets": limits.max_assets + LABEL_COLUMNS})
    try:
        ends = parse([*rows[:head], *(rows[at] for at in below[between:])])
        table = lay_out(ends, options, roomy).table
    except InvalidInput:  # Only the whole file can show whether this is a fault, and where.
        return
    height, width = table.values.shape
    # A table that reaches into both ends holds every row between them.
    if table.row_number(0) < min(list(ends.rows)[-tail:]) <= table.row_number(height - 1):
        limits.check(setting, height + between, "or more rows")
        limits.check("max_assets", width, "or more columns")
        cells = (height + between) * (width + (table.rows is not None))
        limits.check("max_values", cells, "or more cells", fraction=OBJECT_WEIGHT)


def _end_length(widths: Iterable[int]) -> int:
    rows = cells = 0
    for width in widths:
        rows, cells = rows + 1, cells + width
        if rows == END_ROWS or cells >= END_CELLS:
            break
    return rows
