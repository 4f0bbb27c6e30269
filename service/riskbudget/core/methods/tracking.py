"""The allowed portfolio that follows a benchmark most closely."""

from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import NEGLIGIBLE_VIOLATION, Allocation
from riskbudget.core.benchmark import Benchmark
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import require_feasible
from riskbudget.core.convex.program import Program
from riskbudget.core.convex.solve import solve
from riskbudget.core.risk_models import RiskModel

# The search starts with active weights that add up to at least this.
LEAST_ACTIVE_START = 1e-2


def min_tracking_error(risk: RiskModel, benchmark: Benchmark, constraints: Constraints) -> Allocation:
    """minimise σ(w − replica) such that Σw = total and the constraints hold. The total may have any sign."""
    replica = benchmark.replica
    region = constraints.region()
    breach = max(
        constraints.violation(replica),
        abs(float(replica.sum()) - constraints.total),
        float((region.lower - replica).max()),  # The default of no shorts.
    )
    if breach <= NEGLIGIBLE_VIOLATION:
        found = constraints.measured(Allocation(replica, "closed_form", violation=breach), risk)
        found = replace(found, weights=replica.copy())
    else:
        # The unknowns are the active weights, so that a small tracking error is not lost beside the benchmark's risk.
        program = Program(risk, region.fully_invested().measured_from(replica), variance=1.0)
        start = np.full(len(risk), max(breach, LEAST_ACTIVE_START) / len(risk))
        best = solve(program, start, lambda: require_feasible(constraints, risk))
        active = best.point.x
        weights = np.clip(replica + active, region.lower, region.upper)
        found = constraints.allocation(best, weights)
    return replace(found, objective=benchmark.tracking_error(risk, found.weights))
