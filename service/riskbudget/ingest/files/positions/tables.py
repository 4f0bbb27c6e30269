"""A file's tables, what their columns hold, and which of them list positions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from riskbudget.errors import InvalidInput, one_of, quoted
from riskbudget.ingest.dates import is_date
from riskbudget.ingest.files.figures import MISSING, is_figure, is_word
from riskbudget.ingest.files.grid import Cell, Grid, Rows, text_at, text_of
from riskbudget.ingest.files.positions.reading import Reading
from riskbudget.ingest.files.positions.symbols import skeleton
from riskbudget.ingest.files.positions.vocabulary import (
    ASSUMED_QUANTITY,
    FUND,
    LONGEST_LABEL,
    TOTAL_WORD,
    TRADE_WORD,
    TRADES_TITLE,
    Role,
    is_no_quantity,
    roles_of,
    words_of,
)

# The first cells of the records that begin and end a file, an account and a section.
FRAMES = ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF")
ACCOUNT_TITLE = re.compile(
    r"\b(?:for account|statement for|account(?::| #| number:?)) +(.+?)(?: as of | since | on | \(|$)", re.I
)
# Such as "Individual ...123", "Roth XXXX-1234" or "Brokerage 12345678".
ACCOUNT_NUMBER = re.compile(r".{0,60}?(?:(?:\.\.\.|…|[Xx*]{3}-?)\d{3,}|[^\d\s] +\d{4}-?\d{4,})")
# A title that names an account with no number, such as "Roth IRA" or "Account: Sam".
ACCOUNT_KIND = re.compile(
    r"Account: (.{1,40})|(.{0,30}\b(?:IRA|ISA|SIPP|TFSA|RRSP|401\(?[Kk]\)?|Joint|Individual|Brokerage|Taxable|Account))"
)
# Under Type, these say how a position is financed, and not what it is or whose.
FINANCING = {"cash", "margin", "short", "long", "1", "2"}
MOST_HEADINGS_LISTED = 40


@dataclass
class HeadedTable:
    """A row of headings and the rows below it, up to the next. `account` is the one that a title above it names."""

    headings: list[str]
    account: str | None = None
    # The cell that stands alone in the row above the headings.
    caption: str = ""
    rows: Rows = field(default_factory=dict)
    # The accounts that titles among the rows name, by their rows' numbers.
    titles: dict[int, str] = field(default_factory=dict)
    # The columns of each role, best first.
    columns: dict[Role, list[int]] = field(default_factory=dict)

    def column(self, role: Role) -> int | None:
        return next(iter(self.columns.get(role, ())), None)

    def texts(self, column: int) -> list[str]:
        """A column's cells, but for those that stand for no value."""
        texts = (text_at(row, column) for row in self.rows.values())
        return [text for text in texts if not MISSING.fullmatch(text)]

    def text(self, row: Sequence[Cell], *roles: Role) -> str:
        """The first cell of these roles that holds anything."""
        texts = (text_at(row, column) for role in roles for column in self.columns.get(role, ()))
        return next((text for text in texts if not MISSING.fullmatch(text)), "")

    def words(self, row: Sequence[Cell], *roles: Role) -> list[str]:
        """The words of every cell of these roles."""
        return [words_of(text_at(row, column)) for role in roles for column in self.columns.get(role, ())]

    def symbols(self) -> set[str]:
        """Of the rows that hold a figure, but for a label and its amount below a wider table."""
        rows = [row for row in self.rows.values() if len(row) > 2 or len(self.headings) <= 2]
        return {self.text(row, Role.SYMBOL, Role.NAME) for row in rows if any(map(is_figure, row))} - {""}

    def has(self, *roles: Role) -> bool:
        return any(self.columns.get(role) for role in roles)


def split_tables(grid: Grid, reading: Reading) -> list[HeadedTable]:
    """Every row of the file, in its table. The first has no headings, and holds what stands above all the others."""
    tables = [HeadedTable([])]
    account = None
    is_framed = any(row[0] == "BOS" and len(row) <= 3 for row in grid.rows.values())
    titles = _account_titles(grid)
    for number, row in grid.rows.items():
        if is_framed and row[0] in FRAMES:
            continue
        named = titles.get(number)
        if named:
            account = tables[-1].titles[number] = named
        elif _is_header(grid, number, reading):
            above = grid.rows.get(number - 1, ())
            caption = text_of(above[0]) if len(above) == 1 else ""
            tables.append(HeadedTable([text_of(cell) for cell in row], account, caption))
            continue
        tables[-1].rows[number] = row
    summarised = None
    for table in tables:
        _assign_roles(table, reading)
        table.account = table.account or summarised
        if table.has(Role.ACCOUNT) and not table.has(Role.SYMBOL, Role.NAME):
            rows = [row for row in table.rows.values() if any(map(is_figure, row))]
            summarised = (table.text(rows[0], Role.ACCOUNT) or None) if len(rows) == 1 else None
    return tables


def _is_header(grid: Grid, number: int, reading: Reading) -> bool:
    """Words only, of which two are known headings. After an empty row, or beside Account, any three will do."""
    row = grid.rows[number]
    texts = [text_of(cell) for cell in row if cell != ""]
    if len(texts) < 2 or any(map(is_figure, row)):
        return False
    if any(_is_named(text, reading.quantity_column) for text in texts):
        return True
    if "Header" in texts[:2] or texts[0] == "HEADER":
        return True
    meanings = [roles_of(text) for text in texts if roles_of(text) or _is_named(text, reading.symbol_column)]
    if len(meanings) > 1 and any(Role.QUANTITY in roles or Role.WEIGHT in roles for roles in meanings):
        return True
    # A caption inside a table must not end it, and is narrower than the row below.
    if len(grid.rows.get(number + 1, ())) > len(row) + 1 or not all(map(is_word, texts)):
        return False
    is_set_apart = number - 1 not in grid.rows or any(Role.ACCOUNT in roles for roles in meanings)
    return len(meanings) > 1 or (is_set_apart and len(texts) > 2)


def _is_named(heading: str, option: str | None) -> bool:
    return option is not None and heading.casefold() == option.strip().casefold()


def _account_titles(grid: Grid) -> dict[int, str]:
    """By their rows. With no number, one title may be the file's own, so it takes several to name accounts."""
    numbered = {number: name for number, row in grid.rows.items() if (name := _account_named(row))}
    if numbered:
        return numbered
    alone = {number: ACCOUNT_KIND.fullmatch(text_of(row[0])) for number, row in grid.rows.items() if len(row) == 1}
    kinds = {number: found[1] or found[2] for number, found in alone.items() if found}
    return kinds if len(kinds) > 1 else {}


def _account_named(row: Sequence[Cell]) -> str | None:
    """The account that a title names, in one cell or as a label and its value."""
    texts = [text_of(cell) for cell in row if cell != ""]
    if len(texts) == 1 and len(texts[0]) <= 2 * LONGEST_LABEL:
        titled = ACCOUNT_TITLE.search(texts[0])
        if titled and (re.search(r"\d", titled[1]) or titled[0].endswith(" as of ")):
            return titled[1]
        return texts[0] if ACCOUNT_NUMBER.fullmatch(texts[0]) else None
    if len(texts) in (2, 4) and is_word(texts[-2]) and roles_of(texts[-2]).get(Role.ACCOUNT) == 0:
        return texts[-1] if re.search(r"\d", texts[-1]) else None
    return None


def _assign_roles(table: HeadedTable, reading: Reading) -> None:
    ranked = [
        (rank, column, role) for column, text in enumerate(table.headings) for role, rank in roles_of(text).items()
    ]
    for _, column, role in sorted(ranked, key=lambda each: each[:2]):
        if _can_hold(table, column, role):
            table.columns.setdefault(role, []).append(column)
    # A row with no number continues the account above it, and does not fall back on a name.
    table.columns[Role.ACCOUNT] = (table.columns.get(Role.ACCOUNT) or _columns_of_funds(table))[:1]
    table.columns[Role.NAME] = [each for each in table.columns.get(Role.NAME, []) if each != table.column(Role.ACCOUNT)]
    names = table.columns.get(Role.SYMBOL, []) + table.columns.get(Role.NAME, [])
    if table.headings[:1] == [""] and names:  # As pandas writes an index.
        names.append(0)
    known = set(map(skeleton, reading.assets))
    if known and names:
        matches = {column: len(known.intersection(map(skeleton, table.texts(column)))) for column in names}
        best = max(matches, key=matches.__getitem__)
        if best != names[0]:
            table.columns.setdefault(Role.SYMBOL, []).insert(0, best)
    for column, heading in enumerate(table.headings):
        if _is_named(heading, reading.symbol_column):
            table.columns.setdefault(Role.SYMBOL, []).insert(0, column)
        if _is_named(heading, reading.quantity_column):
            table.columns[Role.QUANTITY] = [column]


def _can_hold(table: HeadedTable, column: int, role: Role) -> bool:
    """Its cells settle a heading of two meanings, such as Holding or Type."""
    heading = table.headings[column]
    meanings = roles_of(heading)
    if meanings.get(Role.SIDE) or words_of(heading) == "account type":
        is_financing = set(map(words_of, set(table.texts(column)))) <= FINANCING
        if is_financing or role is Role.SIDE:
            return is_financing and role is Role.SIDE
    if Role.NAME not in meanings or len(meanings) == 1:
        return True
    texts = table.texts(column)
    is_numeric = 2 * sum(map(is_figure, texts)) > len(texts)
    return is_numeric == (role is not Role.NAME)


def _columns_of_funds(table: HeadedTable) -> list[int]:
    """A fund that stands beside several symbols is their owner, if it weights them or shares one with another."""
    if not table.has(Role.SYMBOL):
        return []
    owners = []
    for column, heading in enumerate(table.headings):
        if FUND.fullmatch(words_of(heading)):
            pairs = {(text_at(row, column), table.text(row, Role.SYMBOL)) for row in table.rows.values()}
            pairs = {pair for pair in pairs if all(pair)}
            funds = {fund for fund, _ in pairs}
            symbols = {symbol for _, symbol in pairs}
            is_weighting = table.has(Role.WEIGHT) and 0 < 2 * len(funds) <= len(symbols)
            if is_weighting or len(pairs) > max(len(funds), len(symbols)):
                owners.append(column)
    return owners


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
    return found


def _has_heading(table: HeadedTable, option: str | None) -> bool:
    return option is None or any(_is_named(heading, option) for heading in table.headings)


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
    if is_history or is_no_quantity(heading):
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
    _assign_roles(table, Reading())
    return table
