"""Fassino and Uberti's table 1: mean time and error over random markets, budgets and starts."""

import time

import numpy as np

from benchmarks.common import heading, ms, row
from riskbudget.core.methods.fixed_point import fixed_point
from riskbudget.core.methods.newton import newton
from riskbudget.core.risk_models import DenseRisk
from tests.markets import fixed_point_case
from tests.references import shares

CASES = 200


def main():
    heading("The fixed point", "assets", "mean time", "median steps", "stalled", "worst error", "Newton's mean time")
    for n in (5, 10, 50, 100, 200):
        rng, runs = np.random.default_rng(n), []
        for case in range(CASES):
            covariance, budgets, start = fixed_point_case(rng, n, case)
            risk, started = DenseRisk(covariance), time.perf_counter()
            found, between = fixed_point(risk, budgets, 0.5, start), time.perf_counter()
            newton(risk, budgets, start)
            seconds = between - started, time.perf_counter() - between
            error = np.abs(shares(covariance, found.weights) / budgets - 1).max()
            runs.append((*seconds, found.iterations, bool(found.warnings), error))
        own, rival, steps, stalled, errors = np.array(runs).T
        row(n, ms(own.mean()), int(np.median(steps)), f"{stalled.sum():.0f} of {CASES}", errors.max(), ms(rival.mean()))
