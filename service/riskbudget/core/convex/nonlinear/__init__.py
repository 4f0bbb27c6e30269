"""A local minimum of a `LocalProblem`, by a primal-dual interior-point method on the problem itself.

Each iteration takes one Newton step on the barrier problem's optimality conditions, with the exact Hessian and
Mehrotra's predictor and corrector. The start need not be feasible. `LocalProblem.judge` audits what it finds.
"""

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.local_problem import NEAR_CASH, SNAP_REACH, LocalProblem
from riskbudget.core.convex.nonlinear.condensed_system import LEAST_REGULARISATION, CondensedSystem
from riskbudget.core.convex.nonlinear.smooth_program import Derivatives, SmoothProgram
from riskbudget.core.convex.solve import Attempt
from riskbudget.core.kernels.tuning import LEAST_MARGIN, MOST_MARGIN

# Most searches take 10 to 30. The rest are for those that cross regions of negative curvature.
MAX_LOCAL_ITERATIONS = 150
# A search is stuck outside its limits once this many steps have not cut its breach to `STUCK_SHARE` of itself.
STUCK_STEPS = 15
STUCK_SHARE = 0.9
# A breach below this never counts as stuck.
STUCK_BREACH = 1e-4
# The residuals stop well inside the promised accuracy.
RESIDUAL_TOLERANCE = 1e-10
# The duality gap goes further, so that a weight which belongs on a bound ends within `SNAP_REACH` of it.
GAP_TOLERANCE = 1e-14
# It is aimed lower still, so that it gets there in a finite count of steps.
GAP_AIM = 1e-15
# With the gap closed, residuals that outlast this many iterations are rounding.
ITERATIONS_AFTER_GAP = 4
# ε of the Newton system, for a constraint of unit gradient. It admits equalities, repeated ones too, and leaves the
# Hessian six digits beside them. Its error is proportional to the change in a dual, and vanishes at the solution.
DUAL_REGULARISATION = 1e-10
# The start moves this share of the way to equal weights, and its slacks are at least this share of a usual weight.
START_MARGIN = 0.1
# The gap is kept above this share of what the residuals are worth. Closed sooner, it pins the search to the wrong face.
LEAST_GAP_SHARE = 0.1
# Where the Hessian needs regularising the predictor is no guide, and the gap keeps at least this share of itself.
NONCONVEX_CENTRING = 0.5
# A corrector that leaves less than this share of the predictor's step length is dropped.
LEAST_CORRECTED_SHARE = 0.5
# The line search halves a step down to about a thousandth, and then takes it regardless.
STEP_CUTS = tuple(0.5**cuts for cuts in range(10))


class PrimalDual(NamedTuple):
    """An iterate, or a step. An equality has a dual, and a slack of 0."""

    variables: Vector
    slacks: Vector
    duals: Vector

    def plus(self, step: "PrimalDual", primal: float, dual: float) -> "PrimalDual":
        variables = self.variables + primal * step.variables
        slacks = self.slacks + primal * step.slacks
        return PrimalDual(variables, slacks, self.duals + dual * step.duals)

    @property
    def gap(self) -> float:
        return float(self.slacks @ self.duals)


class _KktResiduals(NamedTuple):
    primal: Vector
    dual: Vector


class Minimum(NamedTuple):
    """`stayed_convex` says that no step on the way met negative curvature."""

    attempt: Attempt
    stayed_convex: bool


def nonlinear_interior_point(problem: LocalProblem, start: Vector) -> Minimum | None:
    """A local minimum that has passed its audit, or None if the search stalled, ran to cash or ended on a saddle."""
    try:
        found = _BarrierMethod(problem).run(start)
    except np.linalg.LinAlgError:
        return None
    return found if found is not None and found.attempt.shortfall <= 1 else None


def _is_stuck(breaches: list[float]) -> bool:
    """A breach that swings widely is still on its way somewhere."""
    recent = breaches[-STUCK_STEPS:]
    return len(recent) == STUCK_STEPS and min(recent) > max(STUCK_SHARE * max(recent), STUCK_BREACH)


class _BarrierMethod:
    def __init__(self, problem: LocalProblem) -> None:
        self.problem = problem
        self.program = SmoothProgram(problem)
        self.inequalities = np.flatnonzero(self.program.is_inequality)

    def run(self, start: Vector) -> Minimum | None:
        problem = self.problem
        program = self.program
        state = self._first_state(start)
        regularisation = 0.0
        stayed_convex = True
        steps_with_gap_closed = 0
        breaches: list[float] = []
        for iteration in range(MAX_LOCAL_ITERATIONS):
            x = state.variables[: program.size]
            if problem.risk.is_cash(x, NEAR_CASH):
                return None
            at = program.derivatives(state.variables, state.duals)
            residuals = _KktResiduals(
                primal=program.values(state.variables) - state.slacks,
                dual=program.dual_residual(at, state.duals),
            )

            scale = problem.objective.scale(x)
            gross = float(np.abs(x).sum())
            sizes = gross * program.gradient_norms(at)
            breach = float(np.abs(residuals.primal / sizes).max())
            error = max(breach, np.abs(residuals.dual).max() * gross / scale)
            breaches.append(breach)
            if _is_stuck(breaches):
                return None
            if state.gap < GAP_TOLERANCE * scale:
                steps_with_gap_closed += 1
            patience = 0 if error < RESIDUAL_TOLERANCE else ITERATIONS_AFTER_GAP
            if steps_with_gap_closed > patience:
                is_saddle = regularisation > LEAST_REGULARISATION
                return None if is_saddle else Minimum(self._judged(state, at, iteration), stayed_convex)

            ratios = self._over_duals(state.slacks, state) + DUAL_REGULARISATION * sizes**2 / scale
            metric = scale / (gross * problem.units) ** 2
            system = CondensedSystem(program, at, ratios, metric, regularisation)
            regularisation = system.regularisation
            if regularisation:
                stayed_convex = False
            state = self._advance(state, system, residuals, scale)
        return None

    def _first_state(self, start: Vector) -> PrimalDual:
        """Inside the bounds, with a gap as large as the objective's terms, shared equally by the inequalities."""
        program = self.program
        region = self.problem.region
        size = self.program.size
        least_slack = START_MARGIN * float(np.abs(start).mean())
        margin = np.minimum(least_slack, START_MARGIN * (region.upper - region.lower))
        x = np.clip(start + START_MARGIN * (region.total / size - start), region.lower + margin, region.upper - margin)
        variables = np.concatenate([x, np.maximum(x[program.picks] - program.kinks, 0) + least_slack])
        norms = program.gradient_norms(program.derivatives(variables, np.zeros(len(program.is_inequality))))
        slacks = np.abs(program.values(variables))
        slacks[program.at_dense] = np.maximum(slacks, least_slack * norms)[program.at_dense]
        duals = self.problem.objective.scale(x) / len(self.inequalities) / slacks
        is_inequality = program.is_inequality
        return PrimalDual(variables, np.where(is_inequality, slacks, 0.0), np.where(is_inequality, duals, 0.0))

    def _advance(
        self, state: PrimalDual, system: CondensedSystem, residuals: _KktResiduals, scale: float
    ) -> PrimalDual:
        """One iteration: the predictor, the centring that it suggests, the corrector, and a line search."""
        products = state.slacks * state.duals
        gap = state.gap
        predictor = self._step(state, system, residuals, -products)
        predictor_primal, predictor_dual = self._step_lengths(state, predictor, 0.0)

        centring = min(state.plus(predictor, predictor_primal, predictor_dual).gap / gap, 1.0) ** 3
        if system.regularisation:
            centring = max(centring, NONCONVEX_CENTRING)
        if gap > RESIDUAL_TOLERANCE * scale:  # Below that, the residuals are rounding.
            lag = np.abs(residuals.dual) @ np.abs(state.variables) + np.abs(residuals.primal) @ np.abs(state.duals)
            centring = max(centring, min(LEAST_GAP_SHARE * float(lag) / gap, 1.0))
        barrier = max(centring * gap, GAP_AIM * scale) / len(self.inequalities)
        margin = min(max(centring, LEAST_MARGIN), MOST_MARGIN)

        second_order = predictor_primal * predictor.slacks * predictor_dual * predictor.duals
        step = self._step(state, system, residuals, barrier - products - second_order)
        primal, dual = self._step_lengths(state, step, margin)
        if not min(primal, dual) >= LEAST_CORRECTED_SHARE * min(predictor_primal, predictor_dual):
            step = self._step(state, system, residuals, barrier - products)
            primal, dual = self._step_lengths(state, step, margin)
        return self._line_search(state, step, primal, dual, barrier, scale)

    def _line_search(
        self, state: PrimalDual, step: PrimalDual, primal: float, dual: float, barrier: float, scale: float
    ) -> PrimalDual:
        """A filter of one entry: a step must lower the barrier objective or the infeasibility."""
        objective, infeasibility = self._filter_entry(state, barrier)
        for cut in STEP_CUTS:
            trial = state.plus(step, cut * primal, cut * dual)
            trial_objective, trial_infeasibility = self._filter_entry(trial, barrier)
            if trial_objective < objective + RESIDUAL_TOLERANCE * scale or trial_infeasibility < infeasibility:
                break
        return trial

    def _step(self, state: PrimalDual, system: CondensedSystem, residuals: _KktResiduals, change: Vector) -> PrimalDual:
        """The step that clears the residuals, and adds `change` to each slack times its dual."""
        move, duals = system.solve(residuals.dual, self._over_duals(change, state) - residuals.primal)
        return PrimalDual(move, self._over_duals(change - state.slacks * duals, state), duals)

    def _step_lengths(self, state: PrimalDual, step: PrimalDual, margin: float) -> tuple[float, float]:
        """The primal and dual step lengths, up to 1, that leave each slack and dual this share of itself."""
        at = self.inequalities
        primal = -(step.slacks[at] / state.slacks[at]).min()
        dual = -(step.duals[at] / state.duals[at]).min()
        return (1 - margin) / max(primal, 1 - margin), (1 - margin) / max(dual, 1 - margin)

    def _filter_entry(self, state: PrimalDual, barrier: float) -> tuple[float, float]:
        """The barrier objective and the infeasibility."""
        logs = float(np.log(state.slacks[self.inequalities]).sum())
        infeasibility = float(np.abs(self.program.values(state.variables) - state.slacks).sum())
        return self.program.objective(state.variables) - barrier * logs, infeasibility

    def _over_duals(self, values: Vector, state: PrimalDual) -> Vector:
        """values/duals, and 0 for an equality."""
        return np.where(self.program.is_inequality, values / state.duals, 0.0)

    def _judged(self, state: PrimalDual, at: Derivatives, iterations: int) -> Attempt:
        program = self.program
        size = self.program.size
        claim = program.witness(state.variables[:size], state.duals, iterations)
        of_limits = -at.jacobian[len(at.jacobian) - len(self.problem.limits) :]
        return self.problem.judge(claim, at.gradient[:size], of_limits, SNAP_REACH, "interior_point")
