"""Every measure on scenarios, against its definition."""

import os
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.core.convex.interior_point import interior_point
from riskbudget.core.convex.program import Region
from riskbudget.core.measures import MEASURES
from riskbudget.core.risk_models import DenseRisk
from tests import markets, real_data, references, scenarios
from tests.harness import Fields, codes
from tests.scenarios import NAMES, budgeted, measured

every_measure = pytest.mark.parametrize("name", NAMES)
RETURNS = markets.history(np.random.default_rng(8), 120, 5) - 0.002
MARKET, BUDGETS = {"history": {"returns": RETURNS}}, np.array([0.3, 0.25, 0.2, 0.15, 0.1])


def assert_is_a_subgradient(name, returns, reply, confidence=0.95):
    weights, marginal = reply.weights, reply.risk.marginal
    assert reply.risk.total == pytest.approx(measured(name, returns, weights, confidence), rel=1e-6)
    rng = np.random.default_rng(0)
    for size in (1e-3, 1.0):
        other = weights + size * np.abs(weights).mean() * rng.standard_normal(len(weights))
        assert measured(name, returns, other, confidence) >= marginal @ other - 1e-6 * abs(reply.risk.total)


@every_measure
def test_a_decomposition_is_a_subgradient(api, rng, name):
    reply = api.ok("risk/decomposition", **MARKET, weights=rng.standard_normal(5), risk_measure=name)
    assert_is_a_subgradient(name, RETURNS, reply)


@every_measure
def test_the_check_fails_a_wrong_witness(name):
    measure, risk = MEASURES[name](RETURNS), DenseRisk(np.cov(RETURNS.T))
    point = interior_point(replace(measure.program(risk, Region.orthant(5)), budgets=BUDGETS), 30 * BUDGETS)
    weights = point.x / point.x.sum()
    assert measure.witness(risk, weights, point).error < 1e-9
    for spoil in (lambda duals: 1.01 * duals, lambda duals: np.roll(duals, 2)):
        spoiled = replace(point, hinges=tuple(map(spoil, point.hinges)), exponentials=spoil(point.exponentials))
        assert measure.witness(risk, weights, spoiled).error > 1e-4


@every_measure
@pytest.mark.parametrize("market", ["NASDAQ100", "FTSE100"])
def test_real_markets_against_a_plain_model(api, name, market):
    returns = real_data.table(f"bruni/{market}_weekly_returns.csv")
    budgets = np.full(returns.shape[1], 1 / returns.shape[1])
    reply = api.ok("risk-budget", history={"returns": returns}, risk_measure=name)
    assert_allclose(reply.risk.relative, budgets, rtol=1e-8)
    ours, plain = (
        np.log(measured(name, returns, weights)) - budgets @ np.log(weights)
        for weights in (reply.weights, budgeted(name, returns, budgets))
    )
    assert ours <= plain + 1e-9


@every_measure
def test_seeded_requests_are_answered_or_truthfully_refused(api, name):
    """`make soak` runs a hundred, on up to 200 assets and 5,000 periods."""
    answered, is_long = 0, "SOAK" in os.environ
    for seed in range(100 if is_long else 12):
        route, request = scenarios.random_request(np.random.default_rng(seed), name, is_long)
        returns, confidence = request["history"]["returns"], request.get("confidence", 0.95)
        response = api.post(route, request)
        reply = response.json(object_hook=Fields)
        if response.is_error:
            assert reply.code == "no_solution", (seed, reply)
            if "Richard" not in reply.detail and returns.size <= 50_000:  # Past that, the plain model takes minutes.
                assert scenarios.least_risk(name, returns, confidence) < 1e-4 * returns.std(), seed
            continue
        answered += 1
        assert_is_a_subgradient(name, returns, reply, confidence)
        assert references.breach(reply.weights, request.get("constraints", {})) <= 1e-8, seed
        if not reply.diagnostics.binding:
            assert_allclose(reply.risk.relative, request["budgets"], rtol=1e-6)
    assert answered >= 5


@every_measure
def test_rbmv_and_the_conic_path(api, name):
    limits = {"linear": [{"coefficients": np.array([1.0, 1, 0, 0, 0]), "max": 0.2}], "max_weights": 0.35}
    request = MARKET | {"budgets": BUDGETS, "risk_measure": name, "constraints": limits}
    reply, conic = (api.ok("rbmv", **request, algorithm=algorithm) for algorithm in ("auto", "conic"))
    assert_allclose(reply.weights, budgeted(name, RETURNS, BUDGETS, constraints=limits), atol=2e-4)
    assert_allclose(conic.weights, reply.weights, atol=1e-7)
    assert not reply.diagnostics.fell_back


@every_measure
def test_signs_limits_and_targets_work_with_it(api, name):
    signs, request = np.array([1, 1, -1, 1, 1.0]), MARKET | {"budgets": BUDGETS * [1, 1, 1, 1, 0], "risk_measure": name}
    for route in ("risk-budget", "rbmv"):
        free = api.ok(route, **request, signs=signs, target_volatility=0.005)
        assert free.summary.volatility == pytest.approx(0.005)
        assert_allclose(free.risk.relative, request["budgets"] / 0.9, atol=1e-8)
        assert_is_a_subgradient(name, RETURNS, free)
        even = np.array([0.25, 0.25, 0.25, 0.25, 0])
        limits = {"max_turnover": 0.1, "max_tracking_error": 0.001}
        held = api.ok(route, **request, current_weights=even, benchmark_weights=even, constraints=limits)
        assert max(held.summary.turnover / 0.1, held.summary.tracking_error / 0.001) == pytest.approx(1)
        assert_is_a_subgradient(name, RETURNS, held)
    strategy = {"name": "x", "method": "risk-budget", "risk_measure": name}
    (result,) = api.ok("backtests", **MARKET, window=100, rebalance_every=50, strategies=[strategy]).strategies
    alone = api.ok("risk-budget", history={"returns": RETURNS[:100]}, risk_measure=name)
    assert_allclose(result.rebalances[0].weights, alone.weights, atol=1e-12)
    assert api.ok("frontiers/rbmv", **request, points=3).points[1].risk.measure == name


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"mad", "semi_deviation"}))
def test_a_portfolio_that_never_loses_has_no_budgets(api, name):
    returns = np.column_stack([RETURNS, 0.01 - RETURNS[:, 0]])
    for route in ("risk-budget", "rbmv"):
        assert name in api.refused(route, "no_solution", history={"returns": returns}, risk_measure=name).detail


@pytest.mark.parametrize("name", ["gaussian_var", "gaussian_es", "semi_deviation", "evar"])
def test_the_fixed_point_serves_smooth_measures(api, name):
    request = MARKET | {"budgets": BUDGETS, "risk_measure": name}
    reply = api.ok("risk-budget", **request, algorithm="fixed_point")
    assert (reply.diagnostics.algorithm, codes(reply)) == ("fixed_point", [])
    assert_allclose(reply.weights, api.ok("risk-budget", **request).weights, atol=1e-9)


def test_drawdowns_follow_the_order_of_the_rows(api):
    dates = [f"{2000 + month // 12}-{month % 12 + 1:02}" for month in range(120)]
    shuffled = np.random.default_rng(0).permutation(120)
    table = {"columns": list("ABCDE"), "data": RETURNS[shuffled]}
    dated = api.ok(
        "risk-budget", history={"returns": table | {"index": [dates[at] for at in shuffled]}}, risk_measure="ulcer"
    )
    assert_allclose(dated.weights, api.ok("risk-budget", **MARKET, risk_measure="ulcer").weights, atol=1e-12)
    numbered = {"returns": table | {"index": shuffled}}
    assert "order" in api.refused("risk-budget", history=numbered, risk_measure="ulcer").detail
