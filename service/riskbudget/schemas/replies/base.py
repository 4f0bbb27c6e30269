"""What every reply is built from."""

from typing import Annotated, Any

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, WithJsonSchema

from riskbudget.core import arrays

# The media type of a reply that comes after lines of progress.
NDJSON = "application/x-ndjson"
_NUMBERS = {"type": "array", "items": {"type": "number"}}
_NUMBERS_OR_NULLS = {"type": "array", "items": {"anyOf": [{"type": "number"}, {"type": "null"}]}}
_AS_ARRAY = PlainValidator(lambda value: np.ascontiguousarray(value, dtype=float))
_AS_LIST = PlainSerializer(lambda array: array.tolist())
Vector = Annotated[arrays.Vector, _AS_ARRAY, _AS_LIST, WithJsonSchema(_NUMBERS)]
Matrix = Annotated[arrays.Matrix, _AS_ARRAY, _AS_LIST, WithJsonSchema({"type": "array", "items": _NUMBERS})]
MatrixWithGaps = Annotated[Matrix, WithJsonSchema({"type": "array", "items": _NUMBERS_OR_NULLS})]


class Reply(BaseModel):
    """Unknown fields are ignored, so that an older client can read a newer service."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True, from_attributes=True)


def to_json(reply: Any) -> bytes:
    return orjson.dumps(reply, default=vars, option=orjson.OPT_SERIALIZE_NUMPY)


class Remedy(Reply):
    """One way to settle a refusal or a warning: send the request again with this option set."""

    field: str
    """The option's name, such as date_order. In a JSON request it is the field of that name in the history."""
    value: str
    """Its value, as the text of a query option, such as dmy, 52 or true."""


class Caveat(Reply):
    """A warning: the answer stands, but the caller should know this."""

    code: str
    """The kind of warning, for a program to match, such as ill_conditioned."""
    detail: str
    """What was found, for a person to read."""
    assets: list[str] = []
    """All the assets whose own data is in doubt, of which the detail may name only the first."""
    remedies: list[Remedy] = []
    """Options to choose from, each of which answers the doubt."""


class ModelUsed(Reply):
    """The named model that a reply was worked out on."""

    name: str
    """The model's name, without a digest."""
    sha256: str
    """The SHA-256 of its file, as it is stored. NAME@DIGEST pins a later request to it."""
