"""A market from a file, or from several."""

import re
from collections.abc import Sequence
from dataclasses import replace

from riskbudget.errors import InvalidInput, pointer_to, quoted
from riskbudget.ingest.files import Sheet, read_file
from riskbudget.ingest.files.several import CELL, Upload, read_files
from riskbudget.operations.market import Market
from riskbudget.operations.risk_inputs import read_risk
from riskbudget.schemas.fields import validated
from riskbudget.schemas.files import FileOptions
from riskbudget.schemas.market import Estimation
from riskbudget.schemas.requests import EstimatesRequest
from riskbudget.settings import Limits


def read_market(
    source: bytes | Sequence[Upload], options: FileOptions, limits: Limits, charset: str = ""
) -> tuple[Sheet, EstimatesRequest, Market]:
    """A file's bytes, or named files, by way of the JSON request that would hold the same."""
    chosen = options.model_dump(include=set(Estimation.model_fields), exclude_defaults=True)
    if options.kind == "covariance" and (idle := [*chosen, *["include_history"] * options.include_history]):
        raise InvalidInput(f"{idle[0]} has no effect on a covariance file. Drop it.", f"/{idle[0]}")
    names = [] if isinstance(source, bytes) else [upload.name for upload in source]
    try:
        if isinstance(source, bytes):
            sheet = read_file(source, options, limits, charset)
        else:
            sheet = read_files(source, options, limits)
        table = {options.kind: sheet.table}
        fields = table if options.kind == "covariance" else {"history": table | chosen}
        request = validated(EstimatesRequest, {**fields, "repair": options.repair}, limits)
        inputs = read_risk(request)
    except InvalidInput as error:
        raise _placed(error, options.kind, names) from None
    return sheet, request, Market.of(replace(inputs, warnings=(*sheet.warnings, *inputs.warnings)), limits)


def _placed(error: InvalidInput, kind: str, names: Sequence[str]) -> InvalidInput:
    """A fault points at a cell such as /B7, or /SPY.csv/B7. Bring that into the message, where a person looks."""
    if not error.errors:
        return error
    detail, pointer = error.errors[0].detail, error.errors[0].pointer
    pointer = re.sub(rf"^(/history)?/{kind}(?=/)", "", pointer)
    for name in names:
        cell = pointer.removeprefix(pointer_to(name))
        if cell != pointer and (not cell or CELL.fullmatch(cell)):
            # Each file numbers its own rows, so among several only the date says which is meant.
            detail = re.sub(r"^In row \d+ \('([^']+)'\)", r"On \1", detail)
            place = f"File {quoted(name)}" + (f", cell {cell[1:]}" if cell else "")
            return InvalidInput(f"{place}: {detail}", pointer)
    if CELL.fullmatch(cell := "/" + pointer.rpartition("/")[2]):
        return InvalidInput(f"Cell {cell[1:]}: {detail}", cell)
    return error
