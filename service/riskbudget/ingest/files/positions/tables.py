"""A file's tables, and what their columns hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from riskbudget.ingest.files.figures import MISSING, is_figure, is_word
from riskbudget.ingest.files.grid import Cell, Grid, Rows, text_at, text_of
from riskbudget.ingest.files.positions.reading import Reading
from riskbudget.ingest.files.positions.symbols import skeleton
from riskbudget.ingest.files.positions.vocabulary import (
    FUND,
    LONGEST_LABEL,
    Role,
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
        assign_roles(table, reading)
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
    if any(is_named(text, reading.quantity_column) for text in texts):
        return True
    if "Header" in texts[:2] or texts[0] == "HEADER":
        return True
    meanings = [roles_of(text) for text in texts if roles_of(text) or is_named(text, reading.symbol_column)]
    if len(meanings) > 1 and any(Role.QUANTITY in roles or Role.WEIGHT in roles for roles in meanings):
        return True
    # A caption inside a table must not end it, and is narrower than the row below.
    if len(grid.rows.get(number + 1, ())) > len(row) + 1 or not all(map(is_word, texts)):
        return False
    is_set_apart = number - 1 not in grid.rows or any(Role.ACCOUNT in roles for roles in meanings)
    return len(meanings) > 1 or (is_set_apart and len(texts) > 2)


def is_named(heading: str, option: str | None) -> bool:
    """Whether `symbol_column` or `quantity_column` names this heading."""
    return option is not None and heading.casefold() == option.strip().casefold()


def _account_titles(grid: Grid) -> dict[int, str]:
    """By their rows. With no number, one title may be the file's own, so it takes several to name accounts."""
    named = {number: _account_named(row) for number, row in grid.rows.items()}
    numbered = {number: name for number, name in named.items() if name}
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


def assign_roles(table: HeadedTable, reading: Reading) -> None:
    """Fill in `table.columns`, from its headings and the options."""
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
        if is_named(heading, reading.symbol_column):
            table.columns.setdefault(Role.SYMBOL, []).insert(0, column)
        if is_named(heading, reading.quantity_column):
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
