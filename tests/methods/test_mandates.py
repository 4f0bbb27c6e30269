"""Turnover, tracking, gross and total limits, and costs, on every method."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import mandates, markets, real_data, references
from tests.harness import Fields, codes
from tests.mandates import LIMITS, METHODS, breach, mandate, plain

CONVEX = METHODS[:-1]


def kinds(reply):
    return {each.kind for each in reply.diagnostics.binding}


def assert_rests_exactly(request, weights):
    if "max_turnover" in request["constraints"] or "transaction_cost" in request:
        trades = np.abs(weights - request["current_weights"])
        assert not ((trades > 0) & (trades < 1e-9)).any()


@pytest.mark.parametrize("route", CONVEX)
def test_each_limit_alone_and_together_matches_a_plain_model(api, route):
    for at, limits in enumerate([*([limit] for limit in LIMITS), LIMITS, LIMITS]):
        # The largest market is left out only where the plain model needs a solve for each trial λ.
        means, covariance = real_data.or_library(1 + (at + CONVEX.index(route)) % (2 if route == "risk-budget" else 5))
        market = {"covariance": covariance, "expected_returns": means}
        request = mandate(np.random.default_rng(at), route, market, limits)
        weights = api.ok(route, **request).weights
        assert_allclose(weights, plain(route, request), atol=2e-4, err_msg=str(limits))
        assert_rests_exactly(request, weights)


def test_the_fit_under_every_limit_is_a_local_minimum(api, rng):
    means, covariance = real_data.or_library(1)
    request = mandate(rng, "risk-budget-fit", {"covariance": covariance, "expected_returns": means}, LIMITS)
    weights = api.ok("risk-budget-fit", **request).weights

    def misfit(x):
        return np.square(references.shares(covariance, x) - 1 / len(x)).sum()

    for other in (plain(route, request) for route in ("min-variance", "max-diversification", "max-decorrelation")):
        assert misfit(weights) < misfit(0.99 * weights + 0.01 * other)


@pytest.mark.parametrize("quarter", range(4))
def test_a_thousand_feasible_mandates_are_all_answered(api, quarter):
    outcomes = Counter()
    for seed in range(quarter, 1000, 4):
        route, request = mandates.random_mandate(np.random.default_rng(seed))
        response = api.post(route, request)
        reply = response.json(object_hook=Fields)
        if route == "risk-budget" and reply.get("code") == "no_solution":
            continue
        assert response.status_code == 200, (seed, reply)
        assert breach(request, reply.weights) <= 1e-8, seed
        assert_rests_exactly(request, reply.weights)
        outcomes[reply.diagnostics.fell_back] += 1
    assert outcomes[False] >= 0.95 * 250


def test_an_infeasible_mandate_names_its_conflict_and_a_way_out(api):
    offered = Counter()
    for seed in range(56):
        rng = np.random.default_rng(seed)
        route, tight = CONVEX[seed % 7], ("max_turnover", "max_tracking_error")[seed % 2]
        request = mandate(rng, route, markets.market(rng, 6), LIMITS[: 2 + seed % 4])
        request["constraints"][tight] *= 0.01
        response = api.post(route, request)
        if response.status_code == 200:
            continue
        refusal = response.json(object_hook=Fields)
        assert refusal.code == "infeasible", (seed, refusal)
        assert tight in refusal.detail, (seed, refusal)
        name = tight.replace("max", "min")
        assert name in refusal.get("attainable", {}) or route == "risk-budget", (seed, refusal)
        for name, figure in refusal.get("attainable", {}).items():
            if name in ("min_turnover", "min_tracking_error"):
                field = name.replace("min", "max")
                api.ok(route, **request | {"constraints": request["constraints"] | {field: figure}})
                assert api.post(
                    route, request | {"constraints": request["constraints"] | {field: 0.999 * figure}}
                ).is_error
                offered[name] += 1
    assert min(offered["min_turnover"], offered["min_tracking_error"]) >= 15


@pytest.mark.parametrize("route", METHODS)
def test_no_turnover_and_only_purchases(api, rng, route):
    request = mandate(rng, route, markets.market(rng, 5), [])
    for name in ("min_return", "max_volatility"):
        request.pop(name, None)
    current = markets.parity(request["covariance"], rng.dirichlet(np.full(5, 30)))
    request |= {"mean-variance": {"max_volatility": 1}, "min-risk-budget": {"min_budgets": 0.05}}.get(route, {})
    still = api.ok(route, **request | {"current_weights": current, "constraints": {"max_turnover": 0}})
    assert (still.weights == current).all()
    assert "max_turnover" in kinds(still)
    topped_up = api.ok(route, **request | {"current_weights": 0.9 * current, "constraints": {"max_turnover": 0.1}})
    assert (topped_up.weights >= 0.9 * current - 1e-9).all()


def test_rbmv_with_signs_is_rbmv_on_the_flipped_market(api, rng):
    signs = np.array([1, -1, 1, 1, -1, 1.0])
    request = mandate(rng, "rbmv", markets.market(rng, 6), LIMITS) | {"risk_free_rate": 0.0}
    request["min_return"] -= 0.01
    flipped = {name: request[name] * signs for name in ("expected_returns", "current_weights", "benchmark_weights")}
    flipped |= {"covariance": request["covariance"] * np.outer(signs, signs), "signs": signs}
    assert_allclose(api.ok("rbmv", **request | flipped).weights, signs * plain("rbmv", request), atol=1e-5)
    # What the shorts raise earns the cash rate, and that counts toward the target.
    market = request | flipped | {"constraints": {}, "risk_free_rate": 0.03, "transaction_cost": 0, "max_volatility": 1}
    target = api.ok("rbmv", **market | {"min_return": -1}).summary.expected_return + 0.002
    assert api.ok("rbmv", **market | {"min_return": target}).summary.expected_return == pytest.approx(target)
    ends = api.ok("frontiers/rbmv", **{k: v for k, v in market.items() if k != "min_return"}, points=3).points
    assert (np.sign(ends[1].weights) == signs).all()


def test_an_idle_cost_is_pointed_out(api, rng):
    request = markets.market(rng, 4) | {"current_weights": np.full(4, 0.25), "transaction_cost": 0.01}
    for route in ("rbmv", "mean-variance"):
        assert codes(api.ok(route, **request, min_return=-1)) == ["cost_has_no_effect"]
    assert not codes(api.ok("mean-variance", **request, max_volatility=1))


def test_an_empty_neutral_book_has_no_shares(api, rng):
    limits = {"total_weight": 0, "min_weights": -1}
    reply = api.ok("mean-variance", **markets.market(rng, 5), min_return=0, constraints=limits)
    assert not reply.weights.any()
    assert reply.risk.relative is None


@pytest.mark.parametrize("route", sorted({*METHODS, "inverse-volatility", "equal-weight"} - {"mean-variance"}))
def test_a_volatility_target_alone_is_plain_scaling(api, rng, route):
    request = markets.market(rng, 5) | ({"min_budgets": 0.1} if route == "min-risk-budget" else {})
    mix = api.ok(route, **request)
    sigma = mix.summary.volatility
    for wanted, gross, scale in ((0.5, None, 0.5), (2, None, 1), (2, 3, 2), (2, 1.5, 1.5)):
        reply = api.ok(route, **request, target_volatility=wanted * sigma, constraints={"max_gross": gross})
        assert_allclose(reply.weights, scale * mix.weights, atol=1e-7)
        assert ("leverage_limited" in codes(reply)) == (scale != wanted)


@pytest.mark.parametrize("route", ["risk-budget", "rbmv", "min-risk-budget", "min-variance", "max-diversification"])
def test_a_volatility_target_takes_the_largest_total_that_meets_it(api, route):
    outcomes = Counter()
    for seed in range(9):
        rng = np.random.default_rng(seed)
        request = mandate(
            rng, route, markets.market(rng, 5), [["max_turnover"], ["max_tracking_error"], LIMITS[:2]][seed % 3]
        )
        request = {name: value for name, value in request.items() if name not in ("min_return", "max_volatility")}
        target = references.volatility(request["covariance"], request["current_weights"]) * rng.uniform(0.5, 1.6)
        limits = request["constraints"] | {"max_gross": 2}
        response = api.post(route, request | {"target_volatility": target, "constraints": limits})
        reply, total = response.json(object_hook=Fields), 0.0
        if response.is_error:
            assert reply.code == "infeasible", (seed, reply)
            api.ok(route, **request | {"target_volatility": reply.attainable.min_volatility, "constraints": limits})
        else:
            total = min(reply.weights.sum(), 2)
            assert reply.summary.volatility <= target * (1 + 1e-9)
            own = api.ok(route, **request | {"constraints": limits | {"total_weight": total}})
            assert_allclose(reply.weights, own.weights, atol=1e-5)
        for larger in np.linspace(total + 0.003, 2, 6) if total < 1.99 else ():
            other = api.post(route, request | {"constraints": limits | {"total_weight": larger}})
            assert other.is_error or other.json()["summary"]["volatility"] > target, (seed, larger)
        outcomes["refused" if response.is_error else "leverage_limited" in codes(reply)] += 1
    assert len(outcomes) >= 2


@pytest.mark.parametrize(
    ("route", "fields", "pointer"),
    [
        ("min-variance", {"constraints": {"max_turnover": 0.1}}, "/constraints/max_turnover"),
        ("min-variance", {"constraints": {"max_tracking_error": 0.1}}, "/constraints/max_tracking_error"),
        ("min-variance", {"constraints": {"total_weight": 0, "min_weights": -1}}, "/constraints/total_weight"),
        ("mean-variance", {"min_return": 0, "constraints": {"total_weight": 0}}, "/constraints/total_weight"),
        ("mean-variance", {"target_volatility": 0.1}, "/target_volatility"),
        ("rbmv", {"target_volatility": 0.1, "min_return": 0}, "/target_volatility"),
        ("rbmv", {"target_volatility": 0.1, "constraints": {"total_weight": 1}}, "/target_volatility"),
        ("rbmv", {"signs": "search"}, "/signs"),
        ("min-risk-budget", {"min_budgets": 0.1, "leverage": {}, "constraints": {"max_gross": 2}}, "/leverage"),
        ("equal-weight", {"constraints": {"max_weights": 0.5}}, "/constraints/max_weights"),
    ],
)
def test_what_is_not_served_is_refused_by_name(api, rng, route, fields, pointer):
    assert api.refused(route, **markets.market(rng, 3), **fields).pointers == [pointer]


def test_a_factor_model_gives_its_dense_answer(api, rng):
    model = markets.factor_model(rng, 40, 3)
    covariance = model["loadings"] @ model["factor_covariance"] @ model["loadings"].T + np.diag(
        model["specific_variances"]
    )
    for route in CONVEX:
        request = mandate(
            rng, route, {"covariance": covariance, "expected_returns": markets.returns(rng, covariance)}, LIMITS
        )
        reply = api.ok(route, **request | {"covariance": None, "factor_model": model})
        assert_allclose(reply.weights, api.ok(route, **request).weights, atol=1e-7)
        assert not reply.diagnostics.fell_back
