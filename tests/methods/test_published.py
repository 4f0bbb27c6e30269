"""Figures from the literature, and small cases that follow from the definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.markets import CALIBRATION, from_correlation

BRAVO_2 = from_correlation([0.3, 0.2, 0.15], [0.8, 0.5, 0.3])
BRAVO_3 = from_correlation([0.2, 0.3, 0.15], [0.6, 0.1, 0.1])
MAILLARD = from_correlation([0.1, 0.2, 0.3, 0.4], [0.8, 0, 0, 0, 0, -0.5])
HEDGED = [[0.04, 0, -0.01], [0, 0.01, -0.004], [-0.01, -0.004, 0.02]]


def test_bravo_decomposition(api):
    risk = api.ok("risk/decomposition", covariance=BRAVO_2, weights=[0.5, 0.2, 0.3]).risk
    assert risk.total == pytest.approx(0.208698, abs=1e-6)
    assert_allclose(risk.marginal, [0.293965, 0.166269, 0.094874], atol=1e-6)
    assert_allclose(risk.contributions, [0.146982, 0.033254, 0.028462], atol=1e-6)


@pytest.mark.parametrize("algorithm", ["auto", "fixed_point", "exp_cone", "socp"])
@pytest.mark.parametrize(
    ("covariance", "budgets", "weights", "volatility"),
    [
        (BRAVO_3, [0.5, 0.25, 0.25], [0.4162, 0.1579, 0.4258], 0.1402),
        (BRAVO_3, None, [0.3041, 0.2028, 0.4931], 0.1382),
        (BRAVO_2, [0.5, 0.2, 0.3], [0.3115, 0.2190, 0.4696], 0.1749),
        (BRAVO_2, None, [0.1969, 0.3244, 0.4787], 0.1613),
    ],
)
def test_bravo_risk_budgets(api, algorithm, covariance, budgets, weights, volatility):
    reply = api.ok("risk-budget", covariance=covariance, budgets=budgets, algorithm=algorithm)
    assert_allclose(reply.weights, weights, atol=1e-4)
    assert reply.summary.volatility == pytest.approx(volatility, abs=1e-4)


def test_bravo_mean_variance(api):
    covariance = from_correlation([0.12, 0.1, 0.11, 0.13, 0.12], 0.6)
    means = [0.08, 0.07, 0.075, 0.085, 0.08]
    reply = api.ok("mean-variance", covariance=covariance, expected_returns=means, max_volatility=0.1)
    assert_allclose(reply.weights, [0.2397, 0.0642, 0.1691, 0.2873, 0.2397], atol=1e-4)


def test_maillard_roncalli_teiletche(api):
    assert_allclose(api.ok("risk-budget", covariance=MAILLARD).weights, [0.384, 0.192, 0.243, 0.182], atol=5e-4)


def test_richard_and_roncalli_table_9_as_computed_by_pyrb(api):
    tenths = [8, 6, 4, -2, -2, 5, -1, -2, 3, 6, -2, -1, 2, 6, 9, -2, -2, 2, 5, 7, 6, -2, -2, 3, 6, 7, 7, 7]
    covariance = from_correlation([0.05, 0.05, 0.07, 0.1, 0.15, 0.15, 0.15, 0.18], np.array(tenths) / 10)
    equities = {"groups": {"equities": [4, 5, 6, 7]}, "constraints": {"groups": {"equities": {"min": 0.3}}}}
    reply = api.ok("risk-budget", covariance=covariance, **equities)
    expected = [0.257859, 0.274087, 0.095153, 0.072904, 0.070579, 0.077127, 0.092265, 0.060027]
    assert_allclose(reply.weights, expected, atol=1e-4)
    assert reply.diagnostics.binding == [{"kind": "groups", "name": "equities", "side": "min"}]


@pytest.mark.parametrize("algorithm", ["newton", "conic"])
def test_calibration_with_a_binding_return(api, algorithm):
    reply = api.ok("rbmv", **CALIBRATION, min_return=0.11, max_volatility=0.1, algorithm=algorithm)
    assert_allclose(reply.weights, [0.109308, 0.162286, 0.186798, 0.129928, 0.411681], atol=2e-5)
    duals = {"budget": 0.537528, "min_return": 1.901268, "max_volatility": 0}
    assert reply.diagnostics.duals == pytest.approx(duals, abs=2e-5)
    assert reply.diagnostics.algorithm == algorithm


def test_calibration_out_of_reach(api):
    refusal = api.refused("rbmv", "infeasible", **CALIBRATION, min_return=0.13, max_volatility=0.1)
    assert refusal.attainable.max_return == pytest.approx(0.122153, abs=1e-5)


@pytest.mark.parametrize("algorithm", ["interior_point", "conic"])
def test_calibration_with_floors_and_costs(api, algorithm):
    costs = {"current_weights": [0.2] * 5, "transaction_cost": 0.001}
    reply = api.ok("min-risk-budget", **CALIBRATION, **costs, min_budgets=0.1, algorithm=algorithm)
    assert_allclose(reply.weights, [0.13336, 0.0722, 0.14877, 0.22865, 0.41702], atol=1e-4)
    assert reply.diagnostics.objective == pytest.approx(-0.015158, abs=1e-6)
    assert reply.diagnostics.algorithm == algorithm


@pytest.mark.parametrize(
    ("route", "fields", "weights"),
    [
        ("risk-budget", {"covariance": HEDGED, "budgets": [1, 1, 0]}, [1 / 3, 2 / 3, 0]),
        ("rbmv", {"covariance": HEDGED, "budgets": [1, 1, 0], "max_volatility": 0.5}, [1 / 3, 2 / 3, 0]),
        ("risk-budget", {"covariance": [[4e-12, 0], [0, 1e-12]]}, [1 / 3, 2 / 3]),
        ("risk-budget", {"covariance": [[0.04]]}, [1]),
        ("risk-budget", {"assets": ["A", "B"], "covariance": np.eye(2), "budgets": {"B": 4, "A": 1}}, [1 / 3, 2 / 3]),
    ],
)
def test_closed_forms(api, route, fields, weights):
    assert_allclose(api.ok(route, **fields).weights, weights, rtol=1e-10)


def test_a_zero_floor_may_hold_a_hedge(api):
    reply = api.ok("min-risk-budget", covariance=HEDGED, min_budgets=[0.5, 0.5, 0])
    assert_allclose(reply.weights, [0.26038, 0.50786, 0.23176], atol=1e-4)


@pytest.mark.parametrize("route", ["risk-budget", "rbmv", "min-risk-budget", "max-diversification"])
def test_a_perfect_hedge_has_no_solution(api, route):
    floors = {"min_budgets": 0.2} if route == "min-risk-budget" else {}
    api.refused(route, "no_solution", covariance=[[0.04, -0.02], [-0.02, 0.01]], **floors)


def test_highams_nearest_correlation(api):
    reply = api.ok("estimates", covariance=[[1, 1, 0], [1, 1, 1], [0, 1, 1]], repair="nearest")
    assert_allclose(reply.covariance, [[1, 0.7607, 0.1573], [0.7607, 1, 0.7607], [0.1573, 0.7607, 1]], atol=5e-5)
    assert "0.5278" in reply.warnings[0].detail
