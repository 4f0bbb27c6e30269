"""Rows that must not simply be added up: summaries of other rows, one symbol on several dates, and namesakes."""

from collections import defaultdict
from collections.abc import Sequence

from riskbudget.errors import Notice, listed, quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.grid import refusal, text_at
from riskbudget.ingest.files.positions.lines import TICKER, Kind, Line, by_symbol
from riskbudget.ingest.files.positions.numbers import agree, are_apart, decimal_sum
from riskbudget.ingest.files.positions.tables import HeadedTable
from riskbudget.ingest.files.positions.vocabulary import DATED, TOTAL_WORD, Role, roles_of, words_of

ONE_DATE = "Export the positions of one day, or if these are lots, head this column Acquired."


def counted_once(lines: list[Line], table: HeadedTable) -> list[Line]:
    """The lines that hold a figure, with each position and each sum of cash in only one of them."""
    if not table.has(Role.SYMBOL):
        lines = _unnested(lines, table)
    lines = [line for line in lines if line.has_figures]
    _mark_restated_cash(lines)
    return _without_group_sums(_without_counted_lots(lines, table))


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


def _without_counted_lots(lines: list[Line], table: HeadedTable) -> list[Line]:
    """Lots go by their symbol, or stand below it with none or with a date in its place."""
    held = [line for line in lines if line.is_position and line.quantity is not None]
    groups: dict[tuple[str | None, str], list[Line]] = defaultdict(list)
    runs: list[list[Line]] = []
    subtotals = set()
    for line in held:
        if runs and _is_subtotal(line, runs[-1][0]):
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
    counted.update(lot.number for group in groups.values() for lot in _counted_lots(group, table))
    return [line for line in lines if line.number not in counted]


def _is_subtotal(line: Line, above: Line) -> bool:
    """Such as AAA Total, below the lots of AAA."""
    rest, totals = TOTAL_WORD.subn("", words_of(line.symbol))
    return totals > 0 and rest.strip() == words_of(above.symbol)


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


def is_shown_again(lines: Sequence[Line], held: dict[str, float]) -> bool:
    """Whether a table only shows earlier positions again, as one of their lots does. Any other overlap is refused."""
    again = next((line for line in lines if line.is_position and line.symbol in held), None)
    if again is None:
        return False
    if quantities_of(lines).items() <= held.items():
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
    for symbol, group in by_symbol(lines).items():
        names = [table.text(line.row, Role.NAME) for line in group]
        prices = [line.value / line.quantity if line.value and line.quantity else line.price for line in group]
        known = [price for price in prices if price]
        if len(set(names) - {""}) > 1 and (are_apart(known) if known else table.has(Role.WEIGHT)):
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
