"""Headings that join an asset's name to a field, such as SPY.Close, Close_SPY or SPY(P)."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from riskbudget.errors import listed
from riskbudget.ingest.files import fields
from riskbudget.ingest.files.columns import DATE_WORD, NO_HEADING
from riskbudget.ingest.files.fields import is_field, key
from riskbudget.ingest.files.grid import Options, refusal

PUNCTUATION = " ._-|:/,()[]'\""
# Where the two parts may meet: at punctuation, or at the change of case in SPYClose.
JOINT = re.compile(f"[{re.escape(PUNCTUATION)}]+|(?<=[A-Z]{{2}})(?=[A-Z][a-z]{{2}})")
BESIDE_A_PRICE = ("volume", "ret", "return", "returns")


class Quote(NamedTuple):
    """What a column holds. The asset is "" where the file does not name it."""

    asset: str
    field: str


# By the position of the column.
Quotes: TypeAlias = dict[int, Quote]


def split_header(header: dict[int, str], header_row: int, options: Options) -> Quotes | None:
    """The asset and the field of each column, or None if the headings are only names."""
    quotes = _split_known_fields(header, options)
    own = _fields_by_asset(quotes.values())
    # Datastream's price has no suffix, and nor may a price beside its volume or return. But 'Russell Mid' is an index.
    unsuffixed = {
        quote.asset for at, quote in quotes.items() if " - " in header[at] or key(quote.field) in BESIDE_A_PRICE
    }
    for at, heading in header.items():
        if heading in unsuffixed:
            quotes[at] = Quote(heading, "Price")
            own[heading].append("Price")

    if options.field is None:
        are_quotes = any(_are_fields_of_one(each, options) for each in own.values())
    else:
        has_the_field = key(options.field) in (key(quote.field) for quote in quotes.values())
        are_quotes = has_the_field or any(len(each) > 1 for each in own.values())
    if not are_quotes:
        return None

    unnamed = {at: heading for at, heading in header.items() if at not in quotes}
    if fields.are_quotes(list(unnamed.values())):
        if options.field is not None:
            return None
        raise refusal(
            header_row,
            min(unnamed),
            f"The file has quotes of {listed(list(own))}, and also {listed(list(unnamed.values()))}, which name no "
            "asset. Add the asset's name to those headings, or set field to read one of them alone.",
        )
    strays = {}
    for at, heading in unnamed.items():
        quote = _split_by_asset(heading, own)
        if quote is None:
            strays[at] = heading
        else:
            quotes[at] = quote
    first = min(header)
    is_only_an_index = list(strays) == [first] and NO_HEADING.fullmatch(strays[first])
    if strays and not is_only_an_index:
        raise refusal(
            header_row,
            min(strays),
            f"The file has quotes of {listed(list(own))}, and also {listed(list(strays.values()))}. Add _Close to the "
            "heading of each that is an asset, and name the others in ignore_columns.",
        )
    return dict(sorted(quotes.items()))


def count_assets(headings: list[str], options: Options) -> int:
    """About how many assets a header names, if it may hold fields."""
    plain = [each for each in set(headings) if not (is_field(each, options.field) or DATE_WORD.fullmatch(each))]
    counts = []
    for is_last in (True, False):
        quotes = (_split(each, options.field, is_last=is_last) or Quote(each, "") for each in plain)
        counts.append(len({quote.asset for quote in quotes}))
    return min(counts)


def are_joined(names: list[str], options: Options) -> bool:
    """Whether names such as X.Open and X.Close give some asset several fields."""
    for is_last in (True, False):
        quotes = (_split(name, None, is_last=is_last) for name in names)
        own = _fields_by_asset(filter(None, quotes))
        if any(_are_fields_of_one(each, options) for each in own.values()):
            return True
    return False


def _split_known_fields(header: dict[int, str], options: Options) -> Quotes:
    """With the field last or first throughout, whichever splits more headings, and then gives fewer assets."""
    readings = []
    for is_last in (True, False):
        quotes = {
            at: _split(heading, options.field, is_last=is_last)
            for at, heading in header.items()
            if not is_field(heading, options.field)
        }
        readings.append({at: quote for at, quote in quotes.items() if quote is not None})
    return max(readings, key=lambda reading: (len(reading), -len({quote.asset for quote in reading.values()})))


def _fields_by_asset(quotes: Iterable[Quote]) -> dict[str, list[str]]:
    own: dict[str, list[str]] = defaultdict(list)
    for asset, field in quotes:
        own[asset].append(field)
    return own


def _are_fields_of_one(headings: list[str], options: Options) -> bool:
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


def _split_by_asset(heading: str, assets: dict[str, list[str]]) -> Quote | None:
    """A field that is not known here, such as KELP_RSI, beside an asset that is."""
    for joint in JOINT.finditer(heading[: fields.LONGEST_HEADING]):
        left, right = heading[: joint.start()].strip(PUNCTUATION), heading[joint.end() :].strip(PUNCTUATION)
        if left in assets or right in assets:
            return Quote(left, right) if left in assets else Quote(right, left)
    return None
