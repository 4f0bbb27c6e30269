"""What a file states outside its tables of positions: the cash, and the account's currency."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from riskbudget.errors import Notice
from riskbudget.ingest.files import currencies
from riskbudget.ingest.files.figures import is_figure
from riskbudget.ingest.files.grid import Cell, Grid, text_at, text_of
from riskbudget.ingest.files.positions.numbers import bare, number_at
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import BASE_CURRENCY, CLOSING_CASH, Role, is_cash_label, words_of

# A label stands among a row's first cells, after at most the names of its section.
LABEL_CELLS = 3


@dataclass(frozen=True)
class Balance:
    """A statement of cash. Of several, the highest `rank` holds: a closing balance, and one that sums currencies."""

    account: str | None
    amount: float
    currency: str | None
    rank: tuple[bool, bool]


def base_currency(grid: Grid) -> str | None:
    """The currency beside a label such as Base currency."""
    for row in grid.rows.values():
        if 2 <= len(row) <= LABEL_CELLS + 1 and BASE_CURRENCY.fullmatch(words_of(text_of(row[-2]))):
            return currencies.first_in(text_of(row[-1]))
    return None


def balances(tables: Sequence[HeadedTable], read_rows: set[int], mark: str) -> Iterator[Balance]:
    """Each figure that stands beside a label of cash, or under a heading of it, in the rows that are no positions."""
    for table in tables:
        is_summary = not table.has(Role.SYMBOL, Role.NAME, Role.TRADE, Role.DATE)
        headed = [
            (column, words)
            for column, words in enumerate(map(words_of, table.headings))
            if CLOSING_CASH.fullmatch(words) or (is_summary and _names_balance(words))
        ]
        for number, cells in table.rows.items():
            if number in read_rows:
                continue
            row = _label_apart(cells)
            figures = [column for column in range(len(row)) if is_figure(bare(row, column))]
            places = list(headed)
            for column, cell in enumerate(row[:LABEL_CELLS] if figures else ()):
                words = words_of(text_of(cell))
                is_balance = CLOSING_CASH.fullmatch(words) or (len(figures) == 1 and _names_balance(words))
                if is_balance and column < figures[0] and not table.has(Role.TRADE):
                    places.append((figures[0], words))
                elif column + 1 in figures and text_of(cell).endswith(":") and _names_balance(words):
                    places.append((column + 1, words))
            for column, words in places:
                amount = number_at(number, row, column, mark)
                if amount is None:
                    continue
                currency = table.text(row, Role.CURRENCY) or text_at(row, column)
                is_overall = "base" in words_of(currency) or "total" in words
                account = table.text(row, Role.ACCOUNT) or table.account
                is_closing = bool(CLOSING_CASH.fullmatch(words))
                yield Balance(account, amount, currencies.first_in(currency), (is_closing, is_overall))


def _label_apart(row: Sequence[Cell]) -> Sequence[Cell]:
    """A title such as "Cash: $800" as two cells."""
    return [part.strip() for part in text_of(row[0]).split(":", 1)] if len(row) == 1 else row


def _names_balance(words: str) -> bool:
    """Deposits, outside a table of positions, are what was paid in."""
    return is_cash_label(words) and "deposit" not in words


def stated_cash(balances: Sequence[Balance]) -> tuple[float | None, list[Notice]]:
    """The one amount that an account's best statements of cash agree on."""
    best = max((balance.rank for balance in balances), default=None)
    amounts = {(balance.amount, balance.currency) for balance in balances if balance.rank == best}
    if len(amounts) > 1:
        in_several = len({currency for _, currency in amounts}) > 1
        detail = "The file states several amounts of cash and no sum of them, so none was taken. Give the cash."
        return None, [Notice("mixed_currencies" if in_several else "totals_disagree", detail)]
    return (amounts.pop()[0] if amounts else None), []
