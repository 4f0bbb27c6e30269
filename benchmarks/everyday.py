"""Everyday sizes, against both baselines: CVXPY or a C++ kernel, and Clarabel called directly."""

import numpy as np

from benchmarks.common import Service, heading, ms, race, row, ten_factor, weights_in
from benchmarks.requests import baseline, budgets_case, floors_case, rbmv_case
from tests import markets

# How far a weight may be from another contender's, at Clarabel's default tolerances.
AGREEMENT = 1e-3


def capped_case(covariance, _):
    """The cap lies halfway between equal weights and parity's largest, so it binds."""
    n = len(covariance)
    cap = (1 / n + markets.parity(covariance, np.full(n, 1 / n)).max()) / 2
    return "risk-budget", {"covariance": covariance, "constraints": {"max_weights": cap}}, None


CASES = {"Capped parity": capped_case, "RBMV": rbmv_case, "Floors": floors_case, "Plain parity": budgets_case}


def check(fields, ours, stock, direct):
    """All three must have solved the same problem."""
    assert np.abs(direct - stock).max() <= AGREEMENT
    if "constraints" in fields:
        # The baselines take a cap in RBMV's sense, which needs only one solve. So only the cap is shared.
        cap = fields["constraints"]["max_weights"]
        assert max(abs(weights.max() - cap) for weights in (ours, direct)) <= AGREEMENT
    else:
        assert np.abs(ours - direct).max() <= AGREEMENT


def main():
    columns = ("riskbudget", "CVXPY or C++ kernel", "direct Clarabel", "speed-up on the faster")
    heading("Everyday sizes", "request", *columns)
    with Service(workers=2) as service, baseline() as stock, baseline("direct") as direct:
        for name, case in CASES.items():
            for n in (10, 30):
                route, fields, _ = case(*ten_factor(n))
                times, replies = race([service.port, stock, direct], route, fields)
                check(fields, *map(weights_in, replies))
                row(f"{name}, {n} assets", *map(ms, times), f"{min(times[1:]) / times[0]:.2f}×")
