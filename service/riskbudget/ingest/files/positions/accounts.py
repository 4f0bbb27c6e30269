"""An account, from its lines: lots summed, cash counted, and the totals checked."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from riskbudget.errors import Notice, listed, quoted
from riskbudget.ingest.files.currencies import CURRENCY_CODES
from riskbudget.ingest.files.figures import is_word
from riskbudget.ingest.files.grid import refusal
from riskbudget.ingest.files.positions.lines import Kind, Line, by_symbol
from riskbudget.ingest.files.positions.numbers import WEIGHT_SUM_SLACK, agree, are_apart, decimal_sum, tidy
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import PERCENT, Role, words_of

# Fractions that sum past this would be more leverage than a file of holdings shows.
LARGEST_SUM_OF_FRACTIONS = 3


@dataclass
class FileAccount:
    """Quantities, prices and weights by symbol. What the file does not give is None or empty."""

    id: str | None
    holdings: dict[str, float] = field(default_factory=dict)
    prices: dict[str, float] = field(default_factory=dict)
    cash: float | None = None
    weights: dict[str, float] = field(default_factory=dict)


def scale_weights(table: HeadedTable, lines: Sequence[Line], *, is_whole: bool) -> list[Notice]:
    """Make fractions of the weights, by their signs, their heading or their sum. `is_whole`: it is the only table."""
    weighted = [line for line in lines if line.weight and line.kind is not Kind.TOTAL]
    column = table.column(Role.WEIGHT)
    if column is None or not weighted:
        return []
    unsigned = [line for line in weighted if "%" not in str(line.row[column])]
    if unsigned and len(unsigned) < len(weighted):
        raise refusal(unsigned[0].number, column, "This has no percent sign, and others have. Give it to all or none.")
    total = sum(line.weight or 0 for line in weighted)
    is_headed = bool(PERCENT.search(words_of(table.headings[column]))) and abs(total - 1) > WEIGHT_SUM_SLACK
    if unsigned and (is_headed or abs(total) > LARGEST_SUM_OF_FRACTIONS):
        total /= 100
        for line in weighted:
            line.weight = tidy((line.weight or 0) / 100)
    is_priced = table.has(Role.QUANTITY) and table.has(Role.PRICE)
    may_lack_cash = is_priced and total < 1 and all(line.weight is not None for line in lines if line.is_position)
    if is_whole and not may_lack_cash and abs(total - 1) > WEIGHT_SUM_SLACK:
        return [Notice("benchmark_sum", f"The weights sum to {total:.1%}. Check that the file is whole, and its unit.")]
    return []


def added_weight(earlier: float, lines: Sequence[Line]) -> float:
    """The weight so far. After the whole, more is another fund's, or a look through to what the holdings hold."""
    weight = earlier + sum(line.weight or 0 for line in lines if line.kind is not Kind.TOTAL)
    if abs(earlier - 1) < WEIGHT_SUM_SLACK and weight > 1 + 2 * WEIGHT_SUM_SLACK:
        detail = "The weights above this table already sum to 100%, so it seems to be another portfolio. Keep one."
        raise refusal(lines[0].number, 0, detail)
    return weight


def check_totals(lines: Sequence[Line], stated_cash: float) -> list[Notice]:
    """Each total must sum the rows since the last one, or of all above it, or of all, with or without cash."""
    if any(line.value is None for line in lines if line.kind is not Kind.TOTAL and line.quantity != 0):
        return []
    everything = sum(line.value or 0 for line in lines if line.kind is not Kind.TOTAL)
    cash = sum(line.value or 0 for line in lines if line.kind is Kind.CASH)
    rounding = 0.005 * len(lines)
    above = 0.0
    at_last_total = 0.0
    for line in lines:
        if line.kind is not Kind.TOTAL:
            above += line.value or 0
            continue
        sums = (above - at_last_total, above, everything, everything - cash, everything + stated_cash, cash)
        if line.value and not _is_of_one_currency(line) and not any(agree(each, line.value, rounding) for each in sums):
            detail = (
                f"Row {line.number} gives a total of {line.value:,.2f}, and the values that were read sum to "
                f"{everything:,.2f}. Check that the file is whole."
            )
            return [Notice("totals_disagree", detail)]
        at_last_total = above
    return []


def _is_of_one_currency(total: Line) -> bool:
    """A sum that is labelled with a currency alone may leave out the rows in others."""
    words = [cell for cell in total.row if isinstance(cell, str) and is_word(cell)]
    return len(words) == 1 and words[0] in CURRENCY_CODES


def summed(name: str | None, lines: Sequence[Line], cash: float | None) -> tuple[FileAccount, list[Notice]]:
    """The account that these lines make. `cash` is what the file states elsewhere, and rows of cash outrank it."""
    cash_lines = [line for line in lines if line.kind is Kind.CASH]
    amounts = [line.value for line in cash_lines if line.value is not None]
    account = FileAccount(name, cash=decimal_sum(amounts) if amounts else cash)
    has_quantities = any(line.quantity for line in lines)
    unread = []
    unusual = []
    repriced = []
    for symbol, group in by_symbol(lines).items():
        quantity = decimal_sum(line.quantity or 0 for line in group)
        weight = decimal_sum(line.weight or 0 for line in group)
        prices = [line.price for line in group if line.price]
        if weight:
            account.weights[symbol] = weight
        if any(not line.quantity and line.value for line in group) and (has_quantities or not weight):
            unread.append(symbol)
        if not quantity:
            continue
        account.holdings[symbol] = quantity
        if group[0].kind is not Kind.SECURITY:
            unusual.append(symbol)
        if are_apart(prices):
            repriced.append(symbol)
        elif prices:
            account.prices[symbol] = prices[0]
    doubts = (
        ("quantity_missing", unread, "have a value and no quantity, and are in neither the holdings nor the cash"),
        ("unusual_holdings", unusual, "seem to be options, futures or bonds, and are held under their own names"),
        ("totals_disagree", repriced, "have lots at different prices, so no price was taken"),
    )
    place = "" if name is None else f" of account {quoted(name)}"
    return account, [
        Notice(code, f"These rows{place} {what}: {listed(symbols)}.", tuple(symbols))
        for code, symbols, what in doubts
        if symbols
    ]
