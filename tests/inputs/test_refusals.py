"""Bad input gets a 4xx that points at the fault."""

import gzip

import numpy as np
import pytest

from tests.harness import encode, problem

GOOD = {"assets": ["A", "B"], "covariance": [[0.04, 0.01], [0.01, 0.09]]}
HISTORY = {"covariance": None, "history": {"returns": [[0.01, 0.02], [0.03, -0.01], [-0.02, 0.0]]}}
FACTORS = {"loadings": [[1], [1]], "factor_covariance": [[0.02]], "specific_variances": [0.01, 0.01]}

FAULTS = [
    ({"covariance": [[0.04, 0.01], [0.01]]}, "/covariance/1", "needs 2"),
    ({"covariance": [[0.04, 0.01, 0.01], [0.09]]}, "/covariance/0", "needs 2"),
    ({"covariance": [[0.04, 0.01, 0], [0.01, 0.09, 0]]}, "/covariance", "square"),
    ({"covariance": [[0.04, [0.01]], [0.01, 0.09]]}, "/covariance/0/1", "an array"),
    ({"covariance": [[0.04, [0.01, 0.01]], [[], 0.09]]}, "/covariance/0/1", "an array"),
    ({"covariance": [[0.04, True], [0.01, 0.09]]}, "/covariance/0/1", "a boolean"),
    ({"covariance": [[0.04, 0.01], ["0.01", 0.09]]}, "/covariance/1/0", "a string"),
    ({"covariance": [[0.04, 0.01], [None, 0.09]]}, "/covariance/1/0", "null"),
    ({"covariance": [0.04, 0.09]}, "/covariance/0", "row of numbers"),
    ({"covariance": []}, "/covariance", "empty"),
    ({"covariance": [[1e300, 0], [0, 1]]}, "/covariance/0/0", "at most"),
    ({"covariance": [[0.04, 0.02], [0.01, 0.09]]}, "/covariance/0/1", "'A' and 'B'"),
    ({"covariance": [[1e-12, 2e-12], [2e-12, 1e-12]]}, "/covariance", "eigenvalue is -1,"),
    ({"covariance": [[0.04, 0], [0, -0.09]]}, "/covariance/1/1", "'B'"),
    ({"covariance": [[0.04, 0], [0, 0]]}, "/covariance", "'B' is zero"),
    ({"covariance": [[0.04, 0.01], [0.01, 0]]}, "/covariance/1/0", "covaries"),
    ({"covariance": {"B": {"B": -1, "A": 0}, "A": {"B": 0, "A": 1}}}, "/covariance/B/B", "'B'"),
    ({"covariance": {"A": {"A": 1, "C": 0}, "B": {"A": 0, "C": 1}}}, "/covariance", "no asset 'C'"),
    ({"covariance": {"A": {"A": 1, "B": 0}, "B": {"B": 1}}}, "/covariance/B", "no row 'A'"),
    ({"covariance": {"columns": ["A", "A"], "data": np.eye(2)}}, "/covariance/columns/1", "more than once"),
    ({"covariance": {"shape": [2, 2], "base64": "AAAA"}}, "/covariance/base64", "needs 32"),
    ({"covariance": {"shape": [2, 2], "base64": "#"}}, "/covariance/base64", "base64"),
    ({"covariance": {"shape": [1, 1], "base64": "AAAAAAAA+H8="}}, "/covariance/base64", "nan"),
    ({"covariance": None}, "/covariance", "no risk model"),
    ({"history": HISTORY["history"]}, "/history", "two risk models"),
    ({"covariance": None, "volatilities": [0.1, 0.2]}, "/correlation", "together"),
    ({"covariance": None, "volatilities": [0.1, -0.2], "correlation": np.eye(2)}, "/volatilities/1", "'B'"),
    ({"covariance": None, "volatilities": [0.1, 0.2], "correlation": 2 * np.eye(2)}, "/correlation/0/0", "itself"),
    (
        {"covariance": None, "factor_model": FACTORS | {"specific_variances": [0, -1]}},
        "/factor_model/specific_variances/1",
        "negative",
    ),
    ({"covariance": None, "factor_model": FACTORS | {"factors": ["x", "y"]}}, "/factor_model/loadings", "2 factors"),
    ({"assets": ["A", "A"]}, "/assets/1", "more than once"),
    ({"assets": ["A", "B", "C"]}, "/covariance", "3 assets"),
    ({"budgets": [1, 2, 3]}, "/budgets", "3 entries"),
    ({"budgets": [1, True]}, "/budgets/1", "a boolean"),
    ({"budgets": [[1, 2]]}, "/budgets/0", "an array"),
    ({"budgets": 0.5}, "/budgets", "an array in asset order"),
    ({"budgets": [1, -1]}, "/budgets/1", "'B' must not be negative"),
    ({"budgets": [0, 0]}, "/budgets", "positive"),
    ({"budgets": {"A": 1}}, "/budgets", "leaves out 'B'"),
    ({"budgets": {"A": 1, "b": 1}}, "/budgets/b", "Did you mean 'B'?"),
    ({"assets": None, "budgets": {"0": 1, "1": 1}}, "/budgets/0", "send assets"),
    ({"budget": [1, 1]}, "/budget", "Did you mean 'budgets'?"),
    ({"constraints": {"max_weight": 1}}, "/constraints/max_weight", "Did you mean 'max_weights'?"),
    ({"constraints": {"linear": [{"coefficients": [1, 1], "mx": 1}]}}, "/constraints/linear/0/mx", "'max'?"),
    ({"constraints": {"linear": [{"coefficients": [1, 1]}]}}, "/constraints/linear/0", "no effect"),
    ({"constraints": {"min_weights": -0.1}}, "/constraints/min_weights", "long-only"),
    ({"constraints": {"max_weights": True}}, "/constraints/max_weights", "a boolean"),
    ({"constraints": {"groups": {"x": {"max": 1}}}}, "/constraints/groups/x", "no group"),
    ({"groups": {"x": ["A", 2]}}, "/groups/x/1", "outside"),
    ({"groups": {"x": ["A", 0]}}, "/groups/x", "twice"),
    ({"assets": ["1", "2"], "groups": {"x": [1]}}, "/groups/x/0", "also the name"),
    ({"groups": {"x": [True]}}, "/groups/x/0", "a boolean"),
    ({"groups": {"x": ["A"]}, "group_budgets": {"x": 1}}, "/group_budgets", "'B'"),
    ({"groups": {"x": ["A"], "y": [0, 1]}, "group_budgets": {"x": 1, "y": 1}}, "/group_budgets/y", "two"),
    ({"capital": True}, "/capital", "number"),
    ({"capital": 0}, "/capital", "positive"),
    ({"signs": [1, 0]}, "/signs/1", "+1 or -1"),
    ({"signs": "search", "constraints": {"max_weights": 1}}, "/signs", "constraints"),
    ({"confidence": 0.9}, "/confidence", "no effect"),
    ({"contraction": 0.9}, "/contraction", "fixed_point"),
    ({"risk_free_rate": 0.01}, "/expected_returns", "Sharpe"),
    ({"risk_measure": "cvar"}, "/risk_measure", "history"),
    (HISTORY | {"risk_measure": "mad", "algorithm": "socp"}, "/algorithm", "only volatility"),
    (HISTORY | {"history": HISTORY["history"] | {"half_life": 5}}, "/history/half_life", "ewma"),
    (HISTORY | {"history": {"returns": [[0.01, 0.02]]}}, "/history/returns", "at least 2"),
    (HISTORY | {"history": HISTORY["history"] | {"dates": ["2024-01-01", "soon", "x"]}}, "/history/dates/1", "soon"),
]


@pytest.mark.parametrize(("fields", "pointer", "words"), FAULTS)
def test_a_fault_is_pointed_at(api, fields, pointer, words):
    refusal = api.refused("risk-budget", **GOOD | fields)
    assert refusal.pointers[0] == pointer
    assert words in refusal.detail


@pytest.mark.parametrize(
    ("route", "fields", "pointer"),
    [
        ("risk/decomposition", {}, "/weights"),
        ("rbmv", {"min_return": 0.1}, "/expected_returns"),
        ("rbmv", {"max_volatility": 0.1, "target_rule": {}}, "/target_rule"),
        ("min-risk-budget", {}, "/min_budgets"),
        ("min-risk-budget", {"min_budgets": 0.6}, "/min_budgets"),
        ("min-risk-budget", {"min_budgets": 0.1, "transaction_cost": 0.01}, "/transaction_cost"),
        ("min-risk-budget", {"min_budgets": 0.1, "abstain": True}, "/expected_returns"),
        ("mean-variance", {"min_return": 0.1, "max_volatility": 0.1}, "/min_return"),
        ("risk-budget-fit", {"return_weight": 1}, "/expected_returns"),
    ],
)
def test_an_option_that_could_not_take_effect(api, route, fields, pointer):
    assert api.refused(route, **GOOD, **fields).pointers == [pointer]


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        (b'{"covariance": [[1, NaN], [0, 1]]}', "/covariance/0/1"),
        (b'{"covariance": [[1, 0], [-Infinity, 1]]}', "/covariance/1/0"),
        (b'{"covariance": [[1, 0], [0, 1e999]]}', "/covariance/1/1"),
        (b'{"covariance": [[1]], "capital": NaN}', "/capital"),
        (b'{"covariance": [[1]], "covariance": [[2]]}', "/covariance"),
        (b'{"assets": ["A"], "covariance": [[1]], "budgets": {"A": 1, "A": 2}}', "/budgets/A"),
        (b"[]", ""),
    ],
)
def test_what_only_raw_json_can_get_wrong(api, body, pointer):
    assert problem(api.post("risk-budget", body), "invalid_input").pointers == [pointer]


@pytest.mark.parametrize(
    "body",
    [b"", b"{", b"\xff\xfe", b'{"assets": ["\\ud800"]}', b"[" * 40 + b"]" * 40, b'{"a":' * 100_000, b"[" * 5000 + b"1"],
    ids=range(7),
)
def test_malformed_bodies(api, body):
    problem(api.post("risk-budget", body), "malformed_body")


def test_damaged_gzip(api):
    for body in (b"plain", gzip.compress(encode(GOOD))[:-6]):
        problem(api.post("risk-budget", body, {"Content-Encoding": "gzip"}), "malformed_body")


def test_rounding_noise_is_not_asymmetry_and_cash_may_be_decomposed(api):
    api.ok("risk-budget", covariance=[[0.04, 0.01 + 1e-14], [0.01, 0.09]])
    reply = api.ok("risk/decomposition", covariance=[[0.04, 0], [0, 0]], weights=[0.5, 0.5])
    assert reply.risk["relative"] == [1, 0]


def test_no_refusal_echoes_the_data(api):
    response = api.post("risk-budget", {"covariance": np.full((200, 200), 0.123456), "budgets": [True] * 200, "x": 1})
    assert len(response.content) < 2000
    assert "0.123456" not in response.text
