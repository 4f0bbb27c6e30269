"""The OpenAPI document for code generators: the full one, with one form for each field.

Generators turn a union into code that does not compile, and send a default as if it had been asked for. So here a
matrix is rows, a per-asset value is by name, and a label is text. What carries any method's fields, such as a job,
lists them all. Bounds are left to the service. The version is 3.0, whose `nullable` generators read best.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from riskbudget.api.envelope import FORM
from riskbudget.api.openapi import SCHEMAS, UPLOADS
from riskbudget.operations.batch import RISK_FIELDS
from riskbudget.operations.rebalance.choice import NOT_IN_A_TARGET
from riskbudget.operations.table import ALLOCATIONS, JOBS

Schema = dict[str, Any]

JSON = "application/json"
CODEGEN_DESCRIPTION = (
    "Allocates portfolios by risk. This document is for code generators, and gives each field one form: a matrix "
    "is rows in the order of assets, and a request's per-asset values are by name. /openapi.json has every form."
)
# Forms of a matrix that are not offered here.
LEFT_OUT = ("PackedMatrix", "SplitMatrix")
# Counts that may pass 32 bits.
LONG = ("bytes",)
NUMBER = {"type": "number", "format": "double"}
NUMBER_OR_NULL = NUMBER | {"nullable": True}
# The models whose arrays may have gaps. In any other matrix, a null is refused.
WITH_GAPS = ("History", "ReturnHistory", "Estimates")
# The maps in a solver's diagnostics, with the meaning of each key that they can have.
KNOWN_KEYS = {
    "duals": {
        "budget": "The multiplier of the risk budgets' constraint.",
        "min_return": "The multiplier of the floor on the return.",
        "max_volatility": "The multiplier of the cap on the volatility.",
    },
    "targets": {
        "min_return": "The floor on the return, if any.",
        "max_volatility": "The cap on the volatility, if any.",
    },
}


def derived_from(full: Schema) -> Schema:
    """The document for generators. `full` is left as it is."""
    components = full["components"]
    schemas = {name: _model(schema) for name, schema in components["schemas"].items() if name not in LEFT_OUT}
    _spell_out_keys(schemas)
    _mark_gaps(schemas)
    _spell_out_methods(schemas)
    _name_enums(schemas)
    schemas["NumberOrNull"] = NUMBER_OR_NULL | {"description": "A number, or null for a missing value."}
    paths = {
        path: {verb: _operation(path, operation) for verb, operation in item.items()}
        for path, item in full["paths"].items()
    }
    responses = {status: _response(response) for status, response in components["responses"].items()}
    return full | {
        "openapi": "3.0.3",
        "info": full["info"]
        | {"description": CODEGEN_DESCRIPTION, "license": {"name": full["info"]["license"]["name"]}},
        "paths": paths,
        "components": components | {"schemas": schemas, "responses": responses},
    }


def _operation(path: str, full: Schema) -> Schema:
    """A generated method sends one media type, so files have a route to themselves, and the query goes with them."""
    operation = full | {"responses": {status: _response(each) for status, each in full["responses"].items()}}
    if "requestBody" not in full:
        return operation
    media = FORM if path == UPLOADS or JSON not in full["requestBody"]["content"] else JSON
    body = {media: {"schema": full["requestBody"]["content"][media]["schema"]}}
    operation["requestBody"] = full["requestBody"] | {"content": body}
    operation["parameters"] = [
        each | {"schema": _one_form(each["schema"])}
        for each in full["parameters"]
        if media == FORM or each["in"] != "query"
    ]
    return operation


def _response(full: Schema) -> Schema:
    """Only its first media type, since a generated client accepts all that are listed and reads no stream."""
    if "content" not in full:
        return full
    media, content = next(iter(full["content"].items()))
    return full | {"content": {media: {"schema": content["schema"]}}}


def _model(full: Schema) -> Schema:
    model: Schema = {key: full[key] for key in ("type", "description", "required") if key in full}
    model["properties"] = {name: _field(name, field) for name, field in full["properties"].items()}
    return model


def _field(name: str, full: Schema) -> Schema:
    field = _one_form(full)
    if name in LONG:
        field["format"] = "int64"
    sentences = [full["description"]] if "description" in full else []
    if full.get("default") not in (None, []):
        sentences.append(f"Default: {str(full['default']).lower()}.")
    if sentences:
        field["description"] = " ".join(sentences)
    return field


def _one_form(full: Schema) -> Schema:
    """The bare type of the form that is offered. Being nullable keeps Java from sending an unset list as empty."""
    forms = [form for form in full.get("anyOf", [full]) if form.get("type") != "null"]
    chosen = min(forms, key=_preference)
    schema = {key: chosen[key] for key in ("type", "enum") if key in chosen}
    if "$ref" in chosen:
        schema = _reference(chosen["$ref"].removeprefix(SCHEMAS))
    if chosen.get("type") == "number":
        schema["format"] = "double"
    for key in ("items", "additionalProperties"):
        if isinstance(chosen.get(key), dict):
            schema[key] = _unwrapped(_one_form(chosen[key]))
    if len(forms) < len(full.get("anyOf", [])):
        schema["nullable"] = True
    return schema


def _preference(form: Schema) -> int:
    """Rows, then values by name, then a name rather than a position, then a number rather than a keyword."""
    if form.get("items", {}).get("type") == "array":
        return 0
    if form.get("type") == "object":
        return 1
    if "enum" in form or "const" in form:
        return 4
    return 2 if form.get("type") == "string" else 3


def _reference(name: str) -> Schema:
    """In 3.0, whatever stands beside a bare $ref is ignored."""
    return {"allOf": [{"$ref": SCHEMAS + name}]}


def _referred(field: Schema) -> str:
    return str(field["allOf"][0]["$ref"]).removeprefix(SCHEMAS)


def _unwrapped(schema: Schema) -> Schema:
    return schema["allOf"][0] if schema.keys() == {"allOf"} else schema


def _spell_out_keys(schemas: dict[str, Schema]) -> None:
    """Make models of the maps that hold nulls, which a generated C# dictionary of numbers cannot read."""
    for name, keys in KNOWN_KEYS.items():
        field = schemas["SolverDiagnostics"]["properties"][name]
        properties = {key: NUMBER_OR_NULL | {"description": meaning} for key, meaning in keys.items()}
        schemas[_capitalised(name)] = {"type": "object", "description": field["description"], "properties": properties}
        del field["type"], field["additionalProperties"]
        field.update(_reference(_capitalised(name)))


def _mark_gaps(schemas: dict[str, Schema]) -> None:
    """Name the entries that may be null. C#'s generator ignores `nullable` there, but can map a name to `double?`."""
    gap = _reference("NumberOrNull") | {"nullable": True}  # TypeScript's reads it only here.
    for model, schema in schemas.items():
        entry = gap if model in WITH_GAPS else NUMBER
        for field in schema["properties"].values():
            array = field["items"] if "items" in field.get("items", {}) else field
            if array.get("items") == NUMBER_OR_NULL:
                array["items"] = entry
            if field.get("additionalProperties") == NUMBER_OR_NULL:
                field["additionalProperties"] = entry


def _spell_out_methods(schemas: dict[str, Schema]) -> None:
    """Give types to what the full document leaves open: the fields that depend on a method."""
    allocations = {name: each.request.__name__ for name, each in ALLOCATIONS.items()}
    jobs = {name: each.request.__name__ for name, each in JOBS.items()}
    replies = {each.reply.__name__: each.reply.__name__ for each in JOBS.values()}

    def extend(name: str, models: Mapping[str, str], without: Iterable[str] = ()) -> None:
        fields = _fields_of_any(schemas, models)
        schemas[name]["properties"] |= {key: field for key, field in fields.items() if key not in without}

    extend("Job", jobs)
    extend("Strategy", allocations, RISK_FIELDS | {"risk_free_rate"})
    extend("Target", allocations, NOT_IN_A_TARGET)
    target = schemas["Target"]["properties"]
    target["method"]["enum"] = list(ALLOCATIONS)
    target["weights"] = target["budgets"] | {"description": "A model portfolio, instead of a method."}
    schemas["Job"]["properties"]["method"]["enum"] = list(JOBS)

    schemas["JobDefaults"] = {
        "type": "object",
        "description": "Fields for every job that does not give its own.",
        "properties": {name: dict(field) for name, field in schemas["Job"]["properties"].items() if name != "id"},
    }
    schemas["JobBody"] = {
        "type": "object",
        "description": "The fields of the job's own reply if its status is 200, and otherwise those of a Problem.",
        "properties": _fields_of_any(schemas, replies | {"Problem": "Problem"}),
    }
    for owner, name, model in (("BatchRequest", "defaults", "JobDefaults"), ("JobResult", "body", "JobBody")):
        field = schemas[owner]["properties"][name]
        del field["type"]
        field.update(_reference(model))


def _fields_of_any(schemas: dict[str, Schema], models: Mapping[str, str]) -> dict[str, Schema]:
    """Every field of these models, each optional. `models` is keyed by what a description should call them."""
    owners: dict[str, dict[str, Schema]] = defaultdict(dict)
    for label, model in models.items():
        for name, field in schemas[model]["properties"].items():
            owners[name][label] = field
    fields = {}
    for name, versions in owners.items():
        field = _widest(schemas, name, list(versions.values())) | {"nullable": True}
        if len(versions) < len(models):
            field["description"] = f"{field.get('description', '')} Only in {', '.join(versions)}.".strip()
        fields[name] = field
    return fields


def _widest(schemas: dict[str, Schema], name: str, versions: list[Schema]) -> Schema:
    """A field that holds whatever any of its versions does."""
    first = versions[0]
    if "enum" in first:
        return first | {"enum": list(dict.fromkeys(value for each in versions for value in each["enum"]))}
    if "allOf" not in first:
        return first
    models = {_referred(each): _referred(each) for each in versions}
    fields = _fields_of_any(schemas, models)
    for model in models:
        if schemas[model]["properties"].keys() == fields.keys():
            return first | _reference(model)
    merged = f"Any{_capitalised(name)}"
    schemas[merged] = {"type": "object", "description": f"Any of {', '.join(models)}.", "properties": fields}
    return first | _reference(merged)


def _name_enums(schemas: dict[str, Schema]) -> None:
    """Make each set of choices one type, named for its field, and for its first model too if the field has others."""
    uses: dict[str, dict[tuple[str, ...], list[str]]] = defaultdict(lambda: defaultdict(list))
    for model, schema in schemas.items():
        for name, field in schema["properties"].items():
            if "enum" in field:
                uses[name][tuple(field["enum"])].append(model)
    for name, choices in uses.items():
        for values, models in choices.items():
            prefix = models[0].removesuffix("Request") if len(choices) > 1 else ""
            enum = prefix + _capitalised(name)
            assert enum not in schemas, enum
            schemas[enum] = {"type": "string", "enum": list(values)}
            for model in models:
                fields = schemas[model]["properties"]
                notes = {key: value for key, value in fields[name].items() if key not in ("type", "enum")}
                fields[name] = _reference(enum) | notes


def _capitalised(name: str) -> str:
    return name.title().replace("_", "")
