from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from riskbudget.core.methods.fixed_point import fixed_point
from riskbudget.core.risk_models import DenseRisk
from tests import markets, references
from tests.harness import codes
from tests.references import shares, tail_mean, volatility

THREE = {"assets": ["A", "B", "C"], "covariance": markets.from_correlation([0.3, 0.2, 0.05], [0.5, 0.1, 0.2])}


@pytest.mark.parametrize("kind", markets.KINDS)
@pytest.mark.parametrize("algorithm", ["fixed_point", "exp_cone", "socp"])
def test_the_four_algorithms_agree(api, rng, kind, algorithm):
    request = {"covariance": markets.covariance(rng, 25, kind), "budgets": rng.dirichlet(np.ones(25))}
    reply = api.ok("risk-budget", **request, algorithm=algorithm)
    assert reply.diagnostics.algorithm == algorithm
    assert_allclose(reply.weights, api.ok("risk-budget", **request, algorithm="newton").weights, atol=1e-8)


@pytest.mark.parametrize("n", [5, 10, 50, 100, 200])
def test_fixed_point_answers_its_papers_experiment(rng, n):
    for case in range(10):
        covariance, budgets, start = markets.fixed_point_case(rng, n, case)
        assert_allclose(
            shares(covariance, fixed_point(DenseRisk(covariance), budgets, 0.5, start).weights), budgets, rtol=1e-8
        )


def test_fixed_point_contracts_as_asked_and_owns_up_to_a_stall(api, rng):
    quick, slow = (api.ok("risk-budget", **THREE, algorithm="fixed_point", contraction=c) for c in (0.5, 0.9))
    assert not quick.warnings
    assert slow.diagnostics.iterations > 4 * quick.diagnostics.iterations
    hard = {"covariance": markets.covariance(rng, 20, "negative"), "budgets": np.geomspace(1e-6, 1, 20)}
    stalled = api.ok("risk-budget", **hard, algorithm="fixed_point")
    assert "fixed_point_stalled" in codes(stalled)
    assert_allclose(stalled.risk.relative, hard["budgets"] / hard["budgets"].sum(), rtol=1e-7)


def test_group_budgets(api):
    reply = api.ok("risk-budget", **THREE, groups={"x": ["A", "B"], "y": ["C"]}, group_budgets={"y": 1, "x": 4})
    assert_allclose(reply.risk.relative, [0.4, 0.4, 0.2])
    assert reply.risk.groups == pytest.approx({"x": 0.8, "y": 0.2})


@pytest.mark.parametrize("algorithm", ["auto", "fixed_point", "exp_cone", "socp"])
def test_signs(api, algorithm):
    weights = api.ok("risk-budget", **THREE, signs=[1, -1, 1], budgets=[5, 3, 2], algorithm=algorithm).weights
    assert np.sign(weights).tolist() == [1, -1, 1]
    assert np.abs(weights).sum() == pytest.approx(1)
    assert_allclose(shares(THREE["covariance"], weights), [0.5, 0.3, 0.2], rtol=1e-9)


def test_signs_under_a_bound_on_the_short(api):
    reply = api.ok("risk-budget", **THREE, signs=[1, -1, 1], constraints={"min_weights": {"B": -0.1}})
    assert reply.weights[1] == -0.1
    assert reply.risk.relative[0] == pytest.approx(reply.risk.relative[2])
    assert reply.diagnostics.binding == [{"kind": "min_weights", "name": "B", "side": "min"}]


@pytest.mark.parametrize("n", [1, 2, 4, 7, 10])
def test_the_sign_search_equals_brute_force(api, rng, n):
    covariance, budgets = markets.covariance(rng, n), rng.dirichlet(np.full(n, 3))
    orthants = (np.array([1, *rest]) for rest in product((1, -1), repeat=n - 1))
    every = [signs * markets.parity(covariance * np.outer(signs, signs), budgets) for signs in orthants]
    best = min(every, key=lambda weights: volatility(covariance, weights))
    reply = api.ok("risk-budget", covariance=covariance, budgets=budgets, signs="search")
    assert_allclose(reply.weights, best * np.sign(best.sum()), atol=1e-8)
    assert reply.diagnostics.status == "optimal"


def test_the_sign_search_passes_over_orthants_with_no_portfolio(api, rng):
    covariance = markets.covariance(rng, 24, "singular")
    reply = api.ok("risk-budget", covariance=covariance, signs="search")
    assert_allclose(shares(covariance, reply.weights), 1 / 24, rtol=1e-6)


def test_a_large_sign_search_is_local_and_beats_long_only(api, rng):
    covariance = markets.covariance(rng, 30)
    reply = api.ok("risk-budget", covariance=covariance, signs="search")
    assert reply.diagnostics.status == "locally_optimal"
    assert reply.summary.volatility < api.ok("risk-budget", covariance=covariance).summary.volatility
    assert_allclose(shares(covariance, reply.weights), 1 / 30, rtol=1e-9)


@pytest.mark.parametrize("algorithm", ["auto", "exp_cone"])
def test_unbound_assets_keep_their_budgets_in_proportion(api, rng, algorithm):
    covariance, budgets = markets.covariance(rng, 12), rng.dirichlet(np.full(12, 4))
    bounds = {"min_weights": 0.05, "max_weights": 0.12}
    reply = api.ok("risk-budget", covariance=covariance, budgets=budgets, constraints=bounds, algorithm=algorithm)
    ratios, weights = shares(covariance, reply.weights) / budgets, reply.weights
    free = (weights > 0.05) & (weights < 0.12)
    assert_allclose(ratios[free], ratios[free][0], rtol=1e-8)
    assert ratios[weights == 0.12].max() < ratios[free][0] < ratios[weights == 0.05].min()
    assert {int(each.name) for each in reply.diagnostics.binding} == set(np.flatnonzero(~free))
    assert weights.sum() == pytest.approx(1, abs=1e-11)


def test_a_pinned_weight(api):
    reply = api.ok("risk-budget", **THREE, constraints={"min_weights": {"C": 0.1}, "max_weights": {"C": 0.1}})
    assert reply.weights[2] == 0.1
    assert reply.risk.relative[0] == pytest.approx(reply.risk.relative[1], rel=1e-9)


def test_a_redundant_limit_moves_nothing(api):
    plain = api.ok("risk-budget", **THREE, constraints={"max_weights": 0.5})
    everything = {"max_weights": 0.5, "linear": [{"coefficients": [1, 1, 1], "max": 1}]}
    assert_allclose(api.ok("risk-budget", **THREE, constraints=everything).weights, plain.weights, atol=1e-6)


def test_constraints_with_no_multiplier_point_to_the_other_routes(api):
    # Holding much of A makes any multiple of the budgets want more of its hedge than the capital allows.
    covariance = markets.from_correlation([0.3, 0.05], [-0.9])
    request = {"covariance": covariance, "constraints": {"min_weights": [0.6, 0]}}
    refusal = api.refused("risk-budget", "no_solution", **request)
    assert "rbmv" in refusal.detail
    assert "risk-budget-fit" in refusal.detail
    assert api.ok("rbmv", **request).weights[0] == 0.6


def measured(name, returns, weights, confidence):
    sigma, mean = (returns @ weights).std(ddof=1), (returns @ weights).mean()
    return {
        "gaussian_var": lambda: norm.ppf(confidence) * sigma - mean,
        "gaussian_es": lambda: norm.pdf(norm.ppf(confidence)) / (1 - confidence) * sigma - mean,
        "cvar": lambda: tail_mean(-returns @ weights, confidence),
        "mad": lambda: np.abs(returns @ weights - mean).mean(),
    }[name]()


@pytest.mark.parametrize("name", ["gaussian_var", "gaussian_es", "cvar", "mad"])
def test_other_measures(api, rng, name):
    returns, budgets, given = markets.history(rng, 213, 6), rng.dirichlet(np.full(6, 3)), rng.normal(0.2, 0.3, 6)
    request = {"history": {"returns": returns}, "risk_measure": name, "confidence": None if name == "mad" else 0.9}
    parts = api.ok("risk/decomposition", **request, weights=given).risk
    assert parts.total == pytest.approx(measured(name, returns, given, 0.9), rel=1e-12)
    slopes = [(measured(name, returns, given + step, 0.9) - parts.total) / 1e-7 for step in 1e-7 * np.eye(6)]
    assert_allclose(parts.marginal, slopes, atol=1e-6)

    reply = api.ok("risk-budget", **request, budgets=budgets)
    assert reply.risk.total == pytest.approx(measured(name, returns, reply.weights, 0.9), rel=1e-9)
    assert_allclose(reply.risk.relative, budgets, rtol=1e-9)
    for probe in rng.normal(size=(20, 6)):  # The marginals are a subgradient.
        assert reply.risk.marginal @ probe <= measured(name, returns, probe, 0.9) + 1e-10
    assert_allclose(
        api.ok("risk-budget", **request, budgets=budgets, algorithm="exp_cone").weights, reply.weights, atol=1e-7
    )
    capped = api.ok("risk-budget", **request, budgets=budgets, constraints={"max_weights": 0.9 * reply.weights.max()})
    ratios = (capped.risk.relative / budgets)[capped.weights < 0.9 * reply.weights.max()]
    assert_allclose(ratios, ratios[0], rtol=1e-7)


def test_cvar_budgets_match_a_plain_model(api, rng):
    returns, x, level = markets.history(rng, 150, 5), cp.Variable(5), cp.Variable()
    references.solve(level + cp.sum(cp.pos(-returns @ x - level)) / (150 * 0.05) - cp.sum(cp.log(x)) / 5, [])
    reply = api.ok("risk-budget", history={"returns": returns}, risk_measure="cvar")
    assert_allclose(reply.weights, x.value / x.value.sum(), atol=2e-5)


@pytest.mark.parametrize("name", ["gaussian_var", "gaussian_es", "cvar"])
def test_a_measure_that_can_go_negative_has_no_portfolio(api, rng, name):
    returns = markets.history(rng, 100, 3) + np.array([0.5, 0, 0])
    assert name in api.refused("risk-budget", "no_solution", history={"returns": returns}, risk_measure=name).detail
