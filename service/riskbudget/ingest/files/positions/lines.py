"""What each row of a table is: a position, cash or a total."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from riskbudget.errors import quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files import currencies
from riskbudget.ingest.files.figures import MISSING, is_figure
from riskbudget.ingest.files.grid import Cell, refusal, text_at, text_of
from riskbudget.ingest.files.positions.numbers import bare, is_product, number_at
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import (
    BOND,
    CASH_AT_PAR,
    CASH_LABEL,
    CASH_WORD,
    DERIVATIVE,
    LOAN,
    MONEY,
    TOTAL_WORD,
    Role,
    is_cash_label,
    words_of,
)

# The marks of a sweep fund, and of an American money-market fund.
CASH_SYMBOL = re.compile(r".+\*\*|[A-Z]{3}XX")
# An option as the clearing house, a broker or a statement writes it, or a future.
DERIVATIVE_SYMBOL = re.compile(r"\d{6}[CP]\d|\d (?:[CP]|Call|Put|CALL|PUT)$|^(?:CALL|PUT) .*\d|^/[A-Z]")
# A CUSIP, which brokers show for what has no ticker, or a name with a coupon and a maturity.
BOND_SYMBOL = re.compile(r"^\d{3}[0-9A-Z]{5}\d$|\d ?% .{0,40}(?:20\d\d|\d/\d\d)")
# A class such as "Stocks / Options", which does not say which of them a row is.
MIXED_CLASS = re.compile(r"(stocks?|equit\w+) ?(/|&|and)", re.IGNORECASE)
TICKER = re.compile(r"[A-Z./]{1,6}|/[A-Z0-9:]+")


class Kind(Enum):
    SECURITY = auto()
    BOND = auto()
    DERIVATIVE = auto()
    CASH = auto()
    TOTAL = auto()


@dataclass
class Line:
    """A row that holds figures. `price` and `value` are as the file gives them, until `valuation` has judged them."""

    number: int
    row: Sequence[Cell]
    account: str | None
    symbol: str
    quantity: float | None
    price: float | None
    value: float | None
    weight: float | None
    kind: Kind = Kind.SECURITY

    @property
    def is_position(self) -> bool:
        return self.kind not in (Kind.CASH, Kind.TOTAL)

    @property
    def has_figures(self) -> bool:
        return (self.quantity, self.value, self.weight) != (None, None, None)


def by_symbol(lines: Sequence[Line]) -> dict[str, list[Line]]:
    """The rows of each position."""
    groups = defaultdict(list)
    for line in lines:
        if line.is_position:
            groups[line.symbol].append(line)
    return groups


def read_lines(table: HeadedTable, mark: str, assets: frozenset[str]) -> list[Line]:
    """Every row but the titles. One whose figures cannot be trusted is refused."""
    lines = []
    account = table.account
    for number, row in table.rows.items():
        account = table.titles.get(number, account)
        if number in table.titles or _is_summary_figure(row, table):
            continue
        figures = (Role.QUANTITY, Role.PRICE, Role.VALUE, Role.WEIGHT)
        quantity, price, value, weight = (number_at(number, row, table.column(role), mark) for role in figures)
        line = Line(number, row, account, _symbol(row, table, assets), quantity, price, value, weight)
        line.kind = _kind_of(line, table, assets)
        lines.append(line)
        if line.kind is Kind.CASH and value is None and "pending" in words_of(line.symbol):
            line.value = _last_money(line, mark)
        if not line.has_figures:
            _refuse_unread(line, table)
        elif line.kind is not Kind.TOTAL:
            account = line.account = table.text(row, Role.ACCOUNT) or account
            if line.is_position:
                _refuse_doubtful_quantity(line, table)
                _complete_position(line, table)
    return lines


def _symbol(row: Sequence[Cell], table: HeadedTable, assets: frozenset[str]) -> str:
    """NA stands for no symbol, unless the caller has such an asset."""
    column = table.column(Role.SYMBOL)
    if column is not None and text_at(row, column) in assets:
        return text_at(row, column)
    return table.text(row, Role.SYMBOL, Role.NAME)


def _is_summary_figure(row: Sequence[Cell], table: HeadedTable) -> bool:
    """Such as "Net account value,1000" below a wider table, where it may fall under the quantity's heading."""
    if len(row) != 2 or len(table.headings) < 4:
        return False
    label = text_of(row[0])
    is_money = re.search(rf"{MONEY.pattern}|power|margin", words_of(label)) or currencies.first_in(text_of(row[1]))
    return label.endswith(":") or (" " in label and bool(is_money))


def _last_money(line: Line, mark: str) -> float | None:
    """Pending activity is often written a column off."""
    last = len(line.row) - 1
    return number_at(line.number, line.row, last, mark) if currencies.first_in(text_at(line.row, last)) else None


def _kind_of(line: Line, table: HeadedTable, assets: frozenset[str]) -> Kind:
    if line.symbol not in assets:
        if _is_cash(line, table):
            return Kind.CASH
        if _is_total(line, table):
            return Kind.TOTAL
    stated = table.text(line.row, Role.KIND)
    kind = "" if MIXED_CLASS.match(stated) else words_of(stated)
    if DERIVATIVE.search(kind) or DERIVATIVE_SYMBOL.search(line.symbol) or _strike(line, table):
        return Kind.DERIVATIVE
    # A bond fund is of that kind too, but has a ticker.
    is_bond = BOND_SYMBOL.search(line.symbol) or (BOND.fullmatch(kind) and not TICKER.fullmatch(line.symbol))
    return Kind.BOND if is_bond else Kind.SECURITY


def _strike(line: Line, table: HeadedTable) -> str:
    """The strike, if the row has one."""
    columns = [each for each in table.columns.get(Role.CONTRACT, ()) if "strike" in table.headings[each].lower()]
    return next((text_at(line.row, each) for each in columns if re.search("[1-9]", text_at(line.row, each))), "")


def _is_cash(line: Line, table: HeadedTable) -> bool:
    """Words alone do not make cash, since CASH is a ticker and funds have such names. A unit must be worth 1."""
    label = words_of(line.symbol or text_of(line.row[0]))
    name = words_of(table.text(line.row, Role.NAME))
    kinds = table.words(line.row, Role.KIND)
    said = [label, *table.words(line.row, Role.NAME), *kinds]
    is_said = any(map(CASH_WORD.search, said))
    is_currency = bool(re.fullmatch(currencies.CODE, line.symbol))
    if is_currency and (is_said or "currency" in kinds or "forex" in kinds):
        return True
    if line.value and is_cash_label(label) and currencies.first_in(line.symbol):  # Its price is an exchange rate.
        return True
    if TOTAL_WORD.search(label) and not CASH_LABEL.fullmatch(label):
        return False
    is_marked = is_said or is_currency or bool(CASH_SYMBOL.fullmatch(line.symbol))
    if line.price == 1 or (line.quantity and line.value == line.quantity):
        return is_marked or any(map(CASH_AT_PAR.search, said))
    if table.has(Role.QUANTITY) and line.value is not None:
        is_loan = line.value < 0 and bool(LOAN.search(label))
        return (is_marked or is_loan) and not line.quantity and not line.price
    # No arithmetic can tell, so the words must be plain, and the ticker CASH must not have a company's name.
    is_company = line.symbol == "CASH" and bool(name) and not CASH_WORD.search(name)
    is_plain = any(map(is_cash_label, said)) or (line.value is not None and any(map(CASH_WORD.search, kinds)))
    return line.price is None and is_plain and not is_company


def _is_total(line: Line, table: HeadedTable) -> bool:
    """Companies and funds are called Total too, but they have a price, or more to their names."""
    if line.price and line.quantity:
        return False
    if not line.symbol and line.quantity is None:
        return True
    ticker = table.text(line.row, Role.SYMBOL)
    labels = [words_of(cell) for cell in line.row[:3] if isinstance(cell, str)] + [words_of(line.symbol)]
    if line.quantity is None and table.has(Role.QUANTITY):
        return any(map(TOTAL_WORD.search, labels))
    if ticker:
        labels = [words_of(ticker)]
    return any(TOTAL_WORD.fullmatch(label) or TOTAL_WORD.fullmatch(label.rpartition(" ")[2]) for label in labels)


def _refuse_unread(line: Line, table: HeadedTable) -> None:
    """A row with no figure is a note, unless it has a symbol and something else where its figure belongs."""
    role = Role.QUANTITY if table.has(Role.QUANTITY) else Role.WEIGHT
    column = table.columns[Role.VALUE if line.kind is Kind.CASH and table.has(Role.VALUE) else role][0]
    text = text_at(line.row, column)
    is_list = sum(map(bool, table.headings)) <= 2
    is_damaged = len(text) < 20 and re.search(r"\d", text) and not is_date(text)
    is_entry = is_list and line.is_position and (text or len(line.symbol.split()) <= 2)
    if line.symbol and line.kind is not Kind.TOTAL and (is_entry or is_damaged):
        raise refusal(line.number, column, f"{quoted(line.symbol)} has {quoted(text)}, which is no number. Correct it.")


def _refuse_doubtful_quantity(line: Line, table: HeadedTable) -> None:
    """It must be a plain number, and unless the row's arithmetic holds, its cells must be under their headings."""
    column = table.column(Role.QUANTITY)
    if column is None:
        return
    text = text_at(line.row, column)
    is_unread = line.quantity is None and (not MISSING.fullmatch(text) or (line.price and line.value))
    if is_unread or "%" in text or currencies.first_in(text):
        raise refusal(line.number, column, f"{quoted(text)} is not a quantity. Give the number of shares or contracts.")
    if is_product(line.quantity, line.price, line.value):
        return
    is_off_by_1000 = line.value and any(is_product(line.quantity, line.price, line.value, each) for each in (1e3, 1e-3))
    if is_off_by_1000 and re.search(r"[.,]\d{3}$", text):
        detail = f"By the row's value, {quoted(text)} has the wrong decimal mark. Use one mark throughout."
        raise refusal(line.number, column, detail)
    beyond = [each for each in range(len(table.headings), len(line.row)) if is_figure(bare(line.row, each))]
    if beyond and table.headings[-1]:
        detail = "This row has more cells than there are headings. Quote a cell that holds the delimiter."
        raise refusal(line.number, beyond[0], detail)
    name = table.text(line.row, Role.NAME)
    if line.quantity and is_figure(name) and not name.isdigit():
        detail = (
            f"{quoted(name)} stands where a name belongs, so the row seems shifted. Put each cell under its heading."
        )
        raise refusal(line.number, table.columns[Role.NAME][0], detail)


def _complete_position(line: Line, table: HeadedTable) -> None:
    """Give it the sign and the name that other columns imply."""
    is_owed = (
        line.value
        and line.value < 0
        and line.kind is not Kind.DERIVATIVE
        and is_product(line.quantity, line.price, -line.value)
    )
    if line.quantity and (is_owed or table.text(line.row, Role.SIDE).casefold() in ("short", "s", "sell")):
        line.quantity = -abs(line.quantity)
        line.value = line.value and -abs(line.value)
    if _strike(line, table) and not re.search(r"\d", line.symbol):  # The symbol is then the underlying's.
        columns = sorted(table.columns[Role.CONTRACT] + table.columns.get(Role.KIND, []))
        line.symbol = " ".join(filter(None, [line.symbol, *(text_at(line.row, each) for each in columns)]))
