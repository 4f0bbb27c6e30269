"""Da Costa, Riva and Targino's five-asset example, and what a year's estimation error does to each method."""

import matplotlib.pyplot as plt
import numpy as np
from study import arguments, table

from riskbudget.client import Client

# Their slides print the first mean as 0.5, a slip for 0.05.
MEANS = np.array([0.05, 0.12, 0.09, 0.05, 0.15])
VOLATILITIES = np.array([0.10, 0.20, 0.15, 0.08, 0.13])
CORRELATION = [[1], [0.2, 1], [0.4, -0.2, 1], [0.25, 0.4, -0.1, 1], [0.5, 0.6, 0.3, 0.3, 1]]
CAP, DAYS = 0.1, 252

parser = arguments(__doc__, file=False)
parser.add_argument("file", nargs="?", help="returns to calibrate on instead, as CSV or xlsx")
parser.add_argument("--periods-per-year", type=int, default=52, help="of that file")
parser.add_argument("--max-volatility", type=float, default=CAP)
parser.add_argument("--years", type=int, default=500, help="how many years to simulate")
options = parser.parse_args()


def bodies(client, jobs, market=None):
    """None where a job has no answer, as when an estimate puts the cap out of reach."""
    return [result.body if result.status == 200 else None for result in client.batch(jobs, market).results]


def allocations(client, markets, cap):
    """Parity, mean-variance, and RBMV with a return target halfway between theirs."""
    parity = bodies(client, [{"method": "risk-budget", **market} for market in markets])
    best = bodies(client, [{"method": "mean-variance", "max_volatility": cap, **market} for market in markets])
    halfway = [
        {
            "method": "rbmv",
            "max_volatility": cap,
            "min_return": np.mean([e["summary"]["expected_return"] for e in ends]),
            **m,
        }
        for m, *ends in zip(markets, parity, best, strict=True)
        if all(ends)
    ]
    found = {"Risk parity": parity, "RBMV, halfway": bodies(client, halfway), "Mean-variance": best}
    return {name: [each["weights"] for each in replies if each] for name, replies in found.items()}


with Client(options.url) as client:
    if options.file:
        read = client.estimate(options.file, kind="returns", periods_per_year=options.periods_per_year)
    else:
        read = client.estimate(volatilities=VOLATILITIES, correlation=CORRELATION, expected_returns=MEANS)
    truth = {"covariance": read.covariance, "expected_returns": read.expected_returns}
    path = client.frontier("rbmv", **truth, max_volatility=options.max_volatility).points
    efficient = client.frontier("mean-variance", **truth, points=41).points

    rng = np.random.default_rng(0)
    years = rng.multivariate_normal(read.expected_returns / DAYS, read.covariance / DAYS, (options.years, DAYS))
    estimated = [{"history": {"returns": year, "periods_per_year": DAYS}} for year in years]
    judged = {}
    for name, portfolios in allocations(client, estimated, options.max_volatility).items():
        replies = bodies(client, [{"method": "risk/decomposition", "weights": w} for w in portfolios], truth)
        judged[name] = np.array(
            [[r["summary"][f] for f in ("volatility", "expected_return", "weight_gini")] for r in replies]
        )

exact = [point.summary for point in (path[0], path[len(path) // 2], path[-1])]
table(
    ["method", "true return", "true volatility", "true Gini", "return", "volatility", "Gini"],
    (
        [
            name,
            f"{true.expected_return:.1%}",
            f"{true.volatility:.1%}",
            f"{true.weight_gini:.2f}",
            *(
                f"{runs[:, at].mean():{style}} ± {runs[:, at].std():{style}}"
                for at, style in ((1, ".1%"), (0, ".1%"), (2, ".2f"))
            ),
        ]
        for true, (name, runs) in zip(exact, judged.items(), strict=True)
    ),
)

figure, (plane, ginis) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for points, style, label in ((efficient, "k:", "Mean-variance frontier"), (path, "k-", "RBMV path")):
    plane.plot(*np.array([[p.summary.volatility, p.summary.expected_return] for p in points]).T, style, label=label)
for name, runs in judged.items():
    plane.scatter(runs[:, 0], runs[:, 1], s=4, alpha=0.5)
    ginis.hist(runs[:, 2], np.linspace(0, 1, 51), alpha=0.6, label=name)
plane.set(xlabel="true volatility", ylabel="true expected return", title="Portfolios from one simulated year each")
ginis.set(xlabel="Gini of the weights", ylabel="years")
plane.legend()
ginis.legend()
figure.savefig(options.plot, dpi=110)
