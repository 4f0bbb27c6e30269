"""What vendors call the fields of a quote, and which of them is the series to read.

A quote is all that a vendor gives of one asset on one date. Its fields are such as Open, Close and Volume.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from riskbudget.errors import InvalidInput, listed, one_of, quoted
from riskbudget.ingest.files.grid import ForTrading, Grid, Options

# Each name is spelled as `key` leaves it. Within a group, the earlier is preferred.
ADJUSTED = """adjclose adjustedclose adjusted closeadj closeadjusted adjcloseprice adjustedcloseprice adjprice adjprc
    adjustedprice adjustedclosingprice totreturnindexgrossdvds totreturnindexnetdvds totalreturnindex totreturnind
    totalreturnindexgrossdividends ri cierreajustado fechamentoajustado clotureajustee 調整後終値
    splitadjustedclose adjustednav adjnav adjschluss chiusuraaggiustata 終値調整値 수정종가 复权单位净值"""
CLOSE = """close closelast closeprice closingprice priceclose closing pxlast lastprice last trdprc1 settle settlement
    pxsettle price prices prc dlyprc mthprc prccd prccm marketprice nav navpershare netassetvalue p obsvalue
    schlusskurs schluss zuletzt kurs cierre ultimo
    precio cloture dernier cours fechamento preco chiusura slotkoers slot zamkniecie ostatnio закрытие цена 收盘
    收盘价 終値 종가 rucknahmepreis 基準価額 单位净值"""
RETURN = """ret return returns totalreturn dailyreturn monthlyreturn simplereturn dlyret mthret retadj retx"""
# Fields that cannot serve as the series.
OTHER = re.compile(
    r"(adj|adjusted|px|unadjusted|price)?(open|opening|high|low|vol|volume|bid|ask|offer|mid)(price|adj|adjusted)?"
    r"|(net|pct|percent)?(change|chg)(pct|percent|pct1d|net1d)?|smavg\d*|vwap|turnover\w{0,10}|openint(erest)?|prevclose"
    r"|dividends?|dividendamount|divcash|exdividends?|(stock)?splits?|split(coefficient|factor|ratio)|capitalgains"
    r"|(total|tick|trading|quote|quoteasset)volume|numberoftrades|(shares|units)outstanding|(total)?netassets"
    r"|logreturns?|[se]ma\d*|ma\d+|rsi\d*"
    r"|marketcap|marketvalue|curmktcap|shrout|bidlo|askhi|openprc|cshtrd|trades|sharestraded|mv|vo|po|ph|pl|acvoluns"
    r"|eroffnung|erster|hoch|tief|volumen|apertura|maximo|minimo|ouverture|ouv|plushaut|plusbas|abertura|maxima|minima"
    r"|massimo|minimo|volumi|otwarcie|najwyzszy|najnizszy|wolumen|откр|макс|мин|объем|开盘价?|最高价?|最低价?|成交量"
    r"|始値|高値|安値|出来高|시가|고가|저가|거래량|ausgabepreis|純資産総額|累计净值"
)
# These name a field in one file and an asset in another: LOW is Lowe's.
ALSO_TICKERS = re.compile(r"LOW|OPEN|HIGH|VOL|BID|ASK|MID|NAV|PRC|RET|RETX|LAST|CHG|SLOT|[SE]MA|RSI|[A-Za-z]{1,2}")
# But these together are fields.
NEVER_BOTH_TICKERS = (
    {"high", "low"}, {"bid", "ask"}, {"last", "chg"}, {"last", "open"}, {"prc", "ret"}, {"prc", "vol"}, {"ret", "retx"},
    {"p", "mv"}, {"ri", "mv"}, {"p", "vo"}, {"p", "ph", "pl"},
)  # fmt: skip
# How a row or a column of the assets' names is headed.
NAMES = re.compile(r"(bloomberg)?(tickers?|symbols?)|name|security|instrument|code|ric|isin|mnemonic|asset|permno")
CURRENCY_SUFFIX = re.compile(r"[ _(]+(usd|eur|gbp|gbx|pence|jpy|chf|\$|\w{0,2}円)\)?$")
# A heading or a title that shows a plain table to hold total return indices.
RETURN_INDEX = re.compile(r"\(RI\)$|(?i:tot(al)?[ _]?return[ _]?ind\w*)")
# Compustat and CRSP give the price as it was traded, and beside it what to divide it by.
ADJUSTMENTS = {"ajexdi", "ajexm", "cfacpr", "adjfactor", "adjustmentfactor"}
# Tushare and Baostock restate the previous close for dividends and splits, and give the change from it in percent.
RESTATED_CLOSES = {"preclose", "前收盘", "前收盘价", "昨收价"}
PERCENT_CHANGES = {"pctchg", "pctchange", "涨跌幅"}
PRICE_RANK = {name: rank for rank, name in enumerate(ADJUSTED.split() + CLOSE.split())}
TRADING_RANK = {name: rank for rank, name in enumerate(CLOSE.split() + ADJUSTED.split())}
RETURN_RANK = {name: rank for rank, name in enumerate(RETURN.split())}
LONGEST_HEADING = 200


@lru_cache(maxsize=1024)
def _key(heading: str) -> str:
    bare = CURRENCY_SUFFIX.sub("", re.sub(r"^\d[a-z]?\. |\.\d+$", "", heading.casefold()))
    letters = "".join(each for each in unicodedata.normalize("NFD", bare) if each.isalnum())
    return unicodedata.normalize("NFC", letters)


def key(heading: str) -> str:
    """Without case, accents, punctuation, a currency, Alpha Vantage's '4. ' or pandas' '.1'."""
    return _key(heading[:LONGEST_HEADING])


def is_series(heading: str) -> bool:
    """Whether a heading is a known name for a price or a return."""
    return key(heading) in PRICE_RANK or key(heading) in RETURN_RANK


def is_plain_close(heading: str) -> bool:
    return key(heading) in CLOSE.split()


def is_return_index(heading: str) -> bool:
    """An adjusted close ends at the traded price. An index starts at its base, and ends anywhere."""
    return key(heading) == "ri" or key(heading).startswith(("totreturn", "totalreturn"))


def is_field(heading: str, asked: str | None = None) -> bool:
    """Whether a heading is a known field, or the one that the caller has `asked` for."""
    if asked is not None and key(heading) == key(asked) != "":
        return True
    return is_series(heading) or bool(OTHER.fullmatch(key(heading)))


def are_quotes(headings: Sequence[str]) -> bool:
    """Whether these are fields of one asset, and not assets of which a few are named like fields."""
    fields = [heading for heading in headings if is_field(heading)]
    # Those that no asset is called.
    sure = [heading for heading in fields if not ALSO_TICKERS.fullmatch(heading)]
    keys = set(map(key, fields))
    if len(keys & {"open", "high", "low", "close", "volume"}) >= 3 and (sure or len(fields) == len(headings)):
        return True
    if len(keys) < 2 or keys <= {"high", "low", "mid", *RETURN_RANK}:  # Portfolios are sorted into Low, Mid and High.
        return False
    if len(fields) == len(headings):
        if not sure:
            return len(keys) >= 3 and any(pair <= keys for pair in NEVER_BOTH_TICKERS)
        return len(sure) >= 2 or len(keys) >= 3 or "nav" in keys or any(key(each) in PRICE_RANK for each in sure)
    return any(map(is_series, sure)) and len(sure) >= (2 if 2 * len(fields) >= len(headings) else 3)


def preferred(headings: Sequence[str], options: Options, whose: str = "The file") -> list[int]:
    """The positions of the fields that can serve as the series, best first."""
    if options.field is not None:
        found = [at for at, each in enumerate(headings) if each == options.field]
        found = found or [at for at, each in enumerate(headings) if key(each) == key(options.field) != ""]
        if not found:
            detail = f"{whose} has no field {quoted(options.field)}, only {listed(headings)}"
            idle = "" if any(map(is_field, headings)) else ", so field has no effect"
            raise InvalidInput(
                f"{detail}{idle}. Correct field, or drop it.", "/field", remedies=one_of("field", headings)
            )
        return found
    prices = TRADING_RANK if isinstance(options, ForTrading) else PRICE_RANK
    wanted = prices if options.kind == "prices" else RETURN_RANK
    found = [at for at, each in enumerate(headings) if key(each) in wanted]
    if not found:
        remedy = f"Set field to the one that holds {options.kind}."
        remedies = one_of("field", headings)
        if not any(map(is_field, headings)):
            remedy = f"{remedy} Name a column of remarks in ignore_columns."
        other_kind = RETURN_RANK if options.kind == "prices" else prices
        instead = [each for each in headings if key(each) in other_kind]
        if instead:
            kind = "returns" if options.kind == "prices" else "prices"
            remedy = f"{quoted(instead[0])} holds {kind}, so set kind={kind}."
            remedies = one_of("kind", [kind])
        detail = f"{whose} has the fields {listed(headings)}, and none is known to hold {options.kind}. {remedy}"
        raise InvalidInput(detail, "/field", remedies=remedies)
    return sorted(found, key=lambda at: wanted[key(headings[at])])


def report_choice(grid: Grid, options: Options, chosen: Iterable[str], headings: Iterable[str]) -> None:
    """Record which fields were read, and warn of the others unless the caller made the choice."""
    read = list(dict.fromkeys(chosen))
    grid.read_as["field"] = ", ".join(read[:5])
    if options.field is not None:
        return
    others = [each for each in dict.fromkeys(headings) if each and each not in read]
    if others:
        detail = f"Of the file's fields, {listed(read)} was read and not {listed(others)}. Set field for another."
        if any(map(is_plain_close, read)):
            detail += _if_unadjusted(others)
        grid.warn("field_chosen", detail)


def _if_unadjusted(others: list[str]) -> str:
    """What to add, if the fields beside a plain close show that it leaves out splits or dividends."""
    factors = [each for each in others if key(each) in ADJUSTMENTS]
    changes = [each for each in others if key(each) in PERCENT_CHANGES]
    said = ""
    if factors:
        said += f" {listed(factors)} is not applied, so a split counts as a loss: adjust the prices first."
    if changes and not RESTATED_CLOSES.isdisjoint(map(key, others)):
        said += (
            " This vendor's close is unadjusted by default, so a dividend or a split counts as a loss. "
            f"{quoted(changes[0])} holds the returns: set kind=returns, unit=percent and field to it."
        )
    return said
