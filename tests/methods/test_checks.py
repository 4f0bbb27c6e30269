"""The check must fail what is wrong, and each solver must stand without the other."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.core.allocation import Allocation
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex import conic, solve
from riskbudget.core.convex.certificate import audit
from riskbudget.core.convex.interior_point import interior_point
from riskbudget.core.convex.program import Hinges, Program
from riskbudget.core.methods import risk_budget
from riskbudget.core.methods.mean_variance import Targets
from riskbudget.core.methods.min_risk_budget import Preferences, min_risk_budget
from riskbudget.core.methods.rbmv import rbmv
from riskbudget.core.risk_models import DenseRisk
from riskbudget.errors import NotConverged
from tests.markets import CALIBRATION, parity

RISK, MEANS, EQUAL = DenseRisk(CALIBRATION["covariance"]), CALIBRATION["expected_returns"], np.full(5, 0.2)
LIMITS = Constraints.bounds(5, upper=0.4).with_row(MEANS, 0.1, None)
COSTS = Hinges(np.arange(5), EQUAL, np.full(5, 0.01))
PROGRAMS = {
    "variance": Program(RISK, LIMITS.region().fully_invested(), variance=1.0),
    "return": Program(RISK, LIMITS.region().fully_invested(), linear=-MEANS, cap=0.1),
    "rbmv": Program(RISK, LIMITS.region().homogenised(), variance=1.0, budgets=EQUAL, cap=0.086),
    "floors": Program(RISK, LIMITS.region().fully_invested(), 0.0, 1.0, -MEANS, hinges=COSTS, floors=EQUAL / 4),
}
METHODS = {
    "rbmv": lambda: rbmv(RISK, EQUAL, Targets(MEANS, 0.11, 0.1), Constraints.bounds(5)),
    "floors": lambda: min_risk_budget(RISK, EQUAL / 2, Preferences(MEANS), Constraints.bounds(5)),
}


@pytest.mark.parametrize("program", PROGRAMS.values(), ids=PROGRAMS)
def test_the_audit_passes_the_optimum_and_nothing_near_it(rng, program):
    point = interior_point(program, EQUAL)
    assert max(audit(program, point)) < 1e-10
    for step in rng.normal(size=(20, 5)):
        moved = replace(point, x=point.x + 1e-4 * point.x.sum() * (step - step.mean()))
        assert max(audit(program, moved)) > 1e-6
    assert audit(program, replace(point, x=point.x * np.nan)).residual == np.inf


@pytest.mark.parametrize("program", PROGRAMS.values(), ids=PROGRAMS)
def test_clarabel_alone_agrees_with_the_fast_path(program):
    raw = conic.conic(program, EQUAL)
    assert_allclose(raw.x, interior_point(program, EQUAL).x, rtol=1e-4, atol=1e-7)
    assert max(audit(program, raw)) < 1e-4


def test_the_socp_alone_finds_the_risk_budget_portfolio():
    weights, _ = conic.squeeze_contributions(RISK, EQUAL, EQUAL)
    assert_allclose(weights, parity(RISK.matrix, EQUAL), atol=1e-5)


def spoiled(program, start, closeness=0):
    point = interior_point(program, start)
    return replace(point, x=point.x * np.linspace(0.99, 1.01, 5))


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_wrong_fast_answer_falls_back_and_two_wrong_answers_are_refused(monkeypatch, method):
    right = method().weights
    monkeypatch.setattr(solve, "interior_point", spoiled)
    monkeypatch.setattr("riskbudget.core.methods.rbmv.bordered_newton", lambda *_: (EQUAL, 1.0, 0.0, 1))
    monkeypatch.setattr(conic, "conic", lambda program, start: interior_point(program, start))
    found = method()
    assert (found.algorithm, found.fell_back) == ("conic", True)
    assert_allclose(found.weights, right, atol=1e-9)
    monkeypatch.setattr(conic, "conic", spoiled)
    with pytest.raises(NotConverged):
        method()


def test_a_wrong_newton_answer_falls_back_to_the_exponential_cone(monkeypatch):
    monkeypatch.setattr(risk_budget, "newton", lambda risk, budgets: (EQUAL, 1))
    found = risk_budget.risk_budget(RISK, EQUAL)
    assert (found.algorithm, found.fell_back) == ("exp_cone", True)
    assert_allclose(found.weights, parity(RISK.matrix, EQUAL), atol=1e-9)
    with pytest.raises(NotConverged):
        risk_budget.risk_budget(RISK, EQUAL, algorithm="newton")


def test_the_gate():
    assert not Allocation(EQUAL, "newton", residual=1e-10).verified(1e-9).warnings
    assert Allocation(EQUAL, "newton", residual=1e-7).verified(1e-9).warnings[0].code == "reduced_accuracy"
    for fault in ({"residual": 1e-5}, {"violation": 1e-5}, {"residual": np.nan}):
        with pytest.raises(NotConverged):
            Allocation(EQUAL, "newton", **fault).verified(1e-9)


def test_a_panic_in_clarabel_is_a_failed_solve(monkeypatch):
    def panic(*_, **__):
        raise type("PanicException", (BaseException,), {})

    monkeypatch.setattr(conic.cp.Problem, "solve", panic)
    with pytest.raises(NotConverged):
        risk_budget.risk_budget(RISK, EQUAL, algorithm="exp_cone")
