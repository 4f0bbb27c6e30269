"""A second name for a field that has two forms, since a generated client can give each name only one type.

`max_weights_for_all: 0.2` is read as `max_weights: 0.2`, so nothing beyond the schemas knows of second forms.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, get_args

from pydantic import BaseModel, TypeAdapter, ValidationError

from riskbudget.errors import InvalidInput


@dataclass(frozen=True)
class SecondForm:
    """Annotates a field, whose name fills the braces in `name` and `meaning`.

    With a `keyword`, the second form is a switch, and true stands for that word.
    """

    name: str
    kind: Any
    meaning: str
    keyword: str | None = None

    @cached_property
    def adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(self.kind)

    def read(self, value: Any, name: str, strict: bool) -> Any:
        """The value as the field itself takes it, or None if it asks for nothing."""
        if value is None:
            return None
        try:
            value = self.adapter.validate_python(value, strict=strict)
        except ValidationError as error:
            raise InvalidInput(f"{error.errors()[0]['msg']}.", f"/{name}") from None
        if self.keyword is None:
            return value
        return self.keyword if value else None


# By the second form's name: the field that it stands for, and how.
SecondForms = Mapping[str, tuple[str, SecondForm]]


@cache
def second_forms(model: type[BaseModel]) -> SecondForms:
    """Those of this model's own fields."""
    return {
        form.name.format(name): (name, form)
        for name, field in model.model_fields.items()
        for form in _forms_in(field.rebuild_annotation())
    }


def _forms_in(annotation: Any) -> Iterator[SecondForm]:
    for part in get_args(annotation):
        if isinstance(part, SecondForm):
            yield part
        else:
            yield from _forms_in(part)


def in_first_forms(fields: dict[str, Any], forms: SecondForms, strict: bool = True) -> dict[str, Any]:
    """The same fields, with each second form under the name of the field that it stands for."""
    if fields.keys().isdisjoint(forms):
        return fields
    plain = {name: value for name, value in fields.items() if name not in forms}
    for second, (first, form) in forms.items():
        if second not in fields:
            continue
        value = form.read(fields[second], second, strict)
        rival = plain.get(first)
        # Some clients write an empty object for a map that was never set.
        if rival is None or (value is not None and isinstance(rival, dict) and not rival):
            plain[first] = value
        elif value is not None:
            raise InvalidInput(f"{first} and {second} are two forms of one field. Give only one.", f"/{second}")
    return plain


def describe_forms(schema: dict[str, Any], model: type[BaseModel]) -> None:
    """Add to a model's JSON schema its second forms, and null for each field that may be left out."""
    described = {}
    for name, field in schema["properties"].items():
        described[name] = field if name in schema.get("required", ()) else _or_null(field)
        for second, (first, form) in second_forms(model).items():
            if first == name:
                described[second] = _or_null(form.adapter.json_schema() | {"description": form.meaning.format(name)})
    schema["properties"] = described


def _or_null(field: dict[str, Any]) -> dict[str, Any]:
    notes: dict[str, Any] = {key: field[key] for key in ("default", "description", "title") if key in field}
    forms = field.get("anyOf") or [{key: value for key, value in field.items() if key not in notes}]
    null = {"type": "null"}
    return field if null in forms else {"anyOf": [*forms, null], **notes}
