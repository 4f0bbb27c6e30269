"""Da Costa, Riva and Targino's study: parity, two RBMV variants and mean-variance, formed every month from
two years of data, and each held for a year."""

import matplotlib.pyplot as plt
import numpy as np
from study import arguments, read_history, shown, table

from riskbudget.client import Client

STRATEGIES = [
    {"name": "Risk parity", "method": "risk-budget"},
    {"name": "RBMV, conservative", "method": "rbmv", "target_rule": {"return_cap": 0.1}},
    {"name": "RBMV, greedy", "method": "rbmv", "target_rule": {"return_cap": 0.2}},
    {"name": "Mean-variance", "method": "mean-variance", "target_rule": {}},
]

options = arguments(__doc__).parse_args()
year = options.periods_per_year
with Client(options.url) as client:
    schedule = {"window": 2 * year, "rebalance_every": max(1, year // 12), "hold_for": year}
    results = client.backtest(**read_history(client, options), **schedule, strategies=STRATEGIES).strategies

table(
    ["portfolio", "return", "volatility", "Sharpe", "weight Gini", "held", "infeasible"],
    (
        [
            result.name,
            shown(result.cohorts.annual_return, ".1%"),
            shown(result.cohorts.volatility, ".1%"),
            shown(result.cohorts.sharpe_ratio),
            shown(result.cohorts.weight_gini),
            str(result.cohorts.count),
            str(len(result.failures)),
        ]
        for result in results
    ),
)

figure, axes = plt.subplots(figsize=(8, 3.2), layout="constrained")
for result in results:
    formed = np.array([each.period for each in result.rebalances[: result.cohorts.count]])
    axes.plot(formed / year, 100 * result.cohorts.returns, ".-", markersize=3, linewidth=0.8, label=result.name)
axes.set(xlabel="year of the sample in which the portfolio was formed", ylabel="return over the next year, %")
axes.legend(ncols=2)
figure.savefig(options.plot, dpi=110)
