"""Several files as one table, joined on their dates. An error's pointer is /file/cell, or an option."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from riskbudget.errors import InvalidInput, Notice, RiskBudgetError, listed, pointer_to, quoted
from riskbudget.ingest.files import Sheet, currencies, read_file
from riskbudget.ingest.files.calendars import check_calendars
from riskbudget.ingest.files.grid import IdleOption, Options
from riskbudget.ingest.files.join import join_on_dates
from riskbudget.ingest.matrices import Table
from riskbudget.settings import OBJECT_WEIGHT, Limits

# Only a known extension is cut, with the folders before it, so that BRK.B and EUR/USD stay whole.
STEM = re.compile(r"(?:.*[/\\])?([^/\\]+)\.(?:csv|tsv|txt|dat|prn|xls[xm]?|ods|parquet)", re.IGNORECASE)
CELL = re.compile(r"/[A-Z]+\d+")
# A typical return of this size is rare even over a year, but usual for a day's return written in percent.
LARGE_RETURN = 0.25
# A bond fund moves more than this share of what a stock does, and loses in more than this share of its periods.
TINY_SHARE = 0.03
FEW_LOSSES = 0.2


class SharedOptions(Options, Protocol):
    """Options that are sent once for all the files, and copied without those that one file has no use for."""

    def model_copy(self, *, update: Mapping[str, Any]) -> Self: ...


@dataclass(frozen=True)
class Upload:
    body: bytes
    name: str
    charset: str = ""


def read_files(uploads: Sequence[Upload], options: SharedOptions, limits: Limits) -> Sheet:
    """Each file read on its own, and then joined. Warnings and `read_as` say which file they are about."""
    limits.check("max_assets", len(uploads), "files")
    if options.kind == "covariance" and len(uploads) > 1:
        detail = "Covariance files cannot be joined: none holds the covariances between their assets."
        raise InvalidInput(f"{detail} Send one matrix of all the assets, or their prices or returns.", "/kind")
    sheets = _read_each(uploads, options, limits)
    tables = {name: _placed_in_file(name, sheet.table) for name, sheet in sheets.items()}
    doubts: list[Notice] = []
    if len(tables) > 1:
        table, doubts = _joined(tables, options, limits)
    else:
        table = tables[uploads[0].name]
    if options.kind == "returns":
        doubts += _other_units(tables)
    if options.unit == "percent":
        doubts += _divided_twice(tables)
    marks = _currencies(sheets, tables)
    doubts += currencies.doubts(marks, table.columns or ())
    return Sheet(table, _read_as(sheets), _warnings(sheets) + doubts, marks)


def _currencies(sheets: dict[str, Sheet], tables: dict[str, Table]) -> dict[str, set[str]]:
    """By each asset's final name, which may be its file's."""
    marks = {}
    for file, sheet in sheets.items():
        for heading, name in zip(sheet.table.columns or (), tables[file].columns or (), strict=True):
            marks[name] = sheet.currencies.get(heading, set())
    return marks


def _read_each(uploads: Sequence[Upload], options: SharedOptions, limits: Limits) -> dict[str, Sheet]:
    """The sheets by their files' names. An option is refused as idle only if it concerns no file."""
    sheets: dict[str, Sheet] = {}
    idle: dict[str, list[InvalidInput]] = defaultdict(list)
    columns = cells = 0
    for upload in uploads:
        if upload.name in sheets:
            raise InvalidInput("Two files have this name. Rename one, or leave it out.", pointer_to(upload.name))
        try:
            sheet = _read_one(upload, options, limits, idle)
        except RiskBudgetError as error:
            raise _blaming_file(upload.name, error) from None
        sheets[upload.name] = sheet
        height, width = sheet.table.values.shape
        columns += width
        cells += height * (width + 1)
        limits.check("max_assets", columns, "or more columns in its files")
        limits.check("max_values", cells, "or more cells in its files", fraction=OBJECT_WEIGHT)
    for refusals in idle.values():
        if len(refusals) == len(uploads):
            raise refusals[0]
    return sheets


def _read_one(upload: Upload, options: SharedOptions, limits: Limits, idle: dict[str, list[InvalidInput]]) -> Sheet:
    """An option, or a column to ignore, need not concern every file. `idle` gathers those that miss this one."""
    while True:
        try:
            return read_file(upload.body, options, limits, upload.charset)
        except IdleOption as error:
            idle[f"{error.option}={error.part}"].append(error)
            parts = getattr(options, error.option).split(",") if error.part else []
            rest = ",".join(part for part in parts if part.strip() != error.part)
            options = options.model_copy(update={error.option: rest or None})


def _blaming_file(name: str, error: RiskBudgetError) -> RiskBudgetError:
    """A fault in the file's content points into the file. Any other names the file in its message."""
    pointer = error.errors[0].pointer if error.errors else ""
    if isinstance(error, InvalidInput) and (not pointer or CELL.fullmatch(pointer)):
        return error.under(pointer_to(name))
    return type(error)(f"File {quoted(name)}: {error.detail}", pointer or pointer_to(name), remedies=error.remedies)


def _placed_in_file(name: str, table: Table) -> Table:
    """The table, with its cells placed in this file. A lone series, often headed Close, takes the file's name."""
    placed = replace(table, locate=lambda row, column: pointer_to(name) + table.locate(row, column))
    # A 1×1 covariance labels its row by its column, and standard input has no name.
    if table.values.shape[1] > 1 or table.rows == table.columns or name == "-":
        return placed
    found = STEM.fullmatch(name)
    stem = found[1] if found else name
    return replace(placed, columns=[unicodedata.normalize("NFC", stem)])


def _joined(tables: dict[str, Table], options: SharedOptions, limits: Limits) -> tuple[Table, list[Notice]]:
    joined = join_on_dates(list(tables.values()), options.date_order, limits)
    owners = [name for name, table in tables.items() for _ in range(table.values.shape[1])]
    doubts = check_calendars(joined, owners, "files", options)

    def locate(row: int, column: int) -> str:
        """A date that a file lacks is that file's fault, though it has no cell there."""
        place = joined.locate(row, column)
        file = pointer_to(owners[column])
        return place if column < 0 or place.startswith(f"{file}/") else file

    return replace(joined, locate=locate), doubts


def _other_units(tables: dict[str, Table]) -> list[Notice]:
    """The joined history is doubted as a whole, which lets one file of prices or of percent hide among the rest."""
    suspects: dict[str, list[str]] = defaultdict(list)
    for name, table in tables.items():
        values = table.values[~np.isnan(table.values)]
        if values.size and np.median(np.abs(values)) > LARGE_RETURN:
            suspects["prices" if values.min() > 0 else "percent"].append(name)
    return [
        Notice(
            f"returns_look_like_{unit}",
            f"The returns in {listed(names)} are far larger than the other files', and may be {unit}. Give every "
            "file the same kind of values, in the same unit.",
        )
        for unit, names in suspects.items()
        if len(names) < len(tables)
    ]


def _divided_twice(tables: dict[str, Table]) -> list[Notice]:
    """`unit` applies to every file. Cash has tiny returns too, but hardly any losses."""
    known = {name: table.values[~np.isnan(table.values)] for name, table in tables.items()}
    sizes = {name: np.abs(values).mean() for name, values in known.items() if values.size}
    tiny = [name for name, size in sizes.items() if size < TINY_SHARE * max(sizes.values())]
    names = [name for name in tiny if (known[name] < 0).mean() > FEW_LOSSES]
    if not names:
        return []
    detail = f"unit=percent applies to every file, but the returns in {listed(names)} are far smaller than the others'"
    return [Notice("returns_look_like_fractions", f"{detail}, and may be fractions. Give every file the same unit.")]


def _read_as(sheets: dict[str, Sheet]) -> dict[str, str]:
    """What the files share is said once, and the rest as "file: option"."""
    first, *others = (sheet.read_as for sheet in sheets.values())
    shared = {key: value for key, value in first.items() if all(other.get(key) == value for other in others)}
    own = {
        f"{name}: {key}": value
        for name, sheet in sheets.items()
        for key, value in sheet.read_as.items()
        if key not in shared
    }
    return shared | own


def _warnings(sheets: dict[str, Sheet]) -> list[Notice]:
    """Files from one vendor draw the same warning, which is given once."""
    files: dict[Notice, list[str]] = defaultdict(list)
    for name, sheet in sheets.items():
        for warning in sheet.warnings:
            if warning.code != currencies.MIXED_CURRENCIES:  # That is judged of all the files together.
                files[warning].append(name)
    return [
        replace(warning, detail=f"{'Files' if len(names) > 1 else 'File'} {listed(names)}: {warning.detail}")
        for warning, names in files.items()
    ]
