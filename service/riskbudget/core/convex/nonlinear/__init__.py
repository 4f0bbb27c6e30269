"""A local minimum of a `LocalProblem`, by a primal-dual interior-point method on the problem itself.

Each iteration takes one Newton step on the barrier problem's optimality conditions, with the exact Hessian and
Mehrotra's predictor and corrector. The start need not be feasible. `LocalProblem.judge` audits what it finds.
"""

from typing import NamedTuple

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.local_problem import NEAR_CASH, SNAP_REACH, LocalProblem
from riskbudget.core.convex.nonlinear.conditions import Conditions, Derivatives
from riskbudget.core.convex.nonlinear.newton_system import LEAST_REGULARISATION, NewtonSystem
from riskbudget.core.convex.solve import Attempt

# Most searches take 10 to 30. The rest are for those that cross regions of negative curvature.
MAX_ITERATIONS = 150
# A search is stuck outside its limits once so many steps have not cut a breach above the last figure to this share.
STUCK_STEPS, STUCK_SHARE, STUCK_BREACH = 15, 0.9, 1e-4
# The residuals stop well inside the promised accuracy. The duality gap goes further, so that a weight which belongs
# on a bound ends within `SNAP_REACH` of it. It is aimed lower still, so that it gets there in a finite count of steps.
TOLERANCE, GAP_TOLERANCE, LEAST_GAP = 1e-10, 1e-14, 1e-15
# With the gap closed, residuals that outlast this many iterations are rounding.
PATIENCE = 4
# ε of the Newton system, for a constraint of unit gradient. It admits equalities, repeated ones too, and leaves the
# Hessian six digits beside them. Its error is proportional to the change in a dual, and vanishes at the solution.
DUAL_REGULARISATION = 1e-10
# The start moves this share of the way to equal weights, and its slacks are at least this share of a usual weight.
START_MARGIN = 0.1
# The gap is kept above this share of what the residuals are worth. Closed sooner, it pins the search to the wrong face.
GAP_LAG = 0.1
# Where the Hessian needs regularising the predictor is no guide, and the gap keeps at least this share of itself.
NONCONVEX_CENTRING = 0.5
# A step stops short of the boundary by a share between these, the smaller as the gap closes faster.
LEAST_MARGIN, MOST_MARGIN = 1e-4, 1e-2
# A corrector that leaves less than this share of the predictor's step length is dropped.
CORRECTOR_HARM = 0.5
# The line search halves a step down to about a thousandth, and then takes it regardless.
STEP_CUTS = tuple(0.5**cuts for cuts in range(10))


class State(NamedTuple):
    """An iterate, or a step. An equality has a dual, and a slack of 0."""

    variables: Vector
    slacks: Vector
    duals: Vector

    def plus(self, step: "State", primal: float, dual: float) -> "State":
        variables, slacks = self.variables + primal * step.variables, self.slacks + primal * step.slacks
        return State(variables, slacks, self.duals + dual * step.duals)

    @property
    def gap(self) -> float:
        return float(self.slacks @ self.duals)


class Residuals(NamedTuple):
    primal: Vector
    dual: Vector


class Minimum(NamedTuple):
    """`stayed_convex` says that no step on the way met negative curvature."""

    attempt: Attempt
    stayed_convex: bool


def nonlinear_interior_point(problem: LocalProblem, start: Vector) -> Minimum | None:
    """A local minimum that has passed its audit, or None if the search stalled, ran to cash or ended on a saddle."""
    try:
        found = _Search(problem).run(start)
    except np.linalg.LinAlgError:
        return None
    return found if found is not None and found.attempt.shortfall <= 1 else None


def _is_stuck(breaches: list[float]) -> bool:
    """A breach that swings widely is still on its way somewhere."""
    recent = breaches[-STUCK_STEPS:]
    return len(recent) == STUCK_STEPS and min(recent) > max(STUCK_SHARE * max(recent), STUCK_BREACH)


class _Search:
    def __init__(self, problem: LocalProblem) -> None:
        self.problem, self.conditions = problem, Conditions(problem)
        self.inequalities = np.flatnonzero(self.conditions.is_inequality)

    def run(self, start: Vector) -> Minimum | None:
        problem, conditions = self.problem, self.conditions
        state, regularisation, stayed_convex, closed_for = self._first_state(start), 0.0, True, 0
        breaches: list[float] = []
        for iteration in range(MAX_ITERATIONS):
            x = state.variables[: conditions.size]
            if problem.risk.is_cash(x, NEAR_CASH):
                break
            at = conditions.derivatives(state.variables, state.duals)
            primal, dual = conditions.values(state.variables) - state.slacks, conditions.dual_residual(at, state.duals)
            scale, gross = problem.objective.scale(x), float(np.abs(x).sum())
            sizes = gross * conditions.gradient_norms(at)
            error = max(np.abs(primal / sizes).max(), np.abs(dual).max() * gross / scale)
            breaches.append(float(np.abs(primal / sizes).max()))
            if _is_stuck(breaches):
                break
            closed_for += state.gap < GAP_TOLERANCE * scale
            if closed_for > (0 if error < TOLERANCE else PATIENCE):
                if regularisation > LEAST_REGULARISATION:
                    break
                return Minimum(self._judged(state, at, iteration), stayed_convex)
            ratios = self._over_duals(state.slacks, state) + DUAL_REGULARISATION * sizes**2 / scale
            system = NewtonSystem(conditions, at, ratios, scale / (gross * problem.units) ** 2, regularisation)
            regularisation = system.regularisation
            stayed_convex &= not regularisation
            state = self._advance(state, system, Residuals(primal, dual), scale)
        return None

    def _first_state(self, start: Vector) -> State:
        """Inside the bounds, with a gap as large as the objective's terms, shared equally by the inequalities."""
        conditions, region, size = self.conditions, self.problem.region, self.conditions.size
        least_slack = START_MARGIN * float(np.abs(start).mean())
        margin = np.minimum(least_slack, START_MARGIN * (region.upper - region.lower))
        x = np.clip(start + START_MARGIN * (region.total / size - start), region.lower + margin, region.upper - margin)
        variables = np.concatenate([x, np.maximum(x[conditions.picks] - conditions.kinks, 0) + least_slack])
        norms = conditions.gradient_norms(conditions.derivatives(variables, np.zeros(len(conditions.is_inequality))))
        slacks = np.abs(conditions.values(variables))
        slacks[conditions.at_dense] = np.maximum(slacks, least_slack * norms)[conditions.at_dense]
        duals = self.problem.objective.scale(x) / len(self.inequalities) / slacks
        return State(variables, *(np.where(conditions.is_inequality, each, 0.0) for each in (slacks, duals)))

    def _advance(self, state: State, system: NewtonSystem, residuals: Residuals, scale: float) -> State:
        products, gap = state.slacks * state.duals, state.gap
        predictor = self._step(state, system, residuals, -products)
        reach = self._step_lengths(state, predictor, 0.0)

        centring = min(state.plus(predictor, *reach).gap / gap, 1.0) ** 3
        if system.regularisation:
            centring = max(centring, NONCONVEX_CENTRING)
        if gap > TOLERANCE * scale:  # Below that, the residuals are rounding.
            lag = np.abs(residuals.dual) @ np.abs(state.variables) + np.abs(residuals.primal) @ np.abs(state.duals)
            centring = max(centring, min(GAP_LAG * float(lag) / gap, 1.0))
        barrier = max(centring * gap, LEAST_GAP * scale) / len(self.inequalities)
        margin = min(max(centring, LEAST_MARGIN), MOST_MARGIN)

        second_order = reach[0] * predictor.slacks * reach[1] * predictor.duals
        for change in (barrier - products - second_order, barrier - products):
            step = self._step(state, system, residuals, change)
            primal, dual = self._step_lengths(state, step, margin)
            if min(primal, dual) >= CORRECTOR_HARM * min(reach):
                break

        # A filter of one entry: a step must lower the barrier objective or the infeasibility.
        objective, infeasibility = self._filter_entry(state, barrier)
        for cut in STEP_CUTS:
            trial = state.plus(step, cut * primal, cut * dual)
            trial_objective, trial_infeasibility = self._filter_entry(trial, barrier)
            if trial_objective < objective + TOLERANCE * scale or trial_infeasibility < infeasibility:
                break
        return trial

    def _step(self, state: State, system: NewtonSystem, residuals: Residuals, change: Vector) -> State:
        """The step that clears the residuals, and adds `change` to each slack times its dual."""
        move, duals = system.solve(residuals.dual, self._over_duals(change, state) - residuals.primal)
        return State(move, self._over_duals(change - state.slacks * duals, state), duals)

    def _step_lengths(self, state: State, step: State, margin: float) -> tuple[float, float]:
        """The primal and dual step lengths, up to 1, that leave each slack and dual this share of itself."""
        at = self.inequalities
        primal, dual = -(step.slacks[at] / state.slacks[at]).min(), -(step.duals[at] / state.duals[at]).min()
        return (1 - margin) / max(primal, 1 - margin), (1 - margin) / max(dual, 1 - margin)

    def _filter_entry(self, state: State, barrier: float) -> tuple[float, float]:
        """The barrier objective and the infeasibility."""
        logs = float(np.log(state.slacks[self.inequalities]).sum())
        infeasibility = float(np.abs(self.conditions.values(state.variables) - state.slacks).sum())
        return self.conditions.objective(state.variables) - barrier * logs, infeasibility

    def _over_duals(self, values: Vector, state: State) -> Vector:
        return np.where(self.conditions.is_inequality, values / state.duals, 0.0)

    def _judged(self, state: State, at: Derivatives, iterations: int) -> Attempt:
        conditions, size = self.conditions, self.conditions.size
        claim = conditions.witness(state.variables[:size], state.duals, iterations)
        of_limits = -at.jacobian[len(at.jacobian) - len(self.problem.limits) :]
        return self.problem.judge(claim, at.gradient[:size], of_limits, SNAP_REACH, "interior_point")
