"""Orders on synthetic books: the time of a request, how often it is exact, and its error against plain rounding."""

import time

import numpy as np

from benchmarks.common import Service, heading, ms, row
from tests import books, harness

SEEDS = range(4)
KINDS = {
    "drifted, in mixed lots": books.large,
    "from cash": books.from_cash,
    "from cash, with fees": lambda seed, n: books.from_cash(seed, n) | {"fees": 0.001},
    "drifted, with fees and 10 sector bands": lambda seed, n: books.large(seed, n, 10) | {"fees": 0.001},
}


def error_against_rounding(request, reply):
    """As a ratio to that of the best rounding up or down. None with fees, which that rounding ignores."""
    rounded = None if "fees" in request else books.best_rounding(request)
    if rounded is None:
        return None
    return books.error(request, np.array(reply["holdings"])) / books.error(request, rounded)


def measure(service, requests):
    """The cells of one row of the table."""
    seconds, ratios = [], []
    exact = 0
    for request in requests:
        body = harness.encode(request)
        started = time.perf_counter()
        response = service.post("orders", body)
        seconds.append(time.perf_counter() - started)
        assert response.status_code == 200, response.text
        reply = response.json()
        exact += reply["exact"]
        ratio = error_against_rounding(request, reply)
        if ratio is not None:
            ratios.append(ratio)
    span = f"{min(ratios):.4f} to {max(ratios):.4f}" if ratios else ""
    return ms(np.median(seconds)), ms(max(seconds)), f"{exact} of {len(requests)}", span


def main():
    heading("Orders", "book", "assets", "median", "slowest", "exact", "error ÷ the best rounding's")
    with Service() as service:
        for kind, book in KINDS.items():
            for n in (30, 500, 5000):
                row(kind, f"{n:,}", *measure(service, [book(seed, n) for seed in SEEDS]))
