"""What each row of a table is: a position, cash, a total, or a lot that another row already counts."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from riskbudget.errors import quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.figures import MISSING, is_figure
from riskbudget.ingest.files.grid import Cell, refusal, text_at, text_of
from riskbudget.ingest.files.positions.numbers import agree, bare, decimal_sum, number_at
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import (
    BOND,
    CASH_LABEL,
    CASH_WORD,
    CODES,
    DERIVATIVE,
    MONEY,
    TOTAL_WORD,
    Role,
    currency_in,
    words_of,
)

# The marks of a sweep fund, and of an American money-market fund.
CASH_SYMBOL = re.compile(r".+\*\*|[A-Z]{3}XX")
OPTION_SYMBOL = re.compile(r"\d{6}[CP]\d|\d (?:[CP]|Call|Put|CALL|PUT)$")
BOND_SYMBOL = re.compile(r"\d{3}[0-9A-Z]{5}\d")  # A CUSIP, which brokers show for what has no ticker.
TICKER = re.compile(r"/?[A-Z./]{1,6}")
# Under Type, these say how a position is financed, and not what it is.
FINANCING = {"cash", "margin", "short", "long"}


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


def read_lines(table: HeadedTable, mark: str, assets: frozenset[str]) -> list[Line]:
    """The rows with a quantity, a value or a weight, without the lots that a summary row counts."""
    for column in list(table.columns.get(Role.KIND, ())):
        if words_of(table.headings[column]) == "type" and set(map(words_of, table.texts(column))) <= FINANCING:
            table.columns[Role.KIND].remove(column)
    lines = []
    account = table.account
    above = None
    for number, row in table.rows.items():
        account = table.titles.get(number, account)
        if number in table.titles or _is_summary_figure(row, table):
            continue
        figures = (Role.QUANTITY, Role.PRICE, Role.VALUE, Role.WEIGHT)
        quantity, price, value, weight = (number_at(number, row, table.column(role), mark) for role in figures)
        line = Line(number, row, account, table.text(row, Role.SYMBOL, Role.NAME), quantity, price, value, weight)
        line.kind = _kind_of(line, table, assets)
        _refuse_nesting(above, line, table)
        above = line
        if line.kind is Kind.CASH and value is None and "pending" in words_of(line.symbol):
            line.value = _last_money(line, mark)
        if quantity is None and line.value is None and weight is None:
            _refuse_unread_position(line, table)
            continue
        if line.kind is not Kind.TOTAL:
            account = line.account = table.text(row, Role.ACCOUNT) or account
        if line.is_position:
            _complete_position(line, table)
        lines.append(line)
    _mark_restated_cash(lines)
    return _without_group_sums(_without_counted_lots(lines, table))


def _without_group_sums(lines: list[Line]) -> list[Line]:
    """A row with a value alone, such as Equities, may only sum the rows between it and the next or the last such."""
    sums = set()
    for ordered in (lines, lines[::-1]):
        run = 0.0
        for line in ordered:
            if line.kind is Kind.TOTAL:
                run = 0.0
            elif line.quantity is not None:
                run += line.value or 0
            elif line.is_position:
                if run and line.value and line.price is None and agree(run, line.value):
                    sums.add(line.number)
                run = 0.0
    return [line for line in lines if line.number not in sums]


def _is_summary_figure(row: Sequence[Cell], table: HeadedTable) -> bool:
    """Such as "Net account value,1000" below a wider table, where it may fall under the quantity's heading."""
    if len(row) != 2 or len(table.headings) < 4:
        return False
    label = text_of(row[0])
    return label.endswith(":") or (" " in label and bool(re.search(rf"{MONEY.pattern}|power|margin", words_of(label))))


def _last_money(line: Line, mark: str) -> float | None:
    """Pending activity is often written a column off."""
    last = len(line.row) - 1
    return number_at(line.number, line.row, last, mark) if currency_in(text_at(line.row, last)) else None


def _refuse_nesting(above: Line | None, line: Line, table: HeadedTable) -> None:
    """Where a ticker heads rows that describe it, they have no names of their own, and may repeat its quantity."""
    if above is None or table.has(Role.SYMBOL) or not above.is_position or not TICKER.fullmatch(above.symbol):
        return
    is_repeat = bool(line.price) and (above.quantity, above.price) == (line.quantity, line.price)
    if " " in line.symbol and line.quantity is not None and (above.quantity is None or is_repeat):
        detail = f"This row seems to belong to {quoted(above.symbol)} above it. Export one row for each position."
        raise refusal(line.number, table.columns[Role.NAME][0], detail)


def _mark_restated_cash(lines: Sequence[Line]) -> None:
    """Total cash is cash only in an account that has no other row of it."""
    cash = [line for line in lines if line.kind is Kind.CASH]
    itemised = {line.account for line in cash if not TOTAL_WORD.search(words_of(line.symbol))}
    for line in cash:
        if line.account in itemised and TOTAL_WORD.search(words_of(line.symbol)) and line.price is None:
            line.kind = Kind.TOTAL


def _kind_of(line: Line, table: HeadedTable, assets: frozenset[str]) -> Kind:
    if line.symbol not in assets:
        if _is_cash(line, table):
            return Kind.CASH
        if _is_total(line, table):
            return Kind.TOTAL
    kind = words_of(table.text(line.row, Role.KIND))
    if DERIVATIVE.search(kind) or OPTION_SYMBOL.search(line.symbol) or _strike(line, table):
        return Kind.DERIVATIVE
    # A bond fund is of that kind too, but has a ticker.
    is_bond = BOND_SYMBOL.fullmatch(line.symbol) or (BOND.fullmatch(kind) and not TICKER.fullmatch(line.symbol))
    return Kind.BOND if is_bond else Kind.SECURITY


def _strike(line: Line, table: HeadedTable) -> str:
    """The strike, if the row has one."""
    columns = [each for each in table.columns.get(Role.CONTRACT, ()) if "strike" in table.headings[each].lower()]
    return next((text_at(line.row, each) for each in columns if re.search("[1-9]", text_at(line.row, each))), "")


def _is_cash(line: Line, table: HeadedTable) -> bool:
    """Words alone do not make cash, since CASH is a ticker and funds have such names. A unit must be worth 1."""
    kind = words_of(table.text(line.row, Role.KIND))
    label = words_of(line.symbol or text_of(line.row[0]))
    said = [label, *table.words(line.row, Role.NAME, Role.KIND)]
    is_said = any(map(CASH_WORD.search, said))
    if re.fullmatch(CODES, line.symbol) and (is_said or kind in ("currency", "forex")):
        return True
    if TOTAL_WORD.search(label) and not CASH_LABEL.fullmatch(label):
        return False
    if line.price is None and line.value is None:
        return any(CASH_LABEL.fullmatch(words) and CASH_WORD.search(words) for words in said)
    at_par = line.price == 1 or (line.quantity is not None and line.value == line.quantity)
    is_marked = bool(CASH_SYMBOL.fullmatch(line.symbol) or re.fullmatch(CODES, line.symbol))
    if line.quantity is None and line.price is not None and not at_par:
        return False
    return (is_said or is_marked) and (at_par or (not line.quantity and not line.price) or line.quantity is None)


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


def _refuse_unread_position(line: Line, table: HeadedTable) -> None:
    """A row with no figure is a note, unless it has a symbol and something else where its figure belongs."""
    column = table.column(Role.QUANTITY if table.has(Role.QUANTITY) else Role.WEIGHT)
    assert column is not None
    text = text_at(line.row, column)
    is_list = sum(map(bool, table.headings)) <= 2
    is_damaged = len(text) < 20 and re.search(r"\d", text) and not is_date(text)
    is_entry = is_list and (text or len(line.symbol.split()) <= 2)
    if line.symbol and line.is_position and (is_entry or is_damaged):
        raise refusal(line.number, column, f"{quoted(line.symbol)} has {quoted(text)}, which is no number. Correct it.")


def _complete_position(line: Line, table: HeadedTable) -> None:
    """Check its quantity, and give it the sign and the name that other columns imply."""
    column = table.column(Role.QUANTITY)
    if column is not None:
        text = text_at(line.row, column)
        is_unread = line.quantity is None and (not MISSING.fullmatch(text) or (line.price and line.value))
        if is_unread or "%" in text or currency_in(text):
            detail = f"{quoted(text)} is not a quantity. Give the number of shares or contracts."
            raise refusal(line.number, column, detail)
        if re.search(r"[.,]\d{3}$", text) and (_adds_up(line, 1000) or _adds_up(line, 0.001)):
            detail = f"By the row's value, {quoted(text)} has the wrong decimal mark. Use one mark throughout."
            raise refusal(line.number, column, detail)
    beyond = [column for column in range(len(table.headings), len(line.row)) if is_figure(bare(line.row, column))]
    if beyond and column is not None and not _adds_up(line) and table.headings[-1]:
        detail = "This row has more cells than there are headings. Quote a cell that holds the delimiter."
        raise refusal(line.number, beyond[0], detail)
    if line.quantity and table.text(line.row, Role.SIDE).casefold() in ("short", "s", "sell"):
        line.quantity = -abs(line.quantity)
        line.value = line.value and -abs(line.value)
    if _strike(line, table) and not re.search(r"\d", line.symbol):  # The symbol is then the underlying's.
        columns = sorted(table.columns[Role.CONTRACT] + table.columns.get(Role.KIND, []))
        line.symbol = " ".join(filter(None, [line.symbol, *(text_at(line.row, each) for each in columns)]))


def _adds_up(line: Line, scale: float = 1) -> bool:
    if not line.quantity or not line.price or not line.value or (scale != 1 and _adds_up(line)):
        return False
    return agree(scale * line.quantity * line.price, line.value)


def _without_counted_lots(lines: list[Line], table: HeadedTable) -> list[Line]:
    """Lots go by their symbol, or stand below it with none or with a date in its place."""
    held = [line for line in lines if line.is_position and line.quantity is not None]
    by_symbol: dict[tuple[str | None, str], list[Line]] = defaultdict(list)
    runs: list[list[Line]] = []
    for line in held:
        if runs and _is_nameless(line):
            runs[-1].append(line)
        else:
            runs.append([line])
            by_symbol[line.account, line.symbol].append(line)
    for first, *lots in runs:
        stray = first if _is_nameless(first) else next(iter(lots), None)
        if stray is not None and not _sums_up(first, lots):
            column = (table.columns.get(Role.SYMBOL) or table.columns[Role.NAME])[0]
            raise refusal(stray.number, column, "This row has a quantity and no symbol. Give it one, or remove it.")
    counted = {lot.number for run in runs for lot in run[1:]}
    counted.update(lot.number for group in by_symbol.values() for lot in _counted_lots(group, table))
    return [line for line in lines if line.number not in counted]


def _is_nameless(line: Line) -> bool:
    return not line.symbol or (line.symbol[0].isdigit() and not line.symbol.isdigit() and is_date(line.symbol))


def _sums_up(summary: Line, lots: Sequence[Line]) -> bool:
    """To the three places that a fraction of a share is shown to."""
    in_lots = decimal_sum(lot.quantity or 0 for lot in lots)
    return not _is_nameless(summary) and abs(in_lots - (summary.quantity or 0)) < 1e-3


def _counted_lots(group: list[Line], table: HeadedTable) -> list[Line]:
    """Of one symbol's rows, the lots that are marked as such or that add up to the one row with no date."""
    marked = [line for line in group if table.text(line.row, Role.LEVEL).casefold() == "lot"]
    if marked:
        return marked if len(marked) < len(group) else []
    if len(group) < 2:
        return []
    undated = [line for line in group if not is_date(table.text(line.row, Role.ACQUIRED))]
    if len(undated) != 1:
        return []
    lots = [line for line in group if line is not undated[0]]
    return lots if _sums_up(undated[0], lots) else []
