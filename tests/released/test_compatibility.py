"""Programs written against a release keep working. Each JSON file here records the commit that it is named after."""

import json
from pathlib import Path

import pytest

from tests.released import surface

RECORDS = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def lost(released, today):
    return [(name, fact) for name, facts in released.items() for fact in facts if fact not in today.get(name, [])]


def models_under(release, prefix):
    """The released models that a route's request or reply can hold."""
    found = set()
    waiting = [fact for facts in release["routes"].values() for fact in facts if fact.startswith(prefix)]
    while waiting:
        if (name := waiting.pop().split()[-1]) in release["models"] and name not in found:
            found.add(name)
            waiting += [form for forms in release["models"][name]["fields"].values() for form in forms]
    assert found
    return found


def test_routes_keep_their_parameters_bodies_and_statuses(release):
    today = surface.routes()
    assert lost(release["routes"], today) == []
    required = {name: [fact for fact in today[name] if fact.startswith("required")] for name in release["routes"]}
    assert lost(required, release["routes"]) == []


def test_fields_keep_their_types_and_values(release):
    today = surface.models()
    changes = {name: lost(model["fields"], today[name]["fields"]) for name, model in release["models"].items()}
    assert {name: each for name, each in changes.items() if each} == {}


def test_requests_need_no_more_and_replies_promise_no_less(release):
    def required(models, names):
        return {name: models[name]["required"] for name in names}

    today, requests, replies = surface.models(), models_under(release, "request"), models_under(release, "200")
    assert lost(required(today, requests), required(release["models"], requests)) == []
    assert lost(required(release["models"], replies), required(today, replies)) == []


def test_flags_and_settings_remain(release):
    assert lost(release["flags"], surface.flags()) == []
    assert lost(release["settings"], {"": surface.settings()}) == []


def takes_every_call(released, today):
    def positional(arguments):
        names = [each.rstrip("=") for each in arguments if each != "**"]
        return names[: names.index("*")] if "*" in names else names

    keeps_order = positional(today)[: len(positional(released))] == positional(released)
    keeps_names = all(each in today or f"{each}=" in today for each in released if each != "*")
    needs_no_more = all(each in released for each in today if not each.endswith(("=", "*")))
    return keeps_order and keeps_names and needs_no_more


@pytest.mark.parametrize("today", ["b a= * c=", "a b * c=", "a b= *", "a * b= c=", "a b= * c= d"])
def test_a_changed_signature_is_noticed(today):
    assert not takes_every_call(["a", "b=", "*", "c="], today.split())


def test_python_names_keep_their_paths_and_arguments(release):
    changes = {}
    for name, released in release["python"].items():
        try:
            today = surface.arguments(surface.resolve(name))
        except (ImportError, AttributeError):
            changes[name] = "gone"
            continue
        if released is not None and (today is None or not takes_every_call(released, today)):
            changes[name] = f"{released} became {today}"
    assert changes == {}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("from {}.errors import (\n    ERRORS,  # All.\n    quoted as q,\n)", {"errors:ERRORS", "errors:quoted"}),
        ("from {}.core import kernels as k\nk.load_all()", {"core:kernels", "core.kernels:load_all"}),
        ("import {0}.core.kernels\n{0}.core.kernels.load_all()", {"core:kernels", "core.kernels:load_all"}),
        ('monkeypatch.setattr(\n    "{}.errors.quoted", str)', {"errors:quoted"}),
    ],
)
def test_every_form_of_import_is_recorded(text, names):
    """The package's name is filled in here, or a scan of this file would record these samples."""
    assert surface.names_in(text.format("riskbudget")) == {f"riskbudget.{name}" for name in names}
