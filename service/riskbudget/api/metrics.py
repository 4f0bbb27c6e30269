"""Prometheus metrics. The front process owns them all; workers' timings travel back with each reply."""

import collections
from collections.abc import Iterator
from functools import cache
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from riskbudget import __version__
from riskbudget.api.admission import Admission
from riskbudget.operations.table import JOBS

BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
JOB_REFUSALS = ("invalid_input", "too_large", "infeasible", "no_solution", "model_changed")
JOB_FAULTS = ("not_converged", "model_unusable", "internal_error")
JOB_CODES = ("ok", *JOB_REFUSALS, *JOB_FAULTS)


class Metrics(Collector):
    def __init__(self, admission: Admission) -> None:
        self.admission = admission
        self.registry = CollectorRegistry()
        # By method and code. Each starts at zero, or Prometheus's rate() would miss the first batch that fails.
        self.jobs = collections.Counter(dict.fromkeys(product([*JOBS, "other"], JOB_CODES), 0))
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

        def histogram(name: str, meaning: str) -> Histogram:
            return Histogram(f"riskbudget_{name}", meaning, ["route"], registry=self.registry, buckets=BUCKETS)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"riskbudget_{name}", meaning, ["route", *labels], registry=self.registry)

        # Looking up labels takes longer than counting, and their values are few.
        self._requests = cache(counter("requests", "Requests answered.", "status", "code").labels)
        self._fallbacks = cache(counter("solver_fallbacks", "Answers that left the fast path.").labels)
        self._total = cache(histogram("request_seconds", "From the headers to the reply.").labels)
        self._queue = cache(histogram("queue_seconds", "Waiting for a worker.").labels)
        self._solve = cache(histogram("solve_seconds", "Solving, checking and writing the reply.").labels)
        self.missed_deadlines = Counter(
            "riskbudget_missed_deadlines", "504s at the service's deadline, not a caller's.", registry=self.registry
        )

    def count(self, route: str, status: int, code: str, seconds: float) -> None:
        self._requests(route, status, code).inc()
        self._total(route).observe(seconds)

    def time_work(self, route: str, queue: float, solve: float, fallbacks: int) -> None:
        self._queue(route).observe(queue)
        self._solve(route).observe(solve)
        self._fallbacks(route).inc(fallbacks)

    def collect(self) -> Iterator[Metric]:
        """The figures that are read at each scrape, not counted as requests go by."""
        admission = self.admission
        pool = admission.pool
        yield GaugeMetricFamily("riskbudget_queue_depth", "Tasks waiting for a worker.", pool.waiting)
        yield GaugeMetricFamily("riskbudget_requests_held", "Uploading, waiting or running.", admission.held)
        yield GaugeMetricFamily("riskbudget_buffered_bytes", "Bytes reserved for bodies.", admission.buffered)
        yield GaugeMetricFamily("riskbudget_workers_live", "Workers that are warm.", pool.live)
        yield GaugeMetricFamily("riskbudget_workers_wanted", "Workers configured.", pool.size)
        yield CounterMetricFamily("riskbudget_worker_restarts", "Workers replaced.", pool.restarts)
        yield CounterMetricFamily("riskbudget_worker_stops", "Workers killed to stop unwanted work.", pool.stops)
        yield InfoMetricFamily("riskbudget_build", "The version that is running.", {"version": __version__})
        jobs = CounterMetricFamily("riskbudget_jobs", "Jobs of the batches answered.", labels=["method", "code"])
        for labels, count in self.jobs.items():
            jobs.add_metric(labels, count)
        yield jobs

    def exposition(self) -> bytes:
        return generate_latest(self.registry)
