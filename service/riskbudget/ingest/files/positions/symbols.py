"""One security's several spellings, such as BRK.B, BRK/B and BRKB."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable


def skeleton(symbol: str) -> str:
    """A symbol without its case, separators and full-width forms."""
    return re.sub(r"[\s./_-]+", "", unicodedata.normalize("NFKC", symbol)).casefold()


def respellings(symbols: Iterable[str], assets: Iterable[str]) -> dict[str, str]:
    """The asset for each symbol that is spelled as none, and has the skeleton of exactly one."""
    alike: dict[str, set[str]] = defaultdict(set)
    for asset in assets:
        alike[skeleton(asset)].add(asset)
    matches = {symbol: alike.get(skeleton(symbol), set()) for symbol in symbols}
    return {symbol: min(found) for symbol, found in matches.items() if len(found) == 1 and symbol not in found}
