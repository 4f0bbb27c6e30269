"""Accounts against brute force, CVXPY and HiGHS. SOAK=1 compares far more accounts of real stocks."""

import os
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.errors import Infeasible, NoSolution
from tests import markets, real_data
from tests.account_references import METHODS, brute_force, cvxpy_target, milp_lots
from tests.accounts import account, answer, replay
from tests.ledger import Ledger

LARGE_ACCOUNTS = 150 if os.environ.get("SOAK") else 8


def strict_account(seed, **kind):
    """An account that the references can state, and that gets its best lots or a refusal."""
    request = account(seed, methods=METHODS, **kind) | {"strict": True, "brief": False}
    request.pop("band", None)
    for field in ("target_volatility", "risk_measure", "signs"):
        request["target"].pop(field, None)
    return request


def attempt(request):
    try:
        return answer(request)
    except (Infeasible, NoSolution):
        return None


def against_brute_force(seed):
    request = strict_account(seed, sizes=(2, 3, 4, 5), lot_weights=(0.04, 0.2))
    ledger = Ledger(request)
    reply = attempt(request)
    if reply is not None:
        aim = ledger.aim(reply)
        distance = np.linalg.norm(replay(request, reply) - aim)
        # Nearer lots would have every weight within that distance.
        rows = brute_force(ledger, aim, aim - distance - 1e-9, aim + distance + 1e-9)
        assert distance == pytest.approx(np.linalg.norm(rows - aim, axis=1).min(), abs=1e-9), seed
        return "orders"
    with pytest.raises(Infeasible):
        answer(request)
    aim = cvxpy_target(ledger)
    if aim is None:
        return "no target"
    aim = aim.round(6)
    rows = brute_force(ledger, aim, np.minimum(aim, 0) - 0.8, np.full(len(aim), max(1, np.abs(aim).sum()) + 0.1))
    assert not len(rows), seed
    return "no lots"


def test_coarse_lots_equal_brute_force():
    outcomes = Counter(against_brute_force(seed) for seed in range(20_000, 20_500))
    assert outcomes["orders"] >= 350
    assert min(outcomes["no target"], outcomes["no lots"]) >= 10


def real_stocks(rng):
    whole = real_data.or_library(int(rng.integers(2, 6)))[1] * 52
    chosen = rng.permutation(len(whole))[: rng.integers(20, 51)]
    return whole[np.ix_(chosen, chosen)]


def synthetic_stocks(rng):
    return markets.covariance(rng, int(rng.integers(20, 51)))


def against_highs(seed, stocks):
    """Our distance from the target over HiGHS's, or None if it finds no lots."""
    request = strict_account(seed, covariance=stocks(np.random.default_rng(seed)), lot_weights=(3e-4, 0.01))
    ledger = Ledger(request)
    expected = cvxpy_target(ledger)
    reply = attempt(request)
    if reply is None:
        assert expected is None or milp_lots(ledger, expected.round(7)) is None, seed
        return None
    aim = ledger.aim(reply)
    assert_allclose(aim, expected, rtol=0, atol=5e-5, err_msg=f"seed {seed}")
    distance = np.linalg.norm(replay(request, reply) - aim)
    found = milp_lots(ledger, aim)
    if found is None:
        return None
    return (distance + 1e-9) / (np.linalg.norm(found - aim) + 1e-9)


@pytest.mark.parametrize(("stocks", "first"), [(real_stocks, 30_000), (synthetic_stocks, 40_000)])
def test_larger_accounts_match_cvxpy_and_highs(stocks, first):
    ratios = [against_highs(seed, stocks) for seed in range(first, first + LARGE_ACCOUNTS)]
    ratios = [ratio for ratio in ratios if ratio is not None]
    assert len(ratios) >= 0.6 * LARGE_ACCOUNTS
    assert np.median(ratios) <= 1.01
    assert max(ratios) <= 1.25


def test_a_quick_search_that_finds_nothing_looks_again():
    """Its turnover and volatility both bind, and not trading keeps them."""
    assert against_highs(30_051, real_stocks) <= 1.01
