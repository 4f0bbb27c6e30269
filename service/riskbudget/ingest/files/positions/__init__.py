"""Positions as brokers and index makers save them. Nothing here knows a vendor.

`tables` finds the tables by the headings in `vocabulary`, `columns` adds those that arithmetic identifies, and `choice`
picks the tables of positions. `lines` says what each row is, and `repeats` which of them may be added up. `valuation`
keeps the prices that the file confirms, and `accounts` sums it all, with the cash that `statements` finds elsewhere.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from riskbudget.errors import Notice, listed
from riskbudget.ingest.files import open_grid
from riskbudget.ingest.files.grid import Grid, IdleOption
from riskbudget.ingest.files.positions.accounts import (
    FileAccount,
    added_weight,
    check_totals,
    scale_weights,
    summed,
)
from riskbudget.ingest.files.positions.choice import (
    lists_positions,
    no_positions,
    plain_list,
    tables_of_positions,
    warn_of_others,
)
from riskbudget.ingest.files.positions.columns import find_quantity, find_weight, settle_columns
from riskbudget.ingest.files.positions.lines import Kind, Line, read_lines
from riskbudget.ingest.files.positions.numbers import decimal_mark
from riskbudget.ingest.files.positions.reading import Reading
from riskbudget.ingest.files.positions.repeats import (
    counted_once,
    is_shown_again,
    part_derivatives,
    part_namesakes,
    quantities_of,
    refuse_several_dates,
)
from riskbudget.ingest.files.positions.statements import Balance, balances, base_currency, stated_cash
from riskbudget.ingest.files.positions.symbols import respellings
from riskbudget.ingest.files.positions.tables import HeadedTable, split_tables
from riskbudget.ingest.files.positions.valuation import Valuation, share_currency
from riskbudget.ingest.files.positions.vocabulary import TOTAL_WORD, words_of
from riskbudget.settings import Limits

__all__ = ["FileAccount", "Reading", "read_positions"]

# One account's lines of one table.
Section = tuple[HeadedTable, list[Line]]


def read_positions(
    body: bytes, reading: Reading, limits: Limits, charset: str = ""
) -> tuple[list[FileAccount], list[Notice]]:
    """The accounts in the file's order, and warnings. An error's pointer is its cell, or the option that settles it."""
    grid = _whole_grid(body, reading, limits, charset)
    tables = split_tables(grid, reading)
    for table in tables:
        find_quantity(table)
        find_weight(table)
    chosen = tables_of_positions(tables, reading)
    if chosen:
        warn_of_others(grid, tables, chosen)
    else:
        plain = plain_list(grid, reading)
        chosen = [plain] if plain else []
    mark = decimal_mark(chosen, grid, reading.decimal)
    base = base_currency(grid)
    sections = _sections_by_account(chosen, mark, base, reading)
    if not sections:
        raise no_positions(grid, tables, reading)
    lines = [line for parts in sections.values() for _, part in parts for line in part]
    limits.check("max_factor_model_assets", len({line.symbol for line in lines}), "symbols")
    notices = grid.warnings + _respell(lines, reading.assets)
    stated: dict[str | None, list[Balance]] = defaultdict(list)
    for balance in balances(tables, {line.number for line in lines}, mark):
        is_unclaimed = len(sections) == 1 and None in (balance.account, *sections)
        stated[next(iter(sections)) if is_unclaimed else balance.account].append(balance)
    accounts = []
    for name, parts in sections.items():
        account, doubts = _account(name, parts, stated[name], mark, base)
        accounts.append(account)
        notices += doubts
    return accounts, list(dict.fromkeys(notices))


def _whole_grid(body: bytes, reading: Reading, limits: Limits, charset: str) -> Grid:

    def shows_positions(grid: Grid) -> bool:
        """In the rows that are parsed so far."""
        _check_size(grid, limits)
        return any(map(lists_positions, split_tables(grid, reading)))

    grid = open_grid(body, reading, limits, charset, shows_positions)
    is_text = "delimiter" in grid.read_as
    for name in ("sheet",) if is_text else ("delimiter", "encoding"):
        if getattr(reading, name) is not None:
            raise IdleOption.of(name, f"{name} has no effect on this kind of file. Drop it.")
    _check_size(grid, limits)
    if is_text and reading.delimiter is None and not shows_positions(grid):
        # Titles and small print can outnumber the positions, and so suggest the wrong delimiter.
        for delimiter in ("tab", "semicolon", "comma"):
            other = open_grid(body, replace(reading, delimiter=delimiter), limits, charset)
            if shows_positions(other):
                grid = other
                break
    grid.read_rest(limits)
    _check_size(grid, limits)
    limits.check("max_periods", len(grid.rows), "rows")
    return grid


def _check_size(grid: Grid, limits: Limits) -> None:
    limits.check("max_assets", max(map(len, grid.rows.values()), default=0), "columns")


def _sections_by_account(
    tables: Sequence[HeadedTable], mark: str, base: str | None, reading: Reading
) -> dict[str | None, list[Section]]:
    sections: dict[str | None, list[Section]] = defaultdict(list)
    assets = frozenset(reading.assets)
    for table in tables:
        settle_columns(table, mark, base)
        by_account: dict[str | None, list[Line]] = defaultdict(list)
        for line in counted_once(read_lines(table, mark, assets), table, mark):
            by_account[line.account].append(line)
        last = max((line.number for lines in by_account.values() for line in lines), default=0)
        for name, lines in by_account.items():
            if len(by_account) > 1 and lines[-1].kind is Kind.TOTAL and lines[-1].number == last:
                lines.pop()  # It may be the total of all the accounts.
            is_of_all = len(by_account) > 1 and TOTAL_WORD.fullmatch(words_of(name or ""))
            if not is_of_all and any(line.kind is not Kind.TOTAL for line in lines):
                sections[name].append((table, lines))
    return sections


def _respell(lines: Sequence[Line], assets: Sequence[str]) -> list[Notice]:
    """Give the symbols the caller's spellings."""
    positions = [line for line in lines if line.is_position]
    spelled = respellings(dict.fromkeys(line.symbol for line in positions), assets)
    for line in positions:
        line.symbol = spelled.get(line.symbol, line.symbol)
    if not spelled:
        return []
    detail = f"{listed(list(spelled))} in the file: read as {listed(list(spelled.values()))}."
    return [Notice("symbols_matched", detail, tuple(dict.fromkeys(spelled.values())))]


def _account(
    name: str | None, sections: Sequence[Section], stated: Sequence[Balance], mark: str, base: str | None
) -> tuple[FileAccount, list[Notice]]:
    cash, notices = stated_cash(stated)
    kept: list[Line] = []
    held: dict[str, float] = {}
    weight = 0.0
    valuations = [Valuation(table, lines, mark, base) for table, lines in sections]
    share_currency(valuations)
    for (table, lines), valuation in zip(sections, valuations, strict=True):
        refuse_several_dates(table, lines)
        if is_shown_again(lines, held, is_new_layout=table.headings != sections[0][0].headings):
            continue
        held |= quantities_of(lines)
        notices += part_namesakes(table, lines)
        notices += valuation.apply()
        part_derivatives(table, lines)
        notices += scale_weights(table, lines, is_whole=len(sections) == 1)
        weight = added_weight(weight, lines)
        kept += lines
    account, doubts = summed(name, kept, cash)
    return account, notices + check_totals(kept, cash or 0) + doubts
