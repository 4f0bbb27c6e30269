"""The compiled and the general interior-point method give the same answers, and a later start compiles nothing."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.core import kernels
from riskbudget.core.convex import interior_point, small
from riskbudget.operations.dispatch import Handler
from tests import mandates, markets
from tests.harness import ROOT, encode

REQUESTS = {
    "mandates": mandates.random_mandate,
    "rbmv": lambda rng: ("rbmv", markets.rbmv_request(rng)),
    "floors": lambda rng: ("min-risk-budget", markets.floors_request(rng)),
}


@pytest.mark.parametrize("draw", REQUESTS.values(), ids=REQUESTS)
def test_both_forms_of_the_method_agree(monkeypatch, draw):
    handler, solved = Handler({}), []

    def both(program, start):
        if (compiled := small.solve_small(program, start)) is not None and program.sums_to is None:
            general = interior_point._Search(program).run(start, 1e-6)
            assert_allclose(compiled.x, general.x, atol=1e-6 * np.abs(general.x).sum())
        solved.append(compiled is not None)
        return compiled

    monkeypatch.setattr(interior_point, "solve_small", both)
    for seed in range(60):
        route, request = draw(np.random.default_rng(seed))
        # A singular market has many optima, and the fit's programs are not the caller's.
        if route != "risk-budget-fit" and np.linalg.cond(request["covariance"]) < 1e6:
            header, reply = handler.handle({"route": f"allocations/{route}"}, encode(request), None)
            assert header["status"] == 200, (seed, reply)
    assert len(solved) >= 20
    assert np.mean(solved) >= 0.9


def test_a_later_start_compiles_nothing():
    command = [sys.executable, "-m", "riskbudget", "allocate", "examples/prices.csv", "--method", "min-variance"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert kernels.NOTICE not in done.stderr


def test_a_first_start_says_that_it_compiles(tmp_path):
    script = "from riskbudget.core import kernels; kernels.on_compiling.append(print); kernels.chains"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = [subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) for _ in range(2)]
    assert said == [f"{kernels.NOTICE}\n", ""]
