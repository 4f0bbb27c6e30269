"""The currencies that a file's prices are marked with. Nothing is converted: a mixture is only pointed out."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from riskbudget.errors import Notice, listed
from riskbudget.ingest.files.figures import PENCE_MARK, SPELLINGS
from riskbudget.ingest.files.grid import Cell, text_of

MIXED_CURRENCIES = "mixed_currencies"
CURRENCY_CODES = """USD EUR GBP JPY CHF CAD AUD NZD CNY CNH HKD SGD TWD KRW INR SEK NOK DKK ISK PLN CZK HUF RON TRY
    RUB ILS ZAR BRL MXN CLP COP ARS IDR MYR THB PHP SAR AED""".split()  # noqa: SIM905
# What a sign may stand for. Where nothing else says which, it is the first.
CURRENCIES_BY_SIGN = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "CLP", "COP", "ARS"),
    "¥": ("JPY", "CNY", "CNH"),
    "kr": ("SEK", "NOK", "DKK", "ISK"),
}
SYNONYMS = {
    "€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₽": "RUB", "₪": "ILS", "zł": "PLN", "US$": "USD", "U$": "USD",
    "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD", "R$": "BRL",
    "JP¥": "JPY", "CN¥": "CNY", "ZAc": "cents", "ZAC": "cents", "ZAX": "cents", "USX": "cents", "USd": "cents",
    "ILA": "agorot", "ILa": "agorot",
}  # fmt: skip
# London, Johannesburg and Tel Aviv quote in hundredths of the money that an account holds.
HUNDREDTHS = {"pence", "cents", "agorot"}
COLUMN_HEADING = re.compile(
    r"((price|quote|trading|local|iso)[ _]?)?(currency|ccy|crncy|curr?|curcdd?)([ _]?code)?"
    r"|währung|waehrung|devise|divisa|moneda|moeda|valuta|waluta",
    re.IGNORECASE,
)
# A unit in a heading or a title: Price (pence), Gold [EUR], Prices in GBX.
IN_A_HEADING = re.compile(r"[(\[](?:in )?([^()\[\] ]{1,5})[)\]]|\bin ([^ ,.;:()]{1,5})(?!\w)|\w[ _](GB[Xp]|pence)$")
CODE = "|".join([*CURRENCY_CODES, "GB[Xp]", "ZA[cCX]", "US[Xd]", "IL[Aa]"])
# A code or a sign anywhere in a short text: Value in EUR, Price (p), US$52.40, 5240p.
MARK = re.compile(
    rf"(?<![A-Za-z])(?:{CODE}|(?i:pence|cents))(?![A-Za-z])|(?:\b[A-Z]{{1,2}})?[$€£¥₹₩₽₪]|\([pc]\)|(?<=\d)p$"
)
WITHOUT_DIGITS = str.maketrans("", "", "0123456789.,+-()'\"= ")


def named(text: str) -> str | None:
    """The currency that the whole of a text names, in one spelling."""
    if re.fullmatch(PENCE_MARK, text) or text.lower() in ("pence", "gbx"):
        return "pence"
    if text in SYNONYMS:
        return SYNONYMS[text]
    if text.upper() in CURRENCY_CODES:
        return text.upper()
    return text if text in CURRENCIES_BY_SIGN or re.fullmatch(r"[A-Z]{1,2}[$£¥]", text) else None


def first_in(text: str) -> str | None:
    """The first currency that a cell or a heading carries. A bare $ or ¥ stays a sign, since many share it."""
    found = MARK.search(text)
    if found is None:
        return None
    mark = found[0].strip("()")
    return "cents" if mark.lower() in ("c", "cents") else named(mark) or mark


def in_figures(cells: Iterable[Cell]) -> set[str]:
    """The signs and codes on some numbers. There may be millions, so their digits are all deleted at once."""
    texts = "\n".join([cell for cell in cells if isinstance(cell, str)])
    marks = texts.translate(SPELLINGS).translate(WITHOUT_DIGITS).split()
    return _all_named(set(marks))


def in_column(cells: Iterable[Cell]) -> set[str]:
    """In a column of currencies, any three letters are a code."""
    texts = {text_of(cell).strip() for cell in set(cells)}
    unlisted = {text for text in texts if re.fullmatch(r"[A-Z]{3}", text) and named(text) is None}
    return _all_named(texts) | unlisted


def in_name(text: str) -> set[str]:
    """But for pence, only in brackets or after 'in': a fund with USD in its name may trade in anything."""
    return _all_named(map("".join, IN_A_HEADING.findall(text)))


def in_heading(text: str) -> set[str]:
    """Of a field or a unit, which may also end in its currency, as close_usd does."""
    if text == "p":  # Alone, it heads a price.
        return set()
    last_word = re.split(r"[ _/]", text)[-1]
    return in_name(text) | _all_named([last_word])


def _all_named(texts: Iterable[str]) -> set[str]:
    return set(filter(None, map(named, texts)))


def doubts(currencies: Mapping[str, set[str]], names: Sequence[str]) -> list[Notice]:
    """The warning, if these assets' prices are in several currencies, or in hundredths of one."""
    assets_in: dict[str, list[str]] = defaultdict(list)
    for name in names:
        for currency in sorted(_settled(currencies.get(name, set()))):
            assets_in[currency].append(name)
    in_hundredths = sorted(HUNDREDTHS & assets_in.keys())
    if len(assets_in) < 2 and not in_hundredths:
        return []
    found = "; ".join(f"{listed(assets)} in {currency}" for currency, assets in list(assets_in.items())[:5])
    fault = "in different currencies" if len(assets_in) > 1 else "in hundredths of a currency"
    detail = f"The prices are {fault}: {found}. They are not converted, so they cannot be traded at."
    if len(assets_in.keys() - HUNDREDTHS) > 1:
        detail += " Their returns leave out the exchange rates."
    return [Notice(MIXED_CURRENCIES, f"{detail} Give every price in the account's own currency.")]


def _settled(marks: set[str]) -> set[str]:
    """One asset's currencies. A sign such as $ says nothing new beside a code that it may stand for."""
    codes = marks - CURRENCIES_BY_SIGN.keys()
    return codes | {
        CURRENCIES_BY_SIGN[sign][0]
        for sign in marks & CURRENCIES_BY_SIGN.keys()
        if codes.isdisjoint(CURRENCIES_BY_SIGN[sign])
    }
