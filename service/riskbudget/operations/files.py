"""A market from a file, or from several."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.errors import InvalidInput, pointer_to, quoted
from riskbudget.ingest.files import Sheet, read_file
from riskbudget.ingest.files.currencies import MIXED_CURRENCIES
from riskbudget.ingest.files.fields import is_plain_close, is_return_index
from riskbudget.ingest.files.grid import ForTrading
from riskbudget.ingest.files.several import CELL, Upload, read_files
from riskbudget.ingest.history import BadValue, HistoryReading, read_last_prices
from riskbudget.ingest.labels import Universe
from riskbudget.ingest.series import Series
from riskbudget.operations.market import Market
from riskbudget.operations.risk_inputs import read_risk
from riskbudget.schemas.fields import validated
from riskbudget.schemas.files import FileOptions
from riskbudget.schemas.market import Estimation
from riskbudget.schemas.requests import EstimatesRequest
from riskbudget.settings import Limits


class _TradingOptions(FileOptions, ForTrading):
    """The same options, for a reading that prefers the plain close."""


def read_market(
    source: bytes | Sequence[Upload], options: FileOptions, limits: Limits, charset: str = ""
) -> tuple[Sheet, EstimatesRequest, Market]:
    """A file's bytes, or named files, by way of the JSON request that would hold the same."""
    estimation = options.model_dump(include=set(Estimation.model_fields), exclude_defaults=True)
    if options.kind == "covariance":
        _refuse_idle_options(list(estimation), options)
    try:
        sheet = _read(source, options, limits, charset)
        fields: dict[str, Any] = {options.kind: sheet.table}
        if options.kind != "covariance":
            fields = {"history": fields | estimation}
        request = validated(EstimatesRequest, {**fields, "repair": options.repair}, limits)
        inputs = read_risk(request)
    except InvalidInput as error:
        file_names = [] if isinstance(source, bytes) else [upload.name for upload in source]
        raise placed(error, options.kind, file_names) from None
    series = inputs.series
    if series is not None and any(each.code == MIXED_CURRENCIES for each in sheet.warnings):
        series = replace(series, last_prices=None)
    if series is not None and series.last_prices is not None:
        closes = _plain_closes(source, sheet, options, limits, charset)
        series = replace(series, last_prices=_prices_to_trade_at(series, sheet, closes, options))
    inputs = replace(inputs, series=series, warnings=(*sheet.warnings, *inputs.warnings))
    return sheet, request, Market.of(inputs, limits)


def _refuse_idle_options(estimation: list[str], options: FileOptions) -> None:
    """A covariance is not estimated, and has no history."""
    idle = [*estimation, "include_history"] if options.include_history else estimation
    if idle:
        raise InvalidInput(f"{idle[0]} has no effect on a covariance file. Drop it.", f"/{idle[0]}")


def _plain_closes(
    source: bytes | Sequence[Upload], sheet: Sheet, options: FileOptions, limits: Limits, charset: str
) -> Sheet | None:
    """Risk is measured on adjusted prices, but one trades at the plain close, which takes a second reading.

    None if the first reading was of those already, or if there is no close by a known name.
    """
    had_choice = options.field is not None or any(each.code == "field_chosen" for each in sheet.warnings)
    if not had_choice or all(map(is_plain_close, _fields(sheet))):
        return None
    try:
        trading = _TradingOptions.model_validate(options.model_dump(exclude={"field"}))
        closes = _read(source, trading, limits, charset)
    except InvalidInput:
        return None
    return closes if _fields(closes) else None


def _prices_to_trade_at(series: Series, sheet: Sheet, closes: Sheet | None, options: FileOptions) -> Vector:
    """NaN for an asset with no price at the end. `sheet` learns which fields they came from."""
    assert series.last_prices is not None
    last = series.last_prices
    used = _fields(sheet)
    if closes is not None:
        with suppress(InvalidInput):  # The field that was read first then stands.
            last = np.where(np.isnan(last), np.nan, _last_of(closes, series.names, options))
            used = _fields(closes)
    if used:
        sheet.read_as["last_prices"] = ", ".join(used)
    if any(map(is_return_index, used)):
        return np.full(len(last), np.nan)
    return last


def _read(source: bytes | Sequence[Upload], options: FileOptions, limits: Limits, charset: str) -> Sheet:
    if isinstance(source, bytes):
        return read_file(source, options, limits, charset)
    return read_files(source, options, limits)


def _fields(sheet: Sheet) -> list[str]:
    """The headings that were read from quotes, in any of the files."""
    chosen = (value for name, value in sheet.read_as.items() if name.rpartition(": ")[2] == "field")
    return list(dict.fromkeys(heading for value in chosen for heading in value.split(", ")))


def _last_of(closes: Sheet, names: list[str], options: FileOptions) -> Vector:
    columns = closes.table.columns or ()
    reading = HistoryReading("prices", date_order=options.date_order, resample=options.resample)
    last = read_last_prices(closes.table, Universe(len(columns), columns), reading)
    if len(columns) == len(names) == 1:  # A lone series may go by the name of its field.
        return last
    by_name = dict(zip(columns, last, strict=True))
    return np.array([by_name.get(name, np.nan) for name in names])


def placed(error: InvalidInput, kind: str, names: Sequence[str]) -> InvalidInput:
    """A fault points at a cell such as /B7, or /SPY.csv/B7. Bring that into the message, where a person looks."""
    if not error.errors:
        return error
    detail = error.errors[0].detail
    pointer = error.errors[0].pointer
    for table in (f"/history/{kind}", f"/{kind}"):
        if pointer.startswith(f"{table}/"):
            pointer = pointer.removeprefix(table)
            break
    for name in names:
        cell = pointer.removeprefix(pointer_to(name))
        if cell != pointer and (not cell or CELL.fullmatch(cell)):
            # Each file numbers its own rows, so among several only the date says which is meant.
            if isinstance(error, BadValue) and error.date:
                detail = f"On {error.date}, {error.fault}"
            place = f"File {quoted(name)}" + (f", cell {cell[1:]}" if cell else "")
            return InvalidInput(f"{place}: {detail}", pointer, remedies=error.remedies)
    cell = "/" + pointer.rpartition("/")[2]
    if CELL.fullmatch(cell):
        return InvalidInput(f"Cell {cell[1:]}: {detail}", cell, remedies=error.remedies)
    return error
