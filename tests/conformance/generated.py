"""What the tests of generated clients share: the generator, the manual's code, and the right answers.

Each language's program makes the calls that the `check_` functions describe, and prints lines of a label and its
values, separated by spaces. The market is the assets A, B and C, uncorrelated, with variances 0.04, 0.01 and 0.0025.
"""

import json
import re
import shlex
import shutil

import numpy as np
import pytest

from tests.harness import ROOT, run

DOCUMENT = "openapi/openapi-codegen.json"
# Of A and B, dated the 28th of January to July 2024.
RETURNS = np.array([[0.01, 0.02], [-0.02, 0.01], [0.03, -0.01], [0, 0.02], [0.01, -0.03], [0.02, 0.01], [0.01, 0]])


def require(program, remedy):
    """A missing tool fails the run, where a skip would pass for success."""
    assert shutil.which(program), f"{program} is needed: {remedy}"


def documented(language):
    """The blocks of code in this language in the manual."""
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs/clients.md").read_text(), re.DOTALL | re.MULTILINE)


def generate(generator, folder):
    """Run the manual's own command for this generator, such as java, with `folder` as its output."""
    require("java", "apt-get install default-jdk-headless")
    lines = "".join(documented("console")).replace("\\\n", " ").splitlines()
    [command] = [shlex.split(line) for line in lines if f" -g {generator} " in line]
    assert DOCUMENT in command
    command[command.index("-o") + 1] = str(folder)
    run(*command)


def printed(output):
    """A program's lines, by their labels."""
    return {label: values for label, *values in map(str.split, output.strip().splitlines())}


def numbers(values):
    return np.array(values, dtype=float)


def check_allocation(lines):
    """`allocation`: the weights of risk-budget with budgets C 1, B 4 and A 16, which are as √budget / volatility.

    `capped`: those of min-variance with max_weights_for_all 0.5. A and B share the rest as 1 / variance.
    """
    assert numbers(lines["allocation"]) == pytest.approx([1 / 3, 1 / 3, 1 / 3], abs=1e-8)
    assert numbers(lines["capped"]) == pytest.approx([0.1, 0.4, 0.5], abs=1e-7)


def check_rebalance(lines):
    """On the model synthetic: 500 STOCKS and 50,000 in cash, every price 100, fees_for_all 0.001, to risk-budget.

    `target`: the target's weights. `holdings` and `cash`: the reply's. `orders`: each as ASSET:side:quantity.
    """
    model = json.loads((ROOT / "examples/models/synthetic.json").read_text())
    factors = model["factor_model"]
    loadings = np.array(factors["loadings"])
    covariance = loadings @ factors["factor_covariance"] @ loadings.T + np.diag(factors["specific_variances"])
    target = numbers(lines["target"])
    contributions = target * (covariance @ target)
    assert contributions / contributions.sum() == pytest.approx(np.full(6, 1 / 6), abs=1e-7)
    assert target.sum() == pytest.approx(1, abs=0.002)

    holdings = numbers(lines["holdings"])
    assert holdings == pytest.approx(1000 * target, abs=2)
    trades = holdings - [500, 0, 0, 0, 0, 0]
    orders = [order.split(":") for order in lines["orders"]]
    signed = {asset: {"buy": 1, "sell": -1}[side.lower()] * abs(float(quantity)) for asset, side, quantity in orders}
    assert signed == dict(zip(model["assets"], trades, strict=True))
    cash = 50_000 - 100 * trades.sum() - 0.001 * 100 * np.abs(trades).sum()
    assert cash >= 0
    assert numbers(lines["cash"]) == pytest.approx([cash], abs=0.01)


def check_batch(lines):
    """On the shared market, with defaults of min-variance and max_weights_for_all 0.5.

    Each line is a job's id, its status, and its weights or code. The job `default` gives nothing of its own,
    `named` has max_weights of 0.25 for C, and `impossible` has max_weights_for_all 0.2.
    """
    assert numbers(lines["default"]) == pytest.approx([200, 0.1, 0.4, 0.5], abs=1e-7)
    assert numbers(lines["named"]) == pytest.approx([200, 0.15, 0.6, 0.25], abs=1e-7)
    assert lines["impossible"] == ["422", "infeasible"]


def check_backtest(lines):
    """Of RETURNS with auto_periods_per_year, a window of 3, rebalance_calendar quarter, and inverse-volatility.

    `backtest`: the strategy's returns. `volatility`: that of its statistics.
    """
    returns = []
    for period in range(3, len(RETURNS)):
        if period % 3 == 0:
            held = 1 / RETURNS[period - 3 : period].std(axis=0)
        returns.append(held @ RETURNS[period] / held.sum())
        held = held * (1 + RETURNS[period])
    assert numbers(lines["backtest"]) == pytest.approx(returns, abs=1e-10)
    assert numbers(lines["volatility"]) == pytest.approx([np.std(returns, ddof=1) * np.sqrt(12)])


def check_refusal(lines):
    """`refusal`: the status and code for min-variance with max_weights_for_all 0.2."""
    assert lines["refusal"] == ["422", "infeasible"]


def check_upload(lines):
    """`upload`: the first row of the covariance of examples/prices.csv, as prices with auto_periods_per_year."""
    prices = np.genfromtxt(ROOT / "examples/prices.csv", delimiter=",", skip_header=1)[:, 1:]
    assert numbers(lines["upload"]) == pytest.approx(52 * np.cov((prices[1:] / prices[:-1] - 1).T)[0])


CHECKS = [check_allocation, check_rebalance, check_batch, check_backtest, check_refusal, check_upload]
