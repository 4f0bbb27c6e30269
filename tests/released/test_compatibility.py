"""Programs written against the release keep working. `surface.json` records commit 7312222."""

import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


def lost(released, today):
    return [(name, fact) for name, facts in released.items() for fact in facts if fact not in today.get(name, [])]


def models_under(prefix):
    """The released models that a route's request or reply can hold."""
    found = set()
    waiting = [fact for facts in RELEASED["routes"].values() for fact in facts if fact.startswith(prefix)]
    while waiting:
        if (name := waiting.pop().split()[-1]) in RELEASED["models"] and name not in found:
            found.add(name)
            waiting += [form for forms in RELEASED["models"][name]["fields"].values() for form in forms]
    assert found
    return found


def test_routes_keep_their_parameters_bodies_and_statuses():
    today = surface.routes()
    assert lost(RELEASED["routes"], today) == []
    required = {name: [fact for fact in today[name] if fact.startswith("required")] for name in RELEASED["routes"]}
    assert lost(required, RELEASED["routes"]) == []


def test_fields_keep_their_types_and_values():
    today = surface.models()
    changes = {name: lost(model["fields"], today[name]["fields"]) for name, model in RELEASED["models"].items()}
    assert {name: each for name, each in changes.items() if each} == {}


def test_requests_need_no_more_and_replies_promise_no_less():
    def required(models, names):
        return {name: models[name]["required"] for name in names}

    today, requests, replies = surface.models(), models_under("request"), models_under("200")
    assert lost(required(today, requests), required(RELEASED["models"], requests)) == []
    assert lost(required(RELEASED["models"], replies), required(today, replies)) == []


def test_flags_and_settings_remain():
    assert lost(RELEASED["flags"], surface.flags()) == []
    assert lost(RELEASED["settings"], {"": surface.settings()}) == []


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


def test_python_names_keep_their_paths_and_arguments():
    changes = {}
    for name, released in RELEASED["python"].items():
        try:
            today = surface.arguments(surface.resolve(name))
        except (ImportError, AttributeError):
            changes[name] = "gone"
            continue
        if released is not None and (today is None or not takes_every_call(released, today)):
            changes[name] = f"{released} became {today}"
    assert changes == {}
