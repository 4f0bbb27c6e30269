import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import references
from tests.harness import codes
from tests.markets import binding_targets
from tests.real_data import located, or_library, singular_prices
from tests.references import shares, volatility

every_market = pytest.mark.parametrize("number", [1, 2, 3, 4, 5])


@every_market
def test_risk_budget(api, rng, number):
    _, covariance = or_library(number)
    budgets = rng.dirichlet(np.full(len(covariance), 5))
    weights = api.ok("risk-budget", covariance=covariance, budgets=budgets).weights
    assert_allclose(shares(covariance, weights), budgets, rtol=1e-9)
    assert_allclose(weights, references.rbmv(covariance, budgets), atol=2e-4)


@every_market
def test_rbmv(api, number):
    means, covariance = or_library(number)
    targets = binding_targets(covariance, means, api.ok("risk-budget", covariance=covariance).weights)
    request = {"covariance": covariance, "expected_returns": means, **targets}
    reply = api.ok("rbmv", **request)
    assert reply.diagnostics.algorithm == "newton"
    assert means @ reply.weights >= targets["min_return"] - 1e-12
    assert volatility(covariance, reply.weights) <= targets["max_volatility"] * (1 + 1e-10)
    assert references.rbmv_stationarity(request, reply) <= 1e-9
    assert_allclose(reply.weights, references.rbmv(**request, budgets=np.full(len(means), 1 / len(means))), atol=2e-4)


@every_market
def test_floors(api, number):
    means, covariance = or_library(number)
    request = {
        "covariance": covariance,
        "expected_returns": means,
        "min_budgets": np.full(len(means), 0.5 / len(means)),
    }
    reply = api.ok("min-risk-budget", **request)
    assert reply.diagnostics.algorithm == "interior_point"
    assert (shares(covariance, reply.weights) >= request["min_budgets"] - 1e-10).all()
    weights, objective = references.floors(**request, literal=number == 1)
    assert_allclose(reply.weights, weights, atol=2e-4)
    assert reply.diagnostics.objective == pytest.approx(objective, rel=1e-7)


@every_market
def test_mean_variance_reproduces_the_published_frontier(api, number):
    means, covariance = or_library(number)
    published = np.loadtxt(located(f"orlib/portef{number}.txt"))[np.linspace(0, 1999, 50).astype(int)]
    jobs = [{"method": "mean-variance", "min_return": mean} for mean in published[:, 0]]
    results = api.ok("batch", market={"covariance": covariance, "expected_returns": means}, jobs=jobs).results
    assert_allclose([each.body.summary.volatility**2 for each in results], published[:, 1], rtol=1e-5)


def test_the_singular_457_stocks(api):
    prices = singular_prices()
    covariance = np.cov((prices[1:] / prices[:-1]).T)
    reply = api.ok("risk-budget", covariance=covariance)
    assert_allclose(shares(covariance, reply.weights), 1 / 457, rtol=1e-9)
    assert codes(reply) == ["ill_conditioned"]
    floored = api.ok("min-risk-budget", history={"prices": prices}, min_budgets=0.001)
    assert shares(covariance, floored.weights).min() >= 0.001 - 1e-10
