"""Prices and values in the account's currency, as far as quantity × price = value confirms them."""

import re
from collections.abc import Sequence

from riskbudget.errors import Notice, listed
from riskbudget.ingest.files.currencies import CURRENCIES_BY_SIGN, HUNDREDTHS, MIXED_CURRENCIES, first_in
from riskbudget.ingest.files.positions.columns import value_columns
from riskbudget.ingest.files.positions.lines import Kind, Line
from riskbudget.ingest.files.positions.numbers import HUNDREDTH, agree, is_product, number_at, tidy
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import Role

# An option is usually on this many shares.
OPTION_SIZE = 100.0
# As in AIR.PA. A class of shares, as in BRK.B, is none.
EXCHANGE_SUFFIX = re.compile(r"\.([A-Z]{2}|[LFT])$")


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
        headed = _pounds(first_in(self._heading(Role.VALUE)))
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
                if (line.kind is Kind.CASH and line.value) or (line.is_position and line.price):
                    foreign.append(line.symbol)
                line.price = line.value = None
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
            notices.append(Notice(MIXED_CURRENCIES, detail, tuple(foreign)))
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
        return [Notice(MIXED_CURRENCIES, detail, tuple(dict.fromkeys(line.symbol for line in priced)))]

    def _heading(self, role: Role) -> str:
        column = self.table.column(role)
        return "" if column is None else self.table.headings[column]

    def _number(self, line: Line, role: Role) -> float | None:
        return number_at(line.number, line.row, self.table.column(role), self.mark)

    def _quoted_in(self, line: Line) -> str | None:
        """The currency of a line's price, from the nearest place that names one."""
        roles = (Role.PRICE, Role.CURRENCY, Role.LOCAL_VALUE)
        places = [self.table.text(line.row, role) for role in roles] + [self._heading(Role.PRICE)]
        codes = (first_in(text) or (text if re.fullmatch("[A-Z]{3}", text) else None) for text in places)
        named = [code for code in codes if code]
        for currency in named:
            if currency in HUNDREDTHS and (currency != "pence" or _pounds(named[0]) == "GBP"):
                return currency
        value_sign = first_in(self.table.text(line.row, Role.VALUE))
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
            is_no_dollar = {currency, self.base}.isdisjoint(CURRENCIES_BY_SIGN["$"])
            return is_no_dollar or (len(self.currencies) > 1 and currency != "USD")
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
        in_hundredths = self._quoted_in(line) in HUNDREDTHS
        if line.value is None:
            if line.kind is Kind.BOND or multiplier != 1:
                return None
            return price * HUNDREDTH if in_hundredths else price
        if {first_in(self._heading(Role.VALUE)), first_in(self.table.text(line.row, Role.VALUE))} & HUNDREDTHS:
            line.value *= HUNDREDTH
        scales = [1.0, HUNDREDTH, multiplier]
        for scale in [HUNDREDTH] if in_hundredths else scales:
            if is_product(quantity, price, line.value, scale):
                return price * scale
        if in_hundredths and is_product(quantity, price, line.value):
            return price if self.is_converted else None
        if is_product(quantity, price, line.value, OPTION_SIZE):
            line.kind = Kind.DERIVATIVE
            return None
        is_explained = self.is_converted and self._is_exchanged(line, line.value, scales)
        return line.value / quantity if is_explained and line.value / quantity > 0 else None

    def _is_exchanged(self, line: Line, value: float, scales: Sequence[float]) -> bool:
        """Whether an exchange rate explains why quantity × price is not the value."""
        amounts = [number_at(line.number, line.row, column, self.mark) for column in value_columns(self.table)[1:]]
        rate = self._number(line, Role.RATE) or self._number(line, Role.RATE_TO_BASE)
        if rate:
            amounts += [value * rate, value / rate]
        if not any(amounts):
            return self._is_foreign(line)
        return any(is_product(line.quantity, line.price, amount, scale) for scale in scales for amount in amounts)


def share_currency(valuations: Sequence[Valuation]) -> None:
    """Tables that are each in one currency, but not in the same, leave the account's unknown."""
    if len({each.base for each in valuations} - {None, "$"}) > 1:
        for each in valuations:
            each.base = None
            each.is_converted = False


def _pounds(currency: str | None) -> str | None:
    return "GBP" if currency == "pence" else currency
