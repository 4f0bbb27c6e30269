"""A batch's defaults, and jobs that pick their assets, each against the same request spelled out alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.operations.batch import Batch
from riskbudget.operations.groups import Groups
from riskbudget.operations.rebalance import choice
from riskbudget.schemas import fields
from riskbudget.settings import Limits
from tests import markets

NAMES = list("ABCDEFGH")
COVARIANCE = markets.covariance(np.random.default_rng(5), 8)
GROUPS = {"first": NAMES[:4], "second": NAMES[4:6], "third": NAMES[6:]}
BENCHMARK = dict.fromkeys(NAMES, 1 / 8)
MARKET = {"assets": NAMES, "covariance": COVARIANCE.tolist(), "expected_returns": np.linspace(0.01, 0.08, 8).tolist()}
PICK, PLACES = ["F", "A", "C"], [5, 0, 2]
ALONE = {
    "assets": PICK,
    "covariance": COVARIANCE[np.ix_(PLACES, PLACES)].tolist(),
    "expected_returns": [0.06, 0.01, 0.03],
}
ACCOUNTS = {
    "method": "rebalance",
    "prices": {name: 10.0 + at for at, name in enumerate(NAMES)},
    "target": {"method": "risk-budget"},
}


@pytest.mark.parametrize("place", ["market", "defaults", "job"])
def test_a_pick_has_its_own_order_groups_cut_to_fit_and_the_whole_benchmark(api, place):
    limits = {"groups": {"first": {"max": 0.6}, "third": {"max": 0.1}}}
    own = {"method": "rbmv", "budgets": [1, 2, 3]}
    parts = {"market": dict(MARKET), "defaults": {}, "job": {**own, "assets": PICK, "constraints": limits}}
    parts[place] |= {"groups": GROUPS, "benchmark_weights": BENCHMARK}
    body = api.ok("batch", market=parts["market"], defaults=parts["defaults"], jobs=[parts["job"]]).results[0].body
    limits = {"groups": {"first": {"max": 0.6}}}
    alone = api.ok("rbmv", **ALONE, budgets=[1, 2, 3], groups={"first": ["A", "C"]}, constraints=limits)
    assert body.assets == PICK
    assert_allclose(body.weights, alone.weights, atol=1e-7)
    assert body.summary.expected_return == pytest.approx(alone.summary.expected_return)
    active = np.full(8, -1 / 8)
    active[PLACES] += body.weights
    assert body.summary.tracking_error == pytest.approx(np.sqrt(active @ COVARIANCE @ active))


def test_an_account_passes_over_the_firms_entries_for_assets_that_it_did_not_pick(api):
    firm = {"exclude": ["B", "C"], "no_buy": ["D"], "no_sell": ["E"], "lot_sizes": {"A": 10, "H": 100}}
    account = {"holdings": [5, 0, 70], "cash": 10_000}
    job = {**account, "assets": PICK}
    body = api.ok("batch", market=MARKET, defaults=ACCOUNTS | firm, jobs=[job]).results[0].body
    own = {"exclude": ["C"], "lot_sizes": {"A": 10}, "prices": [15, 10, 12], "target": ACCOUNTS["target"]}
    assert body.orders
    assert body.orders == api.ok("rebalance", **ALONE, **account, **own).orders


def test_each_fault_points_at_the_job_or_the_default_that_holds_it(api):
    plain = {"prices": None, "target": None, "assets": PICK}
    cases = [
        ({"cash": 1000}, None),
        ({"cash": 1000, "assets": ["A", "Z"]}, "/jobs/1/assets/1"),
        ({"cash": 1000, "assets": ["A", "A"]}, "/jobs/2/assets/1"),
        ({"cash": 1000, "assets": PICK, "exclude": ["Z"]}, "/jobs/3/exclude/0"),
        ({"cash": 1000, "assets": PICK, "holdings": {"B": 1}}, "/jobs/4/holdings/B"),
        ({"cash": 1000, "prices": {"A": 1}, "holdings": {"B": 1}}, "/jobs/5/prices"),
        ({"cash": 1000, "target": None}, "/jobs/6/target"),
        ({"method": "hrp"}, "/defaults/prices"),
        ({**plain, "method": "hrp"}, None),
        ({**plain, "method": "risk/decomposition", "weights": {"A": 0.5, "B": 0.5}}, "/jobs/9/weights/B"),
        ({**plain, "method": "rbmv", "constraints": {"min_weights": {"B": 0.1}}}, "/jobs/10/constraints/min_weights/B"),
        ({**plain, "method": "rbmv", "constraints": {"max_weights": {"B": 0.1}}}, None),
        ({**plain, "method": "min-risk-budget", "min_budgets": {"B": 0.1}}, "/jobs/12/min_budgets/B"),
    ]
    results = api.ok("batch", market=MARKET, defaults=ACCOUNTS, jobs=[job for job, _ in cases]).results
    pointers = [None if each.status == 200 else each.body.errors[0].pointer for each in results]
    assert pointers == [pointer for _, pointer in cases]


@pytest.mark.parametrize(
    ("default", "pointer"),
    [
        ({"prices": {"A": "ten"}}, "/defaults/prices/A"),
        ({"method": "rebalanse"}, "/defaults/method"),
        ({"target": {"method": "rbmv", "budget": 1}}, "/defaults/target/budget"),
        ({"groups": {"first": ["Z"]}}, "/defaults/groups/first/0"),
    ],
)
def test_a_bad_default_fails_only_the_jobs_that_take_it(api, default, pointer):
    jobs = [{"cash": 1000, "assets": PICK}] * 2 + [{"cash": 1000, "groups": GROUPS, **ACCOUNTS}]
    results = api.ok("batch", market=MARKET, defaults=ACCOUNTS | default, jobs=jobs).results
    assert [each.body.errors[0].pointer for each in results[:2]] == [pointer] * 2
    assert results[2].status == 200


@pytest.mark.parametrize("name", ["price", "id", "covariance"])
def test_a_default_that_no_job_could_take_refuses_the_batch(api, name):
    refusal = api.refused("batch", market=MARKET, defaults={name: [[1]]}, jobs=[{"method": "hrp"}])
    assert refusal.errors[0].pointer == f"/defaults/{name}"


def test_a_pick_never_drops_the_shared_current_weights(api):
    market = MARKET | {"current_weights": {"A": 0.5, "B": 0.5}}
    jobs = [{"assets": PICK}, {"assets": ["B", "A"]}, {"assets": PICK, "current_weights": [1, 0, 0]}]
    results = api.ok("batch", market=market, defaults={"method": "hrp"}, jobs=jobs).results
    assert [each.status for each in results] == [422, 200, 200]


def test_a_pick_never_drops_a_groups_budget_but_an_account_rescales_them(api):
    shares = {"first": 3, "second": 1, "third": 1}
    lost = {"method": "risk-budget", "group_budgets": shares}
    jobs = [lost, lost | {"group_budgets": shares | {"third": 0}}, ACCOUNTS | {"cash": 1000, "target": lost}]
    results = api.ok("batch", market=MARKET | {"groups": GROUPS}, defaults={"assets": PICK}, jobs=jobs).results
    refusal, allocation, account = (each.body for each in results)
    assert refusal.errors[0].pointer == "/jobs/0/group_budgets/third"
    assert_allclose(allocation.risk.relative, [0.25, 0.375, 0.375])
    assert_allclose(account.target.weights, allocation.weights, atol=1e-7)


def test_defaults_are_read_once_for_all_the_jobs(monkeypatch):
    calls = []

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, **named: calls.append(name) or original(*args, **named))

    count(fields, "read_vector")
    count(Groups, "read")
    count(choice, "_read_choice")
    defaults = ACCOUNTS | {"groups": GROUPS, "benchmark_weights": BENCHMARK}
    jobs = [{"cash": 1000, "assets": NAMES[at : at + 3]} for at in range(4)]
    batch = Batch({"market": MARKET, "defaults": defaults, "jobs": jobs}, Limits())
    batch.answer(0)
    assert set(calls) == {"read_vector", "read", "_read_choice"}
    calls.clear()
    assert [batch.answer(at).assets for at in range(1, 4)] == [job["assets"] for job in jobs[1:]]
    assert not calls


def test_a_null_risk_model_in_a_job_leaves_it_the_shared_one(api):
    jobs = [{"method": "hrp", "covariance": None, "model": None}, {"method": "hrp"}]
    with_nulls, plain = api.ok("batch", market=MARKET, jobs=jobs).results
    assert_allclose(with_nulls.body.weights, plain.body.weights)
