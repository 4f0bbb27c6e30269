"""The search for lots under every kind of limit: the calls of `kernels.lots`, and the effort that each is given.

The kernel knows only bounds and rows. A limit on volatility or tracking error is a *ball*, which reaches it as `cuts`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.arrays import Mask, Vector, require_shape
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.linear import WeightBounds
from riskbudget.core.constraints.volatility import MaxTrackingError
from riskbudget.core.kernels.lot_records import NO_ROW, Effort
from riskbudget.core.orders.cuts import Cut, cut_at, own_variances, with_cuts
from riskbudget.core.orders.program import LotProgram, Rounding, lot_program


class Plan(NamedTuple):
    """How much work a search may do."""

    effort: Effort
    fine_lot_ratio: float
    """Lots this many times finer than the coarsest are searched again on their own."""
    exact_rounds: int
    """How many searches may end outside a ball before its cuts are drawn inside it: see `_by_retreat`."""


THOROUGH = Plan(
    Effort(
        first_width=16, work=640_000, work_if_unsolved=8000, acceptable_gap=1e-5, precision=1e-6, sweeps=30, cores=3
    ),
    fine_lot_ratio=30,
    exact_rounds=8,
)
QUICK = Plan(
    Effort(first_width=8, work=600, work_if_unsolved=4000, acceptable_gap=0.02, precision=1e-2, sweeps=24, cores=1),
    fine_lot_ratio=300,
    exact_rounds=2,
)
# Up to this many assets can be searched to the end, even in an account's time.
FEW_ASSETS = 8
EXACT_ROUNDS_FOR_FEW = 100
QUICK_FOR_FEW = QUICK.effort._replace(first_width=32, work=40_000)
# Where a quick search ends far from the targets, as when it finds nothing better than not trading.
SECOND_LOOK = QUICK_FOR_FEW
# Before a refusal, where the usual work has found nothing.
LAST_RESORT = {"first_width": 64, "work_if_unsolved": 320_000, "sweeps": 200}
# For when only the checks that come before a search are wanted.
CHECKS_ONLY = QUICK.effort._replace(first_width=1, work=0, work_if_unsolved=0, sweeps=0)

# Fine lots are searched again at most this many times, each with the usual work divided by this.
MOST_REFINEMENTS = 3
REFINEMENT_DIVISOR = 16
# The most searches with cuts drawn inside their balls.
RETREATING_ROUNDS = 24
# Each solution outside a ball adds this share of its excess to the retreat.
RETREAT_SHARE = 0.5
# A retreat that leaves no solution is cut to this share. After this many searches that find nothing, no more are run.
SHORTER_RETREAT = 0.25
MOST_FAILURES = 5
# Where no lots near the targets keep a tracking limit, the aim moves this far toward the benchmark, each in turn.
TOWARD_BENCHMARK = (0.25, 0.5, 1.0)


class Outcome(NamedTuple):
    """How a search ended."""

    holdings: Vector | None
    is_proved: bool
    """These holdings are the best, or there are none."""
    lowest: Vector
    """Each asset's lowest candidate."""
    highest: Vector
    row_out_of_reach: int
    """A row of the program that no lots meet even without the other rows, or `NO_ROW`."""

    @property
    def assets_out_of_reach(self) -> Mask:
        """The assets that can reach no position within their bounds."""
        return self.lowest > self.highest


def search(rounding: Rounding, limits: Sequence[Limit], *, insists: bool = True) -> Outcome:
    """The lots nearest the targets. With `insists`, much more work is spent where the usual work finds none."""
    program = lot_program(rounding, limits)
    plan = THOROUGH if rounding.is_thorough else QUICK
    if len(rounding.weights) <= FEW_ASSETS:
        effort = plan.effort if rounding.is_thorough else QUICK_FOR_FEW
        plan = Plan(effort, plan.fine_lot_ratio, EXACT_ROUNDS_FOR_FEW)
    if not program.balls:
        return _within_rows(program, plan, insists)
    outcome = _within_balls(program, plan, insists)
    if insists and outcome.holdings is None and not outcome.is_proved:
        return outcome._replace(holdings=_nearer_the_benchmark(rounding, limits, plan))
    return outcome


def is_out_of_reach(rounding: Rounding, limits: Sequence[Limit]) -> bool:
    """Whether it is plain that the cash, or one of the limits, cannot be met even on its own."""
    program = lot_program(rounding, limits)
    if program.balls:
        diagonals = [own_variances(ball.risk) for ball in program.balls]
        program = with_cuts(program, _cuts_at_target(program, diagonals))
    return _run(program, CHECKS_ONLY, program.rules.holdings).row_out_of_reach != NO_ROW


def assets_out_of_reach(rounding: Rounding, bounds: WeightBounds) -> Mask:
    """Those that can reach no position within their bounds."""
    return _run(lot_program(rounding, [bounds]), CHECKS_ONLY, rounding.book.holdings).assets_out_of_reach


def _run(program: LotProgram, effort: Effort, start: Vector) -> Outcome:
    """One call of the kernel. If the candidates nearest `start` are feasible, the answer is no worse than they are."""
    size = len(start)
    for rule in program.rules:
        require_shape(rule, (size,), "Each rule of a book")
    holdings = start.copy()
    lowest = np.empty(size)
    highest = np.empty(size)
    is_found, is_proved, row = kernels.lots.search(program.rules, program.rows, effort, holdings, lowest, highest)
    return Outcome(holdings + 0.0 if is_found else None, is_proved, lowest, highest, row)  # Adding 0 turns −0 into 0.


def _within_rows(program: LotProgram, plan: Plan, insists: bool) -> Outcome:
    """The search of a program, with its balls ignored. It starts from not trading."""
    outcome = _run(program, plan.effort, program.rules.holdings)
    if insists and outcome.holdings is None and not outcome.is_proved:
        if program.is_infeasible_in_fractions(outcome.lowest, outcome.highest):
            return outcome._replace(is_proved=True)
        outcome = _run(program, plan.effort._replace(**LAST_RESORT), program.rules.holdings)
    is_in_doubt = not outcome.is_proved and plan.effort.work < SECOND_LOOK.work
    if is_in_doubt and outcome.holdings is not None and _is_far(program, outcome.holdings):
        outcome = _run(program, SECOND_LOOK, outcome.holdings)
    if outcome.holdings is None or outcome.is_proved:
        return outcome
    return outcome._replace(holdings=_refined(program, plan, outcome.holdings, outcome.lowest < outcome.highest))


def _is_far(program: LotProgram, holdings: Vector) -> bool:
    """Whether the holdings miss the targets by more than plain rounding and the fees could explain."""
    rules = program.rules
    steps = np.maximum(rules.lots, rules.least_traded) * rules.unit_weights
    traded = np.abs(holdings - rules.holdings) * rules.unit_weights
    fees = np.maximum(rules.fees * traded, rules.min_fees).sum(where=traded > 0)
    distance = np.linalg.norm(holdings * rules.unit_weights - program.weights)
    return bool(distance > np.linalg.norm(steps) / 2 + fees)


def _refined(program: LotProgram, plan: Plan, holdings: Vector, free: Mask) -> Vector:
    """A search that is cut short settles coarse lots well, but not much finer ones. So pin the coarse, and go on."""
    rules = program.rules
    lot_weights = rules.lots * rules.unit_weights
    for _ in range(MOST_REFINEMENTS):
        free = free & (lot_weights < lot_weights.max(where=free, initial=0.0) / plan.fine_lot_ratio)
        if not free.any():
            break
        weights = holdings * rules.unit_weights
        lower = np.where(free, rules.lower, np.maximum(rules.lower, weights - program.margin))
        upper = np.where(free, rules.upper, np.minimum(rules.upper, weights + program.margin))
        pinned = program._replace(rules=rules._replace(lower=lower, upper=upper))
        found = _run(pinned, plan.effort._replace(work=plan.effort.work // REFINEMENT_DIVISOR), holdings).holdings
        if found is not None:
            holdings = found
    return holdings


def _within_balls(program: LotProgram, plan: Plan, insists: bool) -> Outcome:
    """Kelley's method: search within each ball's cut at the target, and add the cut at each solution that is outside.

    Cuts keep the whole ball, so what is proved under them holds.
    """
    diagonals = [own_variances(ball.risk) for ball in program.balls]
    cuts = _cuts_at_target(program, diagonals)
    for _ in range(plan.exact_rounds):
        outcome = _within_rows(with_cuts(program, cuts), plan, insists and len(cuts) == len(diagonals))
        if outcome.holdings is None:
            if outcome.is_proved:
                return outcome
            break
        new_cuts = _cuts_against(program, outcome.holdings, diagonals)
        if not new_cuts:
            return outcome
        cuts += new_cuts
    holdings = None
    if len(cuts) > len(diagonals):
        holdings = _by_retreat(program, plan, insists, cuts, diagonals)
    if holdings is None:
        holdings = _least_trading(program, diagonals)
    return outcome._replace(holdings=holdings, is_proved=False, row_out_of_reach=NO_ROW)


def _by_retreat(
    program: LotProgram, plan: Plan, insists: bool, cuts: list[Cut], diagonals: list[Vector]
) -> Vector | None:
    """With many assets the next solution may always be just outside a ball. So its cuts are drawn inside it, by a
    *retreat* that grows until a solution is inside too. That proves nothing.
    """
    retreats = [RETREAT_SHARE * max(cut.excess, 0.0) for cut in _latest(cuts)]
    failures = 0
    for _ in range(RETREATING_ROUNDS):
        drawn_in = [cut._replace(room=cut.room - retreats[cut.ball]) for cut in cuts]
        outcome = _within_rows(with_cuts(program, drawn_in), plan, insists and len(cuts) == len(diagonals))
        if outcome.holdings is None:
            failures += 1
            if failures == MOST_FAILURES:
                break
            if outcome.is_proved or len(cuts) == len(diagonals):
                retreats = [SHORTER_RETREAT * each for each in retreats]
            else:  # Cuts that are nearly parallel mislead the search.
                cuts = _latest(cuts)
            continue
        new_cuts = _cuts_against(program, outcome.holdings, diagonals)
        if not new_cuts:
            return outcome.holdings
        for cut in new_cuts:
            retreats[cut.ball] += RETREAT_SHARE * cut.excess
        cuts = [*cuts, *new_cuts]
    return None


def _nearer_the_benchmark(rounding: Rounding, limits: Sequence[Limit], plan: Plan) -> Vector | None:
    """Targets on the edge of a ball that is little wider than a lot have few lots inside it nearby, and its centre has
    the most. So aim nearer to that, while each asset keeps to its target's side.
    """
    tracking = next((limit for limit in limits if isinstance(limit, MaxTrackingError)), None)
    if tracking is None:
        return None
    targets = rounding.weights
    centre = np.where(targets * tracking.centre > 0, tracking.centre, 0.0)
    for share in TOWARD_BENCHMARK:
        moved = rounding._replace(weights=(1 - share) * targets + share * centre)
        holdings = _within_balls(lot_program(moved, limits), plan, insists=False).holdings
        if holdings is not None:
            return holdings
    return None


def _latest(cuts: list[Cut]) -> list[Cut]:
    """One for each ball, in the balls' order."""
    return list({cut.ball: cut for cut in cuts}.values())


def _cuts_against(program: LotProgram, holdings: Vector, diagonals: list[Vector]) -> list[Cut]:
    """One for each ball that the holdings are outside."""
    weights = holdings * program.rules.unit_weights
    cuts = [cut_at(program, at, weights, diagonal) for at, diagonal in enumerate(diagonals)]
    return [cut for cut in cuts if cut.excess > 0]


def _cuts_at_target(program: LotProgram, diagonals: list[Vector]) -> list[Cut]:
    return [cut_at(program, at, program.weights, diagonal) for at, diagonal in enumerate(diagonals)]


def _least_trading(program: LotProgram, diagonals: list[Vector]) -> Vector | None:
    """The holdings after only the sales that are forced, if they keep every limit. A retreat may have shut them out."""
    rules = program.rules
    is_forced = rules.must_close & (rules.targets == 0)
    frozen = rules._replace(may_buy=rules.may_buy & is_forced, may_sell=rules.may_sell & is_forced)
    holdings = _run(program._replace(rules=frozen), CHECKS_ONLY, rules.holdings).holdings
    if holdings is None or _cuts_against(program, holdings, diagonals):
        return None
    return holdings
