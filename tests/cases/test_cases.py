"""Small synthetic requests with their right answers, by JSON pointer. Each names the source of its figures."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.harness import codes

CASES = [case for path in sorted(Path(__file__).parent.glob("*.json")) for case in json.loads(path.read_text())]


def at(reply, pointer):
    return reduce(lambda part, step: part[int(step) if isinstance(part, list) else step], pointer.split("/")[1:], reply)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_a_known_answer(api, case):
    response = api.http.post(case["route"], json=case["request"])
    assert response.status_code == case["status"], response.text
    reply = response.json()
    for pointer, expected in case["expect"].items():
        if np.asarray(expected).dtype.kind == "U" or expected is None:
            assert at(reply, pointer) == expected
        elif isinstance(expected, dict):
            assert at(reply, pointer) == pytest.approx(expected, abs=case["tolerance"])
        else:
            assert_allclose(at(reply, pointer), expected, rtol=0, atol=case["tolerance"])
    if "warnings" in case:
        assert set(case["warnings"]) <= set(codes(reply))
