"""Pinned assets, and the tight bounds of frozen, buy-only and sell-only accounts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.core.constraints.sizing import TotalOutOfReach
from riskbudget.core.methods.risk_budget import constrained
from riskbudget.errors import InvalidInput
from tests import restricted
from tests.restricted import KINDS, METHODS, answer

THREE = {"covariance": [[0.04, 0.024, 0.001], [0.024, 0.0324, 0.0009], [0.001, 0.0009, 0.0025]]}


def first_at(weight):
    return {"min_weights": [weight, 0, 0], "max_weights": [weight, 1, 1]}


@pytest.mark.parametrize(
    ("shares", "budgets", "expected"),
    [(300, [1, 1, 1], [0.73934, 0.111273, 0.149388]), (253, [0, 1, 1], [0.62351, 0.157856, 0.218634])],
)
def test_a_pinned_assets_risk_counts_with_or_without_a_budget(shares, budgets, expected):
    reply = answer("rbmv", THREE | {"budgets": budgets, "constraints": first_at(shares * 212.4 / 86185)})
    assert_allclose(reply.weights, expected, atol=5e-5)


@pytest.mark.parametrize("measure", ["volatility", "cvar", "mad", "cdar"])
@pytest.mark.parametrize("route", ["risk-budget", "rbmv"])
@pytest.mark.parametrize(("pin", "budget"), [(0.3, 0), (-0.1, 0), (-0.1, 1)])
def test_every_measure_keeps_a_pin(rng, route, measure, pin, budget):
    history = {"returns": rng.normal(0, 0.02, (80, 3)), "periods_per_year": 52}
    request = {"history": history, "risk_measure": measure, "budgets": [budget, 1, 2], "constraints": first_at(pin)}
    reply = answer(route, request)
    assert reply.weights[0] == pin
    assert "reduced_accuracy" not in [each.code for each in reply.warnings]
    if route == "risk-budget":
        assert_allclose(reply.risk.relative[2], 2 * reply.risk.relative[1], rtol=1e-7)


def test_with_signs_a_size_is_pinned():
    limits = {"min_weights": [-0.2, 0, 0], "max_weights": [-0.2, 1, 1]}
    reply = answer("rbmv", THREE | {"signs": [-1, 1, 1], "budgets": [0, 1, 1], "constraints": limits})
    assert reply.weights[0] == -0.2
    assert_allclose(np.abs(reply.weights).sum(), 1)


def test_a_pinned_short_can_have_no_floor():
    with pytest.raises(InvalidInput, match="Set its floor to 0"):
        answer("min-risk-budget", THREE | {"min_budgets": 0.1, "constraints": first_at(-0.1)})


def test_a_small_deposit_beside_a_hedge_has_no_multiplier_and_needs_no_search(monkeypatch):
    # However little the budgets count, the least risk buys 0.9 × 0.012 / 0.01 of the hedge.
    request = {"covariance": [[0.04, -0.012], [-0.012, 0.01]], "constraints": {"min_weights": [0.9, 0.09]}}
    with monkeypatch.context() as patched:
        patched.delattr(constrained, "find_root")
        with pytest.raises(TotalOutOfReach, match="more than 1") as refusal:
            answer("risk-budget", request)
    assert_allclose(refusal.value.nearest, 0.9 + 1.08, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_benchmark_a_hair_outside_the_limits_is_tracked(rng, kind):
    for miss in 10.0 ** np.arange(-11, -5):
        request, _ = restricted.account(rng, "min-tracking-error", kind, 10)
        request["constraints"].pop("max_tracking_error", None)
        corner = np.array(answer("min-variance", request).weights)
        reply = answer("min-tracking-error", request | {"benchmark_weights": corner + miss * rng.normal(size=10)})
        assert "reduced_accuracy" not in [each.code for each in reply.warnings]
        assert_allclose(reply.weights, corner, atol=1e-8 + 30 * miss, rtol=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("route", METHODS)
def test_a_restricted_account_is_solved_on_the_fast_path(rng, route, kind):
    for size in (10, 30):
        request, covariance = restricted.account(rng, route, kind, size)
        reply = answer(route, request)
        weights, limits = np.array(reply.weights), request["constraints"]
        pinned = limits["min_weights"] == limits["max_weights"]
        assert (weights[pinned] == limits["min_weights"][pinned]).all()
        assert "reduced_accuracy" not in [each.code for each in reply.warnings]
        assert reply.diagnostics.algorithm not in ("conic", "exp_cone")
        expected = restricted.plain(route, request, covariance)
        if expected is not None:
            assert_allclose(weights, expected, atol=5e-5)
