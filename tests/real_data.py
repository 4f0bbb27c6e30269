"""Public market data, read from the folder that MARKET_DATA names. docs/accuracy.md gives its layout."""

import os
from pathlib import Path

import numpy as np


def located(name):
    path = Path(os.environ.get("MARKET_DATA", "data")) / name
    if not path.exists():
        import pytest  # The benchmarks share this module, and look before they call.

        pytest.skip(f"set MARKET_DATA to a folder that holds {name}")
    return path


def or_library(number):
    """Means and covariance of one of OR-Library's five portfolio problems."""
    values = np.array(located(f"orlib/port{number}.txt").read_text().split(), dtype=float)
    n = int(values[0])
    means, deviations = values[1 : 1 + 2 * n].reshape(n, 2).T
    correlation = np.eye(n)
    for i, j, value in values[1 + 2 * n :].reshape(-1, 3):
        correlation[int(i) - 1, int(j) - 1] = correlation[int(j) - 1, int(i) - 1] = value
    return means.copy(), correlation * np.outer(deviations, deviations)


def table(name):
    """The numbers of a CSV file with a header and a column of row labels."""
    return np.genfromtxt(located(name), delimiter=",", skip_header=1)[:, 1:].copy()


def singular_prices():
    """291 weekly prices of 457 stocks."""
    return table("orlib/indtrack6_weekly_prices.csv")[:, 1:].copy()
