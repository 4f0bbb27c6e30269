"""A market from a file."""

import re
from dataclasses import replace

from riskbudget.errors import InvalidInput
from riskbudget.ingest.files import Sheet, read_file
from riskbudget.operations.market import Market
from riskbudget.operations.risk_inputs import read_risk
from riskbudget.schemas.fields import validated
from riskbudget.schemas.files import FileOptions
from riskbudget.schemas.market import Estimation
from riskbudget.schemas.requests import EstimatesRequest
from riskbudget.settings import Limits


def read_market(
    body: bytes, options: FileOptions, limits: Limits, charset: str = ""
) -> tuple[Sheet, EstimatesRequest, Market]:
    """A file, by way of the JSON request that would hold the same."""
    chosen = options.model_dump(include=set(Estimation.model_fields), exclude_defaults=True)
    if options.kind == "covariance" and (idle := [*chosen, *["include_history"] * options.include_history]):
        raise InvalidInput(f"{idle[0]} has no effect on a covariance file. Drop it.", f"/{idle[0]}")
    try:
        sheet = read_file(body, options, limits, charset)
        table = {options.kind: sheet.table}
        fields = table if options.kind == "covariance" else {"history": table | chosen}
        request = validated(EstimatesRequest, {**fields, "repair": options.repair}, limits)
        inputs = read_risk(request)
    except InvalidInput as error:
        # A fault in a file points at a cell such as /B7. Bring that into the message, where a person looks.
        fault = error.errors[0]
        if re.fullmatch(r"[A-Z]+\d+", cell := fault.pointer.rpartition("/")[2]):
            raise InvalidInput(f"Cell {cell}: {fault.detail}", f"/{cell}") from None
        raise
    return sheet, request, Market.of(replace(inputs, warnings=(*sheet.warnings, *inputs.warnings)), limits)
