"""Orders on synthetic books: the time of a request, how often it is exact, and its error against the release."""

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


def main():
    released = books.released_rule()
    heading("Orders", "book", "assets", "median", "slowest", "exact", "error ÷ the release's, at worst")
    with Service() as service:
        for kind, book in KINDS.items():
            for n in (30, 500, 5000):
                seconds, exact, ratios = [], 0, []
                for request in (book(seed, n) for seed in SEEDS):
                    body, started = harness.encode(request), time.perf_counter()
                    response = service.post("orders", body)
                    seconds.append(time.perf_counter() - started)
                    assert response.status_code == 200, response.text
                    reply = response.json()
                    exact += reply["exact"]
                    if released and "fees" not in request:
                        ours, theirs = np.array(reply["holdings"]), released(request)
                        ratios.append(books.error(request, ours) / books.error(request, theirs))
                times, worst = (ms(np.median(seconds)), ms(max(seconds))), f"{max(ratios):.4f}" if ratios else ""
                row(kind, f"{n:,}", *times, f"{exact} of {len(SEEDS)}", worst)
