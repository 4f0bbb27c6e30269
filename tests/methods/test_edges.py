"""Cash on every route, the round trip of every attainable figure, and λ where the weights' sum is not monotone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import markets, references
from tests.harness import Fields


def cash_requests(rng):
    """A market whose last asset is riskless, and a request for every route."""
    n = int(rng.choice([2, 3, 4, 7]))
    returns = np.column_stack([markets.history(rng, 60, n), np.full(60, rng.choice([0.0, 0.0007]))])
    means = np.r_[returns[:, :n].std(axis=0) * rng.normal(0.5, 0.6, n), returns[0, n]]
    market = {"history": {"returns": returns}, "expected_returns": means}
    limits = {"constraints": {"max_weights": np.r_[np.ones(n), rng.choice([1, 1, 0.5])]}}
    risky, measure = np.r_[np.ones(n), 0.0], rng.choice(["volatility", "gaussian_es", "cvar", "mad"])
    aversion = {"risk_aversion": rng.choice([0.2, 1.0, 5.0]), **limits}
    return [
        (route, market | fields)
        for route, fields in [
            ("risk/decomposition", {"weights": np.r_[np.zeros(n), 1.0], "risk_measure": measure}),
            ("risk-budget", {"budgets": risky if rng.random() < 0.5 else risky + 1, "risk_measure": measure}),
            ("rbmv", {"budgets": risky, "min_return": means[:n].mean()}),
            ("min-risk-budget", {"min_budgets": risky * rng.choice([0, 0.1]), **aversion}),
            ("min-risk-budget", {"max_budgets": rng.uniform(0.9, 2) / n, **aversion}),
            ("min-risk-budget", {"max_budgets": np.r_[rng.uniform(0.05, 0.5), np.ones(n)], **aversion}),
            ("min-risk-budget", {"groups": {"g": [0, n]}, "group_max_budgets": {"g": 0.3}, **aversion}),
            ("mean-variance", {"min_return": means[n] - rng.choice([0, 1e-3]), **limits}),
            ("mean-variance", {"max_volatility": 0.01, **limits}),
            ("min-variance", limits),
            ("frontiers/mean-variance", {"points": 3, **limits}),
            ("frontiers/rbmv", {"points": 3, "budgets": risky}),
            *((route, {}) for route in ("risk-budget-fit", "max-diversification", "max-decorrelation")),
            *((route, {}) for route in ("inverse-volatility", "equal-weight")),
            ("orders", {"weights": 1 - risky, "prices": risky + 1, "capital": 1000}),
        ]
    ]


@pytest.mark.parametrize("seed", range(25))
def test_cash_never_gives_shares_of_dust(api, seed):
    for route, request in cash_requests(np.random.default_rng(seed)):
        response = api.post(route, request)
        reply = response.json(object_hook=Fields)
        assert response.status_code in (200, 422), (route, reply)
        if response.status_code == 422:
            assert "min_budgets" in request or "floor" not in reply.detail, reply
            continue
        for portfolio in reply.get("points", [reply]):
            at_risk = np.abs(portfolio.weights[:-1]).sum()
            assert at_risk == 0 or at_risk > 1e-4, (route, portfolio.weights)
            if not at_risk and not abs(portfolio.risk.total) > 1e-4:
                assert (portfolio.risk.relative, portfolio.summary.risk_gini) == (None, None), route
            if "max_budgets" in request:
                assert (portfolio.risk.relative <= request["max_budgets"] + 1e-8).all()


def test_a_perfect_hedge_has_no_shares(api, rng):
    twins = markets.history(rng, 50, 1) * [1, -3]
    assert api.ok("min-variance", history={"returns": twins}).risk.relative is None
    for measure in ("volatility", "mad", "cvar"):
        reply = api.ok("risk/decomposition", history={"returns": twins}, weights=[0.75, 0.25], risk_measure=measure)
        assert (reply.risk.relative, reply.summary.risk_gini) == (None, None)


def out_of_reach(rng):
    """A request that is likely to be infeasible, in one target or in several."""
    market = markets.market(rng, int(rng.choice([2, 3, 5, 12])), rng.choice(["factor", "negative", "wishart"]))
    means, volatilities = market["expected_returns"], np.sqrt(np.diag(market["covariance"]))
    if rng.random() < 0.4:
        market["constraints"] = markets.constraints_around(rng, rng.dirichlet(np.ones(len(means))))
    floor = {"min_return": rng.uniform(means.min(), means.max() + 0.3 * np.ptp(means))}
    cap = {"max_volatility": volatilities.min() * rng.uniform(0.05, 1.1)}
    rule = {"target_rule": {"volatility_cap": cap["max_volatility"], "volatility_margin": rng.choice([0, 0.02])}}
    floors = {"min_budgets": rng.dirichlet(np.ones(len(means))), "constraints": {"max_weights": 1.1 / len(means)}}
    choices = [("rbmv", floor | cap)] * 3 + [("rbmv", floor), ("rbmv", cap), ("rbmv", rule)]
    choices += [("mean-variance", floor), ("mean-variance", cap), ("frontiers/rbmv", cap | {"points": 3})]
    choices += [("min-risk-budget", floors)]
    route, fields = choices[rng.integers(len(choices))]
    return route, market | fields


def sent_back(request, name, figure):
    if name == "min_volatility" and "target_rule" in request:
        return request | {"target_rule": request["target_rule"] | {"volatility_cap": figure}}
    if name == "budget_scale":
        return request | {"min_budgets": figure * request["min_budgets"]}
    return request | {{"max_return": "min_return", "min_volatility": "max_volatility"}[name]: figure}


def test_every_attainable_figure_gives_a_200(api):
    offered = set()
    for seed in range(150):
        route, request = out_of_reach(np.random.default_rng(seed))
        response = api.post(route, request)
        assert response.status_code in (200, 422), (seed, response.text)
        figures = response.json().get("attainable", {})
        if response.status_code == 422 and not {"min_return", "max_volatility"} <= request.keys():
            assert figures, (seed, response.text)  # With one target, there is always a figure that works.
        for name, figure in figures.items():
            api.ok(route, **sent_back(request, name, figure))
            offered.add(name)
    assert offered == {"max_return", "min_volatility", "budget_scale"}


@pytest.mark.parametrize("room", [0, 1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6])
def test_a_cap_a_hair_above_the_least_volatility(api, room):
    for seed in range(8):
        market = markets.market(np.random.default_rng(seed), 2 + seed)
        calmest = api.ok("min-variance", **market)
        cap = calmest.summary.volatility * (1 + room)
        for fields in ({}, {"min_return": calmest.summary.expected_return - 0.001}):
            assert_allclose(api.ok("rbmv", **market, max_volatility=cap, **fields).weights, calmest.weights, atol=0.01)


def test_a_floor_on_a_row_is_solved_wherever_some_multiplier_exists(api):
    """Each request is built from its answer: x and λ are chosen, and the row and its floor follow from them."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        covariance = markets.covariance(rng, 4)
        x = markets.parity(covariance, np.full(4, 0.25)) * rng.uniform(0.7, 1.4, 4)
        x /= x.sum()
        multiplier = rng.uniform(0.2, 1) * (x * (covariance @ x)).min()
        row = covariance @ x - multiplier / x
        floor = {"linear": [{"coefficients": row, "min": row @ x}]}
        weights = api.ok("risk-budget", covariance=covariance, constraints=floor).weights
        assert references.breach(weights, floor) < 1e-9
        # Stationarity: Σw is a mix of b/w and the row, with neither part negative.
        parts, *_ = np.linalg.lstsq(np.column_stack([1 / weights, row]), covariance @ weights)
        assert_allclose(parts[0] / weights + parts[1] * row, covariance @ weights, rtol=1e-7)
        assert parts.min() > -1e-9


def test_a_volatility_target_does_not_stop_where_the_risk_vanishes(api):
    request = {"covariance": [[0.04], [-0.04, 0.04]], "constraints": {"min_weights": [0, 0.1]}}
    assert "zero variance" in api.refused("rbmv", "no_solution", **request, target_volatility=0.03).detail


@pytest.mark.parametrize("route", ["risk-budget", "rbmv"])
def test_a_refusal_under_signs_names_the_bounds_as_they_were_sent(api, route):
    market = {"covariance": [[0.04], [0.006, 0.01]], "signs": [-1, -1]}
    assert api.refused(route, **market, constraints={"min_weights": 0.05}).pointers == ["/constraints/min_weights"]
    assert "0 and 0.6" in api.refused(route, "infeasible", **market, constraints={"min_weights": -0.3}).detail


def test_caps_in_conflict_with_turnover_name_it(api):
    request = {"covariance": np.diag([0.04, 0.01, 0.0025]), "max_budgets": 0.4, "current_weights": [0.8, 0.1, 0.1]}
    refusal = api.refused("min-risk-budget", "infeasible", **request, constraints={"max_turnover": 0.1})
    assert "max_turnover" in refusal.detail


def test_a_search_for_the_multiplier_that_begins_beside_its_root(api):
    model = {
        "loadings": [[0.69, -0.16], [0.36, -0.16], [0.49, 0.49], [1.13, 0.42]],
        "factor_covariance": [[0.03], [0.004, 0.01]],
        "specific_variances": [0.034, 0.002, 0.035, 0.018],
    }
    request = {"factor_model": model, "budgets": [3, 3, 2, 1], "current_weights": [0.48, 0.21, 0.19, 0.13]}
    request |= {"constraints": {"max_turnover": 0.5}}
    least = api.refused("risk-budget", "infeasible", **request, target_volatility=0.03).attainable.min_volatility
    assert 0.9999 * least < api.ok("risk-budget", **request, target_volatility=least).summary.volatility <= least


@pytest.mark.parametrize("route", ["min-variance", "rbmv", "risk-budget-fit"])
def test_a_tracking_limit_of_one_basis_point(api, route):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        loadings, benchmark = rng.normal(0.15, 0.06, (6, 2)), np.r_[0, rng.dirichlet(np.ones(5))]
        covariance = loadings @ loadings.T + np.diag(rng.uniform(0.003, 0.04, 6))
        reply = api.ok(
            route, covariance=covariance, benchmark_weights=benchmark, constraints={"max_tracking_error": 1e-4}
        )
        active = reply.weights - benchmark
        assert np.sqrt(active @ covariance @ active) == pytest.approx(1e-4, rel=1e-6)
        assert not reply.diagnostics.fell_back
