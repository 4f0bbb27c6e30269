"""`riskbudget publish`: check a market, and put it in a folder of named models in one step."""

import argparse
import gzip
import os
import re
import sys
import uuid
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from riskbudget.cli import flags
from riskbudget.cli.escapes import printable
from riskbudget.cli.inputs import Inputs
from riskbudget.cli.output import merged
from riskbudget.errors import InvalidInput, quoted
from riskbudget.ingest.json_body import gunzip
from riskbudget.ingest.matrices import Table
from riskbudget.operations.histories import read_series
from riskbudget.operations.market import Market
from riskbudget.operations.model_folder import COMPRESSED, PLAIN
from riskbudget.operations.named_models import NOT_IN_A_FILE, NamedModel
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import MODEL_NAME, NAME_RULE, History, MarketFields, RiskFields
from riskbudget.schemas.replies import to_json

LIGHTER_FIELDS = flags.fields_of(MarketFields, [*RiskFields.model_fields, *NOT_IN_A_FILE])
GZIP_MAGIC = b"\x1f\x8b"
# An object, after any byte order mark.
OPENS_AS_JSON = re.compile(rb"(\xef\xbb\xbf)?\s*\{")


def declare(parser: argparse.ArgumentParser) -> None:
    parser.description = "The file may also be a market's JSON, gzipped or not. It prints NAME@DIGEST, which pins it."
    flags.declare_files(parser)
    parser.usage = "%(prog)s file [file ...] --name NAME --to FOLDER [flags]"
    parser.add_argument("--name", required=True, help="what requests will call it")
    parser.add_argument("--to", required=True, metavar="FOLDER", help="the service's RISKBUDGET_MODELS")
    flags.declare(parser, "the market's other fields", LIGHTER_FIELDS)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    if not re.fullmatch(MODEL_NAME, options.name):
        raise InvalidInput(f"{quoted(options.name)} cannot name a model. Use {NAME_RULE}.")
    with np.errstate(all="ignore"):
        inputs = Inputs(options)
        given = inputs.uploads[0].body
        is_compressed = given.startswith(GZIP_MAGIC)
        body = bytes(gunzip(given, inputs.limits)) if is_compressed else given
        if OPENS_AS_JSON.match(body):
            _refuse_idle_flags(options)
        else:
            body = to_json(_market_from_files(inputs))
        inputs.limits.check("max_body_bytes", len(body), "bytes as a model's JSON")
        model = NamedModel.read(body, inputs.limits)

    path = _path_for(Path(options.to), options.name, COMPRESSED if is_compressed else PLAIN)
    stored = body
    if path.name.endswith(COMPRESSED):
        stored = given if is_compressed else gzip.compress(body, mtime=0)
    _put_in_place(stored, path)
    for warning in merged(*inputs.warnings, *model.market.warnings):
        print(f"warning: {printable(warning.detail)}", file=sys.stderr)
    print(f"{options.name}@{sha256(stored).hexdigest()}")


def _refuse_idle_flags(options: argparse.Namespace) -> None:
    if len(options.files) > 1:
        raise InvalidInput("A market's JSON is a whole model. Publish it alone.")
    idle = flags.given(options, [*flags.FILE_FIELDS, "factor_returns", *LIGHTER_FIELDS])
    if idle["kind"] == "prices":  # Its default.
        del idle["kind"]
    if idle:
        raise InvalidInput(f"{flags.flag(min(idle))} has no effect on a market's JSON. Drop it, or edit the file.")


def _market_from_files(inputs: Inputs) -> dict[str, Any]:
    """The fields of the market that `allocate` would use. Reading it as that does names the cell of any fault."""
    market = inputs.market()
    inputs.warnings += market.warnings
    fields: dict[str, Any]
    if inputs.reading.kind == "covariance":
        fields = {"assets": market.universe.given, "covariance": np.ascontiguousarray(market.risk.dense())}
    else:
        history = _without_false_prices(inputs.history(), market)
        fields = {"history": {name: _as_json(value) for name, value in history.items()}}
    return fields | inputs.fields(LIGHTER_FIELDS)


def _without_false_prices(history: dict[str, Any], market: Market) -> dict[str, Any]:
    """The history, or only its returns where its last row is not what one would trade at.

    A model keeps no currencies or headings, so /estimates would offer pence or an index's level as its last prices.
    """
    fields = validated(History, history, market.limits)
    if fields.prices is None:
        return history
    universe, series = read_series(fields, None)
    assert series.last_prices is not None
    assert market.model.series is not None
    tradable = market.model.series.last_prices
    if tradable is not None and np.array_equal(tradable, series.last_prices, equal_nan=True):
        return history
    # The returns are resampled already.
    returns = {name: value for name, value in history.items() if name not in ("prices", "resample")}
    returns["returns"] = Table(series.as_sent(), series.dates, universe.given)
    if fields.periods_per_year is not None:
        returns["periods_per_year"] = series.periods_per_year
    if fields.factor_returns is not None and series.factors is not None:
        returns["factor_returns"] = Table(series.factors, series.dates, fields.factor_returns.columns)
    return returns


def _as_json(value: Any) -> Any:
    """A table as pandas would split it. Its gaps become nulls."""
    if not isinstance(value, Table):
        return value
    labels = {"columns": value.columns, "index": value.rows}
    table = {name: list(each) for name, each in labels.items() if each is not None}
    data = np.ascontiguousarray(value.values)
    return table | {"data": data} if table else data


def _path_for(folder: Path, name: str, preferred: str) -> Path:
    """A model that is there already keeps its suffix, since changing that would take two steps."""
    present = [suffix for suffix in (PLAIN, COMPRESSED) if os.path.lexists(folder / f"{name}{suffix}")]
    if len(present) > 1:
        raise InvalidInput(f"{folder} has both {name}{PLAIN} and {name}{COMPRESSED}. Remove one.")
    return folder / f"{name}{present[0] if present else preferred}"


def _put_in_place(stored: bytes, path: Path) -> None:
    """Write beside it under a name that no model can have, and rename. A reader sees the old file or the new."""
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
            print(f"riskbudget: made the folder {printable(str(path.parent))}", file=sys.stderr)
        try:
            with draft.open("xb") as file:
                file.write(stored)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InvalidInput(f"Cannot write {path}: {error.strerror}.") from None
