"""How time and memory grow with assets, jobs and workers."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.common import Caller, Service, heading, interleaved, ms, ratio, row, ten_factor
from benchmarks.requests import floors_case
from tests import markets
from tests.harness import encode


def peaks(service):
    """Each process's highest resident megabytes so far, the front first. Linux only."""
    pids = [service.process.pid, *(worker.pid for worker in service.workers())]
    return [int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 976.6 for pid in pids]


def factor_requests(n):
    rng = np.random.default_rng(0)
    market = {"factor_model": markets.factor_model(rng, n, 50), "expected_returns": rng.normal(0.07, 0.03, n)}
    own = {
        "risk-budget": {},
        "rbmv": {"min_return": 0.08, "max_volatility": 0.14},
        "min-risk-budget": {"min_budgets": 0.5 / n},
    }
    of_factors = {"factor-risk-budget": {}, "factor-risk-budget with asset budgets": {"factor_importance": 0.5}}
    bodies = {route: encode(market | fields) for route, fields in (own | of_factors).items()}
    # Both limits bind: the holdings and the benchmark lie together, away from each method's own answer.
    benchmark = rng.dirichlet(np.full(n, 2.0))
    market |= {"benchmark_weights": benchmark, "current_weights": benchmark * rng.uniform(0.9, 1.1, n)}
    market["constraints"] = {"max_turnover": 0.3, "max_tracking_error": 0.08 / n**0.5}
    own |= {"rbmv": {"min_return": 0.07}, "min-risk-budget": {"min_budgets": 0.05 / n}, "min-variance": {}}
    return bodies | {f"{route} with turnover and tracking limits": encode(market | own[route]) for route in own}


def growth():
    heading("A 50-factor model", "request", "1,000 assets", "10,000 assets", "growth", "worker's peak")
    small, large = factor_requests(1000), factor_requests(10_000)
    for route in small:
        with Service() as service:
            caller = Caller(service.port)
            times, _ = interleaved(
                [lambda b=b[route], c=caller, r=route: c.post(r.split()[0], b) for b in (small, large)]
            )
            row(route, ms(times[0]), ms(times[1]), ratio(times[1] / times[0]), f"{peaks(service)[1]:.0f} MB")


def memory():
    heading("Memory around a 2,000-asset JSON request", "when", "front", "worker", "worker", "all")
    body = encode({"covariance": ten_factor(2000)[0]})
    with Service(workers=2) as service:
        readings = {"idle": service.memory()}
        Caller(service.port).post("risk-budget", body)
        readings[f"peak ({len(body) / 1e6:.0f} MB body)"] = peaks(service)
        time.sleep(1)
        readings["a second later"] = service.memory()
    for when, sizes in readings.items():
        row(when, *(f"{size:.0f} MB" for size in (*sizes, sum(sizes))))


def parallelism():
    heading("Batches and workers", "work", "slower way", "faster way", "gain")
    covariance, means = ten_factor(100)
    jobs = [{"budgets": each} for each in np.random.default_rng(0).dirichlet(np.full(100, 3), 1000)]
    singles = [encode({"covariance": covariance} | job) for job in jobs]
    batch = encode({"market": {"covariance": covariance}, "jobs": [job | {"method": "risk-budget"} for job in jobs]})
    crowds = {
        "80 floors, 1,000-asset factor model": (factor_requests(1000)["min-risk-budget"], 80),
        "200 floors, 100 assets": (encode(floors_case(covariance, means)[1]), 200),
    }

    def crowd(service, body, count):
        with ThreadPoolExecutor(4) as threads:
            callers = [Caller(service.port) for _ in range(4)]
            list(threads.map(lambda caller: [caller.post("min-risk-budget", body) for _ in range(count // 4)], callers))

    with Service(workers=1) as one, Service(workers=2) as two:
        caller = Caller(two.port)
        times, _ = interleaved(
            [lambda: [caller.post("risk-budget", b) for b in singles], lambda: caller.post("batch", batch)]
        )
        row(
            "1,000 RB jobs, 100 assets",
            f"{ms(times[0])} one by one",
            f"{ms(times[1])} as a batch",
            ratio(times[0] / times[1]),
        )
        for name, work in crowds.items():
            times, _ = interleaved([lambda s=service, w=work: crowd(s, *w) for service in (one, two)])
            row(name, f"{ms(times[0])} on one worker", f"{ms(times[1])} on two", f"{times[0] / times[1]:.2f}×")


def main():
    growth()
    memory()
    parallelism()
