"""Seeded damage to good input must bring a reply or a refusal, never a fault. SOAK=1 runs far more."""

import copy
import io
import json
import os
import random
import re
import zipfile

import pytest

from riskbudget.operations.dispatch import Handler
from riskbudget.operations.table import ROUTES
from tests.harness import encode
from tests.inputs.test_files import CELLS, ROWS, european, text, workbook
from tests.inputs.test_forms import FORMS, NAMES
from tests.inputs.test_layouts import FILES
from tests.inputs.test_positions import SAMPLES

ROUNDS = 10_000 if os.environ.get("SOAK") else 300
TOKENS = [
    *(bytes([each]) for each in b'[]{}",;:.-+eE0 \t\r\n\0\xff%/()'),
    b"NaN",
    b"null",
    b"true",
    b"1e400",
    b"9" * 30,
]
ODDITIES = [
    None,
    True,
    0,
    -1,
    1,
    2,
    0.5,
    1e-300,
    1e99,
    -1e99,
    2**63,
    "",
    "Stocks",
    "\0",
    [],
    [[]],
    {},
    [1],
    [[1]],
    {"": {}},
]


@pytest.fixture(scope="module")
def survives():
    handler = Handler({})

    def check(task, body):
        header, reply = handler.handle(task | {"key": 0, "start": 0, "stop": 99}, body, print)
        handler.forget(0)
        assert header["status"] < 500 or header["code"] == "not_converged", body[:2000]
        assert b"internal_error" not in reply, body[:2000]
        reply = re.sub(rb'"last_prices":\[[^]]*]', b"", reply)  # An asset may have no price to trade at.
        assert not any(hole in reply for hole in (b"[null", b",null")), body[:2000]  # What a NaN would become.

    return check


def damaged(rng, body):
    body = bytearray(body)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(body) + 1)
        body[at : at + rng.choice([0, 1, 1, 2, 20])] = rng.choice([b"", rng.choice(TOKENS), rng.randbytes(1)])
    return bytes(body)


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


def with_oddities(rng, request, fields=()):
    request = copy.deepcopy(request)
    if fields and rng.random() < 0.5:
        request[rng.choice(fields)] = copy.deepcopy(rng.choice(ODDITIES))
    else:
        holder, key = rng.choice(list(places(request)))
        holder[key] = copy.deepcopy(rng.choice(ODDITIES))
    return encode(request)


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.name)
def test_every_routes_fields(survives, route):
    rng = random.Random(route.name)
    for _ in range(ROUNDS // 2):
        survives({"route": route.path}, with_oddities(rng, route.example, list(route.request.model_fields)))


@pytest.mark.parametrize("form", FORMS)
def test_the_json_and_base64_readers(survives, form):
    rng, body = random.Random(form), encode({"assets": NAMES, **FORMS[form]})
    for _ in range(ROUNDS):
        survives({"route": "estimates"}, damaged(rng, body))
        survives({"route": "estimates"}, with_oddities(rng, json.loads(body)))


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("prices", text(rows=ROWS[:4]).encode()),
        ("returns", text(";", european, rows=ROWS[:4]).encode("utf-16")),
        ("prices", b"A\n1\n2\n3\n"),
        ("covariance", b",B,A\nB,0.09\nA,0.01,0.04\n"),
    ],
    ids=range(4),
)
def test_the_text_reader(survives, kind, content):
    rng = random.Random(content)
    for _ in range(2 * ROUNDS):
        survives({"route": "estimates", "file": "", "query": f"kind={kind}"}, damaged(rng, content))


@pytest.mark.parametrize("layout", FILES)
def test_every_layout(survives, layout):
    rng, (content, query, _) = random.Random(layout), FILES[layout]
    for _ in range(ROUNDS // 15):
        survives({"route": "estimates", "file": "", "query": query}, damaged(rng, content.encode()))


@pytest.mark.parametrize("name", SAMPLES)
def test_the_positions_reader(survives, name):
    rng = random.Random(name)
    for _ in range(ROUNDS // 15):
        survives({"route": "holdings", "file": "", "query": "assets=AAA,EEE.B"}, damaged(rng, SAMPLES[name]))


def test_the_workbook_reader(survives):
    rng = random.Random(0)
    with zipfile.ZipFile(io.BytesIO(workbook(CELLS[:5]))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for _ in range(ROUNDS // 2):
        saved, victim = io.BytesIO(), rng.choice([*members, *["xl/worksheets/sheet1.xml"] * 9, None])
        with zipfile.ZipFile(saved, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, damaged(rng, content) if name == victim else content)
        body = saved.getvalue() if victim else damaged(rng, saved.getvalue())
        survives({"route": "estimates", "file": "", "query": "kind=prices"}, body)
