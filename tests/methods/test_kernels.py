"""The compiled and the general interior-point method give the same answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.core import covariance
from riskbudget.core.convex import interior_point, small
from riskbudget.core.convex.program import Program, Region
from riskbudget.core.risk_models import DenseRisk
from riskbudget.errors import InvalidInput
from riskbudget.operations.dispatch import Handler
from tests import mandates, markets
from tests.harness import encode


def capped_parity(rng):
    matrix = markets.mixed_covariance(rng)
    size = len(matrix)
    caps = {"max_weights": rng.uniform(1.05, 1.5, size) / size}
    return "risk-budget", {"covariance": matrix, "budgets": markets.budgets(rng, size), "constraints": caps}


REQUESTS = {
    "capped parity": capped_parity,
    "mandates": mandates.random_mandate,
    "rbmv": lambda rng: ("rbmv", markets.rbmv_request(rng)),
    "floors": lambda rng: ("min-risk-budget", markets.floors_request(rng)),
}


@pytest.mark.parametrize("draw", REQUESTS.values(), ids=REQUESTS)
def test_both_forms_of_the_method_agree(monkeypatch, draw):
    handler, solved = Handler({}), []

    def both(program, start):
        compiled = small.solve_small(program, start)
        if compiled is not None:
            general = interior_point._Search(program).run(start, 1e-6)
            assert_allclose(compiled.x, general.x, atol=1e-6 * np.abs(general.x).sum())
            assert_allclose(compiled.multiplier, general.multiplier, rtol=1e-5)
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


def test_a_row_that_fixes_the_scale_of_a_cone_is_compiled():
    """Uncorrelated assets are most diversified at weights of 1/σ."""
    risk = DenseRisk(np.diag([0.01, 0.04, 0.16]))
    region = Region.orthant(3).homogenised().with_row(risk.volatilities, 1.0, equal=True)
    point = small.solve_small(Program(risk, region, variance=1.0), np.ones(3))
    assert_allclose(point.x, 1 / (3 * risk.volatilities), rtol=1e-9)


def test_a_kernel_checks_the_fields_of_a_record(monkeypatch):
    """It reads raw memory, so it must take a read-only array as it takes any other, and refuse a strided one."""
    program = Program(DenseRisk(np.diag([0.01, 0.04])), Region.orthant(2), variance=1.0, budgets=np.array([0.5, 0.5]))
    program.budgets.flags.writeable = False
    assert_allclose(small.solve_small(program, np.ones(2)).x, np.sqrt([50, 12.5]))
    monkeypatch.setattr(small, "NO_HINGES", small.NO_HINGES._replace(prices=np.zeros(4)[::2]))
    with pytest.raises(TypeError, match="No matching definition"):
        small.solve_small(program, np.ones(2))


def verdict_on(matrix):
    """A covariance's condition number and warnings, or else its refusal."""
    try:
        checked = covariance.check_covariance(matrix)
    except InvalidInput as refusal:
        return 0.0, refusal.detail
    return checked.condition_number, checked.warnings


@pytest.mark.parametrize("flaw", ["none", "singular", "indefinite", "asymmetric", "cash", "tiny", "negative"])
def test_both_forms_of_the_covariance_check_agree(monkeypatch, flaw):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(3, covariance.MOST_COMPILED_ASSETS + 1))
        returns = rng.standard_normal((size, size - 1 if flaw == "singular" else 3 * size))
        returns *= 10 ** rng.uniform(-4, 4, (size, 1))
        returns[0] *= {"cash": 0.0, "tiny": 1e-60}.get(flaw, 1.0)
        matrix = np.cov(returns)
        if flaw == "indefinite":
            matrix[0, 1] = matrix[1, 0] = 1.001 * np.sqrt(matrix[0, 0] * matrix[1, 1])
        if flaw == "asymmetric":
            matrix[0, 1] += 1e-5 * np.sqrt(matrix[0, 0] * matrix[1, 1])
        if flaw == "negative":
            matrix[0, 0] *= -1

        condition, remarks = verdict_on(matrix)
        with monkeypatch.context() as patch:
            patch.setattr(covariance, "MOST_COMPILED_ASSETS", 0)
            general_condition, general_remarks = verdict_on(matrix)
        assert condition == pytest.approx(general_condition, rel=1e-9)
        assert remarks == general_remarks
        assert bool(remarks) == (flaw != "none")
