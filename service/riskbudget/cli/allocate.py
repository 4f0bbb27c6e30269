"""`riskbudget allocate`: files through the service's own operations, printed for a person or a program."""

import argparse
import csv
import io
import sys
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from riskbudget.errors import InvalidInput, RiskBudgetError
from riskbudget.ingest.files.several import Upload
from riskbudget.ingest.json_body import read_json
from riskbudget.operations.batch import RISK_FIELDS, delegate
from riskbudget.operations.files import read_market
from riskbudget.operations.table import ALLOCATIONS
from riskbudget.schemas.fields import validated
from riskbudget.schemas.replies import Allocation, to_json
from riskbudget.schemas.requests import Delegating, FileOptions
from riskbudget.settings import Limits

FILE_FIELDS = [name for name in FileOptions.model_fields if name != "include_history"]
# The methods' fields that are not the market's risk model, which the file supplies.
METHOD_FIELDS = {
    name: field
    for operation in ALLOCATIONS.values()
    for name, field in operation.request.model_fields.items()
    if name not in RISK_FIELDS
}


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="file", help="CSV or xlsx; - for standard input. Several are joined on their dates"
    )
    parser.add_argument(
        "--method", default="risk-budget", choices=ALLOCATIONS, metavar="METHOD", help=", ".join(ALLOCATIONS)
    )
    parser.add_argument("--format", default="table", choices=("table", "json", "csv"))
    reading = parser.add_argument_group("reading the file")
    for name in FILE_FIELDS:
        described = FileOptions.model_fields[name].description
        reading.add_argument(
            _flag(name), metavar="X", help="prices (default), returns or covariance" if name == "kind" else described
        )
    fields = parser.add_argument_group(
        "the method's fields", "Values are JSON; a list of numbers may be written 5,3,2."
    )
    for name, field in METHOD_FIELDS.items():
        bare = {"nargs": "?", "const": True} if field.annotation is bool else {}
        fields.add_argument(_flag(name), type=_value, metavar="X", help=field.description, **bare)  # type: ignore[arg-type]
    parser.set_defaults(run=run, kind="prices")


def run(options: argparse.Namespace) -> None:
    def given(names: Any) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(options, name)) is not None}

    uploads = [Upload(_read(path), Path(path).name) for path in options.files]
    source = uploads if len(uploads) > 1 else uploads[0].body
    limits = Limits()
    with np.errstate(all="ignore"):
        _, _, market = read_market(source, validated(FileOptions, given(FILE_FIELDS), limits), limits)
        choice = Delegating(method=options.method, **given(METHOD_FIELDS))
        operation, request = delegate(choice, ALLOCATIONS, {}, limits, shared=True)
        reply = operation.answer(request, market)
    assert isinstance(reply, Allocation)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A program must get each name whole. A terminal gets an escape for what it cannot show.
        sys.stdout.reconfigure(encoding=None if options.format == "table" else "utf-8", errors="backslashreplace")
    try:
        {"table": _print_table, "csv": _print_csv, "json": _print_json}[options.format](reply)
        sys.stdout.flush()
    finally:
        if options.format != "json":  # JSON holds its own warnings.
            for warning in reply.warnings:
                print(f"warning: {_printable(warning.detail)}", file=sys.stderr)


def _read(path: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise InvalidInput(f"Cannot read {path}: {error.strerror}.") from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _value(text: str) -> Any:
    if text.lstrip().startswith(("{", "[")):
        try:
            return read_json(text.encode(errors="replace"), Limits())
        except RiskBudgetError as error:
            raise argparse.ArgumentTypeError(error.detail) from None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return {"true": True, "false": False}.get(text, text)
    return numbers if "," in text else numbers[0]


def _columns(reply: Allocation) -> dict[str, Any]:
    columns = {"weight": reply.weights, "risk_share": reply.risk.relative, "amount": reply.amounts}
    return {name: values for name, values in columns.items() if values is not None}


def _print_json(reply: Allocation) -> None:
    print(to_json(reply).decode())


def _print_csv(reply: Allocation) -> None:
    columns, writer = _columns(reply), csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["asset", *columns])
    for at, name in enumerate(reply.assets):
        # A spreadsheet would run a name that starts like a formula.
        text = f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
        writer.writerow([text, *(float(values[at]) for values in columns.values())])


def _print_table(reply: Allocation) -> None:
    columns, names = _columns(reply), [_printable(name) for name in reply.assets]
    width = max(len("asset"), *map(len, names))
    print(f"{'asset':<{width}}" + "".join(f"{name.replace('_', ' '):>14}" for name in columns))
    for at, name in enumerate(names):
        cells = (format(values[at], ">14,.2f" if key == "amount" else ">14.2%") for key, values in columns.items())
        print(f"{name:<{width}}" + "".join(cells))
    if reply.cash_weight:
        print(f"{'cash':<{width}}{reply.cash_weight:>14.2%}")
    summary, diagnostics = reply.summary, reply.diagnostics
    expected = "" if summary.expected_return is None else f", expected return {summary.expected_return:.2%}"
    print(f"\nvolatility {summary.volatility:.2%}{expected}")
    print(f"{diagnostics.status} by {diagnostics.algorithm}, residual {diagnostics.residual:.0e}")


def _printable(text: str) -> str:
    """A name must not be able to drive the terminal."""
    return "".join(repr(each)[1:-1] if unicodedata.category(each) in ("Cc", "Cf") else each for each in text)
