"""The solvers alone, in one process. Ours include their own check of the answer."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import riskfolio
from skfolio.optimization import RiskBudgeting

from benchmarks.baseline import kernel
from benchmarks.common import HAVE_DATA, heading, interleaved, ms, near_singular, ratio, row, ten_factor
from benchmarks.requests import budgets_case, floors_case
from riskbudget.core.constraints import Constraints
from riskbudget.core.methods.min_risk_budget import Preferences, min_risk_budget
from riskbudget.core.methods.risk_budget import risk_budget
from riskbudget.core.risk_models import DenseRisk
from tests import real_data, references


def ours(covariance):
    return risk_budget(DenseRisk(covariance), np.full(len(covariance), 1 / len(covariance))).weights


def libraries(covariance):
    """Both start from returns, so they get n + 1 weekly ones with exactly this covariance. Riskfolio-Lib's
    estimation is left out of its time; skfolio's cannot be, and is a small part of it."""
    n = len(covariance)
    basis = np.linalg.qr(np.column_stack([np.ones(n + 1), np.random.default_rng(0).standard_normal((n + 1, n))]))[0]
    returns = pd.DataFrame(basis[:, 1:] @ np.linalg.cholesky(covariance * n / 52).T).add_prefix("S")
    portfolio = riskfolio.Portfolio(returns=returns)
    portfolio.assets_stats()
    return {
        "Riskfolio-Lib": lambda: portfolio.rp_optimization(model="Classic", rm="MV").to_numpy().ravel(),
        "skfolio": lambda: RiskBudgeting().fit(returns).weights_,
    }


def compare(name, error, mine, peers, rounds=7):
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        times, weights = interleaved([mine, *peers.values()], rounds)
    for at, peer in enumerate(peers, 1):
        row(name, ms(times[0]), error(weights[0]), peer, ms(times[at]), error(weights[at]), ratio(times[at] / times[0]))


def main():
    heading("The solver alone", "problem", "riskbudget", "its error", "peer", "time", "its error", "speed-up")
    matrices = {f"RB, {n:,} assets": ten_factor(n)[0] for n in (10, 50, 100, 200, 500, 1000, 2000)}
    matrices["RB, 500 near-singular"] = near_singular(500)
    if HAVE_DATA:
        prices = real_data.singular_prices()
        matrices["RB, Nikkei 225"] = real_data.or_library(5)[1]
        matrices["RB, 457 stocks, singular"] = np.cov((prices[1:] / prices[:-1]).T)
    for name, covariance in matrices.items():
        peers = {"C++ kernel": lambda c=covariance: kernel(c)}
        peers |= libraries(covariance) if name in ("RB, 200 assets", "RB, 500 assets") else {}
        compare(name, budgets_case(covariance)[2], lambda c=covariance: ours(c), peers)

    covariance, means = ten_factor(100)
    _, fields, error = floors_case(covariance, means)

    def floored():
        return min_risk_budget(
            DenseRisk(covariance), fields["min_budgets"], Preferences(means), Constraints.bounds(100)
        )

    peers = {"n-cone form": lambda: references.floors(**fields, literal=True, settings={})[0]}
    compare("Floors, 100 assets", error, lambda: floored().weights, peers, rounds=3)
