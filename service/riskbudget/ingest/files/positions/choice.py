"""Which of a file's tables list positions, and the refusal if none does."""

import re
from collections.abc import Sequence

from riskbudget.errors import InvalidInput, one_of, quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.figures import is_figure, is_word
from riskbudget.ingest.files.grid import Grid, text_at, text_of
from riskbudget.ingest.files.positions.reading import Reading
from riskbudget.ingest.files.positions.tables import HeadedTable, assign_roles, is_named
from riskbudget.ingest.files.positions.vocabulary import (
    ASSUMED_QUANTITY,
    SHORT_QUANTITY,
    TOTAL_WORD,
    TRADE_WORD,
    TRADES_TITLE,
    UNCLEAR_HEADING,
    Role,
    is_no_quantity,
    roles_of,
    words_of,
)

MOST_HEADINGS_LISTED = 40


def lists_positions(table: HeadedTable) -> bool:
    """Whether it has a symbol, and a quantity or a weight, and is not of trades."""
    return table.has(Role.SYMBOL, Role.NAME) and table.has(Role.QUANTITY, Role.WEIGHT) and not _lists_trades(table)


def tables_of_positions(tables: Sequence[HeadedTable], reading: Reading) -> list[HeadedTable]:
    """Those that are to be read."""
    found = [
        table
        for table in tables
        if lists_positions(table)
        and all(_has_heading(table, option) for option in (reading.symbol_column, reading.quantity_column))
        and not _is_other_section(table)
    ]
    # Beside a table of quantities, one of weights alone is a breakdown, such as by sector.
    if any(table.has(Role.QUANTITY) for table in found):
        found = [table for table in found if table.has(Role.QUANTITY)]
    # Beside a table of values, a dated one with none is of events, such as dividends.
    if any(table.has(Role.VALUE) for table in found):
        found = [table for table in found if table.has(Role.VALUE) or not table.has(Role.DATE)]
    for table in found:
        _refuse_doubtful_quantity(table, reading)
        _refuse_shorts_apart(table)
    return found


def _has_heading(table: HeadedTable, option: str | None) -> bool:
    return option is None or any(is_named(heading, option) for heading in table.headings)


def _is_other_section(table: HeadedTable) -> bool:
    """A statement may start each row with its section's name, which then says whether it is of positions."""
    is_section = table.headings[1:2] == ["Header"]
    return is_section and not re.search("position|holding", table.headings[0], re.IGNORECASE)


def warn_of_others(grid: Grid, tables: Sequence[HeadedTable], chosen: Sequence[HeadedTable]) -> None:
    """A table that values other securities, and was not read, may hold positions under headings that are not known."""
    read = {symbol for table in chosen for symbol in table.symbols()}
    for table in tables:
        unread = table.symbols() - read if table.has(Role.QUANTITY, Role.VALUE) else set()
        if all(TOTAL_WORD.search(words_of(symbol)) for symbol in unread):
            continue
        if not _is_other_section(table) and not _lists_trades(table):
            detail = f"The table from row {min(table.rows)} was passed over, as its headings are not of positions."
            grid.warn("text_ignored", detail)
            return


def _lists_trades(table: HeadedTable) -> bool:
    """Lots have trade dates too, but only positions have a market value or a current price."""
    deeds = (words for row in table.rows.values() for words in table.words(row, Role.TRADE))
    if any(map(TRADE_WORD.fullmatch, deeds)):
        return True
    if any(roles_of(text).get(Role.VALUE) == 0 or words_of(text) == "current price" for text in table.headings):
        return False
    if table.has(Role.TRADE) or TRADES_TITLE.fullmatch(words_of(table.caption)):
        return True
    for column in range(len(table.headings)):
        texts = table.texts(column)[:50]
        if 2 * sum(bool(TRADE_WORD.fullmatch(text.casefold())) for text in texts) > len(texts):
            return True
    dates = {table.text(row, Role.DATE) for row in table.rows.values()} - {""}
    return len(dates) > 1 and not table.has(Role.VALUE)


def _refuse_doubtful_quantity(table: HeadedTable, reading: Reading) -> None:
    columns = table.columns.get(Role.QUANTITY, [])
    headings = [table.headings[column] for column in columns]
    if reading.quantity_column is not None and is_no_quantity(headings[0]):
        detail = f"{quoted(headings[0])} is no number of shares or contracts. Name the column that is."
        raise InvalidInput(detail, "/quantity_column")
    if len(columns) < 2 or roles_of(headings[0])[Role.QUANTITY] != roles_of(headings[1])[Role.QUANTITY]:
        return
    if table.texts(columns[0]) != table.texts(columns[1]):
        detail = f"{quoted(headings[0])} or {quoted(headings[1])} may be the quantity. Set quantity_column to one."
        raise InvalidInput(detail, "/quantity_column", remedies=one_of("quantity_column", headings[:2]))
    del columns[1:]


def _refuse_shorts_apart(table: HeadedTable) -> None:
    """Only one column is read as the quantity, so shorts in another would be lost."""
    for column, heading in enumerate(table.headings):
        holds_shorts = SHORT_QUANTITY.fullmatch(words_of(heading)) and re.search("[1-9]", "".join(table.texts(column)))
        if holds_shorts and table.has(Role.QUANTITY):
            detail = f"{quoted(heading)} gives the shorts a column of their own. Put all the quantities in one"
            raise InvalidInput(f"{detail}, with a minus sign for a short.", "")


def plain_list(grid: Grid, reading: Reading) -> HeadedTable | None:
    """A file of just names and quantities, or percentages, under no heading or one that is not known."""
    rows = dict(grid.rows)
    titles = []
    for number, row in grid.rows.items():
        is_series_heading = row == ["", "0"]  # As pandas writes it.
        is_entry = len(row) > 1 and (is_figure(row[-1]) or text_of(row[-2]) in reading.assets)
        if is_entry and not is_series_heading:
            break
        titles.append(rows.pop(number))
    if not rows or reading.symbol_column or reading.quantity_column:
        return None
    right = len(next(iter(rows.values()))) - 1
    if any(cell != "" for row in rows.values() for cell in row[: right - 1]):
        return None
    if any(len(row) > right + 1 for row in [*titles, *rows.values()]):
        return None
    heading = text_at(titles[-1], right) if titles else ""
    first_name = text_at(next(iter(rows.values())), right - 1)
    is_history = is_date(first_name) and not first_name.isdigit()
    if is_history or is_no_quantity(heading) or UNCLEAR_HEADING.fullmatch(heading):
        return None
    if len(titles) > 1 or (titles and (not heading or re.search(r"\d", heading)) and titles[0][0] != ""):
        grid.warn("text_ignored", f"The {len(titles)} rows above the data were passed over, as titles or headings.")
    role = Role.WEIGHT if all("%" in text_at(row, right) for row in rows.values()) else Role.QUANTITY
    if role is Role.QUANTITY and is_word(heading) and Role.QUANTITY not in roles_of(heading):
        grid.warn("quantity_assumed", ASSUMED_QUANTITY.format(heading=quoted(heading)))
    return HeadedTable([""] * right + [heading], rows=rows, columns={Role.SYMBOL: [right - 1], role: [right]})


def no_positions(grid: Grid, tables: Sequence[HeadedTable], reading: Reading) -> InvalidInput:
    """The refusal that lists the headings of the likeliest table, and offers those that could be what it lacks."""
    table = max(tables[1:], key=lambda each: (each.has(Role.SYMBOL, Role.NAME), len(each.rows)), default=None)
    table = table or _under_widest_words(grid)
    if table is None:
        return InvalidInput("The file has no table of positions. Give it headings, such as Symbol and Quantity.", "")
    headings = {column: text for column, text in enumerate(table.headings[:MOST_HEADINGS_LISTED]) if text}
    listing = f"The headings are {', '.join(map(quoted, headings.values()))}."
    if table.has(Role.QUANTITY) and _lists_trades(table):
        return InvalidInput(f"The file lists trades or several dates. Export the current positions. {listing}", "")
    numeric = {column for column in headings if any(map(is_figure, table.texts(column)[:5]))}
    offers = {}
    if not table.has(Role.SYMBOL, Role.NAME) or not _has_heading(table, reading.symbol_column):
        offers["symbol"] = [text for column, text in headings.items() if column not in numeric]
    if not table.has(Role.QUANTITY, Role.WEIGHT) or not _has_heading(table, reading.quantity_column):
        offers["quantity"] = [headings[column] for column in sorted(numeric) if not is_no_quantity(headings[column])]
    if not offers:
        return InvalidInput(f"No row of positions stands under the headings. {listing}", "")
    advice = f"Set {' and '.join(f'{what}_column' for what in offers)}."
    if offers.get("quantity") == []:
        advice = "Money is no quantity: add a column with the number of shares or contracts."
    return InvalidInput(
        f"No column was found for the {' or the '.join(offers)}. {listing} {advice}",
        f"/{next(iter(offers))}_column",
        remedies=[remedy for what, texts in offers.items() for remedy in one_of(f"{what}_column", texts)],
    )


def _under_widest_words(grid: Grid) -> HeadedTable | None:
    """The likeliest table, where no heading is known."""
    wordy = [number for number, row in grid.rows.items() if len(row) > 1 and not any(map(is_figure, row))]
    if not wordy:
        return None
    top = max(wordy, key=lambda number: len(grid.rows[number]))
    table = HeadedTable([text_of(cell) for cell in grid.rows[top]])
    table.rows = {number: row for number, row in grid.rows.items() if number > top}
    assign_roles(table, Reading())
    return table
