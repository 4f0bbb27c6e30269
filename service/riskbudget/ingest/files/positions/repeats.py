"""Rows that must not simply be added up: summaries of other rows, one symbol on several dates, and namesakes."""

import re
from collections import defaultdict
from collections.abc import Sequence

from riskbudget.errors import InvalidInput, Notice, listed, quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.grid import refusal, text_at
from riskbudget.ingest.files.positions.lines import TICKER, Kind, Line, by_symbol
from riskbudget.ingest.files.positions.numbers import agree, are_apart, decimal_sum, is_product, number_at
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import DATED, TOTAL_WORD, Role, roles_of, words_of

ONE_DATE = "Export the positions of one day, or if these are lots, head this column Acquired."
# A cell that says which level of detail its row is.
LOT_MARK = re.compile(r"(tax ?)?lot|detail", re.IGNORECASE)
SUMMARY_MARK = re.compile(r"summary|(sub ?)?total", re.IGNORECASE)
LOT_HEADING = re.compile(r"(tax )?lot( id| number| no)?|trade date")


def counted_once(lines: list[Line], table: HeadedTable, mark: str) -> list[Line]:
    """The lines that hold a figure, with each position and each sum of cash in only one of them."""
    if not table.has(Role.SYMBOL):
        lines = _unnested(lines, table)
    lines = [line for line in lines if line.has_figures]
    _mark_restated_cash(lines)
    return _without_group_sums(_without_counted_lots(lines, table, mark))


def _unnested(lines: list[Line], table: HeadedTable) -> list[Line]:
    """In a column of names, a ticker may head a row for its shares, under the company's name, and rows of options."""
    families: list[list[Line]] = []
    for line in lines:
        is_member = line.is_position and line.quantity is not None and " " in line.symbol
        if is_member and families and families[-1][0].is_position and TICKER.fullmatch(families[-1][0].symbol):
            families[-1].append(line)
        else:
            families.append([line])
    return [line for head, *members in families for line in _positions_under(head, members, table)]


def _positions_under(head: Line, members: list[Line], table: HeadedTable) -> list[Line]:
    """A ticker only heads the rows below if it has no quantity, or has the quantity and the price of one of them."""
    shares = [line for line in members if line.kind is not Kind.DERIVATIVE and line.quantity]
    options = [line for line in members if line.kind is Kind.DERIVATIVE]
    for line in options:
        if line.symbol[0].isdigit():  # It gives only its terms.
            line.symbol = f"{head.symbol} {line.symbol}"
    is_repeated = any(line.price and (line.quantity, line.price) == (head.quantity, head.price) for line in members)
    if not members or (head.quantity is not None and not is_repeated):
        return [head, *members]
    if len(shares) > 1 or (shares and not options and not is_repeated):
        detail = f"This row may belong to {quoted(head.symbol)} above it. Keep only one row for each position."
        raise refusal(shares[0].number, table.columns[Role.NAME][0], detail)
    for line in shares:
        line.symbol = head.symbol
        line.kind = head.kind
    return members


def _mark_restated_cash(lines: Sequence[Line]) -> None:
    """Total cash is cash only in an account that has no other row of it."""
    cash = [line for line in lines if line.kind is Kind.CASH]
    itemised = {line.account for line in cash if not TOTAL_WORD.search(words_of(line.symbol))}
    for line in cash:
        if line.account in itemised and TOTAL_WORD.search(words_of(line.symbol)) and line.price is None:
            line.kind = Kind.TOTAL


def _without_group_sums(lines: list[Line]) -> list[Line]:
    """A row with a value alone, such as Equities, may only sum the rows between it and the next or the last such."""
    sums = []
    for ordered in (lines, lines[::-1]):
        run = 0.0
        for line in ordered:
            if line.kind is Kind.TOTAL:
                run = 0.0
            elif line.quantity is not None:
                run += line.value or 0
            elif run and line.value and line.price is None and agree(run, line.value):
                sums.append(line)
                run = 0.0
            elif line.is_position:
                run = 0.0
    # Cash may equal its neighbours by chance, so it is a sum only in a table that has others.
    numbers = {line.number for line in sums} if any(line.is_position for line in sums) else set()
    return [line for line in lines if line.number not in numbers]


def _without_counted_lots(lines: list[Line], table: HeadedTable, mark: str) -> list[Line]:
    """Lots go by their symbol, or stand below it with none or with a date in its place."""
    held = [line for line in lines if line.is_position and line.quantity is not None]
    groups: dict[tuple[str | None, str], list[Line]] = defaultdict(list)
    runs: list[list[Line]] = []
    subtotals = set()
    for line in held:
        if runs and _is_subtotal(line, groups[runs[-1][0].account, runs[-1][0].symbol]):
            subtotals.add(line.number)
        elif runs and _is_nameless(line):
            runs[-1].append(line)
        else:
            runs.append([line])
            groups[line.account, line.symbol].append(line)
    for first, *lots in runs:
        stray = first if _is_nameless(first) else next(iter(lots), None)
        if stray is not None and not _sums_up(first, lots):
            column = (table.columns.get(Role.SYMBOL) or table.columns[Role.NAME])[0]
            raise refusal(stray.number, column, "This row has a quantity and no symbol. Give it one, or remove it.")
    counted = subtotals | {lot.number for run in runs for lot in run[1:]}
    repeated = [group for group in groups.values() if len(group) > 1]
    counted.update(lot.number for group in repeated for lot in _marked_lots(group, table))
    unmarked = [group for group in groups.values() if counted.isdisjoint(line.number for line in group)]
    counted.update(lot.number for lot in _lots_with_a_summary(unmarked, table, mark))
    return [line for line in lines if line.number not in counted]


def _is_subtotal(line: Line, above: Sequence[Line]) -> bool:
    """Such as AAA Total, below the lots of AAA."""
    rest, totals = TOTAL_WORD.subn("", words_of(line.symbol))
    return totals > 0 and rest.strip() == words_of(above[0].symbol) and _sums_up(line, above)


def _is_nameless(line: Line) -> bool:
    return not line.symbol or (line.symbol[0].isdigit() and not line.symbol.isdigit() and is_date(line.symbol))


def _sums_up(summary: Line, lots: Sequence[Line]) -> bool:
    """To the three places that a fraction of a share is shown to, or more for a fraction of a coin."""
    in_lots = decimal_sum(lot.quantity or 0 for lot in lots)
    rounding = min(0.0005 * (len(lots) + 1), 0.01 * abs(in_lots))
    return not _is_nameless(summary) and abs(in_lots - (summary.quantity or 0)) <= rounding


def _marked_lots(group: Sequence[Line], table: HeadedTable) -> list[Line]:
    """Of one symbol's rows, those that a word such as Lot or Summary shows to be counted in another."""

    def says(line: Line, mark: re.Pattern[str]) -> bool:
        return any(mark.fullmatch(cell) for cell in line.row if isinstance(cell, str))

    if any(says(line, SUMMARY_MARK) for line in group):
        return [line for line in group if not says(line, SUMMARY_MARK)]
    lots = [line for line in group if says(line, LOT_MARK)]
    others = [line for line in group if not says(line, LOT_MARK)]
    if lots and others and (len(others) > 1 or not _sums_up(others[0], lots)):
        raise _unsummed(others[0], table)
    return lots if others else []


def _unsummed(line: Line, table: HeadedTable) -> InvalidInput:
    detail = (
        f"This row seems to sum the lots of {quoted(line.symbol)}, and they do not add up to it. "
        "Keep only the lots, or only their sum."
    )
    return refusal(line.number, table.columns[Role.QUANTITY][0], detail)


def _lots_with_a_summary(groups: Sequence[list[Line]], table: HeadedTable, mark: str) -> list[Line]:
    """A symbol's first or last row is a summary if it has no date or lot number, and the others add up to it.

    A lot whose date is unknown can do so by chance, so the table's other symbols must be laid out in the same way.
    """
    headed = [column for column, text in enumerate(table.headings) if LOT_HEADING.fullmatch(words_of(text))]
    columns = table.columns.get(Role.ACQUIRED, []) + headed

    def is_lot(line: Line) -> bool:
        return any(re.search(r"\d", text_at(line.row, column)) for column in columns)

    summaries: list[tuple[Line, list[Line]]] = []
    doubtful = []
    most_unsummarised = 0
    for group in groups:
        if all(map(is_lot, group)):
            most_unsummarised = max(most_unsummarised, len(group))
        elif any(map(is_lot, group)):
            ends = ((group[0], group[1:]), (group[-1], group[:-1]))
            found = [(end, rest) for end, rest in ends if not is_lot(end) and _sums_up(end, rest)]
            summaries += found[:1]
            if not found:
                doubtful.append(group[0])
    # A table may leave a single lot without a summary, but not as many lots as it elsewhere sums.
    if all(len(lots) <= most_unsummarised for _, lots in summaries):
        return []
    if len(summaries) == 1 and _has_own_cost(*summaries[0], table, mark):
        return []
    if doubtful:
        raise _unsummed(doubtful[0], table)
    return [lot for _, lots in summaries for lot in lots]


def _has_own_cost(line: Line, lots: Sequence[Line], table: HeadedTable, mark: str) -> bool:
    """Whether it is neither the sum of the lots' costs nor an average of them."""
    for column in (at for at, text in enumerate(table.headings) if "cost" in words_of(text)):
        own = number_at(line.number, line.row, column, mark)
        costs = [number_at(lot.number, lot.row, column, mark) or 0 for lot in lots]
        if own and all(costs) and not min(costs) <= own <= max(costs) and not agree(sum(costs), own, 0.01 * len(lots)):
            return True
    return False


def is_shown_again(lines: Sequence[Line], held: dict[str, float], *, is_new_layout: bool) -> bool:
    """Whether a table shows earlier positions in another layout, as one of lots does. Other overlaps are refused."""
    again = next((line for line in lines if line.is_position and line.symbol in held), None)
    if again is None:
        return False
    if is_new_layout and quantities_of(lines).items() <= held.items():
        return True
    detail = f"{quoted(again.symbol)} is also in an earlier table. Keep one table, or give each row its account."
    raise refusal(again.number, 0, detail)


def quantities_of(lines: Sequence[Line]) -> dict[str, float]:
    return {symbol: decimal_sum(lot.quantity or 0 for lot in lots) for symbol, lots in by_symbol(lines).items()}


def refuse_several_dates(table: HeadedTable, lines: Sequence[Line]) -> None:
    """A symbol on two dates is a history of positions, or of trades. Lots have dates too, but one price."""
    stated = table.columns.get(Role.DATE, [])
    unknown = [
        column for column, text in enumerate(table.headings) if DATED.search(words_of(text)) and not roles_of(text)
    ]
    for first, *others in by_symbol(lines).values():
        for line in others:
            are_lots = table.has(Role.ACQUIRED) or (line.price and line.price == first.price)
            for column in stated if are_lots else stated + unknown:
                if len({text_at(first.row, column), text_at(line.row, column)} - {""}) > 1:
                    raise refusal(line.number, column, f"{quoted(line.symbol)} is listed on several dates. {ONE_DATE}")


def part_namesakes(table: HeadedTable, lines: Sequence[Line]) -> list[Notice]:
    """Companies on different exchanges may share a ticker. Their names differ, and so do their prices."""
    shared = []
    for symbol, group in by_symbol([line for line in lines if line.kind is not Kind.DERIVATIVE]).items():
        names = [table.text(line.row, Role.NAME) for line in group]
        if len(set(names) - {""}) > 1 and _are_priced_apart(group, table):
            shared.append(symbol)
            for line, name in zip(group, names, strict=True):
                line.symbol = f"{symbol} ({name})"
    if not shared:
        return []
    detail = (
        f"Several securities share each of {listed(shared)}, so they are given as SYMBOL (name). "
        "To use one, give it a symbol of its own."
    )
    return [Notice("symbols_shared", detail, tuple(shared))]


def _are_priced_apart(group: Sequence[Line], table: HeadedTable) -> bool:
    """A small lot's rounded value gives no price of its own, so each is held against the largest."""
    valued = [(line.value, line.quantity) for line in group if line.value and line.quantity]
    if len(valued) < 2:
        prices = [line.price for line in group if line.price]
        return are_apart(prices) if prices else table.has(Role.WEIGHT)
    largest, units = max(valued, key=lambda each: abs(each[0]))
    price = largest / units
    return any(
        are_apart([price, value / quantity]) and not is_product(quantity, price, value) for value, quantity in valued
    )


def part_derivatives(table: HeadedTable, lines: Sequence[Line]) -> None:
    """An option that is listed under its underlying's symbol must not be added to the shares."""
    for symbol, group in by_symbol(lines).items():
        derivatives = [line for line in group if line.kind is Kind.DERIVATIVE]
        if len(derivatives) < len(group):
            for line in derivatives:
                line.symbol = f"{symbol} ({table.text(line.row, Role.NAME, Role.KIND) or 'option'})"
