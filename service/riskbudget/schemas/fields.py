"""Field types that hold arrays, and the one way in which a request is validated."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic_core import ErrorDetails

from riskbudget.errors import Fault, InvalidInput, pointer_to, quoted, suggestion
from riskbudget.ingest.labels import PerAsset
from riskbudget.ingest.matrices import Table, read_matrix
from riskbudget.ingest.numbers import LARGEST, NUMBERS, kind_of, read_vector, unusable
from riskbudget.schemas.second_forms import SecondForm, describe_forms, in_first_forms, second_forms
from riskbudget.settings import Limits

MAX_FAULTS = 20


# The base of every request's model: no unknown fields, and no coercion. A docstring here would show in OpenAPI.
class Input(BaseModel):
    model_config = ConfigDict(
        strict=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_extra=describe_forms,
    )

    @model_validator(mode="before")
    @classmethod
    def _plainly(cls, given: Any) -> Any:
        """The fields in their first forms, and without the nulls that some clients write for whatever is unset."""
        if not isinstance(given, dict):
            return given
        try:
            fields = in_first_forms(given, second_forms(cls), strict=cls.model_config["strict"])
        except InvalidInput as error:
            raise ValueError(error) from None
        return {name: value for name, value in fields.items() if value is not None or not cls.null_is_unset(name)}

    @classmethod
    def null_is_unset(cls, name: str) -> bool:
        """Whether a null here is the same as leaving the field out."""
        field = cls.model_fields.get(name)
        return cls.model_config["extra"] == "allow" if field is None else not field.is_required()


class Delegating(Input):
    """Names a method, and carries that method's own fields."""

    model_config = ConfigDict(extra="allow")

    method: str
    """The last step of an allocation's route, such as rbmv."""


class PackedMatrix(Input):
    """Little-endian float64, row after row."""

    shape: Annotated[list[Annotated[int, Field(gt=0)]], Field(min_length=2, max_length=2)]
    """The number of rows, then of columns."""
    base64: str
    """The entries' bytes, in base64."""
    columns: list[str | int] | None = None
    """The columns' labels, which are matched by name."""
    index: list[str | int] | None = None
    """The rows' labels: names, or a history's dates."""


class SplitMatrix(Input):
    """What pandas writes with orient="split"."""

    columns: list[str | int]
    """The columns' labels, which are matched by name."""
    index: list[str | int] | None = None
    """The rows' labels: names, or a history's dates."""
    data: list[list[float | None]]
    """The rows. In a history, null is a missing value."""


MatrixForms = list[list[float | None]] | PackedMatrix | SplitMatrix | dict[str, dict[str, float | None]]


def _reporting(read: Callable[[Any, ValidationInfo], Any], forms: Any) -> PlainValidator:
    """Let Pydantic gather a reader's refusal with the request's other faults."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        try:
            return read(value, info)
        except InvalidInput as error:
            raise ValueError(error) from None

    return PlainValidator(validate, json_schema_input_type=forms)


def _matrix(rows: tuple[str, str], columns: tuple[str, str], *, gaps: bool = False) -> PlainValidator:
    """Each axis is given as the setting that limits it, and what it counts."""

    def read(value: Any, info: ValidationInfo) -> Table:
        def check_size(height: int, width: int) -> None:
            limits = info.context
            if not isinstance(limits, Limits):
                return
            for (setting, what), count in ((rows, height), (columns, width)):
                limits.check(setting, count, f"{what} in {info.field_name}")
            limits.check("max_values", height * width, f"entries in {info.field_name}")

        return read_matrix(value, check_size, square=rows == columns, gaps=gaps)

    return _reporting(read, MatrixForms)


def _per_asset(value: Any, _: ValidationInfo, *, gaps: bool = False) -> PerAsset:
    if isinstance(value, dict):
        names = list(value)
        numbers = read_vector(list(value.values()), names, gaps=gaps)
        return dict(zip(names, numbers.tolist(), strict=True))
    if isinstance(value, list | np.ndarray):
        return read_vector(value, gaps=gaps)
    raise InvalidInput(f"Expected an array in asset order or an object by name, but found {kind_of(value)}.", "")


def _per_asset_or_one(value: Any, info: ValidationInfo) -> PerAsset:
    if type(value) not in NUMBERS:
        return _per_asset(value, info)
    if not abs(value) <= LARGEST:
        raise unusable(value, "")
    return float(value)


def _signs(value: Any, info: ValidationInfo) -> PerAsset | str:
    if not isinstance(value, str):
        return _per_asset(value, info)
    if value != "search":
        raise InvalidInput('Expected +1 or -1 for each asset, or "search".', "")
    return value


def _label(value: Any, _: ValidationInfo) -> Any:
    if type(value) not in (str, int):
        raise InvalidInput(f"Expected a name or a whole number, but found {kind_of(value)}.", "")
    return value


def either(expected: str) -> WrapValidator:
    """For a union, of which Pydantic would report one fault for each branch."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(InvalidInput(f"Expected {expected}.", "")) from None

    return WrapValidator(validate)


ASSETS = ("max_assets", "assets")
FACTORS = ("max_factors", "factors")
AssetMatrix = Annotated[Table, _matrix(ASSETS, ASSETS)]
FactorMatrix = Annotated[Table, _matrix(FACTORS, FACTORS)]
Loadings = Annotated[Table, _matrix(("max_factor_model_assets", "assets"), FACTORS)]
Observations = Annotated[Table, _matrix(("max_periods", "periods"), ASSETS, gaps=True)]
FactorObservations = Annotated[Table, _matrix(("max_periods", "periods"), FACTORS, gaps=True)]
EachAsset = Annotated[PerAsset, _reporting(_per_asset, list[float] | dict[str, float])]
# A null is read as NaN, which stands for no price.
Prices = Annotated[PerAsset, _reporting(partial(_per_asset, gaps=True), list[float | None] | dict[str, float | None])]
EachOrAll = Annotated[
    PerAsset,
    _reporting(_per_asset_or_one, float | list[float] | dict[str, float]),
    SecondForm("{}_for_all", float, "Instead of {}: one number for every asset."),
]
Signs = Annotated[
    PerAsset | str,
    _reporting(_signs, list[float] | dict[str, float] | str),
    SecondForm("search_{}", bool, "Instead of {}: with true, search for the least volatile signs.", "search"),
]
Label = Annotated[str | int, _reporting(_label, str | int)]
Labels = Annotated[list[Label], Field(fail_fast=True)]
Name = Annotated[str, Field(min_length=1, max_length=500)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(ge=1 / LARGEST, le=LARGEST)]

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], value: Any, limits: Limits) -> Model:
    """A model from decoded JSON. The error lists each fault, and echoes no data."""
    try:
        return model.model_validate(value, context=limits)
    except ValidationError as error:
        found = error.errors(include_url=False, include_input=False)
    # A misspelt field is also reported as a missing one; the misspelling is the cause.
    found.sort(key=lambda each: each["type"] != "extra_forbidden")
    faults = [_fault(model, each) for each in found[:MAX_FAULTS]]
    first = faults[0]
    others = f" ({len(found) - 1} more in errors.)" if len(found) > 1 else ""
    raise InvalidInput(f"At {first.pointer[:200] or 'the top level'}: {first.detail}{others}", errors=faults)


def _fault(model: type[BaseModel], error: ErrorDetails) -> Fault:
    """One of Pydantic's errors in the service's own words."""
    steps = [step for step in error["loc"] if step != "[key]"]
    pointer = pointer_to(*steps)
    context = error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, ValueError) and isinstance(cause.args[0], InvalidInput):  # As `_reporting` wraps it.
        refusal = cause.args[0]
        return Fault(pointer + refusal.errors[0].pointer, refusal.detail)
    if error["type"] == "extra_forbidden":
        name = str(steps[-1])
        known = _model_at(model, steps[:-1]).model_fields
        hint = suggestion(name, known) or f" The fields here are {', '.join(known)}."
        return Fault(pointer, f"There is no field {quoted(name)}.{hint}")
    if error["type"] == "missing":
        return Fault(pointer, f"{steps[-1]} is required. Add it.")
    if error["type"] in ("model_type", "dict_type"):
        return Fault(pointer, "Expected an object.")
    for key, bound in context.items():
        if key in ("ge", "le") and abs(bound) in (LARGEST, 1 / LARGEST):
            rule = "positive" if bound == 1 / LARGEST else f"no larger than {LARGEST:g} in size"
            return Fault(pointer, f"Input should be {rule}.")
    return Fault(pointer, f"{error['msg']}.")


def _model_at(model: type[BaseModel], steps: list[str | int]) -> type[BaseModel]:
    """The nested model that a location lies in. Steps that are list positions or keys change nothing."""
    for step in steps:
        field = model.model_fields.get(str(step))
        pending = [field.annotation] if field else []
        while pending:
            kind = pending.pop()
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                model = kind
            pending.extend(get_args(kind))
    return model
