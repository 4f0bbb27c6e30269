"""Bhardwaj, Hanawal and Parthasarathy's study: MRB, MRBA and MRBAL against equal and growth weights.

Each period's forecast is the last period's return, each floor is half the asset's share of the cumulative
growth, and the covariance uses all returns so far. Like the paper's, the figures that the optimiser sees
are per period, not annual.
"""

import matplotlib.pyplot as plt
import numpy as np
from study import arguments, read_history, shown, table

from riskbudget.client import Client

parser = arguments(__doc__)
parser.add_argument("--cost", type=float, default=0.0, help="for each unit of turnover, such as 0.001")
options = parser.parse_args()
year = options.periods_per_year

mrb = {"method": "min-risk-budget", "forecast": "last", "growth_floors": 0.5, "transaction_cost": options.cost}
strategies = [
    {"name": "Equal weights", "method": "equal-weight"},
    {"name": "Growth weights", "method": "equal-weight", "growth_budgets": True},
    {"name": "MRB", **mrb},
    {"name": "MRBA", **mrb, "abstain": True},
    {"name": "MRBAL", **mrb, "abstain": True, "leverage": {}},
]
with Client(options.url) as client:
    market = read_history(client, options)
    market["history"]["periods_per_year"] = 1
    schedule = {"window": 2 * year, "expanding": True, "trading_cost": options.cost}
    # One request each keeps every one well inside the service's deadline.
    results = [client.backtest(**market, **schedule, strategies=[each]).strategies[0] for each in strategies]

table(
    ["portfolio", "return", "volatility", "Sharpe", "turnover", "five worst drawdowns", "infeasible"],
    (
        [
            result.name,
            shown((1 + result.statistics.annual_return) ** year - 1, ".1%"),
            shown(result.statistics.volatility * year**0.5, ".1%"),
            shown(result.statistics.sharpe_ratio and result.statistics.sharpe_ratio * year**0.5),
            shown(result.statistics.turnover),
            ", ".join(f"{each.depth:.0%}" for each in result.drawdowns),
            str(len(result.failures)),
        ]
        for result in results
    ),
)

figure, axes = plt.subplots(figsize=(8, 3.2), layout="constrained")
for result in results:
    axes.plot(2 + np.arange(len(result.growth)) / year, result.growth, linewidth=1, label=result.name)
axes.set(xlabel="year of the sample", ylabel="growth of 1", yscale="log")
axes.yaxis.set_major_formatter("{x:g}")
axes.yaxis.set_minor_formatter("{x:g}")
axes.legend(ncols=2)
figure.savefig(options.plot, dpi=110)
