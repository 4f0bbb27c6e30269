"""Quotes: several fields for each asset, of which one is its series.

The header has the fields of one asset, or a row of fields and a row of assets, or names that join the two.
"""

import re
from collections import defaultdict

from riskbudget.errors import listed, quoted
from riskbudget.ingest.files import fields
from riskbudget.ingest.files.columns import DATE_HEADING, NO_HEADING, Columns
from riskbudget.ingest.files.fields import NAMES, is_field, is_series, key
from riskbudget.ingest.files.figures import MISSING, is_word
from riskbudget.ingest.files.grid import Grid, Options, refusal, text_at, text_of
from riskbudget.ingest.files.headers import Block
from riskbudget.ingest.files.layouts.joined_names import Quote, Quotes, split_header

# A cell of a row that gives units, and so names no asset.
UNIT_CELL = re.compile(r"\W*|USD|EUR|GBP|JPY|CHF|CAD|AUD")
# Headings that end in this many of the same letters may name the same field.
SHARED_ENDING = 4


def recognise(block: Block, label_at: int | None, options: Options) -> Quotes | None:
    """The asset and the field of each column, or None if each column is an asset."""
    header = {at: text_of(cells[0]) for at, cells in block.columns.items() if at != label_at}
    if label_at and 0 in header and all(text_of(cell).isdigit() for cell in block.columns[0][1:]):
        del header[0]  # Row numbers, before the dates.
    if not header:
        return None
    found = _in_two_rows(block, header, label_at, options) or split_header(header, block.header_row, options)
    if found is None and (options.field is not None or fields.are_quotes([each for each in header.values() if each])):
        return {at: Quote("", heading) for at, heading in header.items()}
    return found


def pick(block: Block, quotes: Quotes, label_at: int | None, grid: Grid, options: Options) -> Columns:
    """Each asset's series, under the asset's name."""
    places: dict[str, list[int]] = defaultdict(list)
    for at, (asset, field) in quotes.items():
        _check_unread(block, at, field, is_dated=label_at is not None or options.row_labels is not None)
        places[asset].append(at)
    series: Columns = {}
    for asset, own in places.items():
        headings = [quotes[at].field for at in own]
        ranked = [own[each] for each in fields.preferred(headings, options, quoted(asset) if asset else "The file")]
        filled = (at for at in ranked if not all(MISSING.fullmatch(str(cell)) for cell in block.columns[at][1:]))
        best = next(filled, ranked[0])
        field = quotes[best].field
        twins = [at for at in ranked if key(quotes[at].field) == key(field)]
        if len(twins) > 1:
            detail = f"The field {quoted(field)} appears twice, and no row of names tells the assets apart."
            raise refusal(block.header_row, twins[1], f"{detail} Add one, or if there is one, set header_row to it.")
        series[best] = (asset or field, *block.columns[best][1:])
    fields.report_choice(grid, options, (quotes[at].field for at in series), (each.field for each in quotes.values()))
    if options.field is not None and "" in places:
        _doubt_other_assets([quotes[at].field for at in places[""]], options.field, grid)
    return series


def _doubt_other_assets(headings: list[str], field: str, grid: Grid) -> None:
    """A field that is given with its asset's name, as X_Kapanis, leaves Y_Kapanis unread."""
    ending = key(field)[-SHARED_ENDING:]
    alike = [each for each in headings if key(each).endswith(ending) and not is_field(each, field)]
    if alike:
        detail = f"Only {quoted(field)} was read, and not {listed(alike)}."
        grid.warn("field_chosen", f"{detail} If those are other assets, set field to the part that they share.")


def _check_unread(block: Block, at: int, field: str, *, is_dated: bool) -> None:
    """A column that is passed over must not hide rows that have shifted, or the dates."""
    cells = block.columns[at][1:]
    first = cells[0]
    if not field and at > min(block.columns):
        row = block.row_numbers[next((index for index, cell in enumerate(cells) if cell != ""), 0)]
        raise refusal(row, at, "This value has no field above it. Name its column, or quote numbers that hold commas.")
    if not is_dated and is_word(first) and not is_field(field) and len(set(cells)) == len(cells):
        detail = f"{quoted(str(first))} is not a date. Write dates as 2024-01-31, or name the column in ignore_columns."
        raise refusal(block.row_numbers[0], at, detail)


def _in_two_rows(block: Block, header: dict[int, str], label_at: int | None, options: Options) -> Quotes | None:
    """A row of fields and a row of assets, in either order. The rows that are used leave `block.passed`."""
    rows = {number: [text_at(row, at) for at in header] for number, row in block.headings.items()}
    # Nearest the header first, and below it before above it.
    order = sorted(rows, key=lambda number: (number < block.header_row, abs(number - block.header_row)))
    # A row's corner is its cell above the dates.
    corners = {number: "" if label_at is None else text_at(block.headings[number], label_at) for number in order}
    of_fields = [
        number for number in order if not NAMES.fullmatch(key(corners[number])) and _are_fields(rows[number], options)
    ]
    if not of_fields:
        return None
    # A row of tickers such as NAV and LOW gives way to one that can only be of fields.
    sure = [each for each in of_fields if not all(map(fields.ALSO_TICKERS.fullmatch, filter(None, rows[each])))]
    of_fields = sure or of_fields
    field_row = _spread(rows[of_fields[0]])
    distinct_fields = len(set(map(key, field_row)))
    has_repeats = distinct_fields < len(field_row)

    for number in order:
        if number in of_fields or (label_at is None and not all(rows[number])):
            continue
        names = _asset_names(rows[number], corners[number], block, has_repeats=has_repeats)
        if names is None:
            continue
        quotes = dict(zip(header, map(Quote, names, field_row), strict=True))
        assets = set(names)
        if "" in assets or len(set(quotes.values())) < len(quotes) or (len(assets) > 1 and not has_repeats):
            continue
        # With one column for each asset, names in the header make a plain table, and mixed fields no table at all.
        is_plain = number == block.header_row or distinct_fields > 1
        if len(assets) == len(quotes) and is_plain and options.field is None:
            return None
        if len(assets) < len(quotes) or block.header_row in (number, *of_fields):
            block.passed[:] = [each for each in block.passed if each not in (number, of_fields[0])]
            return quotes
    return None


def _asset_names(texts: list[str], corner: str, block: Block, *, has_repeats: bool) -> list[str] | None:
    """Each column's asset, if this row can be the one that names them. `has_repeats` is true of the row of fields."""
    says_names = NAMES.fullmatch(key(corner))
    if not any(texts):
        # A lone name above the dates, as a formula leaves it. Any other lone text is a title.
        is_lone = is_word(corner) and not says_names and not DATE_HEADING.fullmatch(corner)
        return _spread([corner, *texts[1:]]) if is_lone and block.is_one_of_several else None
    if all(UNIT_CELL.fullmatch(text) for text in texts):
        return None
    if has_repeats or says_names or NO_HEADING.fullmatch(corner) or DATE_HEADING.fullmatch(corner):
        return _spread(texts)
    return None


def _are_fields(texts: list[str], options: Options) -> bool:
    """Whether a row of the header holds fields, of one asset or of several."""
    filled = [text for text in texts if text]
    if options.field is not None and key(options.field) in map(key, filled):
        return True
    known = [text for text in filled if is_field(text)]
    is_sure = len(set(known)) < len(known) or not all(map(fields.ALSO_TICKERS.fullmatch, known))
    return fields.are_quotes(filled) or (is_sure and any(map(is_series, known)) and 2 * len(known) >= len(filled))


def _spread(texts: list[str]) -> list[str]:
    """A merged cell is saved in the first of its columns."""
    spread: list[str] = []
    for text in texts:
        spread.append(spread[-1] if spread and NO_HEADING.fullmatch(text) else text)
    return spread
