"""What programs rely on: the OpenAPI document, the command's flags, the settings and the Python names.

To record a release, run this with its source first on the path:

    PYTHONPATH=CHECKOUT/service python tests/released/surface.py CHECKOUT > tests/released/COMMIT.json
"""

import argparse
import enum
import inspect
import json
import os
import pkgutil
import re
import sys
from contextlib import suppress
from pathlib import Path
from unittest import mock

from riskbudget.api.openapi import document
from riskbudget.cli import main
from riskbudget.settings import Settings

# No example imports it, but `Constraints.region` returns one.
REACHED_INDIRECTLY = ["riskbudget.core.convex.program:Region"]
ALIASED = r"\w+(?: as \w+)?"
FROM_IMPORT = re.compile(rf"from (riskbudget(?:\.\w+)*) import (?:\(([^)]*)\)|({ALIASED}(?:, {ALIASED})*))")
PLAIN_IMPORT = re.compile(r"\bimport (riskbudget(?:\.\w+)*)(?: as (\w+))?")
PATCHED = re.compile(r"""(?:setattr|patch)\(\s*["'](riskbudget(?:\.\w+)*)\.(\w+)["']""")


def forms(schema):
    """Every type, named model and enum value that a schema admits."""
    if "$ref" in schema:
        return [schema["$ref"].rpartition("/")[2]]
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return sorted({form for option in options for form in forms(option)})
    if "enum" in schema or "const" in schema:
        return [f"={value}" for value in schema.get("enum") or [schema["const"]]]
    if isinstance(inner := schema.get("items") or schema.get("additionalProperties"), dict):
        return [f"{schema['type']} of {form}" for form in forms(inner)]
    return [schema.get("type", "any")]


def _bodies(where, message):
    content = message.get("content", {})
    return [f"{where} {media} {form}" for media, body in content.items() for form in forms(body.get("schema", {}))]


def routes():
    found = {}
    for path, methods in document()["paths"].items():
        for method, route in methods.items():
            facts = [f"id {route.get('operationId')}", *_bodies("request", route.get("requestBody", {}))]
            for status, reply in route["responses"].items():
                facts += _bodies(status, reply) or [status]
            for each in route.get("parameters", []):
                facts += [f"{each['in']} {each['name']} {form}" for form in forms(each["schema"])]
                facts += [f"required {each['name']}"] * each.get("required", False)
            found[f"{method.upper()} {path}"] = facts
    return found


def models():
    return {
        name: {
            "required": model.get("required", []),
            "fields": {field: forms(schema) for field, schema in model.get("properties", {"": model}).items()},
        }
        for name, model in document()["components"]["schemas"].items()
    }


def _parser(arguments):
    stop = mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit)
    with mock.patch.dict(os.environ), stop as parse_args, suppress(SystemExit):
        main(arguments)
    return parse_args.call_args.args[0]


def _commands(parser):
    return next(action.choices for action in parser._actions if isinstance(action.choices, dict))


def flags():
    """Each command's flags and positional arguments, and their choices. A command declares them when it is named."""
    top = _parser([])
    parsers = {"riskbudget": top} | {name: _commands(_parser([name]))[name] for name in _commands(top)}
    return {
        command: [
            f"{flag} {choice}".strip()
            for action in parser._actions
            for flag in action.option_strings or ["positional"]
            for choice in ["", *(action.choices or ())]
        ]
        for command, parser in parsers.items()
    }


def settings():
    return [f"{Settings.model_config['env_prefix']}{name.upper()}" for name in Settings.model_fields]


def resolve(name):
    try:
        return pkgutil.resolve_name(name)
    except (AttributeError, ImportError):  # A submodule that nothing has imported yet, or a patched class's member.
        return pkgutil.resolve_name(name.replace(":", "."))


def arguments(value):
    """As in a definition, without the defaults' values: "a", "b=", "*", "c=", "**". None for what is not called."""
    if isinstance(value, enum.EnumType):  # It is called with a value. The rest of its signature is Python's own.
        return ["value"]
    try:
        parameters = [each for each in inspect.signature(value).parameters.values() if each.name != "self"]
    except (TypeError, ValueError):
        return None
    found = []
    for each in parameters:
        if each.kind in (each.VAR_POSITIONAL, each.KEYWORD_ONLY) and "*" not in found:
            found.append("*")
        if each.kind == each.VAR_KEYWORD:
            found.append("**")
        elif each.kind != each.VAR_POSITIONAL:
            found.append(each.name + "=" * (each.default is not each.empty))
    return found


def _imports(text):
    """Each import from the package, as its name and what the text calls it."""
    for module, enclosed, plain in FROM_IMPORT.findall(text):
        for each in re.sub(r"#.*", "", enclosed or plain).split(","):
            if words := each.split():
                yield f"{module}:{words[0]}", words[-1]
    for module, alias in PLAIN_IMPORT.findall(text):
        yield ":".join(module.rsplit(".", 1)), alias or module


def names_in(text):
    """What a text imports or patches, and what it uses of the modules that it imports."""
    names = {f"{owner}:{attribute}" for owner, attribute in PATCHED.findall(text)}
    for name, called in _imports(text):
        names.add(name)
        if inspect.ismodule(value := resolve(name)):
            used = re.findall(rf'\b{re.escape(called)}(?:\.|,\s*")([a-zA-Z]\w*)', text)
            names.update(f"{name.replace(':', '.')}:{each}" for each in used if hasattr(value, each))
    return names


def imported_names(checkout):
    """What a checkout's docs, examples, benchmarks and tests import, and the classes' members that they use."""
    patterns = ("README.md", "docs/*.md", "examples/*.py", "benchmarks/*.py", "tests/**/*.py")
    texts = [path.read_text() for pattern in patterns for path in checkout.glob(pattern)]
    names = set(REACHED_INDIRECTLY)
    for text in texts:
        names |= names_in(text)
    attributes = set(re.findall(r"\.([a-zA-Z]\w*)", "\n".join(texts)))
    for name in list(names):
        if inspect.isclass(value := resolve(name)):
            ours = (vars(base) for base in value.__mro__ if base.__module__.startswith("riskbudget"))
            is_public = name.startswith("riskbudget.client")  # Used or not.
            members = (each for base in ours for each in base if not each.startswith("_"))
            names.update(f"{name}.{each}" for each in members if is_public or each in attributes)
    return sorted(names)


if __name__ == "__main__":
    python = {name: arguments(resolve(name)) for name in imported_names(Path(sys.argv[1]))}
    parts = {"routes": routes(), "models": models(), "flags": flags(), "settings": {"": settings()}, "python": python}
    lines = {part: ",\n".join(json.dumps({k: v})[1:-1] for k, v in each.items()) for part, each in parts.items()}
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}")
