"""A request's fields as flags, and flags as a request's fields."""

import argparse
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from riskbudget.errors import InvalidInput, RiskBudgetError
from riskbudget.ingest.json_body import read_json
from riskbudget.operations.batch import RISK_FIELDS
from riskbudget.operations.table import ALLOCATIONS
from riskbudget.schemas.files import FileOptions
from riskbudget.schemas.market import ConstraintFields
from riskbudget.settings import Limits

Fields = Mapping[str, FieldInfo]
DEFAULT_METHOD = "risk-budget"
LISTS_OF_NAMES = ("universe", "exclude", "no_buy", "no_sell")
# Where a field's own description is not true of its flag.
OWN_HELP = {
    "kind": "What the file holds; prices by default.",
    "constraints": "A mandate as JSON, for its groups and linear rows. Its other limits have flags, below.",
    "benchmark_weights": "The benchmark's weights, or an index maker's file. They give the tracking error.",
    "holdings": "A broker's positions file, or quantities; negative for shorts.",
    "capital": "The portfolio's value in money: its cash plus its holdings.",
    "strict": "By default, a limit that whole lots cannot keep is warned of, and limits that conflict are refused. "
    "With true, both are refused. With false, --max-turnover also gives way to the other limits.",
}


def fields_of(model: type[BaseModel], without: Iterable[str] = ()) -> Fields:
    """A model's fields by name, in its own order."""
    left_out = set(without)
    return {name: field for name, field in model.model_fields.items() if name not in left_out}


FILE_FIELDS = fields_of(FileOptions, ["include_history"])
# The methods' fields that are not the market's risk model, which the file supplies.
METHOD_FIELDS = {
    name: field for each in ALLOCATIONS.values() for name, field in fields_of(each.request, RISK_FIELDS).items()
}
# The limits that are plain enough for a flag of their own.
LIMIT_FIELDS = fields_of(ConstraintFields, ["groups", "linear"])


def declare_shared(parser: argparse.ArgumentParser, method_fields: Fields = METHOD_FIELDS) -> None:
    """The files, the method and its mandate."""
    methods = f"{', '.join(ALLOCATIONS)}. By default {DEFAULT_METHOD}."
    parser.add_argument("--method", choices=ALLOCATIONS, metavar="METHOD", help=methods)
    parser.add_argument("--format", default="table", choices=("table", "json", "csv"), help="table by default.")
    declare_files(parser)
    declare(parser, "the method's fields", method_fields)
    declare(parser, "the mandate's limits, which are added to --constraints", LIMIT_FIELDS)


def declare_files(parser: argparse.ArgumentParser) -> None:
    """The files, and how to read them."""
    parser.usage = "%(prog)s file [file ...] [flags]"  # All the flags would fill a screen, above every error.
    parser.epilog = (
        "Values are JSON, and a list of numbers may be written 5,3,2. "
        "X|FILE also takes a CSV or xlsx file of two columns: names and values."
    )
    parser.add_argument(
        "files", nargs="+", metavar="file", help="CSV or xlsx; - for standard input. Several are joined on their dates"
    )
    reading = parser.add_argument_group("reading the file")
    for name, field in FILE_FIELDS.items():
        reading.add_argument(flag(name), metavar="X", help=_help(name, field))
    reading.add_argument("--factor-returns", metavar="FILE", help="Factors' returns, matched to the history by date.")
    reading.add_argument(
        "--factor-options", type=_value, metavar="X", help='How to read that file, such as {"unit": "percent"}.'
    )
    parser.set_defaults(kind="prices")


def declare(parser: argparse.ArgumentParser, title: str, fields: Fields, required: Iterable[str] = ()) -> None:
    """A flag for each field, under one title in the help."""
    group = parser.add_argument_group(title)
    for name, field in fields.items():
        # A true-or-false flag may stand bare, for true.
        bare: dict[str, Any] = {"nargs": "?", "const": True} if field.annotation is bool else {}
        shown = _placeholder(name, field)
        read = _names if name in LISTS_OF_NAMES else _value
        described = _help(name, field)
        group.add_argument(flag(name), type=read, metavar=shown, help=described, required=name in required, **bare)


def flag(name: str) -> str:
    """A field's name as it is typed: max_weights is --max-weights."""
    return "--" + name.replace("_", "-")


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The values of those of these flags that were given."""
    values = {name: getattr(options, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def takes_names(annotation: Any) -> bool:
    """Whether a field of this type may be an object of numbers by name."""
    if get_origin(annotation) is dict:
        value_type = get_args(annotation)[1]
        if get_origin(value_type) is Annotated:
            value_type = get_args(value_type)[0]
        return value_type is float
    return any(map(takes_names, get_args(annotation)))


def with_limits(fields: dict[str, Any], limits: dict[str, Any]) -> dict[str, Any]:
    """A method's fields, with the limits that came as flags inside its constraints."""
    constraints = fields.get("constraints", {})
    if not limits or not isinstance(constraints, dict):
        return fields
    given_twice = limits.keys() & constraints.keys()
    if given_twice:
        name = min(given_twice)
        raise InvalidInput(f"{name} is given both as {flag(name)} and in --constraints. Keep one.")
    return fields | {"constraints": constraints | limits}


def _placeholder(name: str, field: FieldInfo) -> str:
    if name in LISTS_OF_NAMES:
        return "NAMES"
    return "X|FILE" if takes_names(field.annotation) else "X"


def _help(name: str, field: FieldInfo) -> str:
    text = OWN_HELP.get(name, field.description or "")
    words = _words_of(field.annotation)
    if len(words) > 1:  # A lone word, such as auto, stands beside numbers, and the text explains it.
        text += f" Takes: {', '.join(words)}."
    return text.replace("%", "%%")  # argparse formats it.


def _words_of(annotation: Any) -> list[str]:
    """The fixed words that a field of this type may be."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for part in get_args(annotation) for word in _words_of(part)]


def _names(text: str) -> Any:
    """A JSON list, or names with commas between them. A ticker such as 7203 stays a name."""
    return _value(text) if text.lstrip().startswith("[") else [name.strip() for name in text.split(",")]


def _value(text: str) -> Any:
    """A flag's text as JSON, a number, a list of numbers, true or false. Anything else stays text."""
    if text.lstrip().startswith(("{", "[")):
        try:
            return read_json(text.encode(errors="replace"), Limits())
        except RiskBudgetError as error:
            raise argparse.ArgumentTypeError(error.detail) from None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return {"true": True, "false": False}.get(text, text)
    if "," in text:
        return numbers
    number = numbers[0]
    is_exact_integer = number.is_integer() and abs(number) < 2**53
    return int(number) if is_exact_integer else number
