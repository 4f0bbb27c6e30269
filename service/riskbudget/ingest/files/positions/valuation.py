"""Prices and values in the account's currency, as far as quantity × price = value confirms them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, product

from riskbudget.errors import Notice, listed
from riskbudget.ingest.files.figures import DECIMAL_MARKS
from riskbudget.ingest.files.grid import text_at
from riskbudget.ingest.files.positions.lines import Kind, Line
from riskbudget.ingest.files.positions.numbers import agree, number_at, tidy
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import (
    AMOUNT,
    NOT_CURRENT,
    PENCE,
    Role,
    currency_in,
    roles_of,
    words_of,
)

# Pence and a bond's percent of par are hundredths, and an option is usually on 100 shares.
HUNDREDTH = 0.01
OPTION_SIZE = 100.0
ROWS_TO_CONFIRM = 20
# As in AIR.PA. A class of shares, as in BRK.B, is none.
EXCHANGE_SUFFIX = re.compile(r"\.([A-Z]{2}|[LFT])$")


def confirm_amounts(table: HeadedTable) -> None:
    """Take a column headed Amount as the quantity, if in some row it makes another figure when times the price."""
    amounts = [column for column, heading in enumerate(table.headings) if AMOUNT.fullmatch(words_of(heading))]
    if table.has(Role.QUANTITY) or len(amounts) != 1 or not table.has(Role.PRICE) or not table.has(Role.VALUE):
        return
    for (number, row), mark in product(islice(table.rows.items(), ROWS_TO_CONFIRM), DECIMAL_MARKS):
        amount = number_at(number, row, amounts[0], mark)
        price = number_at(number, row, table.column(Role.PRICE), mark)
        if not amount or not price or 1 in (amount, price):
            continue
        figures = (number_at(number, row, column, mark) for column in range(len(row)))
        if any(figure and agree(amount * price, figure) for figure in figures):
            table.columns[Role.QUANTITY] = amounts
            return


def settle_columns(table: HeadedTable, mark: str, base: str | None) -> None:
    """Put first the value that is in the account's currency, and find a price or a value under an unknown heading."""
    values = table.columns.get(Role.VALUE, [])

    def preference(column: int) -> tuple[bool, bool]:
        heading = table.headings[column]
        named = currency_in(heading)
        return (named == base and base is not None, named is not None or "base" in words_of(heading))

    values.sort(key=preference, reverse=True)
    if not table.has(Role.QUANTITY) or table.has(Role.PRICE) == table.has(Role.VALUE):
        return
    lacking = Role.VALUE if table.has(Role.PRICE) else Role.PRICE
    for column, heading in enumerate(table.headings):
        if not roles_of(heading) and not NOT_CURRENT.search(words_of(heading)):
            table.columns[lacking] = [column]
            if _multiplies_out(table, mark):
                return
    table.columns.pop(lacking, None)
    if lacking is Role.VALUE and _may_be_cost(table, mark):
        del table.columns[Role.PRICE]


def _may_be_cost(table: HeadedTable, mark: str) -> bool:
    """A plain Price may be what was paid, if it stands beside a date or multiplies out to a cost."""
    if roles_of(table.headings[table.columns[Role.PRICE][0]])[Role.PRICE] == 0:
        return False
    costs = [column for column, heading in enumerate(table.headings) if NOT_CURRENT.search(words_of(heading))]
    trials = (replace(table, columns=table.columns | {Role.VALUE: [column]}) for column in costs)
    return table.has(Role.ACQUIRED, Role.DATE) or any(_multiplies_out(trial, mark) for trial in trials)


def _multiplies_out(table: HeadedTable, mark: str) -> bool:
    """Whether quantity × price is the value in most of the first rows that have all three."""
    verdicts = []
    for number, row in islice(table.rows.items(), ROWS_TO_CONFIRM):
        roles = (Role.QUANTITY, Role.PRICE, Role.VALUE)
        quantity, price, value = (number_at(number, row, table.column(role), mark) for role in roles)
        if quantity and price and value:
            verdicts.append(agree(quantity * price, value))
    return 2 * sum(verdicts) > len(verdicts)


class Valuation:
    """One account's lines of one table. `base` is the account's currency, if the file states it."""

    def __init__(self, table: HeadedTable, lines: Sequence[Line], mark: str, base: str | None) -> None:
        self.table = table
        self.lines = lines
        self.mark = mark
        held = [line for line in lines if line.kind is not Kind.TOTAL]
        self.currencies = {_pounds(self._quoted_in(line)) for line in held} - {None}
        if len(self.currencies) > 1:
            self.currencies.discard("$")  # It says nothing against any code.
        headed = _pounds(currency_in(self._heading(Role.VALUE)))
        self.base = headed or base or (next(iter(self.currencies)) if len(self.currencies) == 1 else None)
        # Whether the values are all in the account's currency, whatever the prices are in.
        self.is_converted = bool(headed) or table.has(Role.LOCAL_VALUE) or self._shows_conversion(held)

    def apply(self) -> list[Notice]:
        """Leave on each line only a price and a value that can be trusted, and say which could not."""
        foreign, contradicted = [], []
        for line in self.lines:
            if line.kind is Kind.CASH and line.value is None:
                line.value = line.quantity
            rate = self._rate_to_base(line)
            if rate is None:
                line.price = line.value = None
                if line.kind is not Kind.TOTAL:
                    foreign.append(line.symbol)
                continue
            if line.is_position and line.quantity and line.price:
                price = self._unit_value(line, line.quantity, line.price)
                if price is None and line.value is not None and line.kind is not Kind.DERIVATIVE:
                    contradicted.append(line.symbol)
                line.price = price and tidy(price * rate)
            if rate != 1 and line.value is not None:
                line.value = tidy(line.value * rate)
        notices = self._drop_prices_of_several_exchanges()
        if foreign:
            detail = (
                f"The file is in several currencies, and gives no way to bring {listed(foreign)} into the account's. "
                "Their prices, and such cash, are left out. Give them in one currency."
            )
            notices.append(Notice("mixed_currencies", detail, tuple(foreign)))
        if contradicted:
            detail = f"Quantity × price is not the value for {listed(contradicted)}. Check them: no price was taken."
            notices.append(Notice("totals_disagree", detail, tuple(contradicted)))
        return notices

    def _drop_prices_of_several_exchanges(self) -> list[Notice]:
        """With no currency and no value to go by, each may be in its own exchange's money, and London's in pence."""
        priced = [line for line in self.lines if line.is_position and line.price]
        suffixes = (EXCHANGE_SUFFIX.search(line.symbol) for line in priced)
        exchanges = {suffix[1] if suffix else "" for suffix in suffixes}
        if self.currencies or self.table.has(Role.VALUE) or (len(exchanges) < 2 and "L" not in exchanges):
            return []
        for line in priced:
            line.price = None
        detail = "By their symbols, the prices may be in several currencies or in pence, so none was taken."
        return [Notice("mixed_currencies", detail, tuple(dict.fromkeys(line.symbol for line in priced)))]

    def _heading(self, role: Role) -> str:
        column = self.table.column(role)
        return "" if column is None else self.table.headings[column]

    def _number(self, line: Line, role: Role) -> float | None:
        return number_at(line.number, line.row, self.table.column(role), self.mark)

    def _quoted_in(self, line: Line) -> str | None:
        """The currency of a line's price, from the nearest place that names one."""
        roles = (Role.PRICE, Role.CURRENCY, Role.LOCAL_VALUE)
        places = [self.table.text(line.row, role) for role in roles] + [self._heading(Role.PRICE)]
        named = [currency for currency in map(currency_in, places) if currency]
        if PENCE in named[:1] or (PENCE in named and named[0] == "GBP"):
            return PENCE
        value_sign = currency_in(self.table.text(line.row, Role.VALUE))
        return next((currency for currency in named if currency != "$"), named[0] if named else value_sign)

    def _shows_conversion(self, held: Sequence[Line]) -> bool:
        """Whether the weights, or a total, treat the values of several currencies as one."""
        if len(self.currencies) < 2 or self.table.has(Role.RATE_TO_BASE):
            return False
        total = sum(line.value or 0 for line in held)
        if any(line.kind is Kind.TOTAL and line.value and agree(total, line.value) for line in self.lines):
            return True
        weight = sum(line.weight or 0 for line in held)
        if not weight or not total:
            return False
        return all(abs((line.weight or 0) / weight - (line.value or 0) / total) < 5e-4 for line in held)

    def _is_foreign(self, line: Line) -> bool:
        currency = _pounds(self._quoted_in(line))
        if currency is None or currency == self.base:
            return False
        if "$" in (currency, self.base):
            return {currency, self.base}.isdisjoint({"USD", "CAD", "AUD", "NZD", "SGD", "HKD"}) or (
                len(self.currencies) > 1 and currency != "USD"
            )
        return True

    def _rate_to_base(self, line: Line) -> float | None:
        """What brings the line's value into the account's currency, or None if the file does not say."""
        if self.is_converted and line.value is not None:
            return 1.0
        return self._number(line, Role.RATE_TO_BASE) or (None if self._is_foreign(line) else 1.0)

    def _unit_value(self, line: Line, quantity: float, price: float) -> float | None:
        """What one unit is worth in the currency of the line's value, or None if that is in doubt."""
        multiplier = self._number(line, Role.MULTIPLIER) or 1.0
        if line.kind is Kind.DERIVATIVE or price < 0:
            return None
        in_pence = self._quoted_in(line) == PENCE
        if line.value is None:
            if line.kind is Kind.BOND or multiplier != 1:
                return None
            return price * HUNDREDTH if in_pence else price
        value_cell = text_at(line.row, self.table.columns[Role.VALUE][0])
        if PENCE in (currency_in(self._heading(Role.VALUE)), currency_in(value_cell)):
            line.value *= HUNDREDTH
        scales = [HUNDREDTH] if in_pence else [1.0, HUNDREDTH, multiplier]
        for scale in scales:
            if _is_product(quantity, price, scale, line.value):
                return price * scale
        if in_pence and _is_product(quantity, price, 1.0, line.value):
            return price if self.is_converted else None
        if _is_product(quantity, price, OPTION_SIZE, line.value):
            line.kind = Kind.DERIVATIVE
            return None
        is_explained = self._is_exchanged(line, quantity, price, [1.0, HUNDREDTH, multiplier])
        return line.value / quantity if is_explained and line.value / quantity > 0 else None

    def _is_exchanged(self, line: Line, quantity: float, price: float, scales: Sequence[float]) -> bool:
        """Whether an exchange rate explains why quantity × price is not the value."""
        assert line.value is not None
        others = self.table.columns.get(Role.LOCAL_VALUE, []) + self.table.columns[Role.VALUE][1:]
        # A currency may stand under the heading, and its amount in the next column under none.
        others += [column + 1 for column in others if self.table.headings[column + 1 : column + 2] == [""]]
        amounts = [number_at(line.number, line.row, column, self.mark) for column in others]
        rate = self._number(line, Role.RATE) or self._number(line, Role.RATE_TO_BASE)
        if rate:
            amounts += [line.value * rate, line.value / rate]
        stated = [amount for amount in amounts if amount]
        if stated:
            products = (_is_product(quantity, price, scale, amount) for scale in scales for amount in stated)
            return self.is_converted and any(products)
        return self.is_converted and self._is_foreign(line)


def share_currency(valuations: Sequence[Valuation]) -> None:
    """Tables that are each in one currency, but not in the same, leave the account's unknown."""
    if len({each.base for each in valuations} - {None, "$"}) > 1:
        for each in valuations:
            each.base = None
            each.is_converted = False


def _is_product(quantity: float, price: float, scale: float, value: float) -> bool:
    """A price is often shown to the cent, and a fraction of a share to three places."""
    rounding = abs(quantity) * min(0.005, 0.01 * price) + (0 if quantity.is_integer() else 0.0005 * price)
    return agree(quantity * price * scale, value, rounding * scale)


def _pounds(currency: str | None) -> str | None:
    return "GBP" if currency == PENCE else currency
