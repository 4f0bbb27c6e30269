"""A benchmark that is not whole is warned of once, on every route that takes one."""

import pytest

from riskbudget.client import Client

RETURNS = [[0.01, 0.02, -0.01], [-0.02, 0.01, 0.0], [0.0, -0.01, 0.02], [0.02, 0.0, 0.01], [-0.01, 0.015, -0.02]] * 2
MARKET = {"assets": ["A", "B", "C"], "history": {"returns": RETURNS}}
ACCOUNT = {"cash": 1000, "prices": [1, 2, 3], "target": {"method": "equal-weight"}}


@pytest.mark.parametrize(("weights", "count"), [([0.5, 0.3, 0.19], 0), ([50, 30, 20], 1), ({"A": 0.3, "B": 0.1}, 1)])
def test_each_reply_warns_once(api, weights, count):
    market = MARKET | {"benchmark_weights": weights}
    strategies = [{"name": name, "method": name} for name in ("equal-weight", "hrp")]
    with Client(api.url) as client:
        replies = [
            client.allocate("equal-weight", **market, expected_returns=[0.1, 0.2, 0.3]),
            client.decompose(**market, weights=[0.2, 0.3, 0.5]),
            client.rebalance(**market, **ACCOUNT),
            client.backtest(**market, window=6, strategies=strategies),
        ]
    for reply in replies:
        assert [each.code for each in reply.warnings].count("benchmark_sum") == count
