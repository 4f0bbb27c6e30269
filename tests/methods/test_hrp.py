import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.cluster import hierarchy

from riskbudget.cli import main
from riskbudget.client import Client
from tests import markets
from tests.harness import ROOT, codes


def plain(covariance, linkage="ward"):
    scale = np.sqrt(np.diag(covariance))
    distances = np.sqrt((1 - (covariance / scale / scale[:, None])[np.triu_indices(len(scale), 1)]) / 2)
    tree = hierarchy.optimal_leaf_ordering(hierarchy.linkage(distances, linkage), distances)

    def variance(assets):
        weights = scale[assets] ** -2 / np.sum(scale[assets] ** -2)
        return weights @ covariance[np.ix_(assets, assets)] @ weights

    def split(assets, weight):
        if len(assets) == 1:
            return {assets[0]: weight}
        left, right = assets[: len(assets) // 2], assets[len(assets) // 2 :]
        share = 1 - variance(left) / (variance(left) + variance(right))
        return split(left, weight * share) | split(right, weight * (1 - share))

    return np.array([weight for _, weight in sorted(split(hierarchy.leaves_list(tree), 1.0).items())])


@pytest.mark.parametrize("linkage", ["ward", "single", "average", "complete"])
def test_it_equals_a_plain_recursion(api, rng, linkage):
    for n, kind in ((2, "factor"), (3, "wishart"), (7, "negative"), (20, "wide_volatilities"), (45, "singular")):
        covariance = markets.covariance(rng, n, kind)
        weights = api.ok("hrp", covariance=covariance, linkage=linkage).weights
        assert_allclose(weights, plain(covariance, linkage), atol=1e-12)


def test_small_and_degenerate_markets(api):
    assert api.ok("hrp", covariance=[[0.04]])["weights"] == [1]
    assert_allclose(api.ok("hrp", covariance=np.diag([1.0, 2, 4, 4, 1])).weights, np.array([4, 2, 1, 1, 4]) / 12)
    assert_allclose(api.ok("hrp", covariance=np.full((4, 4), 0.04)).weights, 0.25)
    assert_allclose(api.ok("hrp", covariance=[[0.04], [-0.02, 0.01]]).weights, [0.2, 0.8])


def test_refusals(api):
    assert "'Cash'" in api.refused("hrp", "invalid_input", assets=["A", "Cash"], covariance=[[1], [0, 0]]).detail
    capped = api.refused("hrp", "invalid_input", covariance=[[1]], constraints={"max_weights": 0.5})
    assert capped.pointers == ["/constraints/max_weights"]
    large = markets.factor_model(np.random.default_rng(0), 5001, 2)
    assert "hrp" in api.refused("hrp", "too_large", factor_model=large).detail


def test_the_size_changes_no_mix(api, rng):
    covariance = markets.covariance(rng, 6)
    mix = plain(covariance)
    assert_allclose(api.ok("hrp", covariance=covariance, constraints={"total_weight": 0.9}).weights, 0.9 * mix)
    levered = api.ok("hrp", covariance=covariance, target_volatility=0.3, constraints={"max_gross": 9})
    assert_allclose(levered.weights, 0.3 * mix / np.sqrt(mix @ covariance @ mix))
    assert codes(api.ok("hrp", covariance=covariance, target_volatility=5)) == ["leverage_limited"]


def test_batches_backtests_and_the_command(api, rng, capsys):
    returns = markets.history(rng, 40, 7)
    with Client(api.url) as client:
        batch = client.batch([{"method": "hrp", "linkage": "single"}], {"history": {"returns": returns}})
        test = client.backtest(history={"returns": returns}, window=38, strategies=[{"name": "x", "method": "hrp"}])
        history = client.estimate(ROOT / "examples/prices.csv", kind="prices")
    assert_allclose(batch.results[0].body["weights"], plain(np.cov(returns.T), "single"))
    assert_allclose(test.strategies[0].rebalances[1].weights, plain(np.cov(returns[1:39].T)))
    main(["allocate", str(ROOT / "examples/prices.csv"), "--method", "hrp", "--linkage", "average", "--format", "json"])
    assert_allclose(json.loads(capsys.readouterr().out)["weights"], plain(history.covariance, "average"))
