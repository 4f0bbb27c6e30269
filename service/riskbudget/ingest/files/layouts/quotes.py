"""Quotes: several fields for each asset, of which one is its series.

The header has the fields of one asset, or a row of fields and a row of assets, or names that join the two.
"""

import re
from collections import defaultdict
from typing import NamedTuple, TypeAlias

from riskbudget.errors import listed, quoted
from riskbudget.ingest.files import fields
from riskbudget.ingest.files.columns import DATE_HEADING, DATE_WORD, NO_HEADING, Columns
from riskbudget.ingest.files.fields import NAMES, is_field, is_series, key
from riskbudget.ingest.files.figures import MISSING, is_word
from riskbudget.ingest.files.grid import Grid, Options, refusal, text_at, text_of
from riskbudget.ingest.files.headers import Block

PUNCTUATION = " ._-|:/,()[]'\""
JOINT = re.compile(f"[{re.escape(PUNCTUATION)}]+|(?<=[A-Z]{{2}})(?=[A-Z][a-z]{{2}})")
UNIT = re.compile(r"\W*|USD|EUR|GBP|JPY|CHF|CAD|AUD")
BESIDE_A_PRICE = ("volume", "ret", "return", "returns")
# Headings that end in this many of the same letters may name the same field.
SHARED_ENDING = 4


class Quote(NamedTuple):
    """What a column holds. The asset is "" where the file does not name it."""

    asset: str
    field: str


Quotes: TypeAlias = dict[int, Quote]


def recognise(block: Block, label_at: int | None, options: Options) -> Quotes | None:
    header = {at: text_of(cells[0]) for at, cells in block.columns.items() if at != label_at}
    if label_at and 0 in header and all(text_of(cell).isdigit() for cell in block.columns[0][1:]):
        del header[0]  # Row numbers, before the dates.
    if not header:
        return None
    found = _in_two_rows(block, header, label_at, options) or _joined(header, block.header_row, options)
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
        field = quotes[best := next(filled, ranked[0])].field
        twins = [at for at in ranked if key(quotes[at].field) == key(field)]
        if len(twins) > 1:
            detail = f"The field {quoted(field)} appears twice, and no row of names tells the assets apart."
            raise refusal(block.header_row, twins[1], f"{detail} Add one, or if there is one, set header_row to it.")
        series[best] = (asset or field, *block.columns[best][1:])
    fields.report_choice(grid, options, (quotes[at].field for at in series), (each.field for each in quotes.values()))
    if options.field is not None and "" in places:
        _doubt_other_assets([quotes[at].field for at in places[""]], options.field, grid)
    return series


def count_assets(headings: list[str], options: Options) -> int:
    """About how many assets a header names, if it may hold fields."""
    plain = [each for each in set(headings) if not (is_field(each, options.field) or DATE_WORD.fullmatch(each))]
    return min(
        len({(_split(each, options.field, is_last=is_last) or Quote(each, "")).asset for each in plain})
        for is_last in (True, False)
    )


def are_joined(names: list[str], options: Options) -> bool:
    """Whether names such as X.Open and X.Close give some asset several fields."""
    for is_last in (True, False):
        own: dict[str, list[str]] = defaultdict(list)
        for quote in filter(None, (_split(name, None, is_last=is_last) for name in names)):
            own[quote.asset].append(quote.field)
        if any(_are_one_assets(each, options) for each in own.values()):
            return True
    return False


def _doubt_other_assets(headings: list[str], field: str, grid: Grid) -> None:
    """A field that is given with its asset's name, as X_Kapanis, leaves Y_Kapanis unread."""
    ending = key(field)[-SHARED_ENDING:]
    if alike := [each for each in headings if key(each).endswith(ending) and not is_field(each, field)]:
        detail = f"Only {quoted(field)} was read, and not {listed(alike)}."
        grid.warn("field_chosen", f"{detail} If those are other assets, set field to the part that they share.")


def _check_unread(block: Block, at: int, field: str, *, is_dated: bool) -> None:
    """A column that is passed over must not hide rows that have shifted, or the dates."""
    first, *_ = cells = block.columns[at][1:]
    if not field and at > min(block.columns):
        row = block.row_numbers[next((index for index, cell in enumerate(cells) if cell != ""), 0)]
        raise refusal(row, at, "This value has no field above it. Name its column, or quote numbers that hold commas.")
    if not is_dated and is_word(first) and not is_field(field) and len(set(cells)) == len(cells):
        detail = f"{quoted(str(first))} is not a date. Write dates as 2024-01-31, or name the column in ignore_columns."
        raise refusal(block.row_numbers[0], at, detail)


def _in_two_rows(block: Block, header: dict[int, str], label_at: int | None, options: Options) -> Quotes | None:
    rows = {number: [text_at(row, at) for at in header] for number, row in block.headings.items()}
    # Nearest the header first, and below it before above it.
    order = sorted(rows, key=lambda number: (number < block.header_row, abs(number - block.header_row)))
    corners = {number: "" if label_at is None else text_at(block.headings[number], label_at) for number in order}
    is_named = {number: bool(NAMES.fullmatch(key(corner))) for number, corner in corners.items()}
    of_fields = [number for number in order if not is_named[number] and _are_fields(rows[number], options)]
    if not of_fields:
        return None
    # A row of tickers such as NAV and LOW gives way to one that can only be of fields.
    of_fields = [
        each for each in of_fields if not all(map(fields.ALSO_TICKERS.fullmatch, filter(None, rows[each])))
    ] or of_fields
    field_row = _spread(rows[of_fields[0]])
    has_repeats = len(set(map(key, field_row))) < len(field_row)
    for number in order:
        corner, names = corners[number], rows[number]
        if number in of_fields or (any(names) and all(UNIT.fullmatch(name) for name in names)):
            continue
        if label_at is None and not all(names):
            continue
        if not any(names):
            # A lone name above the dates, as a formula leaves it. Any other lone text is a title.
            is_lone = is_word(corner) and not is_named[number] and not DATE_HEADING.fullmatch(corner)
            if not (is_lone and block.is_one_of_several):
                continue
            names = [corner, *names[1:]]
        elif not (has_repeats or is_named[number] or NO_HEADING.fullmatch(corner) or DATE_HEADING.fullmatch(corner)):
            continue
        quotes = dict(zip(header, map(Quote, _spread(names), field_row), strict=True))
        assets = {quote.asset for quote in quotes.values()}
        if "" in assets or len(set(quotes.values())) < len(quotes) or (len(assets) > 1 and not has_repeats):
            continue
        # With one column for each asset, names in the header make a plain table, and mixed fields no table at all.
        is_plain = number == block.header_row or len(set(map(key, field_row))) > 1
        if len(assets) == len(quotes) and is_plain and options.field is None:
            return None
        if len(assets) < len(quotes) or block.header_row in (number, *of_fields):
            block.passed[:] = [each for each in block.passed if each not in (number, of_fields[0])]
            return quotes
    return None


def _are_fields(texts: list[str], options: Options) -> bool:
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


def _joined(header: dict[int, str], header_row: int, options: Options) -> Quotes | None:
    sides = [
        {
            at: quote
            for at, heading in header.items()
            if not is_field(heading, options.field) and (quote := _split(heading, options.field, is_last=is_last))
        }
        for is_last in (True, False)
    ]
    quotes = max(sides, key=lambda side: (len(side), -len({quote.asset for quote in side.values()})))
    own: dict[str, list[str]] = defaultdict(list)
    for asset, field in quotes.values():
        own[asset].append(field)
    # Datastream's price has no suffix, and nor may a price beside its volume or return. But 'Russell Mid' is an index.
    unsuffixed = {
        quote.asset for at, quote in quotes.items() if " - " in header[at] or key(quote.field) in BESIDE_A_PRICE
    }
    bare = {at: heading for at, heading in header.items() if heading in unsuffixed}
    for at, asset in bare.items():
        quotes[at] = Quote(asset, "Price")
        own[asset].append("Price")
    if options.field is not None:
        if key(options.field) not in (key(quote.field) for quote in quotes.values()) and all(
            len(each) < 2 for each in own.values()
        ):
            return None
    elif not any(_are_one_assets(each, options) for each in own.values()):
        return None
    if fields.are_quotes(unnamed := [heading for at, heading in header.items() if at not in quotes]):
        if options.field is not None:
            return None
        raise refusal(
            header_row,
            min(header.keys() - quotes.keys()),
            f"The file has quotes of {listed(list(own))}, and also {listed(unnamed)}, which name no asset. Add the "
            "asset's name to those headings, or set field to read one of them alone.",
        )
    quotes |= {at: quote for at, each in header.items() if at not in quotes and (quote := _by_asset(each, own))}
    strays = {at: heading for at, heading in header.items() if at not in quotes}
    if strays and (len(strays) > 1 or not NO_HEADING.fullmatch(strays.get(min(header), "?"))):
        raise refusal(
            header_row,
            min(strays),
            f"The file has quotes of {listed(list(own))}, and also {listed(list(strays.values()))}. Add _Close to the "
            "heading of each that is an asset, and name the others in ignore_columns.",
        )
    return dict(sorted(quotes.items()))


def _are_one_assets(headings: list[str], options: Options) -> bool:
    """Among returns, 'Small Low' and 'Small High' are two portfolios, and 'X Price' and 'X Return' may be too."""
    if len(set(map(key, headings))) < 2:
        return False
    if options.kind == "prices":
        if len(headings) == 2 and "totalreturn" in map(key, headings):  # A price index and a total return index.
            return False
        return any(key(each) in fields.PRICE_RANK for each in headings) or fields.are_quotes(headings)
    return fields.are_quotes(headings)


def _split(heading: str, asked: str | None, *, is_last: bool) -> Quote | None:
    """By the longest field that ends the heading, or that starts it."""
    if len(heading) > fields.LONGEST_HEADING:
        return None
    joints = list(JOINT.finditer(heading))
    for joint in joints if is_last else reversed(joints):
        left, right = heading[: joint.start()].strip(PUNCTUATION), heading[joint.end() :].strip(PUNCTUATION)
        quote = Quote(left, right) if is_last else Quote(right, left)
        # X(P) is Datastream's price, and X-P a preferred share.
        is_clear = len(quote.field) > 2 or not quote.field.isascii() or heading.endswith(")") or quote.field == asked
        if quote.asset and is_clear and is_field(quote.field, asked):
            return quote
    return None


def _by_asset(heading: str, assets: dict[str, list[str]]) -> Quote | None:
    """A field that is not known here, such as KELP_RSI, beside an asset that is."""
    for joint in JOINT.finditer(heading[: fields.LONGEST_HEADING]):
        left, right = heading[: joint.start()].strip(PUNCTUATION), heading[joint.end() :].strip(PUNCTUATION)
        if left in assets or right in assets:
            return Quote(left, right) if left in assets else Quote(right, left)
    return None
