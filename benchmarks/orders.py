"""Orders on synthetic books: the time of a request, how often it is exact, and its error against the release."""

import time

import numpy as np

from benchmarks.common import Service, heading, ms, row
from tests import books, harness

BOOKS = 6


def main():
    released = books.released_rule()
    heading("Orders", "assets", "with", "median", "slowest", "proved exact", "error ÷ the release's")
    with Service() as service:
        for n, sectors in ((10, 0), (30, 0), (100, 0), (500, 0), (5000, 0), (500, 10), (5000, 10)):
            seconds, exact, ratios = [], 0, []
            for seed in range(BOOKS):
                request = books.large(seed, n, sectors) | ({"fees": 0.001} if sectors else {})
                body, started = harness.encode(request), time.perf_counter()
                response = service.post("orders", body)
                seconds.append(time.perf_counter() - started)
                assert response.status_code == 200, response.text
                reply = response.json()
                exact += reply["exact"]
                if released and not sectors:
                    ratios.append(books.error(request, reply["holdings"]) / books.error(request, released(request)))
            row(
                f"{n:,}",
                f"fees, {sectors} sector bands" if sectors else "cash alone",
                ms(np.median(seconds)),
                ms(max(seconds)),
                f"{exact} of {BOOKS}",
                f"{min(ratios):.3f} to {max(ratios):.3f}" if ratios else "",
            )
