"""One security's several spellings, such as BRK.B, BRK/B and BRKB."""

import re
from collections import defaultdict
from collections.abc import Iterable


def skeleton(symbol: str) -> str:
    """A symbol without its case and separators."""
    return re.sub(r"[\s./_-]+", "", symbol).casefold()


def respellings(symbols: Iterable[str], assets: Iterable[str]) -> dict[str, str]:
    """The asset for each symbol that is spelled as none, and has the skeleton of exactly one."""
    alike: dict[str, set[str]] = defaultdict(set)
    for asset in assets:
        alike[skeleton(asset)].add(asset)
    matches = {symbol: alike.get(skeleton(symbol), set()) for symbol in symbols}
    return {symbol: min(found) for symbol, found in matches.items() if len(found) == 1 and symbol not in found}
