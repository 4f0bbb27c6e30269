"""Markets, interleaved timing, and tables."""

import http.client
import json
import os
import time
from functools import partial
from statistics import median

import numpy as np

from tests import harness, markets
from tests.harness import JSON, ROOT, encode, path_of

HAVE_DATA = "MARKET_DATA" in os.environ
# From the project's own environment: among the peers' packages, CVXPY would load every solver it finds.
COMMAND = [ROOT / ".venv/bin/riskbudget"]
Service = partial(harness.Service, command=COMMAND)


def ten_factor(n, seed=0):
    """Synthetic: the sample covariance of 2n periods of a ten-factor market, and expected returns."""
    rng = np.random.default_rng(seed)
    loadings, factors, specific = markets.factor_model(rng, n, 10).values()
    draws = rng.standard_normal((2 * n, 10)) @ np.linalg.cholesky(factors).T @ loadings.T
    draws += rng.standard_normal((2 * n, n)) * np.sqrt(specific)
    return np.cov(draws.T), rng.normal(0.07, 0.03, n)


def near_singular(n, seed=0):
    """Synthetic: a Wishart matrix from only n + 2 observations."""
    return markets.covariance(np.random.default_rng(seed), n, "wishart")


def interleaved(contenders, rounds=7, seconds=0.15):
    """Each contender's median time and last result. They take turns, so that drift touches all alike."""
    times, results = [[] for _ in contenders], [run() for run in contenders]
    for _ in range(rounds):
        for at, run in enumerate(contenders):
            turn_ends = time.perf_counter() + seconds
            while (started := time.perf_counter()) < turn_ends:
                results[at] = run()
                times[at].append(time.perf_counter() - started)
    return [median(each) for each in times], results


class Caller:
    """The thinnest keep-alive client, so that what is timed is the server."""

    def __init__(self, port):
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=300)

    def post(self, route, body):
        self.connection.request("POST", path_of(route), body, JSON)
        response = self.connection.getresponse()
        reply = response.read()
        assert response.status == 200, reply[:300]
        return reply


def plain_json(fields):
    """A body as Python's own `json` writes it."""
    return json.dumps(json.loads(encode(fields))).encode()


def race(ports, route, fields, **timing):
    """One request to several servers in turn: each one's median time and last reply."""
    body = plain_json(fields)
    return interleaved([partial(Caller(port).post, route, body) for port in ports], **timing)


def weights_in(reply):
    return np.array(json.loads(reply)["weights"])


def ms(seconds):
    return f"{1e3 * seconds:,.0f} ms" if seconds >= 0.1 else f"{1e3 * seconds:#.3g} ms"


def ratio(value):
    return f"{value:,.0f}×" if value >= 10 else f"{value:.1f}×"


def heading(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("|", " | ".join(f"{cell:.0e}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
