"""Bad input to /v1/rebalance gets a 422 that names the field, the asset and the remedy."""

import re

import pytest

from riskbudget.errors import Infeasible, InvalidInput
from tests.accounts import answer

PRICES = {"Bank": 200, "Miner": 80, "Utility": 50}
HOLDINGS = {"Bank": 100, "Miner": 200, "Utility": 300}
MODEL = {"Bank": 0.5, "Miner": 0.3, "Utility": 0.2}
GOOD = {
    "assets": list(PRICES),
    "covariance": [[0.04], [0.024, 0.0324], [0.001, 0.0009, 0.0025]],
    "prices": PRICES,
    "holdings": HOLDINGS,
    "cash": 1000,
    "target": {"weights": MODEL},
}
LEVERED = {"weights": MODEL, "constraints": {"total_weight": 2}}
UNLISTED = {"holdings": HOLDINGS | {"Unlisted": 10}}
UNLISTED_SHORT = {"holdings": HOLDINGS | {"Unlisted": -10}}

# What is changed (None leaves a field out), the start of the pointer, and patterns that the text must hold.
BAD = {
    "no cash": ({"cash": None}, "/cash", ["required"]),
    "no target": ({"target": None}, "/target", ["required"]),
    "capital": ({"capital": 1e5}, "/capital", ["cash"]),
    "current weights": ({"current_weights": MODEL}, "/current_weights", ["holdings"]),
    "nothing left": ({"cash_flow": -60_000}, "/cash", ["positive"]),
    "held with no price": ({"prices": {"Bank": 200, "Miner": 80}}, "/prices", ["Utility", "price"]),
    "wanted with no price": ({"prices": {"Bank": 200, "Miner": 80}, "holdings": None}, "/prices", ["Utility", "price"]),
    "held with a null price": ({"prices": PRICES | {"Miner": None}}, "/prices", ["Miner", "null"]),
    "price of 0": ({"prices": PRICES | {"Miner": 0}}, "/prices", ["Miner", "positive|above"]),
    "negative price": ({"prices": PRICES | {"Miner": -80}}, "/prices", ["Miner", "positive|above|negative|0"]),
    "unknown holding": (UNLISTED, "/holdings", ["Unlisted", "other_holdings", "to the risk model"]),
    "restrictions beside an algorithm that takes no bounds": (
        {"no_sell": ["Bank"], "target": {"method": "risk-budget", "algorithm": "fixed_point"}},
        "/target/algorithm",
        ["Bank", "no_sell"],
    ),
    "holding outside the universe": (
        {"universe": ["Bank", "Miner"], "target": {"method": "rbmv"}},
        "/holdings",
        ["Utility", "other_holdings"],
    ),
    "holding left out of the model": (
        {"target": {"weights": {"Bank": 0.5, "Miner": 0.5}}},
        "/holdings",
        ["Utility", "other_holdings"],
    ),
    "sold with no price": (UNLISTED | {"other_holdings": "sell"}, "/prices", ["Unlisted", "price"]),
    "kept short": (
        UNLISTED_SHORT | {"other_holdings": "keep"},
        "/",
        ["Unlisted", "short", "exclude", "to the risk model"],
    ),
    "unknown choice": ({"other_holdings": "ignore"}, "/other_holdings", ["sell", "keep"]),
    "misspelt universe": ({"universe": ["Bank", "Miner", "Utilty"]}, "/universe", ["Utilty", "Utility"]),
    "empty universe": ({"universe": []}, "/universe", ["at least|empty"]),
    "misspelt exclusion": ({"exclude": ["Minner"]}, "/exclude", ["Minner", "Miner"]),
    "misspelt no_buy": ({"no_buy": ["Minner"]}, "/no_buy", ["Minner", "Miner"]),
    "misspelt no_sell": ({"no_sell": ["Minner"]}, "/no_sell", ["Minner", "Miner"]),
    "misspelt trade cap": ({"max_trade_value": {"Minner": 10}}, "/max_trade_value", ["Minner", "Miner"]),
    "negative trade cap": ({"max_trade_value": {"Miner": -10}}, "/max_trade_value", ["Miner", "negative|0"]),
    "lot of 0": ({"lot_sizes": {"Miner": 0}}, "/lot_sizes", ["Miner", "positive|above|greater"]),
    "fee in percent": ({"fees": {"Miner": 5}}, "/fees", ["Miner", "fraction|below 1"]),
    "negative least fee": ({"min_fee": -1}, "/min_fee", ["negative|0"]),
    "empty band": ({"band": {}}, "/band", ["weights", "risk_shares"]),
    "negative band": ({"band": {"weights": -0.1}}, "/band/weights", ["negative|0"]),
    "empty target": ({"target": {}}, "/target", ["method", "weights"]),
    "method beside weights": ({"target": {"method": "rbmv", "weights": MODEL}}, "/target", ["method", "weights"]),
    "misspelt method": ({"target": {"method": "risk-budgets"}}, "/target/method", ["risk-budget'"]),
    "not an allocation": ({"target": {"method": "orders"}}, "/target/method", ["rbmv"]),
    "misspelt field": ({"target": {"method": "rbmv", "budget": [1, 1, 1]}}, "/target/budget", ["budgets"]),
    "unknown field": ({"target": {"method": "rbmv", "colour": 1}}, "/target/colour", ["It takes budgets"]),
    "constraint in the target": (
        {"target": {"weights": MODEL, "max_turnover": 0.1}},
        "/target/max_turnover",
        ["target.constraints"],
    ),
    "market field in the target": (
        {"target": {"method": "rbmv", "current_weights": MODEL}},
        "/target/current_weights",
        ["Remove"],
    ),
    "misspelt model": ({"target": {"weights": MODEL | {"Minner": 0}}}, "/target/weights", ["Minner", "Miner"]),
    "model that borrows": ({"target": {"weights": MODEL | {"Bank": 0.9}}}, "/target/weights", ["total_weight"]),
    "cash buffer beside borrowing": ({"min_cash": 100, "target": LEVERED}, "/min_cash", ["negative"]),
    "misspelt bound": (
        {"target": {"method": "rbmv", "constraints": {"max_weights": {"Minner": 0.4}}}},
        "/target/constraints/max_weights",
        ["Minner", "Miner"],
    ),
    "no benchmark": (
        {"target": {"weights": MODEL, "constraints": {"max_tracking_error": 0.02}}},
        "/",
        ["benchmark_weights"],
    ),
}


def test_the_undamaged_request_is_answered():
    assert answer(GOOD)["outcome"] == "trade"


@pytest.mark.parametrize(("change", "pointer", "patterns"), BAD.values(), ids=BAD)
def test_bad_input_is_named(change, pointer, patterns):
    with pytest.raises(InvalidInput) as refusal:
        answer({name: value for name, value in (GOOD | change).items() if value is not None})
    fault = refusal.value.errors[0]
    assert fault.pointer.startswith(pointer), fault
    for pattern in patterns:
        assert re.search(pattern, f"{fault.pointer} {fault.detail}"), fault


NO_SALES = {"allow_sells": False}
CAUTIOUS = {"method": "mean-variance", "expected_returns": [0.08, 0.07, 0.03]}
# What is changed, the pointer, and a pattern that the text must hold.
CONFLICTS = {
    "a debt": (NO_SALES | {"cash": -100}, "/cash", r"short by 100\.00.*allow_sells, or add cash"),
    "a withdrawal": (NO_SALES | {"cash_flow": -1300, "min_cash": 0}, "/cash_flow", r"300\.00.*withdraw less\.$"),
    "a reserve": ({"max_trade_value": 400, "min_cash": 2500}, "/min_cash", r"300\.00.*max_trade_value, or lower"),
    "a reserve past the value": ({"min_cash": 60_000}, "/min_cash", "more than the account is worth"),
    "floors beside a reserve": (
        {"min_cash": 10_400, "target": {"weights": MODEL, "constraints": {"min_weights": 0.3}}},
        "/target/constraints/min_weights",
        r"min_cash that holds the total weight to 0\.8",
    ),
    "a cap on volatility": ({"target": CAUTIOUS | {"max_volatility": 0.01}}, "/target/max_volatility", "Raise max_vol"),
    "a rule's cap": (
        {"target": CAUTIOUS | {"target_rule": {"volatility_cap": 0.01}}},
        "/target/target_rule/volatility_cap",
        "Raise target_rule",
    ),
}


@pytest.mark.parametrize(("change", "pointer", "pattern"), CONFLICTS.values(), ids=CONFLICTS)
def test_a_conflict_points_at_a_field_that_was_sent(change, pointer, pattern):
    with pytest.raises(Infeasible, match=pattern) as refusal:
        answer(GOOD | change)
    assert refusal.value.errors[0].pointer == pointer


def test_a_conflict_names_the_restrictions_only_where_they_are_bounds():
    target = {"method": "min-variance", "constraints": {"groups": {"Risky": {"max": 0.2}}}}
    request = GOOD | {"groups": {"Risky": ["Bank", "Miner"]}, "target": target}
    with pytest.raises(Infeasible, match=r"restrictions count as .* for 'Bank': .*no_sell"):
        answer(request | {"no_sell": ["Bank"]})
    target["constraints"]["min_weights"] = {"Bank": 0.3}
    with pytest.raises(Infeasible) as refusal:
        answer(request)
    assert "restrictions" not in refusal.value.detail


def test_without_strict_a_refusal_does_not_blame_the_turnover():
    constraints = {"max_turnover": 0.01, "max_weights": {"Miner": 0.1}}
    target = {"method": "min-variance", "target_volatility": 0.01, "constraints": constraints}
    with pytest.raises(Infeasible) as refusal:
        answer(GOOD | {"target": target, "no_sell": ["Bank"], "strict": False})
    assert refusal.value.errors[0].pointer == "/target/target_volatility"
