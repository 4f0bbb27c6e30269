from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskbudget.client import Client
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.certificate import audit
from riskbudget.core.convex.solve import attempt
from riskbudget.core.covariance import check_factor_model
from riskbudget.core.methods.factor_risk_budget import FactorBudgets, factor_program
from tests import factors, markets
from tests.harness import codes

ROUTE = "factor-risk-budget"
SHORTS = {"min_weights": -5, "max_weights": 5}


def model_of(loadings, specific=0.02):
    loadings = np.array(loadings, dtype=float)
    return {
        "factors": ["market", "value", "size"][: loadings.shape[1]],
        "loadings": loadings,
        "factor_covariance": np.diag([0.04, 0.01, 0.02][: loadings.shape[1]]),
        "specific_variances": specific * np.ones(len(loadings)),
    }


MODEL = model_of([[1, 0.5], [0.8, -0.6], [1.2, 0.1], [0.3, 0.9]])


def values(by_name):
    return np.array(list(by_name.values()))


@pytest.mark.parametrize("seed", range(30))
def test_it_equals_a_plain_model(api, seed):
    request = factors.random_request(np.random.default_rng(seed))
    reply, model = api.ok(ROUTE, **request), request["factor_model"]
    assert_allclose(reply.weights, factors.plain(request), atol=5e-5)
    assert_allclose(values(reply.risk.exposures), reply.weights @ model["loadings"], atol=1e-12)
    assert_allclose(shares := values(reply.risk.factor_shares), factors.shares_of(model, reply.weights), atol=1e-10)
    met = np.abs(shares - request["factor_budgets"] / request["factor_budgets"].sum()).max() < 1e-8
    assert codes(reply) == ([] if met and "budgets" not in request else ["budgets_not_met"])
    assert not reply.weights[request.get("budgets", np.ones(len(reply.weights))) == 0].any()


@pytest.mark.parametrize("specific", [[0, 0.02, 0.01, 0.03], [0, 1e-30, 0.01, 0.03], [1e-12, 0.02, 0.01, 0]])
def test_budgets_hold_without_specific_variance(api, specific):
    model = MODEL | {"specific_variances": np.array(specific)}
    reply = api.ok(ROUTE, factor_model=model, factor_budgets={"value": 1, "market": 3}, constraints=SHORTS)
    assert_allclose(factors.shares_of(model, reply.weights), [0.75, 0.25], atol=1e-9)
    assert reply.risk.factor_shares == pytest.approx({"market": 0.75, "value": 0.25}, abs=1e-9)


def test_the_decomposition_gives_the_shares_where_they_exist(api):
    def risk(model, weights):
        return api.ok("risk/decomposition", factor_model=model, weights=weights).risk

    assert_allclose(values(risk(MODEL, [1, 2, 3, 4]).factor_shares), factors.shares_of(MODEL, np.arange(1, 5)))
    # With no specific risk at all, Σ is singular and M is the factors' covariance.
    bare = risk(MODEL | {"specific_variances": np.zeros(4)}, [1, 2, 3, 4])
    assert bare.factor_shares == pytest.approx(bare.factors)
    assert risk(model_of([[1, 2], [2, 4]]), [1, 1]).factor_shares is None
    assert risk(model_of([[0.1], [0.2], [0.3]]), [1, 1, -1]).factor_shares is None


def test_ten_thousand_assets(api, rng):
    model = markets.factor_model(rng, 10_000, 5)
    reply = api.ok(ROUTE, factor_model=model, constraints={"min_weights": -1})
    assert_allclose(values(reply.risk.factor_shares), 0.2, atol=1e-9)
    assert (codes(reply), reply.diagnostics.fell_back) == ([], False)


def test_the_size_and_a_volatility_target(api):
    request = {"factor_model": MODEL, "factor_budgets": np.ones(2)}
    mix = api.ok(ROUTE, **request)
    assert_allclose(api.ok(ROUTE, **request, target_volatility=mix.summary.volatility / 2).weights, mix.weights / 2)
    limits = {"max_weights": 0.6, "max_gross": 3}
    levered = api.ok(ROUTE, **request, target_volatility=0.25, constraints=limits)
    assert levered.summary.volatility == pytest.approx(0.25)
    expected = factors.plain(request | {"constraints": limits | {"total_weight": levered.weights.sum()}})
    assert_allclose(levered.weights, expected, atol=2e-5)


@pytest.mark.parametrize(
    ("fields", "code", "pointer", "named"),
    [
        ({"factor_model": None, "covariance": [[1]]}, "invalid_input", "/factor_model", "factor_returns"),
        ({"budgets": [1, 1, 1, 1]}, "invalid_input", "/budgets", "factor_importance"),
        ({"factor_importance": 0}, "invalid_input", "/factor_importance", "greater than 0"),
        ({"factor_importance": 0.5, "constraints": SHORTS}, "invalid_input", "/constraints/min_weights", "importance"),
        ({"factor_budgets": [1, 1, 1]}, "invalid_input", "/factor_budgets", "2 factors"),
        ({"factor_budgets": [0, 0]}, "invalid_input", "/factor_budgets", "is 0"),
        ({"factor_budgets": [1, -1]}, "invalid_input", "/factor_budgets/1", "'value'"),
        ({"factor_budgets": {"market": 1}}, "invalid_input", "/factor_budgets", "'value'"),
        ({"factor_model": model_of([[1, 2], [2, 4]])}, "invalid_input", "/factor_model/loadings", "'market', 'value'"),
        ({"factor_model": model_of([[1, 0], [2, 0]])}, "invalid_input", "/factor_model/loadings", "on 'value' are"),
        ({"factor_model": model_of([[1], [0]], [0.1, 0])}, "invalid_input", "/factor_model", "asset 1"),
        ({"factor_model": model_of([[1, -1], [2, 0]])}, "infeasible", "/factor_budgets", "'value'"),
        ({"factor_model": model_of([[1, -2], [-2, 1]])}, "infeasible", "/factor_budgets", "'value'"),
        ({"constraints": {"min_weights": [0, 0.7, 0, 0]}}, "infeasible", "/factor_budgets", "'value'"),
        ({"constraints": {"max_weights": 0.2}}, "infeasible", "/constraints/max_weights", "add up"),
    ],
)
def test_refusals_name_their_cause(api, fields, code, pointer, named):
    refusal = api.refused(ROUTE, code, **{"factor_model": MODEL} | fields)
    assert refusal.pointers == [pointer]
    assert named in refusal.detail


def test_a_riskless_exposure_has_no_solution(api):
    model = model_of([[1, 1], [-1, 1]], 0) | {"factor_covariance": [[0.04, 0], [0, 0]]}
    assert "zero variance" in api.refused(ROUTE, "no_solution", factor_model=model).detail


def test_the_turnover_that_an_exposure_needs_is_offered(api):
    request = {"factor_model": MODEL, "current_weights": [0, 1, 0, 0]}
    refusal = api.refused(ROUTE, "infeasible", **request, constraints={"max_turnover": 0.1})
    assert "'value'" in refusal.detail
    # Moving 0.4 from a loading of −0.6 to one of 0.9 brings the exposure to 0.
    assert refusal.attainable.min_turnover == pytest.approx(0.8, abs=1e-4)


@pytest.mark.parametrize("importance", [1, 0.6])
def test_the_conic_path_agrees_and_the_audit_fails_wrong_answers(importance):
    risk = check_factor_model(MODEL["loadings"], MODEL["factor_covariance"], MODEL["specific_variances"]).risk

    def program(budgets):
        wanted = FactorBudgets(MODEL["factors"], MODEL["loadings"], np.eye(2), np.array(budgets), importance)
        return factor_program(risk, wanted, np.full(4, 0.25), Constraints.bounds(4, upper=0.45))

    fast, conic = (attempt(program([0.5, 0.5]), np.ones(4), algorithm) for algorithm in ("auto", "conic"))
    assert max(fast.shortfall, conic.shortfall) <= 1
    assert_allclose(conic.weights, fast.weights, atol=1e-8)
    assert audit(program([0.501, 0.499]), fast.point).residual > 1e-4
    assert audit(fast.program, replace(fast.point, x=fast.point.x * [1.001, 1, 0.999, 1])).residual > 1e-5


def test_histories_batches_and_backtests(api, rng):
    moves = 0.02 * rng.standard_normal((60, 2))
    returns = moves @ MODEL["loadings"][[0, 3, 1, 2]].T + 0.005 * rng.standard_normal((60, 4))
    named, budgets = pd.DataFrame(moves, columns=["market", "value"]), pd.Series({"value": 0.3, "market": 0.7})

    def expected(rows, assets):
        slopes = np.linalg.lstsq(np.c_[moves[rows], np.ones(len(moves[rows]))], returns[rows, assets])[0][:2]
        specific = np.var(returns[rows, assets] - moves[rows] @ slopes, axis=0, ddof=1)
        model = {"loadings": slopes.T, "factor_covariance": np.cov(moves[rows].T), "specific_variances": specific}
        return factors.plain({"factor_model": model, "factor_budgets": np.array([0.7, 0.3]), "constraints": {}})

    late, job = returns.copy(), {"method": ROUTE, "factor_budgets": budgets}
    late[:10, 1:], late[:20, 3] = np.nan, np.nan
    with Client(api.url) as client:
        market = {"history": {"returns": returns, "factor_returns": named}}
        reply, batch = client.allocate(ROUTE, **market, factor_budgets=budgets), client.batch([job], market)
        history = {"returns": late, "factor_returns": named, "missing": "available"}
        run = client.backtest(history=history, window=30, rebalance_every=10, strategies=[job | {"name": "x"}])
    assert_allclose(reply.weights, expected(slice(60), slice(4)), atol=2e-5)
    assert batch.results[0].body["risk"]["factor_shares"] == reply.risk.factor_shares
    # At first one asset is in play, which cannot tell two factors apart. Then three are, and then all.
    failures, (three, four) = run.strategies[0].failures, run.strategies[0].rebalances
    assert [(each.period, each.code) for each in failures] == [(30, "no_solution")]
    assert_allclose(three.weights, [*expected(slice(10, 40), slice(3)), 0], atol=2e-5)
    assert_allclose(four.weights, expected(slice(20, 50), slice(4)), atol=2e-5)
