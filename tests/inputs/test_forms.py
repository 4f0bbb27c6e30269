"""One market, however it is spelled or ordered, is one market."""

import base64
import gzip
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskbudget.core.covariance import check_covariance
from riskbudget.operations.dispatch import Handler
from tests import markets
from tests.harness import codes, encode

NAMES = ["shape", "data", "A/B", "Ünï", "[x]", "7203"]
FACTORS = ["market", "value", "size"]
MODEL = markets.factor_model(np.random.default_rng(1), 6, 3)
COVARIANCE = MODEL["loadings"] @ MODEL["factor_covariance"] @ MODEL["loadings"].T + np.diag(MODEL["specific_variances"])
DEVIATIONS = np.sqrt(np.diag(COVARIANCE))
MEANS = dict(zip(NAMES, [0.03, 0.09, 0.05, 0.07, 0.04, 0.06], strict=True))


def shuffled(matrix, rows, columns, seed=0):
    frame = pd.DataFrame(matrix, index=rows, columns=columns)
    return frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed + 1)


def packed(matrix):
    return {"shape": list(matrix.shape), "base64": base64.b64encode(matrix.astype("<f8").tobytes()).decode()}


def by_name(values):
    return dict(reversed(list(zip(NAMES, values, strict=True))))


def exact_history():
    draws = np.random.default_rng(2).standard_normal((40, 6))
    draws -= draws.mean(axis=0)
    white = draws @ np.linalg.inv(np.linalg.cholesky(np.cov(draws.T))).T
    return white @ np.linalg.cholesky(COVARIANCE / 52).T


DATES = [str(day.date()) for day in pd.date_range("2023-12-01", periods=41, freq="W")]
PRICES = 100 * np.cumprod(np.vstack([np.ones(6), 1 + exact_history()]), axis=0)
FORMS = {
    "triangle": {"covariance": [row[: at + 1].tolist() for at, row in enumerate(COVARIANCE)]},
    "base64": {"covariance": packed(COVARIANCE)},
    "split": {"covariance": shuffled(COVARIANCE, NAMES, NAMES).to_dict("split")},
    "columns": {"covariance": shuffled(COVARIANCE, NAMES, NAMES).to_dict()},
    "correlation": {
        "volatilities": by_name(DEVIATIONS),
        "correlation": shuffled(COVARIANCE / np.outer(DEVIATIONS, DEVIATIONS), NAMES, NAMES).to_dict(),
    },
    "factors": {"factor_model": MODEL},
    "labelled factors": {
        "factor_model": {
            "loadings": shuffled(MODEL["loadings"], NAMES, FACTORS).to_dict("split"),
            "factor_covariance": shuffled(MODEL["factor_covariance"], FACTORS, FACTORS, 5).to_dict(),
            "specific_variances": by_name(MODEL["specific_variances"]),
        }
    },
    "returns": {"history": {"returns": packed(exact_history()), "periods_per_year": 52}},
    "newest first": {"history": {"prices": PRICES[::-1], "dates": DATES[::-1], "periods_per_year": 52}},
    "price frame": {"history": {"prices": shuffled(PRICES, DATES, NAMES).to_dict(), "periods_per_year": 52}},
}
FIELDS = {
    "risk-budget": {"budgets": by_name([1, 2, 3, 4, 5, 6])},
    "rbmv": {"min_return": 0.07, "constraints": {"max_weights": {"data": 0.35}}},
    "min-risk-budget": {"min_budgets": {"shape": 0.1, "7203": 0.2}},
    "max-diversification": {},
    "risk-budget-fit": {"constraints": {"max_weights": 0.18}},
}


@pytest.mark.parametrize("route", FIELDS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_weights(api, route, form):
    fields = {"assets": NAMES, "expected_returns": MEANS, **FIELDS[route]}
    expected = api.ok(route, covariance=COVARIANCE, **fields).weights
    assert_allclose(api.ok(route, **FORMS[form], **fields).weights, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("form", ["split", "columns", "correlation", "labelled factors", "price frame"])
def test_labels_supply_the_assets(api, form):
    expected = api.ok("risk-budget", assets=NAMES, covariance=COVARIANCE, **FIELDS["risk-budget"])
    reply = api.ok("risk-budget", **FORMS[form], **FIELDS["risk-budget"])
    assert reply.assets != NAMES
    assert dict(zip(reply.assets, reply.weights, strict=True)) == pytest.approx(by_name(expected.weights))


@pytest.mark.parametrize("orient", ["split", "columns"])
@pytest.mark.parametrize(
    "index", [pd.to_datetime(DATES), pd.to_datetime(DATES).as_unit("ms").astype(int)], ids=["iso", "epoch"]
)
def test_what_pandas_itself_writes(api, orient, index):
    text = shuffled(PRICES, index, NAMES).to_json(orient=orient, date_format="iso", double_precision=15)
    reply = api.ok("estimates", assets=NAMES, history={"prices": json.loads(text), "periods_per_year": 52})
    assert_allclose(reply.covariance, COVARIANCE, rtol=1e-9)
    assert codes(reply) == ["rows_sorted"]


def test_gzip(api):
    body = encode({"covariance": COVARIANCE})
    in_two_members = gzip.compress(body[:50]) + gzip.compress(body[50:] + b" " * 10_000_000)
    reply = api.post("risk-budget", in_two_members, {"Content-Encoding": "gzip"}).json()
    assert reply["weights"] == api.ok("risk-budget", covariance=COVARIANCE)["weights"]


def test_risk_by_factor(api):
    weights = np.linspace(-0.1, 0.4, 6)
    risk = api.ok("risk/decomposition", assets=NAMES, **FORMS["labelled factors"], weights=weights).risk
    exposures, variance = weights @ MODEL["loadings"], weights @ COVARIANCE @ weights
    expected = exposures * (MODEL["factor_covariance"] @ exposures) / variance
    assert risk.factors == pytest.approx(dict(zip(FACTORS, expected, strict=True)))
    assert risk.specific == pytest.approx(weights**2 @ MODEL["specific_variances"] / variance)


@pytest.mark.parametrize("route", ["risk/decomposition", "risk-budget", "rbmv", "min-risk-budget"])
def test_ten_thousand_assets_never_make_a_square_matrix(rng, route):
    n, model, handler = 10_000, markets.factor_model(rng, 10_000, 50), Handler({})
    fields = {
        "risk/decomposition": {"weights": np.full(n, 1 / n)},
        "risk-budget": {},
        "rbmv": {"min_return": 0.08, "constraints": {"max_weights": 5 / n}},
        "min-risk-budget": {"min_budgets": 0.5 / n, "constraints": {"max_weights": 0.01}},
    }[route]
    body = encode({"factor_model": model, "expected_returns": rng.normal(0.06, 0.03, n), **fields})
    tracemalloc.start()
    header, reply = handler.handle({"route": route if "/" in route else f"allocations/{route}"}, body, print)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (header["status"], header["fallbacks"], json.loads(reply)["warnings"]) == (200, 0, [])
    assert peak < 8 * n * n / 5


def test_repair_keeps_the_variances_and_touches_only_what_is_indefinite(api):
    broken = markets.from_correlation([0.1, 0.2, 3], [0.9, -0.9, 0.9])
    reply = api.ok("estimates", covariance=broken, repair="nearest")
    assert np.diag(reply.covariance).tolist() == np.diag(broken).tolist()
    assert np.linalg.eigvalsh(reply.covariance).min() > -1e-14
    assert "covariance_repaired" in codes(reply)
    sound = api.ok("estimates", covariance=COVARIANCE, repair="nearest")
    assert_allclose(sound.covariance, COVARIANCE, rtol=1e-15)
    assert not sound.warnings


@pytest.mark.parametrize("kind", ["factor", "wishart", "negative", "wide_volatilities"])
def test_the_condition_number_is_a_fair_estimate(rng, kind):
    covariance = markets.covariance(rng, 60, kind)
    exact = np.linalg.cond(covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance))))
    assert exact / 4 < check_covariance(covariance).condition_number <= exact * 1.001
