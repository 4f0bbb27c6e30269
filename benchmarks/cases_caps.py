"""Requests to `min-risk-budget` with caps on risk shares, on synthetic markets."""

import numpy as np

from benchmarks.common import ten_factor
from tests import markets


def asset_caps(n=500, multiple=2.0, seed=0):
    """No asset may carry more than `multiple` times an equal share of the risk."""
    covariance, means = ten_factor(n, seed)
    return {"covariance": covariance, "expected_returns": means, "max_budgets": multiple / n}


def whole_group_caps(groups=3, floor=0.0, seed=0, n=12):
    """Groups that cover the market, with equal caps that sum to 1. `floor` is a multiple of an equal share."""
    covariance, means = ten_factor(n, seed)
    members = {f"group {at}": part.tolist() for at, part in enumerate(np.array_split(np.arange(n), groups))}
    fields = {"groups": members, "group_max_budgets": dict.fromkeys(members, 1 / groups)}
    return {"covariance": covariance, "expected_returns": means, **fields} | (
        {"min_budgets": floor / n} if floor else {}
    )


def stalling_group_caps(seed=67):
    """Four such groups on a nearly singular market with a cap on each asset too, where a search can crawl."""
    rng = np.random.default_rng(seed)
    return whole_group_caps(4) | markets.market(rng, 12, "wishart") | {"max_budgets": 0.15}
