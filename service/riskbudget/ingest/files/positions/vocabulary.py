"""The words of positions files, in English and the main European languages.

A heading is known only as a whole, so that "Price change" is no price and "Shares outstanding" no quantity.
"""

import re
import unicodedata
from enum import Enum, auto

from riskbudget.ingest.files import currencies
from riskbudget.ingest.files.figures import CURRENCY

LONGEST_LABEL = 120
# These may head money as well as units.
UNCLEAR_HEADING = re.compile(r"amount|amt\.?|total|current", re.IGNORECASE)
ASSUMED_QUANTITY = "The figures under {heading} were read as numbers of units. If they are money, that is wrong."
UNACCENTED = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "%": " percent "})


class Role(Enum):
    """What a column holds."""

    SYMBOL = auto()
    NAME = auto()
    QUANTITY = auto()
    WEIGHT = auto()
    PRICE = auto()
    VALUE = auto()
    LOCAL_VALUE = auto()
    CURRENCY = auto()
    RATE_TO_BASE = auto()
    RATE = auto()
    MULTIPLIER = auto()
    ACCOUNT = auto()
    KIND = auto()
    SIDE = auto()
    CONTRACT = auto()
    ACQUIRED = auto()
    DATE = auto()
    TRADE = auto()


# Each role's patterns, best first. They match a heading without its spaces, punctuation, accents and currency.
_HEADINGS = {
    Role.SYMBOL: (
        "(holding|stock|security|issuer|instrument|trading|equity|asset|constituent|local|exchange|emittenten)?"
        "(ticker|symbol)s?(symbol|code|cusip|isin)?|(symbool|symbole|simbolo)(isin)?|tidm|epic|kurzel|kortnamn|mnemo",
        "(stock|security|asset|instrument|localmarket)?code|slice|ric|bloomberg(ticker|code)|codice|codigo",
        "(code|codice|codigo|constituent|security)?isin(code|wkn)?|wkn(isin)?|cusip|sedol|valor(en)?(nummer|nr)"
        "|(security)?identifier|securityid",
    ),
    Role.NAME: (
        "(financial)?instruments?|securit(y|ies)|assets?|stocks?|investments?|produ[ck]t|produit|prodotto|producto|produto",
        "(security|investment|(financial)?instrument|holding|company|stock|fund|asset|product|constituent|issuer)?"
        "(names?|description)"
        "|company|constituents?|issuer|fund|holdings?|positions?|bezeichnung|wertpapier(name|bezeichnung)?|titel|naam|fonds"
        "|omschrijving|nom|libelle|designation|titre|nombre|descripcion|nome|titolo|descrizione|strumento|namn|navn|nimi"
        "|vardepapper|verdipapir|nazwa|walor|emittentenname|valeur|valor",
    ),
    Role.QUANTITY: (
        "(owned|total|net|position|share|current|ending|tradedate)?(quantity|quantities|qty)(held|owned)?"
        "|qtyquantity|(share|unit)balance"
        "|(number|no|nr|num|total)?(of)?(shares|units|contracts)(held|owned|parvalue|par|contracts|quantity)?"
        "|stu(e)?ck(e|zahl)?(nom|nominal|nominale|nennwert)?|anzahl(nominal|nennwert)?|menge|stk|anteile|aantal|quantite|qte"
        "|cantidad|titulos|participaciones|quantita|quant(idade)?|antal|antall|maara|kpl|ilosc|liczba|pocet",
        "positions?|pos|holdings?|held|bestand|nominale?|par|facevalue|parvalue|beholdning|volym|innehav",
    ),
    Role.WEIGHT: (
        "(percent)?(portfolio|index|fund|closing|benchmark|market(value)?|target|constituent)?"
        "(weight(ing)?s?|wgt|wt)(in)?(percent(age)?|pct)?"
        "|(gewicht(ung)?|weging|poids|ponderation|peso|ponderacion|vikt|vekt|vaegt|paino|waga)(in)?(percent)?",
        "(percent(age)?|pct)(of)?(the)?(total)?(account|acct|portfolio|net?assets|assets|nav|funds?|holdings|marketvalue"
        "|index|total)|(portfolio|holdings?|marketvalue|netassets)?(allocation)?percent(age)?|allocation"
        "|(depot)?anteil(imdepot)?percent",
    ),
    Role.PRICE: (
        "(current|last|latest|market|mkt|mark|close|closing)(share|unit|traded)?price|last|mark|close|closing|ltp"
        "|(akt|aktueller|letzter|schluss|slot|senaste|siste|sidste|seneste|huidige|laatste)(kurs|koers|preis)"
        "|cloture|chiusura|derniercours|coursactuel|ultimoprecio|precioactual|ultimoprezzo|prezzo(attuale|dimercato)|ultimo|senast"
        "|viimeisin",
        "(share|unit|base)?price(pershare|perunit)?|nav|kurs|koers|cours|precio(de)?|prezzo|preco|cotizacion|cotacao"
        "|kurssi|cena",
    ),
    Role.VALUE: (
        "(total|current|ending|base)?(market|mkt|mark|position|current|cur|present|holding|ending|closing)val(ue)?(base)?"
        "|netliq|valuation"
        "|(markt|kurs|depot|aktueller|akt|gesamt|positions)wert|(markt|huidige)waarde|marknadsvarde|markedsverdi"
        "|markedsvaerdi|markkinaarvo|valorisation|valeur(actuelle|demarche)|valor(demercado|actual)|controvalore"
        "|valoredimercato",
        "(total|base)?value(base)?|equity|wert|waarde|valeur|valor|valore|varde|verdi|vaerdi|arvo|wartosc|montant",
    ),
    Role.LOCAL_VALUE: (
        "local(market)?value|(market)?valuelocal|lokalewaarde|wertlokal|lokalerwert|valeurlocale|valorlocal"
        "|valorelocale",
    ),
    Role.CURRENCY: (
        "((market)?(price|value)|instrument|trading|quote)?(currency|ccy)(primary|code)?|wa(e)?hrung|valuta|devise"
        "|divisa|moneda|moeda|valuutta|waluta",
        "(market|local)currency",
    ),
    Role.RATE_TO_BASE: ("(fx|exchange)ratetobase",),
    Role.RATE: ("(fx|exchange|conversion)rate|devisenkurs|wechselkurs|wisselkoers|valutakurs|tauxdechange",),
    Role.MULTIPLIER: ("mult|multiplier|contractsize",),
    Role.ACCOUNT: (
        "(client)?(account|acct)(number|no|num|id|code)?|(depot|konto)(nummer|nr)?|rekening(nummer)?|compte|cuenta|conto",
        "account(nick)?name|accountnamenumber|portfolio(name|id|code|number)?|subaccount|client(name|id)?|owner",
        "accounttype",
    ),
    Role.KIND: (
        "(asset|security|instrument|product|investment)(class|type|category)|anlageklasse|gattung",
        "type?|category",
    ),
    Role.SIDE: ("(position)?(side|direction)|longshort|ls", "(position)?type"),
    Role.CONTRACT: ("strike(price)?", "exp|expiry|expiration(date)?", "putcall|callput|right"),
    Role.ACQUIRED: (
        "(date)?(acquired|purchased|bought|opened)(date)?|(acquisition|purchase|buy|open|lot)date(time)?|kaufdatum",
    ),
    Role.DATE: ("(asof|report|cob|position|holdings?)?date|asof|datum|fecha|data|dato",),
    Role.TRADE: (
        "(transaction|trans|activity|order)(type|code|date|id)|transaction|action|buysell|(trade|exec|execution)(date|time|id)"
        "|settle(ment)?date|datetime|proceeds|netamount|(ex|pay)date|timeplaced|datesold|closeddate|transa[kc]ti(on|e)s?(typ|type)?"
        "|buchungstag|geschaftsart|handelsdag|affarsdag",
    ),
}
HEADINGS = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _HEADINGS.items()}
_ANY_HEADING = re.compile("|".join(pattern for patterns in _HEADINGS.values() for pattern in patterns))

# These search in `words_of` a text.
NOT_CURRENT = re.compile(
    r"cost|basis|book|av(era)?ge?\b|purchase|paid|invested|open|prior|prev|begin|trade|buy|gain|loss|change|percent"
    r"|kauf|einstand|aankoop|achat|revient|compra|carico|medio|anskaff|inkop|gav|gak"
)
MONEY = re.compile(
    r"valu|\bval\b|worth|price|cost|exposure|balance|notional|invested|money|cash|gain|profit|dollar|euro|pound|\bmv\b"
    r"|\bnav\b|wert|betrag|saldo|kurs|waarde|bedrag|koers|valeur|montant|cours|valor|importe|importo|pre[cz]|varde"
    r"|verdi|vaerdi|belopp|arvo|wartosc|市值|金[额額]|capital|評価額|\b(mktval|curr?val|p l|pnl)\b"
)
SCALED = re.compile(r"000|thousand|million|\b(k|mn?|mio|tsd|lots?)\b")
DATED = re.compile(r"(date|datum|time|timestamp)$")
PERCENT = re.compile(r"per ?cent|pct|\bbps?\b|basis")
_CASH = (
    r"cash|money market|money mkt|sweep|pending activity|(bank )?deposits?|us dollars?|liquidit\w+|liquidez|especes"
    r"|bargeld|barbestand|guthaben|kontostand|verrechnungskonto|geldmarkt\w*|contanten|efectivo|kontanter|likvid\w*"
)
CASH_WORD = re.compile(rf"\b({_CASH}|money accounts?|core position|(money|settlement) fund|unsettled)\b")
# Such a row is cash only if its sign shows that it is owed.
LOAN = re.compile(r"\b(margin|debit|loan)\b")
# Such a row is cash only if a unit of it is worth 1.
CASH_AT_PAR = re.compile(r"\b(govt?|government|treasury|trsy) (inst|oblig|portfolio)|payable|receivable")
TOTAL_WORD = re.compile(
    r"\b((sub ?)?totals?|totaal|totale|totalt|sum|summe|summa|gesamt\w*|depotwert|i alt|yhteensa|razem)\b"
)
DERIVATIVE = re.compile(
    r"\b(opt|fop|fut|war|options?|optionsschein|futures?|warrants?|calls?|puts?|swaps?|forwards?)\b"
)
BOND = re.compile(r"bonds?|bill|fixed income|anleihen?|obligat\w+")
# These match the whole of such words.
_BESIDE_CASH = "total|net|free|uninvested|and|other|balances?|investments|equivalents|vehicle|funds?|held|on account"
CASH_LABEL = re.compile(rf"(({_BESIDE_CASH}|{_CASH}) ?)+")
FUND = re.compile(r"(fund|etf)( ticker| symbol| name| id| code| number)?")
SHORT_QUANTITY = re.compile(r"short( (quantity|qty|position|shares|units))?|(quantity|qty|position|shares|units) short")
CLOSING_CASH = re.compile(r"(ending|closing) cash( balance)?")
BASE_CURRENCY = re.compile(r"(base|account|reporting) currency|depotwahrung|basiswahrung")
TRADES_TITLE = re.compile(
    r"((account|recent|open|pending) )?(trades?|transactions?|orders?|dividends|activity"
    r"|closed positions|reali[sz]ed .*)( history)?"
)
TRADE_WORD = re.compile(
    r"(market |limit )?(buy|sell)|bought|sold|(ver)?kauf|(ver)?koop|achat|vente|compra|venta|kopt|salt"
)


def words_of(text: str) -> str:
    """In lower case, without accents, punctuation or currency, and with camelCase taken apart."""
    text = currencies.MARK.sub(" ", text[:LONGEST_LABEL])
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold().translate(UNACCENTED)
    text = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return " ".join(re.findall(r"[^\W_]+", text))


def roles_of(heading: str) -> dict[Role, int]:
    """What a heading may mean, each with its rank from 0. A remark in brackets may be left out, if it is harmless."""
    heading = unicodedata.normalize("NFKC", heading[:LONGEST_LABEL])
    spellings = [heading]
    outside, _, remark = heading.partition("(")
    remark = words_of(remark).replace("percent", "")
    if outside != heading and not NOT_CURRENT.search(remark) and not SCALED.search(remark):
        spellings.append(outside)
    for spelling in spellings:
        key = re.sub(r" (in|en|em|i)\b|^in | ", "", words_of(spelling))
        if _ANY_HEADING.fullmatch(key):
            roles = {
                role: rank
                for role, patterns in HEADINGS.items()
                for rank, pattern in enumerate(patterns)
                if pattern.fullmatch(key)
            }
            if "%" in heading:
                return {role: rank for role, rank in roles.items() if role is Role.WEIGHT}
            if currencies.first_in(heading):
                roles.pop(Role.QUANTITY, None)
            return roles
    return {}


def is_cash_label(words: str) -> bool:
    """Whether these words say cash and nothing else, as Total cash does and Cash Converters does not."""
    return bool(CASH_LABEL.fullmatch(words) and CASH_WORD.search(words))


def is_no_quantity(heading: str) -> bool:
    """Whether a heading speaks of money or of shares of a whole, under which no figure is a number of units."""
    roles = roles_of(heading)
    if Role.QUANTITY in roles:
        return False
    words = words_of(heading)
    is_money = bool(MONEY.search(words) or re.search(CURRENCY, heading) or currencies.first_in(heading))
    is_share = bool(PERCENT.search(words) or re.search(r"weight|gewicht|allocation|\bwg?t\b", words))
    return is_money or is_share or not roles.keys().isdisjoint({Role.WEIGHT, Role.PRICE, Role.VALUE})
