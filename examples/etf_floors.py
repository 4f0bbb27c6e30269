"""Bhardwaj, Hanawal and Parthasarathy's two ETF studies, on weekly median prices and on Friday closes.

The paper trades at each week's median price, which is known only once the week is over. A close can be traded.
Each week's forecast is the last week's return, the covariance uses all weeks so far, and nothing is annualised.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.dates import YearLocator
from study import arguments, table

from riskbudget.client import Client

FIRST_WINDOW = 52
# The risk floors and the benchmark of the paper's sections 4.1 and 4.2.
STUDIES = [
    ({"SPY": 0.4, "AGG": 0.1}, {"name": "Equal weights", "method": "equal-weight"}),
    ({"SPY": 0.35, "AGG": 0.05, "SPXL": 0.35, "GLD": 0.05}, {"name": "Risk parity", "method": "risk-budget"}),
]


def backtest(client, prices, floors, benchmark):
    mrb = {"method": "min-risk-budget", "forecast": "last", "min_budgets": floors}
    strategies = [
        benchmark,
        {"name": "MRB", **mrb},
        {"name": "MRBA", **mrb, "abstain": True},
        {"name": "MRBAL", **mrb, "abstain": True, "leverage": {}},
    ]
    history = {"prices": prices, "periods_per_year": 1}
    return client.backtest(history=history, window=FIRST_WINDOW, expanding=True, strategies=strategies).strategies


def figures(result):
    returns = pd.Series(result.returns)
    return [
        f"{result.growth[-1]:.2f}",
        f"{returns.mean() / returns.std() * np.sqrt(52):.2f}",
        ", ".join(f"{each.depth:.3f}" for each in result.drawdowns),
        str(len(result.failures)),
    ]


parser = arguments(__doc__, file=False)
parser.add_argument("file", help="CSV of adjusted daily closes: a date, then SPY, AGG, GLD and SPXL")
options = parser.parse_args()
daily = pd.read_csv(options.file, index_col=0, parse_dates=True)

rows, autocorrelations = [], {}
figure, panels = plt.subplots(2, 2, figsize=(8, 5.5), sharey="row", layout="constrained")
with Client(options.url) as client:
    for (floors, benchmark), pair in zip(STUDIES, panels, strict=True):
        weeks = daily[list(floors)].dropna().resample("W-FRI")
        for (kind, prices), axes in zip({"medians": weeks.median(), "closes": weeks.last()}.items(), pair, strict=True):
            autocorrelations[f"{len(floors)} ETFs, {kind}"] = prices.pct_change().apply(pd.Series.autocorr).mean()
            for result in backtest(client, prices, floors, benchmark):
                rows.append([str(len(floors)), kind, result.name, *figures(result)])
                axes.plot(prices.index[-len(result.growth) :], result.growth, linewidth=1, label=result.name)
            axes.set(title=f"{', '.join(floors)}: weekly {kind}", ylabel="growth of 1")
            axes.xaxis.set_major_locator(YearLocator(4))
        pair[0].legend()

table(["ETFs", "prices", "portfolio", "growth of 1", "Sharpe", "five worst drawdowns", "infeasible"], rows)
print("\nMean first-order autocorrelation of the weekly returns:")
for name, value in autocorrelations.items():
    print(f"{name}: {value:+.2f}")
figure.savefig(options.plot, dpi=110)
