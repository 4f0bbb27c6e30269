"""A seeded synthetic firm: one market, one price list, one mandate, and as many small accounts as are asked for."""

import numpy as np

from tests import markets

SECTORS = 10
ACCOUNT_ASSETS = 30


def market(n=500):
    """A model file's fields: the dense covariance of a ten-factor market, and its sectors."""
    loadings, factors, specific = markets.factor_model(np.random.default_rng(n), n, 10).values()
    covariance = loadings @ factors @ loadings.T + np.diag(specific)
    assets = [f"S{at:04}" for at in range(n)]
    return {
        "assets": assets,
        "covariance": (covariance + covariance.T) / 2,
        "groups": {f"Sector {sector}": assets[sector::SECTORS] for sector in range(SECTORS)},
    }


MARKET = market()
ASSETS = MARKET["assets"]
PRICES = dict(zip(ASSETS, np.random.default_rng(0).lognormal(4, 0.8, len(ASSETS)).round(2).tolist(), strict=True))
CONSTRAINTS = {
    "max_weights": 0.05,
    "groups": {sector: {"max": 0.25} for sector in MARKET["groups"]},
    "max_turnover": 0.2,
}
# What every account shares, as a batch's `defaults`.
DEFAULTS = {
    "method": "rebalance",
    "prices": PRICES,
    "target": {"method": "rbmv", "constraints": CONSTRAINTS},
    "fees": 0.0005,
    "min_fee": 1.0,
    "brief": True,
}


def account(seed):
    """A job's own fields: a drifted book in whole shares, a little cash, and four restrictions."""
    rng = np.random.default_rng(seed)
    universe = [ASSETS[at] for at in rng.choice(len(ASSETS), ACCOUNT_ASSETS, replace=False)]
    value = rng.uniform(1e5, 2e6)
    weights = 0.98 * rng.dirichlet(np.full(ACCOUNT_ASSETS, 16.0))
    shares = [round(weight * value / PRICES[name]) for name, weight in zip(universe, weights.tolist(), strict=True)]
    return {
        "id": seed,
        "universe": universe,
        "holdings": dict(zip(universe, shares, strict=True)),
        "cash": round(0.02 * value, 2),
        "no_sell": universe[:2],
        "no_buy": universe[2:3],
        "exclude": universe[3:4],
    }


def request(job):
    """A job with the defaults filled in, as `/v1/rebalance` and the replay take it, but for the market."""
    return {name: value for name, value in (DEFAULTS | job).items() if name not in ("id", "method")}
