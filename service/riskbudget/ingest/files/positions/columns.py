"""Columns whose headings are not known, and which the file's own arithmetic identifies."""

import math
import re
from itertools import islice, product

from riskbudget.ingest.files import currencies
from riskbudget.ingest.files.figures import DECIMAL_MARKS, figure
from riskbudget.ingest.files.positions.numbers import HUNDREDTH, WEIGHT_SUM_SLACK, bare, is_product
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import NOT_CURRENT, Role, is_no_quantity, roles_of, words_of

ROWS_TO_CONFIRM = 20
SCALES = (1.0, HUNDREDTH)
# The part of a company's shares that floats freely is called a weight too.
WEIGHT_WORD = re.compile(r"^(?!.*(investab|float)).*(weight|\bwg?t\b)")


def find_quantity(table: HeadedTable) -> None:
    """Such as Amount, which may be of units or of money. The file's decimal mark is not settled yet."""
    if table.has(Role.QUANTITY) or not table.has(Role.PRICE) or not table.has(Role.VALUE):
        return
    price = table.columns[Role.PRICE][0]
    quantities = [column for column in _unknown(table) if not is_no_quantity(table.headings[column])]
    for scale, quantity, value, mark in product(SCALES, quantities, value_columns(table), DECIMAL_MARKS):
        if _multiplies_out(table, (quantity, price, value), scale, mark):
            table.columns[Role.QUANTITY] = [quantity]
            return


def find_weight(table: HeadedTable) -> None:
    """A heading that only mentions weight is believed if its figures sum to the whole."""
    if table.has(Role.WEIGHT):
        return
    headings = [words_of(text).replace("percent", "") for text in table.headings]
    mentions = [at for at, words in enumerate(headings) if WEIGHT_WORD.search(words) and not NOT_CURRENT.search(words)]
    for column, mark in product(mentions, DECIMAL_MARKS):
        figures = (figure(text, mark) for text in table.texts(column))
        total = sum(each for each in figures if each)
        if min(abs(total - 1), abs(total / 100 - 1)) < WEIGHT_SUM_SLACK:
            table.columns[Role.WEIGHT] = [column]
            return


def settle_columns(table: HeadedTable, mark: str, base: str | None) -> None:
    """Put first the value that is in the account's currency, and find a price or a value that is lacking."""

    def preference(column: int) -> tuple[bool, bool]:
        heading = table.headings[column]
        named = currencies.first_in(heading)
        return (named == base and base is not None, named is not None or "base" in words_of(heading))

    table.columns.get(Role.VALUE, []).sort(key=preference, reverse=True)
    quantity, price, value = map(table.column, (Role.QUANTITY, Role.PRICE, Role.VALUE))
    if quantity is None or (price is None) == (value is None):
        return
    for scale, column in product(SCALES, _unknown(table)):
        trial = (quantity, column if price is None else price, column if value is None else value)
        if _multiplies_out(table, trial, scale, mark):
            table.columns[Role.PRICE if price is None else Role.VALUE] = [column]
            return
    if price is not None and _may_be_cost(table, quantity, price, mark):
        del table.columns[Role.PRICE]


def value_columns(table: HeadedTable) -> list[int]:
    """In any currency, the account's first. An amount may stand under no heading, beside its code or its worth."""
    headed = table.columns[Role.VALUE][:3] + table.columns.get(Role.LOCAL_VALUE, [])[:1]
    beside = [each for column in headed for each in (column + 1, column - 1)]
    return headed + [column for column in beside if table.headings[column : column + 1] == [""]]


def _unknown(table: HeadedTable) -> list[int]:
    headings = enumerate(table.headings)
    return [column for column, text in headings if not roles_of(text) and not NOT_CURRENT.search(words_of(text))]


def _may_be_cost(table: HeadedTable, quantity: int, price: int, mark: str) -> bool:
    """A plain Price may be what was paid, if it stands beside a date or multiplies out to a cost."""
    if roles_of(table.headings[price])[Role.PRICE] == 0:
        return False
    costs = [column for column, heading in enumerate(table.headings) if NOT_CURRENT.search(words_of(heading))]
    is_dated = table.has(Role.ACQUIRED, Role.DATE)
    return is_dated or any(_multiplies_out(table, (quantity, price, cost), 1.0, mark) for cost in costs)


def _multiplies_out(table: HeadedTable, columns: tuple[int, int, int], scale: float, mark: str) -> bool:
    """Whether they are quantity, price and value in a third of the first rows. The rest may be options or foreign."""
    verdicts = []
    for row in islice(table.rows.values(), ROWS_TO_CONFIRM):
        quantity, price, value = (figure(bare(row, column), mark) for column in columns)
        if quantity and price and value and price != 1 and math.isfinite(quantity * price * value):
            verdicts.append(is_product(quantity, price, value, scale))
    return any(verdicts) and 3 * sum(verdicts) >= len(verdicts)
