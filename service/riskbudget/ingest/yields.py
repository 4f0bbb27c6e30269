"""Names of interest rates. A yield's changes are not its bond's returns: they are far larger, and of the other sign."""

import re
from collections.abc import Sequence

from riskbudget.errors import WORD, Notice, listed

SYMBOL = re.compile(
    # FRED
    r"[DW]?GS\d+(MO?)?|DTB\d+(WK|YR)?|TB\d+(MS|YR)|D?FII\d+|T\d+Y(IE|IFR|\d+[YM]|FF)|DFF|EFFR|FEDFUNDS|[DM]PRIME"
    r"|[DW](AAA|BAA)|(AAA|BAA)10Y|MORTGAGE\d+US|IR(LTLT|3TIB|STCI)01\w+|BAML(?!\w*TRIV)\w{4,}|SOFR(\d+DAYAVG)?"
    # Yahoo, Bloomberg, Refinitiv and Stooq
    r"|[\^$.](TNX|TYX|FVX|IRX)|(USGG|GDBR|GUKG|GJGB)\d+(YR|M)?( Index)?"
    r"|(US|DE|GB|JP|FR|IT)\d\d?Y(T=RR)?|\d+[A-Z]{2}Y\.B"
    # The US Treasury's own table
    r"|\d\d? (Mo|Yr)"
    # Overnight rates, and a government's debt by one maturity alone
    r"|[E€]STR|EONIA|SONIA|SARON|(?i:fed[ _]funds)"
    r"|(?i:(ust?|treasury|t-?bill|bund|gilt)[ _]?\d\d?[ _-]?(yr?|year|m)"
    r"|\d\d?[ _-]?(yr?|year|m)[ _](treasury|t-?bill))"
)
RATE_WORDS = {"yield", "yields", "yld", "ytm", "ytw", "rate", "rates", "libor", "euribor", "zins", "zinssatz"}
# Kinds of asset: high-yield bonds, floating-rate notes, and an exchange rate, which is a price.
KIND_OF_ASSET = re.compile(
    r"\b(high|hi|dividend|div|shareholder|enhanced|real asset) (yield|yld)\b"
    r"|\b(floating|float|variable|adjustable|fixed|exchange|fx|spot|cross) rates?\b|\byield (max|plus)\b"
)
FUND_WORDS = {"etf", "etn", "fund", "trust", "ucits", "hedged", "tr", "return", "futures", "inc", "plc", "ltd"}
# Nearly every name is passed over by this one search.
MAY_BE_IN_WORDS = re.compile("|".join(RATE_WORDS), re.IGNORECASE)


def is_yield(name: str) -> bool:
    """Whether a series is named as a rate or a yield, and not as a fund that earns one."""
    if SYMBOL.fullmatch(name):
        return True
    if not MAY_BE_IN_WORDS.search(name):
        return False
    spaced = " ".join(WORD.findall(name)).casefold()
    words = set(KIND_OF_ASSET.sub("", spaced).split())
    return bool(words & RATE_WORDS) and not words & FUND_WORDS


def doubts(names: Sequence[str]) -> list[Notice]:
    """The warning for those of some series of prices that are named as yields."""
    suspects = list(filter(is_yield, names))
    if not suspects:
        return []
    detail = (
        f"Read as prices, but named as a rate or a yield: {listed(suspects)}. A yield's changes are not what its "
        "holder earns. Use a fund's prices or a total return index, or leave it out."
    )
    return [Notice("looks_like_yield", detail, tuple(suspects))]
