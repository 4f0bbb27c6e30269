"""Small accounts where two features meet, with answers that can be worked out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.core.methods.fit import FORMULATIONS
from riskbudget.errors import Infeasible, NoSolution
from tests import firm
from tests.accounts import account, answer, replay, sent_back
from tests.harness import codes

PRICES = {"A": 200, "B": 80, "C": 50}
HOLDINGS = {"A": 200, "B": 250, "C": 800}
MODEL = {"A": 0.5, "B": 0.3, "C": 0.2}
# Worth 100,000, at weights of 0.4, 0.2 and 0.4.
ACCOUNT = {
    "assets": list(PRICES),
    "covariance": [[0.04, 0.024, 0.001], [0.024, 0.0324, 0.0009], [0.001, 0.0009, 0.0025]],
    "prices": PRICES,
    "holdings": HOLDINGS,
    "cash": 0,
    "target": {"weights": MODEL},
}
ON_THE_MODEL = [250, 375, 400]


def rebalanced(**fields):
    return answer(ACCOUNT | fields)


def test_a_null_price_is_no_price():
    assert rebalanced(prices=PRICES | {"Other": None})["holdings"] == ON_THE_MODEL
    reply = rebalanced(prices=[200, None, 50], holdings={"A": 100}, target={"weights": {"A": 0.5, "C": 0.5}})
    assert reply["holdings"] == [50, 200]


@pytest.mark.parametrize("field", ["exclude", "no_buy", "no_sell"])
def test_a_firms_list_may_name_what_only_other_accounts_hold(field):
    assert rebalanced(prices=PRICES | {"Unlisted": 10}, **{field: ["Unlisted"]})["holdings"] == ON_THE_MODEL


def test_the_cash_that_must_remain_earns_its_rate():
    """Half in cash at 3% earns 1.5%. The other 3.5% takes 0.4 at 8% and 0.1 at 3%."""
    target = {"method": "mean-variance", "min_return": 0.05}
    reply = rebalanced(target=target, expected_returns=[0.08, 0.02, 0.03], risk_free_rate=0.03, min_cash=50_000)
    assert_allclose(reply["target"]["weights"], [0.4, 0, 0.1], atol=1e-7)
    assert reply["limits"][0]["after"] == pytest.approx(reply["summary"]["expected_return"])


@pytest.mark.parametrize("without_b", [{"exclude": ["B"]}, {"universe": ["A", "C"], "other_holdings": "sell"}])
def test_a_group_keeps_its_budget_when_a_member_must_go(without_b):
    """Two assets share the risk equally at weights in inverse proportion to their volatilities, 0.2 and 0.05."""
    target = {"method": "risk-budget", "group_budgets": {"first": 0.5, "rest": 0.5}}
    reply = rebalanced(target=target, groups={"first": ["A"], "rest": ["B", "C"]}, **without_b)
    assert_allclose(reply["target"]["weights"], [0.2, 0, 0.8], atol=1e-7)


@pytest.mark.parametrize(
    ("restrictions", "left"),
    [
        ({"no_sell": ["A"]}, [200, 0, 0]),
        ({"allow_buys": False}, [0, 0, 0]),
        ({"max_trade_value": 4000}, [180, 200, 720]),
    ],
)
def test_an_account_abstains_as_far_as_it_may(restrictions, left):
    target = {"method": "min-risk-budget", "min_budgets": 0.01}
    losing = rebalanced(target=target | {"abstain": True}, expected_returns=[-0.05] * 3, **restrictions)
    assert losing["holdings"] == left
    assert "abstained" in codes(losing)
    gaining = restrictions | {"expected_returns": [0.05] * 3}
    wary = rebalanced(target=target | {"abstain": True}, **gaining)
    assert wary["holdings"] == rebalanced(target=target, **gaining)["holdings"]


def test_leverage_scales_the_one_mix_that_the_restrictions_leave():
    target = {"method": "min-risk-budget", "min_budgets": 0.01, "leverage": {"max": 2, "target_volatility": 0.05}}
    reply = rebalanced(target=target, allow_buys=False)
    assert_allclose(reply["target"]["weights"], np.array([0.4, 0.2, 0.4]) * 0.05 / np.sqrt(0.0124))


def test_a_band_still_warns_of_a_bound_that_a_trade_cap_overrules():
    target = {"weights": MODEL, "constraints": {"max_weights": {"A": 0.3}}}
    reply = rebalanced(target=target, band={"weights": 0.5}, max_trade_value={"A": 100})
    assert reply["outcome"] == "within_band"
    assert "limit_overruled" in codes(reply)


def test_a_drift_of_exactly_the_band_is_within_it():
    drifted = {"A": 265, "B": 375, "C": 340}  # In floats, 0.53 − 0.5 is more than 0.03.
    assert rebalanced(holdings=drifted, band={"weights": 0.03})["outcome"] == "within_band"
    assert rebalanced(holdings=drifted, band={"weights": 0.029999})["outcome"] == "trade"


def test_a_band_excuses_no_dust_of_an_excluded_asset():
    reply = rebalanced(holdings=HOLDINGS | {"B": 1e-8}, exclude=["B"], band={"weights": 0.9})
    assert reply["holdings"][1] == 0


def test_an_exclusion_needs_no_algorithm_that_takes_bounds():
    reply = rebalanced(target={"method": "risk-budget", "algorithm": "fixed_point"}, exclude=["B"])
    assert_allclose(reply["target"]["weights"], [0.2, 0, 0.8], atol=1e-7)


def test_a_deposit_that_the_turnover_leaves_idle_is_not_silent():
    target = {"weights": MODEL, "constraints": {"max_turnover": 0.1}}
    request = ACCOUNT | {"target": target, "cash_flow": 50_000, "strict": False}
    reply = answer(request)
    replay(request, reply)
    assert reply["cash"] >= 35_000
    assert "limit_broken" in codes(reply)


def test_a_model_is_not_scaled_to_excuse_idle_cash():
    halved = {"holdings": {"A": 125, "B": 187, "C": 200}, "cash": 50_000}
    assert "far_from_model" in codes(rebalanced(**halved, allow_buys=False))
    assert "far_from_model" not in codes(rebalanced(**halved, min_cash=50_000))


@pytest.mark.parametrize(("volatility", "is_held_back"), [(0.2, True), (0.03, False)])
def test_cash_is_left_only_if_a_volatility_target_wanted_it(volatility, is_held_back):
    reply = rebalanced(target={"method": "rbmv", "target_volatility": volatility}, cash=10_000, allow_buys=False)
    assert ("cash_left" in codes(reply)) == is_held_back


def tracking_account(seed, times_the_noise):
    """Its tracking limit is a multiple of the tracking error that rounding to whole shares makes."""
    job = firm.account(seed)
    names = job["universe"]
    places = [firm.ASSETS.index(name) for name in names]
    covariance = firm.MARKET["covariance"][np.ix_(places, places)]
    prices = np.array([firm.PRICES[name] for name in names])
    value = job["cash"] + prices @ list(job["holdings"].values())
    noise = float(np.sqrt((prices / value) ** 2 @ covariance.diagonal() / 12))
    return {
        "assets": names,
        "covariance": covariance.tolist(),
        "benchmark_weights": [1 / len(names)] * len(names),
        "prices": firm.PRICES,
        "holdings": job["holdings"],
        "cash": job["cash"],
        "fees": 0.0005,
        "min_fee": 1.0,
        "target": {"method": "rbmv", "constraints": {"max_tracking_error": times_the_noise * noise}},
    }


@pytest.mark.parametrize("seed", [12, 22, 23, 24])
def test_lots_are_found_under_a_tracking_limit_little_wider_than_they_are(seed):
    request = tracking_account(seed, 1.5)
    replay(request, answer(request))


def test_a_tracking_limit_finer_than_the_lots_is_blamed_on_them():
    with pytest.raises((Infeasible, NoSolution), match="Rounding to these lots alone") as refusal:
        answer(tracking_account(0, 0.3))
    assert refusal.value.errors[0].pointer == "/target/constraints/max_tracking_error"


def test_an_offer_leaves_room_for_lots_between_two_limits_that_touch():
    request = account(530)
    with pytest.raises(Infeasible) as refusal:
        answer(request)
    eased = sent_back(request, "min_volatility", refusal.value.attainable["min_volatility"])
    replay(eased, answer(eased))


@pytest.mark.parametrize("target", [{"weights": MODEL}, {"method": "rbmv"}, {"method": "hrp"}])
def test_max_gross_is_held_against_the_total_that_min_cash_leaves(target):
    target = target | {"constraints": {"max_gross": 0.93}}
    reply = rebalanced(target=target, min_cash=7_000)
    assert sum(reply["target"]["weights"]) == pytest.approx(0.93)
    assert sum(reply["weights"]) <= 0.93 + 1e-9
    with pytest.raises(Infeasible, match=r"max_gross is 0\.93"):
        rebalanced(target=target, min_cash=6_000)


def test_max_gross_is_held_against_the_total_that_the_restrictions_leave():
    target = {"method": "rbmv", "constraints": {"max_gross": 0.9}}
    reply = rebalanced(target=target, cash=25_000, allow_buys=False)
    assert_allclose(reply["target"]["weights"], [0.32, 0.16, 0.32])


@pytest.mark.parametrize(
    "target",
    [
        *({"method": name} for name in ("hrp", "inverse-volatility", "max-diversification", "max-decorrelation")),
        *(
            {"method": "risk-budget-fit", "formulation": name, "constraints": {"max_weights": 0.5}}
            for name in FORMULATIONS
        ),
    ],
)
def test_an_excluded_money_fund_is_as_good_as_cash(target):
    with_the_fund = rebalanced(
        assets=[*PRICES, "Fund"],
        covariance=np.pad(ACCOUNT["covariance"], (0, 1)).tolist(),
        prices=PRICES | {"Fund": 1},
        holdings=HOLDINGS | {"Fund": 5_000},
        exclude=["Fund"],
        target=target,
    )
    with_cash = rebalanced(cash=5_000, target=target)
    assert_allclose(with_the_fund["target"]["weights"], [*with_cash["target"]["weights"], 0], atol=1e-6)
    assert with_the_fund["holdings"] == [*with_cash["holdings"], 0]


def test_a_min_cash_above_the_value_does_not_turn_a_model_around():
    """The total must be −0.1. Scaling this model to that would short A and buy B."""
    reply = rebalanced(target={"weights": {"A": 0.5, "B": -0.4, "C": 0}}, min_cash=110_000)
    in_a, in_b, _ = reply["target"]["weights"]
    assert in_a > 0 > in_b
    assert reply["cash"] >= 110_000
