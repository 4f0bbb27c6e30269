"""Whether a table is long, with a row for each date and name, and which columns hold those and the values."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from riskbudget.errors import InvalidInput, listed, one_of, quoted
from riskbudget.ingest.files import fields
from riskbudget.ingest.files.columns import NO_HEADING, holds_dates, label_column
from riskbudget.ingest.files.figures import is_figure, is_word
from riskbudget.ingest.files.grid import Cell, Grid, Options, refusal, text_of
from riskbudget.ingest.files.headers import Block
from riskbudget.ingest.files.layouts import stacked

# Headings of the column that tells the assets apart, best first. A permanent number outlasts a change of ticker.
PERMANENT = ["permno", "gvkey"]
TICKERS = ["ticker", "symbol", "tic", "tickers", "symbols", "ric", "tscode", "sym"]
OTHER_IDENTIFIERS = """instrument security asset stock fund isin cusip sedol code name company companyname comnam
    securityid assetid stockid securitiescode secid seriesid series variable id"""
RANK = {name: rank for rank, name in enumerate(PERMANENT + TICKERS + OTHER_IDENTIFIERS.split())}
# The rows that are looked at to tell what a column holds.
SAMPLED_ROWS = 200


class Keys(NamedTuple):
    """The positions of the columns that say what a row is about."""

    date: int
    name: int
    field: int | None = None


def recognise(block: Block, options: Options, *, is_partial: bool) -> Keys | None:
    """The key columns, or None if the table is not long.

    `is_partial` says that the block is only the table's top, where one name may fill every row.
    """
    if options.kind == "covariance" or options.row_labels is False or len(block.columns) < 3:
        return None
    ranks = {at: RANK.get(fields.key(text_of(cells[0])), len(RANK)) for at, cells in block.columns.items()}
    unnamed = {at: cells for at, cells in block.columns.items() if ranks[at] == len(RANK)}
    date_at = next((at for at, cells in unnamed.items() if holds_dates(cells)), None)
    if date_at is None:
        date_at = label_column(unnamed, options)
    if date_at is None:
        return None
    candidates = sorted(ranks.keys() - {date_at}, key=lambda at: (ranks[at], at))
    dates = block.columns[date_at][1:]
    field_at = stacked.field_column(block, options, alone=False)
    if field_at is not None:
        dates_and_fields = list(zip(dates, block.columns[field_at][1:], strict=True))
        others = [at for at in candidates if at != field_at]
        name_at = _name_column(block, others, dates_and_fields, is_partial=is_partial)
        if name_at is not None:
            return Keys(date_at, name_at, field_at)
        if stacked.field_column(block, options, alone=True) is not None:
            return None
    name_at = _name_column(block, candidates, dates, is_partial=is_partial)
    return None if name_at is None else Keys(date_at, name_at)


def _name_column(block: Block, candidates: list[int], dates: Sequence[Hashable], *, is_partial: bool) -> int | None:
    dates_repeat = len(set(dates)) <= 0.9 * len(dates)  # A few repeats are slips in a wide table.
    for at in candidates:
        if _tells_apart(block.columns[at], dates, dates_repeat=dates_repeat, is_partial=is_partial):
            return at
    return None


def _tells_apart(column: Sequence[Cell], dates: Sequence[Hashable], *, dates_repeat: bool, is_partial: bool) -> bool:
    """Whether a column names each row's asset. One of numbers may instead be an asset, even if it is headed Fund."""
    heading = text_of(column[0])
    names = column[1:]
    word = fields.key(heading)
    is_text = is_word(names[0]) and not fields.is_field(heading)
    is_code = text_of(names[0]).isdigit()
    if not (is_text or is_code or (word in RANK and dates_repeat)):
        return False
    count = len(set(names))
    names_repeat = 2 * count <= len(names)
    if word in RANK and is_text:
        return names_repeat or dates_repeat
    if word in RANK:
        is_one_code = count == 1 and (word in PERMANENT + TICKERS or (is_partial and word.endswith(("id", "code"))))
        return is_one_code or (names_repeat and dates_repeat)
    if "" in names:
        return False
    if dates_repeat:
        return names_repeat and len(set(zip(dates, names, strict=True))) == len(dates)
    return is_partial and is_text and count == 1


def value_column(block: Block, keys: Keys, grid: Grid, options: Options) -> int:
    """The position of the column that holds the series."""
    others = {at: text_of(cells[0]) for at, cells in block.columns.items() if at not in keys}
    others = {at: heading for at, heading in others.items() if not NO_HEADING.fullmatch(heading)}
    numeric = {
        at: heading
        for at, heading in others.items()
        if any(map(is_figure, block.columns[at][1:SAMPLED_ROWS])) and fields.key(heading) not in RANK
    }
    usable = {at: heading for at, heading in others.items() if at in numeric or fields.is_field(heading, options.field)}
    if not usable:
        raise refusal(block.header_row, keys.name, "The rows have a date and a name, but no number. Add a column.")
    if keys.field is not None:
        if len(numeric) > 1:
            detail = f"Each row names its field, but has the values {listed(list(numeric.values()))}."
            raise InvalidInput(f"{detail} Name all but one in ignore_columns.", "/ignore_columns")
        return next(iter(numeric or usable))
    places = list(usable)
    headings = list(usable.values())
    if len(places) == 1 and options.field is None and not fields.is_field(headings[0]):
        return places[0]
    if options.field is None and not any(map(fields.is_field, headings)):
        name = quoted(text_of(block.columns[keys.name][0]))
        raise InvalidInput(
            f"The file has a row for each date and {name}, and the values {listed(headings)}. Set field to the one "
            f"that holds {options.kind}. If each of them is an asset, name {name} in ignore_columns.",
            "/field",
            remedies=one_of("field", headings),
        )
    ranked = [places[each] for each in fields.preferred(headings, options)]
    best = next((at for at in ranked if at in numeric), ranked[0])
    fields.report_choice(grid, options, [usable[best]], headings)
    return best
