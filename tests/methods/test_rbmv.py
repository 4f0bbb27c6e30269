import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import markets, references
from tests.harness import codes
from tests.markets import CALIBRATION


@pytest.mark.parametrize("algorithm", ["newton", "conic"])
@pytest.mark.parametrize("seed", range(8))
def test_constraints_match_a_plain_model(api, seed, algorithm):
    rng = np.random.default_rng(seed)
    market, inside = markets.market(rng, 12), rng.dirichlet(np.full(12, 3))
    request = market | {
        "budgets": rng.dirichlet(np.full(12, 3)),
        "min_return": market["expected_returns"] @ inside - 1e-3,
        "max_volatility": 1.01 * references.volatility(market["covariance"], inside),
        "constraints": markets.constraints_around(rng, inside),
    }
    assert_allclose(api.ok("rbmv", **request, algorithm=algorithm).weights, references.rbmv(**request), atol=5e-5)


def test_duals_are_the_objectives_slopes(api):
    targets = {"min_return": 0.115, "max_volatility": 0.0965}
    reply = api.ok("rbmv", **CALIBRATION, **targets)
    assert [each.kind for each in reply.diagnostics.binding] == ["min_return", "max_volatility"]
    size = 1 / np.exp(np.log(reply.weights).mean())  # Σv
    for name, sign in (("min_return", 1), ("max_volatility", -1)):
        up, down = (api.ok("rbmv", **CALIBRATION, **targets | {name: targets[name] + h}) for h in (1e-6, -1e-6))
        slope = (up.diagnostics.objective - down.diagnostics.objective) / 2e-6
        assert slope == pytest.approx(sign * size * reply.diagnostics.duals[name], rel=1e-5)


def test_what_is_attainable_can_be_attained(api):
    least = api.refused("rbmv", "infeasible", **CALIBRATION, max_volatility=0.01).attainable.min_volatility
    end = api.ok("rbmv", **CALIBRATION, max_volatility=least)
    assert_allclose(end.weights, references.markowitz(CALIBRATION["covariance"]), atol=1e-6)
    assert codes(end) == ["mean_variance_end_point"]

    can = api.refused("rbmv", "infeasible", **CALIBRATION, min_return=0.13, max_volatility=0.1).attainable
    api.ok("rbmv", **CALIBRATION, min_return=can.max_return, max_volatility=0.1)
    api.ok("rbmv", **CALIBRATION, min_return=0.13, max_volatility=can.min_volatility)
    assert api.refused("rbmv", "infeasible", **CALIBRATION, min_return=0.2).attainable == {"max_return": 0.15}
    assert api.ok("rbmv", **CALIBRATION, min_return=0.15)["weights"] == [0, 0, 0, 0, 1]


def test_zero_budget_assets_are_outside_what_is_attainable(api):
    refusal = api.refused("rbmv", "infeasible", **CALIBRATION, budgets=[1, 1, 1, 1, 0], min_return=0.13)
    assert refusal.attainable.max_return == pytest.approx(0.12)
    assert api.ok("rbmv", **CALIBRATION, budgets=[1, 1, 1, 1, 0], min_return=0.1).weights[4] == 0


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"constraints": {"max_weights": 0.1}}, "add up to 0.5"),
        ({"constraints": {"min_weights": 0.3}}, "add up to 1.5"),
        ({"constraints": {"max_weights": [0, 1, 1, 1, 1]}}, "no weight for asset 0"),
        ({"budgets": [0, 1, 1, 1, 1], "constraints": {"min_weights": 0.1}}, "budget of 0"),
        (
            {"groups": {"a": [0, 1], "b": [2]}, "constraints": {"groups": {"a": {"min": 0.6}, "b": {"min": 0.6}}}},
            "group 'a' together with the min of group 'b'",
        ),
    ],
)
@pytest.mark.parametrize("route", ["rbmv", "risk-budget"])
def test_impossible_constraints_are_named(api, route, fields, words):
    assert words in api.refused(route, "infeasible", **CALIBRATION, **fields).detail


@pytest.mark.parametrize("algorithm", ["auto", "conic"])
def test_a_return_that_every_portfolio_earns_is_no_limit(api, algorithm):
    request = {"covariance": CALIBRATION["covariance"], "max_volatility": 0.07, "algorithm": algorithm}
    tied = api.ok("rbmv", **request, expected_returns=[0.07] * 5, min_return=0.07)
    assert_allclose(tied.weights, api.ok("rbmv", **request).weights, atol=1e-9)
    # Here only the constraint makes every allowed portfolio earn the same.
    fixed = {
        "expected_returns": [0.1, 0.1, 0, 0, 0],
        "constraints": {"linear": [{"coefficients": [1, 1, 0, 0, 0], "min": 0.3, "max": 0.3}]},
    }
    request["max_volatility"] = 1
    assert_allclose(
        api.ok("rbmv", **request, **fixed, min_return=0.03).weights,
        api.ok("rbmv", **request, **fixed).weights,
        atol=1e-8,
    )


def test_the_target_rule(api):
    least = references.volatility(CALIBRATION["covariance"], references.markowitz(CALIBRATION["covariance"]))
    best = references.markowitz(**CALIBRATION, max_volatility=least + 0.02)
    expected = {"max_volatility": least + 0.02, "min_return": CALIBRATION["expected_returns"] @ best - 0.01}
    reply = api.ok("rbmv", **CALIBRATION, target_rule={"return_margin": 0.01, "return_cap": 0.2})
    assert reply.diagnostics.targets == pytest.approx(expected, abs=1e-8)
    assert_allclose(api.ok("mean-variance", **CALIBRATION, target_rule={}).weights, best, atol=1e-5)
    api.refused("rbmv", "infeasible", **CALIBRATION, target_rule={"volatility_cap": 0.01})


def test_the_frontier(api):
    points = api.ok("frontiers/rbmv", **CALIBRATION, max_volatility=0.1, points=9).points
    assert_allclose(points[0].weights, api.ok("risk-budget", **CALIBRATION).weights, atol=1e-12)
    assert_allclose(points[-1].weights, references.markowitz(**CALIBRATION, max_volatility=0.1), atol=1e-5)
    extra = [point.tradeoff.extra_return for point in points]
    assert_allclose(np.diff(extra), extra[-1] / 8, rtol=1e-8)
    for point in points[1:-1]:
        assert_allclose(point.weights, api.ok("rbmv", **CALIBRATION, **point.diagnostics.targets).weights, atol=1e-9)
        assert point.tradeoff.extra_risk_gini == pytest.approx(point.summary.risk_gini)
