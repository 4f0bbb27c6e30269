"""The portfolios that risk budgeting is compared against, and the summary that compares them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import markets, references
from tests.markets import CALIBRATION


@pytest.mark.parametrize("target", [{"min_return": 0.1}, {"max_volatility": 0.12}])
@pytest.mark.parametrize("limits", [{}, {"max_weights": 0.2}, {"min_weights": -0.1, "max_weights": 0.4}])
def test_mean_variance_matches_a_plain_model(api, rng, target, limits):
    request = markets.market(rng, 15) | target | {"constraints": limits}
    assert_allclose(api.ok("mean-variance", **request).weights, references.markowitz(**request), atol=2e-5)


@pytest.mark.parametrize("bound", [5, 1e9])
def test_with_shorts_minimum_variance_has_its_closed_form(api, rng, bound):
    covariance = markets.covariance(rng, 10)
    expected = np.linalg.solve(covariance, np.ones(10))
    reply = api.ok("min-variance", covariance=covariance, constraints={"min_weights": -bound, "max_weights": bound})
    assert_allclose(reply.weights, expected / expected.sum(), atol=1e-9)


def test_minimum_variance_may_be_riskless(api):
    reply = api.ok("min-variance", covariance=np.diag([0.04, 0, 0.01]))
    assert (reply["weights"], reply.summary.volatility, reply.risk.relative) == ([0, 1, 0], 0, None)
    assert_allclose(api.ok("min-variance", covariance=[[0.04, -0.02], [-0.02, 0.01]]).weights, [1 / 3, 2 / 3])


def test_tied_returns_go_to_the_least_variance(api):
    market = {"covariance": np.diag([0.01, 0.04, 0.01]), "expected_returns": [0.1, 0.1, 0.05]}
    assert_allclose(api.ok("mean-variance", **market, max_volatility=1).weights, [0.8, 0.2, 0], atol=1e-9)


def test_of_two_share_classes_the_cheaper_is_efficient(api):
    market = {"covariance": [[0.04], [0.04, 0.04], [0.01, 0.01, 0.09]], "expected_returns": [0.05, 0.07, 0.09]}
    calmest = api.ok("frontiers/mean-variance", **market).points[0]
    assert_allclose(calmest.weights, [0, 8 / 11, 3 / 11], atol=1e-9)
    assert_allclose(
        api.ok("mean-variance", **market, max_volatility=calmest.summary.volatility).weights, calmest.weights, atol=1e-9
    )


@pytest.mark.parametrize("route", ["risk-budget", "rbmv", "risk-budget-fit", "min-variance", "max-diversification"])
@pytest.mark.parametrize("sides", [["max_weights"], ["min_weights"], ["min_weights", "max_weights"]])
def test_bounds_that_leave_one_portfolio(api, route, sides):
    only = [0.3, 0.1, 0.3, 0.2, 0.1]
    assert_allclose(api.ok(route, **CALIBRATION, constraints=dict.fromkeys(sides, only)).weights, only, atol=1e-9)


def test_no_allowed_portfolio_is_more_diversified(api, rng):
    covariance = markets.covariance(rng, 6)
    reply = api.ok("max-diversification", covariance=covariance, constraints={"max_weights": 0.25})
    rivals = [weights for weights in rng.dirichlet(np.full(6, 4), 3000) if weights.max() <= 0.25]
    ratios = [w @ np.sqrt(np.diag(covariance)) / references.volatility(covariance, w) for w in rivals]
    assert reply.weights.max() == 0.25
    assert 0.97 * reply.diagnostics.objective < max(ratios) <= reply.diagnostics.objective


def test_the_naive_portfolios(api):
    covariance = markets.from_correlation([0.1, 0.2, 0.4], 0.3)
    assert_allclose(api.ok("inverse-volatility", covariance=covariance).weights, np.array([4, 2, 1]) / 7)
    assert_allclose(api.ok("inverse-volatility", covariance=covariance, budgets=[1, 4, 0]).weights, [0.5, 0.5, 0])
    assert_allclose(api.ok("equal-weight", covariance=covariance, budgets=[1, 4, 5]).weights, [0.1, 0.4, 0.5])


def test_the_mean_variance_frontier(api):
    points = api.ok("frontiers/mean-variance", **CALIBRATION, points=7, constraints={"max_weights": 0.6}).points
    assert_allclose(points[-1].weights, [0, 0.4, 0, 0, 0.6], atol=1e-12)
    for point in points[:-1]:
        level = None if point is points[0] else point.summary.expected_return
        expected = references.markowitz(**CALIBRATION, min_return=level, constraints={"max_weights": 0.6})
        assert_allclose(point.weights, expected, atol=1e-5)


def test_the_summary(api):
    weights, held = np.array([0.5, -0.2, 0.3, 0.4, 0]), np.full(5, 0.2)
    extras = {"current_weights": held, "capital": 1000, "risk_free_rate": 0.02}
    reply = api.ok("risk/decomposition", **CALIBRATION, **extras, weights=weights)
    covariance, mean = CALIBRATION["covariance"], CALIBRATION["expected_returns"] @ weights
    sigma, sizes = references.volatility(covariance, weights), np.abs(weights)

    def gini(x):
        return np.abs(x[:, None] - x).sum() / (2 * len(x) * x.sum())

    assert reply.summary == pytest.approx(
        {
            "volatility": sigma,
            "tracking_error": None,
            "expected_return": mean,
            "sharpe_ratio": (mean - 0.02) / sigma,
            "diversification_ratio": sizes @ np.sqrt(np.diag(covariance)) / sigma,
            "weight_gini": gini(sizes),
            "risk_gini": gini(np.abs(references.shares(covariance, weights))),
            "effective_assets": sizes.sum() ** 2 / (weights @ weights),
            "turnover": np.abs(weights - held).sum(),
        }
    )
    assert_allclose(reply.amounts, 1000 * weights)
    assert list(reply.diagnostics) == ["condition_number"]
