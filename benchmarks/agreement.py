"""The service against skfolio and scikit-learn on weekly stock returns. Fails if they disagree."""

import numpy as np
from skfolio import RiskMeasure
from skfolio.cluster import HierarchicalClustering, LinkageMethod
from skfolio.optimization import HierarchicalRiskParity, RiskBudgeting
from skfolio.seriation import HierarchicalSeriation
from sklearn.covariance import ledoit_wolf

from benchmarks.common import HAVE_DATA, Service, heading, row
from tests import real_data
from tests.references import TIGHT


def hrp(service):
    for market in ("NASDAQ100", "FTSE100"):
        returns = real_data.table(f"bruni/{market}_weekly_returns.csv")
        for linkage in ("ward", "single", "average", "complete"):
            ours = service.ok("hrp", history={"returns": returns}, linkage=linkage).weights
            tree = HierarchicalClustering(linkage_method=LinkageMethod(linkage))
            order = HierarchicalSeriation(hierarchical_clustering_estimator=tree)
            theirs = HierarchicalRiskParity(seriation_estimator=order).fit(returns).weights_
            row(f"HRP, {linkage} linkage, {market}", "skfolio", difference := float(np.abs(ours - theirs).max()))
            assert difference < 1e-12


def main():
    if not HAVE_DATA:
        print("\nSet MARKET_DATA to compare with skfolio.")
        return
    returns = real_data.table("bruni/NASDAQ100_weekly_returns.csv")
    budgets, history = np.random.default_rng(0).dirichlet(np.full(returns.shape[1], 5)), {"returns": returns}
    bounds, floor = {"min_weights": 0.004, "max_weights": 0.025}, 1.1 * returns.mean()
    cases = {
        "CVaR budgets": ("risk-budget", {"risk_measure": "cvar"}, {"risk_measure": RiskMeasure.CVAR}),
        "MAD budgets": ("risk-budget", {"risk_measure": "mad"}, {"risk_measure": RiskMeasure.MEAN_ABSOLUTE_DEVIATION}),
        "Bounded RBMV": ("rbmv", {"constraints": bounds}, bounds),
        "Bounded RBMV with a return floor": (
            "rbmv",
            {"constraints": bounds, "min_return": floor},
            bounds | {"min_return": floor},
        ),
    }
    heading("Agreement", "problem", "peer", "largest difference")
    with Service() as service:
        for name, (route, fields, options) in cases.items():
            ours = service.ok(route, history=history, budgets=budgets, **fields).weights
            theirs = RiskBudgeting(risk_budget=budgets, solver_params=TIGHT, **options).fit(returns).weights_
            row(name, "skfolio", difference := float(np.abs(ours - theirs).max()))
            assert difference < 2e-5
        hrp(service)
        shrunk = service.ok("estimates", history=history | {"estimator": "ledoit_wolf"}).covariance
    row("Ledoit-Wolf covariance", "scikit-learn", difference := float(np.abs(shrunk - ledoit_wolf(returns)[0]).max()))
    assert difference < 1e-15
