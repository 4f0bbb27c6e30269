"""Quotes with a row for each field, as in `date,ticker,field,value` or `date,field,X,Y`."""

import re
from collections.abc import Sequence
from dataclasses import replace

from riskbudget.ingest.files import fields
from riskbudget.ingest.files.figures import is_word
from riskbudget.ingest.files.grid import Grid, Options, text_of
from riskbudget.ingest.files.headers import Block
from riskbudget.ingest.files.layouts.wide import tabulate_all
from riskbudget.ingest.matrices import Table
from riskbudget.settings import Limits

# How a column of fields is headed. yfinance says Price, and tidyr says name.
HEADING = re.compile(
    r"(field|attribute|variable|measure|metric|item|indicator)s?(name)?|(data|price)?type|price|name|key"
)


def field_column(block: Block, options: Options, *, alone: bool) -> int | None:
    """The column that names each row's field. If it stands `alone`, it could name assets, so it must be plain."""
    for at, cells in block.columns.items():
        if not is_word(cells[1]):
            continue
        texts = list(map(text_of, dict.fromkeys(cells[1:])))
        word = fields.key(text_of(cells[0]))
        is_headed = bool(HEADING.fullmatch(word))
        if fields.NAMES.fullmatch(word) and not is_headed:
            continue
        if fields.are_quotes(texts):
            return at
        known = [text for text in texts if fields.is_field(text) and not fields.ALSO_TICKERS.fullmatch(text)]
        if not alone and is_headed and (options.field in texts or 2 * len(known) >= len(texts)):
            return at
    return None


def choose(names: Sequence[str], grid: Grid, options: Options) -> str:
    """The field whose rows are read. The choice is reported."""
    chosen = names[fields.preferred(names, options)[0]]
    fields.report_choice(grid, options, [chosen], names)
    return chosen


def read(block: Block, field_at: int, grid: Grid, options: Options, limits: Limits) -> Table:
    """Where each asset has a column, the rows of one field make a plain table."""
    named = list(map(text_of, block.columns[field_at][1:]))
    chosen = choose(list(dict.fromkeys(named)), grid, options)
    kept = [row for row, name in enumerate(named) if name == chosen]
    columns = {
        at: (cells[0], *(cells[row + 1] for row in kept)) for at, cells in block.columns.items() if at != field_at
    }
    block = replace(block, columns=columns, row_numbers=[block.row_numbers[row] for row in kept])
    return tabulate_all(block, grid, options, limits)
