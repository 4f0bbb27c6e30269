"""The whole request over loopback, as plain JSON with every check on, against the baseline."""

import subprocess
import sys
from contextlib import contextmanager

import httpx
import matplotlib.pyplot as plt
import numpy as np

from benchmarks.common import (
    HAVE_DATA,
    Service,
    heading,
    ms,
    near_singular,
    race,
    ratio,
    row,
    ten_factor,
    weights_in,
)
from tests import markets, real_data
from tests.harness import ROOT, eventually, free_port
from tests.references import shares, volatility


def budgets_case(covariance, _=None):
    def error(weights):
        return float(np.abs(shares(covariance, weights) * len(weights) - 1).max())

    return "risk-budget", {"covariance": covariance}, error


def rbmv_case(covariance, means):
    n = len(means)
    targets = markets.binding_targets(covariance, means, markets.parity(covariance, np.full(n, 1 / n)))

    def error(weights):
        """Both targets bind, and the shares must be the budgets plus a mix of the two targets' pulls."""
        pulls = np.column_stack([weights * (means - targets["min_return"]), weights - 1 / n])
        gap = shares(covariance, weights) - 1 / n
        left = gap - pulls @ np.linalg.lstsq(pulls, gap)[0]
        off = means @ weights / targets["min_return"], volatility(covariance, weights) / targets["max_volatility"]
        return float(max(n * np.abs(left).max(), *np.abs(np.array(off) - 1)))

    return "rbmv", {"covariance": covariance, "expected_returns": means, **targets}, error


def floors_case(covariance, means):
    floors = np.full(len(means), 0.5 / len(means))

    def error(weights):
        """How far the lowest share is from its floor, which binds."""
        return float(abs((shares(covariance, weights) / floors).min() - 1))

    return "min-risk-budget", {"covariance": covariance, "expected_returns": means, "min_budgets": floors}, error


KINDS = (("RB", budgets_case, 50), ("RBMV", rbmv_case, 100), ("Floors", floors_case, 100))


def large_cases():
    for name, case, smaller in KINDS:
        for n in (smaller, 500):
            yield f"{name}, {n} assets", case(*ten_factor(n))


def cases():
    yield from large_cases()
    yield "RB, 5 assets", budgets_case(*ten_factor(5))
    yield "RB, 500 near-singular", budgets_case(near_singular(500))
    for name, case, _ in KINDS * HAVE_DATA:
        yield f"{name}, Nikkei 225", case(*real_data.or_library(5)[::-1])


@contextmanager
def baseline(module="baseline"):
    """Serves that module's app, and gives its port."""
    port = free_port()
    options = ["--port", str(port), "--log-level", "error", "--timeout-keep-alive", "600"]
    with subprocess.Popen([sys.executable, "-m", "uvicorn", f"benchmarks.{module}:app", *options]) as server:

        def is_up():
            try:
                return httpx.get(f"http://127.0.0.1:{port}/openapi.json", trust_env=False)
            except httpx.TransportError:
                return None

        try:
            eventually(is_up)
            yield port
        finally:
            server.terminate()


def main():
    heading("The whole request", "request", "riskbudget", "its error", "baseline", "its error", "speed-up")
    measured = {}
    with Service() as service, baseline() as port:
        for name, (route, fields, error) in cases():
            times, replies = race([service.port, port], route, fields)
            ours, theirs = (error(weights_in(reply)) for reply in replies)
            row(name, ms(times[0]), ours, ms(times[1]), theirs, ratio(times[1] / times[0]))
            measured[name] = times
    plot(dict(list(measured.items())[:6]))


def plot(measured):
    figure, axes = plt.subplots(figsize=(7.5, 3.2), layout="constrained")
    ours, theirs = 1e3 * np.array(list(measured.values())).T
    axes.hlines(list(measured), ours, theirs, color="#c9ced6", zorder=1)
    axes.scatter(ours, list(measured), color="#1f6feb", label="riskbudget")
    axes.scatter(theirs, list(measured), color="#6e7781", label="baseline")
    for at, (fast, slow) in enumerate(zip(ours, theirs, strict=True)):
        axes.annotate(ratio(slow / fast), (slow, at), xytext=(8, -3), textcoords="offset points")
    axes.set(xscale="log", xlabel="milliseconds a request (median)", xlim=(ours.min() / 2, theirs.max() * 3))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right")
    figure.savefig(ROOT / "docs/images/performance.png", dpi=120)
