"""A body reads the same with pysimdjson and without, and as the standard library reads it."""

import json
import random

import numpy as np
import pytest

from riskbudget.errors import RiskBudgetError
from riskbudget.ingest import json_tree
from riskbudget.ingest.json_body import read_json
from riskbudget.settings import Limits

SMALL = Limits(max_assets=3, max_factors=3, max_values=5000)
WIDE = ", ".join(f'"k{n}": [{n}]' for n in range(40))
SCALARS = [0, -1, 2**53 + 1, 2**64 - 1, -(2**63), 0.1, -0.0, 5e-324, 1e308, True, None, "", "a[", '":', "{é\0", "12:00"]


@pytest.fixture(params=["pysimdjson", "orjson"])
def parser(request, monkeypatch):
    if request.param == "orjson":
        monkeypatch.setattr(json_tree, "simdjson", None)
    else:
        pytest.importorskip("simdjson")


def outcome(body, limits=SMALL):
    """Text that tells an array from a list and 1 from 1.0, or else the refusal."""
    try:
        return json.dumps(read_json(body, limits), default=lambda array: {"array": array.tolist()})
    except RiskBudgetError as error:
        return error.problem()


def document(rng, depth=0):
    kind = rng.choice(["scalar", "array", "object", "matrix"]) if depth < 3 else "scalar"
    if kind == "matrix":
        return [[rng.choice([1, rng.random()]) for _ in range(rng.randint(1, 3))] for _ in range(rng.randint(1, 3))]
    if kind == "array":
        return [document(rng, depth + 1) for _ in range(rng.randrange(4))]
    if kind == "object":
        size = rng.choice([0, 1, 3, 40 if depth < 2 else 2])
        return {f"{rng.choice(['a', 'a:', chr(0)])}{n}": document(rng, depth + 1) for n in range(size)}
    return rng.choice(SCALARS)


def as_read(value):
    """The reader's contract: rows of nothing but numbers are arrays of floats, and all else is untouched."""
    if isinstance(value, dict):
        return {key: as_read(item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    if value and all(isinstance(row, list) and row and {*map(type, row)} <= {int, float} for row in value):
        rows = [list(map(float, row)) for row in value]
        return {"array": rows} if len({*map(len, rows)}) == 1 else [{"array": row} for row in rows]
    return [as_read(item) for item in value]


def test_any_document_is_read_as_it_was_written(parser):
    rng, limits = random.Random(1), Limits()
    for _ in range(500):
        value = document(rng)
        assert outcome(json.dumps(value, indent=rng.choice([None, 1])).encode(), limits) == json.dumps(as_read(value))


def test_damage_meets_the_same_end_with_either_parser(monkeypatch):
    pytest.importorskip("simdjson")
    rng, limits = random.Random(2), Limits()
    bodies = [b"-0", b"\xef\xbb\xbf[1]", b"[18446744073709551616, 1]", b"[1e999]", b"[" * 2000 + b"]" * 2000, b" "]
    for _ in range(1500):
        body = bytearray(json.dumps(document(rng)).encode())
        at = rng.randrange(len(body))
        body[at : at + rng.randrange(2)] = rng.choice([b"", *(bytes([each]) for each in b'[]{}",:.-e01\\\0\xff')])
        bodies.append(body)
    accelerated = [outcome(body, limits) for body in bodies]
    monkeypatch.setattr(json_tree, "simdjson", None)
    for body, expected in zip(bodies, accelerated, strict=True):
        assert outcome(body, limits) == expected, body


@pytest.mark.parametrize(
    ("body", "code", "pointer"),
    [
        ('{"a": 1, "a": 2}', "invalid_input", "/a"),
        ('{"a": 1, "\\u0061"\n: 2, "at": "12:00"}', "invalid_input", "/a"),
        ('[1, {"a": 1, "a": 2}]', "invalid_input", "/1/a"),
        ('{"x": NaN, "y": {"a": 1, "a": 2}}', "invalid_input", "/y/a"),
        (f'{{{WIDE}, "k3": 1}}', "invalid_input", "/k3"),
        (f'{{{WIDE}, "x": {{"a": 1, "a": 2}}}}', "invalid_input", "/x/a"),
        (f'{{{WIDE}, "x": [[1, 2, 3, 4]]}}', "too_large", "/x"),
        ('{"x": NaN, "y": [[1, 2, 3, 4]]}', "too_large", "/y"),
        (json.dumps([{}] * 1001), "too_large", None),
        (json.dumps(["ab"] * 2100), "too_large", None),
        ("[1, " + '{"a":' * 40 + "1" + "}" * 40 + "]", "malformed_body", None),
    ],
    ids=range(11),
)
def test_no_shortcut_hides_a_fault(parser, body, code, pointer):
    refusal = outcome(body.encode())
    assert (refusal["code"], refusal.get("errors", [{}])[0].get("pointer")) == (code, pointer)


def test_a_wide_object_is_not_searched_key_by_key(monkeypatch):
    """Each look-up scans a lazy object, so their number is what made 50,000 groups take quadratic time."""
    lookups = []

    class Lazy(dict):
        def __getitem__(self, key):
            lookups.append(key)
            return super().__getitem__(key)

    monkeypatch.setattr(json_tree, "CONTAINERS", json_tree.CONTAINERS | {Lazy})
    groups = {f"group {n}": [n] for n in range(1000)}
    assert json_tree.Walk(Limits()).read(Lazy(groups=Lazy(groups))) == {"groups": groups}
    assert lookups == ["groups"]


def test_every_float_is_read_to_the_last_bit(parser, rng):
    matrix = rng.normal(size=(60, 60)) * 10.0 ** rng.integers(-300, 300, (60, 60))
    assert np.array_equal(read_json(json.dumps(matrix.tolist()).encode(), Limits()), matrix)
