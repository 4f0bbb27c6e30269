"""An account's target: the method's own answer within the restrictions, or the nearest portfolio to a model."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from riskbudget.core.accounts.restrictions import SAME_WEIGHT, Restricted, Restrictions, own_bounds, restrict
from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation
from riskbudget.core.arrays import Mask, Vector, where
from riskbudget.core.benchmark import Benchmark
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.limit import FigureLimit
from riskbudget.core.constraints.trading import MaxGross, MaxTurnover
from riskbudget.core.mandate import Mandate
from riskbudget.core.methods.mandated import MandatedSolve
from riskbudget.core.methods.min_risk_budget import overlays
from riskbudget.core.methods.tracking import min_tracking_error
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, NotConverged, Notice, listed
from riskbudget.operations import allocations
from riskbudget.operations.books import total_without_borrowing
from riskbudget.operations.mandate import SMALLEST_TOTAL, check_gross, read_mandate, stated_fields
from riskbudget.operations.market import Market
from riskbudget.operations.rebalance.account import Account
from riskbudget.operations.rebalance.choice import Choice
from riskbudget.schemas import requests
from riskbudget.schemas.market import ConstraintFields
from riskbudget.schemas.rebalance import ModelPortfolio

# A portfolio is far from its model if its tracking error passes this share of the model's volatility.
FAR_FROM_MODEL = 0.25
# With signs, the total that leaves min_cash is found by rescaling at most this many times.
MOST_RESCALINGS = 6


@dataclass(frozen=True)
class Solved:
    """A target's weights, and the mandate within the restrictions that they were held to."""

    found: Allocation
    restricted: Restricted
    seconds: float


class TargetProblem:
    """One account's target, which a band or `strict` may have solved again under other limits on trading."""

    def __init__(self, choice: Choice, account: Account, whole: Market) -> None:
        self.fields = choice.fields
        self.method = choice.method
        self.account = account
        self.market = account.market
        self.warnings: list[Notice] = []
        # What is tracked, if anything, and the sum of its weights over the whole market.
        self.model: Benchmark | None = None
        self.model_total = 1.0
        default_total = None
        if isinstance(self.fields, ModelPortfolio):
            default_total = self._read_model(self.fields, whole)
        elif isinstance(self.fields, requests.Unconstrained):
            self.model = self._mix_as_model(whole)
        elif isinstance(getattr(self.fields, "signs", None), str):
            self._choose_signs(whole)
        mandate = read_mandate(self.fields, self.market, default_total, total_may_fall=True)
        self.stated = self._counting_unmodelled(self._paying_for_cash(mandate))
        self._check_borrowing()
        self.unbudgeted = self._unbudgeted()
        self.may_abstain = bool(getattr(self.fields, "abstain", False))
        if self.may_abstain:
            self._take_over_abstention()

    @property
    def max_turnover(self) -> float | None:
        return next((each.limit for each in self.stated.constraints.figures if isinstance(each, MaxTurnover)), None)

    def restricted(self, restrictions: Restrictions, mandate: Mandate | None = None) -> Restricted:
        mandate = mandate or self.stated
        model = None
        if self.model is not None:
            model = self._model_at(mandate.constraints.total).weights
        return restrict(mandate, own_bounds(mandate, model), restrictions, self.unbudgeted)

    def with_turnover(self, limit: float | None) -> Mandate:
        """The stated mandate with another `max_turnover`, or with none."""
        figures: list[FigureLimit] = []
        for each in self.stated.constraints.figures:
            if not isinstance(each, MaxTurnover):
                figures.append(each)
            elif limit is not None:
                figures.append(replace(each, limit=limit))
        return replace(self.stated, constraints=replace(self.stated.constraints, figures=tuple(figures)))

    def solve(self, restrictions: Restrictions, mandate: Mandate | None = None) -> Solved:
        """Under the stated mandate, unless another is given."""
        started = perf_counter()
        mandate = mandate or self.stated
        for _ in range(MOST_RESCALINGS):
            restricted = self.restricted(restrictions, mandate)
            with _naming_the_restrictions(restricted), _naming_min_cash(mandate, restricted, restrictions):
                found = restricted.mandate.verified(self._allocate(restricted))
                if self.may_abstain:
                    found = _abstaining(found, restricted, self.market.returns("abstain"))
            # With signs the total is Σ|w|, so only the answer shows how much cash it leaves.
            invested = float(found.weights.sum())
            most = restrictions.most_invested
            if mandate.signs is None or most is None or not 0 < most < invested - CONSTRAINT_ACCURACY:
                break
            mandate = _with_total(mandate, float(np.abs(found.weights).sum()) * most / invested)
        warnings = (
            *self.warnings,
            *restricted.overruled,
            *restricted.cash_left(found.weights),
            *found.warnings,
            *self._far_from_model(found.weights, restrictions),
        )
        return Solved(replace(found, warnings=warnings), restricted, perf_counter() - started)

    def _allocate(self, restricted: Restricted) -> Allocation:
        mandate = restricted.mandate
        if self.stated.constraints.figures:
            total = min(mandate.constraints.total, self.stated.constraints.total)
            check_gross(total - SAME_WEIGHT, stated_fields(self.fields))
        only = restricted.only_portfolio()
        if only is not None:
            found = _without_choice(only, mandate)
            if isinstance(self.fields, requests.MinRiskBudgetRequest) and only.any():
                return allocations.with_leverage(found, self.fields, mandate)
            return found
        if self.model is not None:
            return MandatedSolve(mandate).run(self._track)
        assert self.method is not None
        if mandate.constraints.total < min(SMALLEST_TOTAL, self.stated.constraints.total):
            raise Infeasible("The cash that must remain leaves nothing to invest. Lower min_cash.", "/min_cash")
        market = replace(self.market, barred=restricted.barred)
        if isinstance(self.fields, requests.RiskBudgetRequest):
            return self._risk_budget(self.fields, market, restricted)
        return self.method(self.fields, market, mandate)

    def _risk_budget(self, fields: requests.RiskBudgetRequest, market: Market, restricted: Restricted) -> Allocation:
        """In Richard and Roncalli's sense if there is such a portfolio, and otherwise in rbmv's."""
        mandate = restricted.mandate
        stated = self.stated.constraints
        # A budget of 0 already keeps an asset out, and not every algorithm takes bounds.
        if restricted.only_drops_assets() and not stated.has_bounds:
            mandate = replace(mandate, constraints=replace(mandate.constraints, lower=stated.lower, upper=stated.upper))
        try:
            return allocations.risk_budget(fields, market, mandate)
        except (NoSolution, NotConverged):
            if not mandate.constraints.shape_the_mix:
                raise
        return allocations.risk_budget_as_rbmv(fields, market, mandate).warn(
            "sense_changed",
            "No risk-budget portfolio in Richard and Roncalli's sense was found within these limits, so the target "
            "is rbmv's for the same budgets.",
        )

    def _track(self, constraints: Constraints) -> Allocation:
        return min_tracking_error(self.market.risk, self._model_at(constraints.total), constraints)

    def _model_at(self, total: float) -> Benchmark:
        """The model portfolio, scaled to a total weight. A total of the other sign would turn every position around."""
        assert self.model is not None
        if total == self.model_total or abs(self.model_total) < SMALLEST_TOTAL or total * self.model_total < 0:
            return self.model
        return self.model.scaled(total / self.model_total)

    def _far_from_model(self, weights: Vector, restrictions: Restrictions) -> list[Notice]:
        """Against the model at the total that was asked for, whatever total the restrictions then left."""
        if self.model is None:
            return []
        total = self.stated.constraints.total - restrictions.outside
        if self.stated.target_volatility is not None:
            total = float(weights.sum())
        elif restrictions.most_invested is not None:
            total = min(total, restrictions.most_invested)
        risk = self.market.risk
        model = self._model_at(total)
        error = model.tracking_error(risk, weights)
        volatility = model.tracking_error(risk, np.zeros(len(risk)))
        if error <= FAR_FROM_MODEL * volatility + CONSTRAINT_ACCURACY * float(risk.volatilities.max()):
            return []
        detail = (
            f"The restrictions and limits leave a tracking error of {error:.4g} to the model, whose own volatility is "
            f"{volatility:.4g}."
        )
        return [Notice("far_from_model", detail)]

    def _read_model(self, fields: ModelPortfolio, whole: Market) -> float:
        """Keep the model portfolio, and return the total weight that it implies."""
        weights = fields.weights
        market = self.market
        if isinstance(weights, dict) and weights.keys() <= market.universe.index.keys():
            self.model = Benchmark.of(market.weights(weights, "/weights"))
            self.model_total = math.fsum(weights.values())
        else:  # Its assets outside the universe are tracked by those inside.
            everywhere = whole.weights(weights, "/weights")
            self.model = Benchmark.of(everywhere, whole.risk).only(self.account.assets, market.risk)
            self.model_total = math.fsum(everywhere.tolist())
        stated = None if fields.constraints is None else fields.constraints.total_weight
        if stated is None:
            total, self.warnings = total_without_borrowing(self.model_total, "set constraints.total_weight")
            return total
        if self.model_total < SMALLEST_TOTAL and abs(stated - self.model_total) >= SMALLEST_TOTAL:
            detail = f"The weights sum to {self.model_total:.6g}, so no scaling brings them to {stated:g}."
            raise InvalidInput(f"{detail} Drop total_weight, or change the weights.", "/constraints/total_weight")
        return stated

    def _mix_as_model(self, whole: Market) -> Benchmark:
        """The answer of a method that takes no bounds, over the universe."""
        assert self.method is not None
        inside = self.account.in_mix
        market = replace(self.market, barred=None) if inside.all() else whole.only(self.account.assets[inside])
        unlimited = Mandate(market.universe.names, Constraints.bounds(market.universe.size), market.risk)
        weights = np.zeros(len(inside))
        weights[inside] = self.method(self.fields, market, unlimited).weights
        return Benchmark.of(weights)

    def _choose_signs(self, whole: Market) -> None:
        """The search for signs takes no bounds, so it comes first, and the restrictions then apply to its signs."""
        assert self.method is not None
        searched = self.method(self.fields, self.market, read_mandate(self.fields, self.market))
        signs = np.ones(whole.universe.size)
        signs[self.account.assets[searched.weights < 0]] = -1.0
        self.fields = self.fields.model_copy(update={"signs": signs})

    def _take_over_abstention(self) -> None:
        """The method would take a restriction for a bound that forbids abstaining, so `solve` abstains in its place."""
        self.market.returns("abstain")
        overlays.require_cash_allowed(self.stated.constraints)
        self.fields = self.fields.model_copy(update={"abstain": False})

    def _paying_for_cash(self, mandate: Mandate) -> Mandate:
        """Even at a total weight of 1, min_cash, the restrictions and the lots leave cash, which earns its rate."""
        rate = self.market.risk_free_rate
        if rate == mandate.targets.cash_rate:
            return mandate
        return replace(mandate, targets=replace(mandate.targets, cash_rate=rate))

    def _counting_unmodelled(self, mandate: Mandate) -> Mandate:
        """Selling what the risk model lacks uses up turnover first, and what is left counts toward the gross weight."""
        if not self.account.unmodelled_names:
            return mandate
        before, after = self.account.unmodelled_weights
        figures: list[FigureLimit] = []
        for each in mandate.constraints.figures:
            if isinstance(each, MaxTurnover):
                each = replace(each, outside=float(np.abs(after - before).sum()))
            elif isinstance(each, MaxGross):
                each = replace(each, outside=float(np.abs(after).sum()))
            figures.append(each)
        return replace(mandate, constraints=replace(mandate.constraints, figures=tuple(figures)))

    def _check_borrowing(self) -> None:
        total = self.stated.total
        min_cash = self.account.min_cash
        assert total is not None
        has_shorts = self.stated.signs is not None and self.stated.signs.min() < 0
        if min_cash is not None and min_cash >= 0 and total.most > 1 and not has_shorts:
            raise InvalidInput(
                f"The target may hold {total.most:g} times the account's value, but a min_cash of {min_cash:g} forbids "
                "borrowing. Drop one of the two, or give the most that may be borrowed as a negative min_cash.",
                "/min_cash",
            )

    def _unbudgeted(self) -> Mask | None:
        """The assets that get no weight because their budget is 0, if there are any."""
        try:
            budgets = allocations.binding_budgets(self.fields, self.market)
        except NoSolution:  # Every asset with a budget is excluded.
            return np.ones(self.market.universe.size, dtype=bool)
        return None if budgets is None or budgets.all() else budgets == 0


@contextmanager
def _naming_the_restrictions(restricted: Restricted) -> Iterator[None]:
    """A method knows the restrictions only as bounds, so its refusal would blame fields that nobody sent."""
    try:
        yield
    except (Infeasible, InvalidInput) as error:
        refuses_bounds = any(fault.pointer == "/algorithm" for fault in error.errors)
        names = [restricted.mandate.names[at] for at in where(restricted.narrowed)]
        if names and (isinstance(error, Infeasible) or refuses_bounds):
            error.adding(
                f"The account's restrictions count as min_weights and max_weights for {listed(names)}: see universe, "
                "exclude, no_buy, no_sell, allow_buys, allow_sells and max_trade_value."
            )
        raise


@contextmanager
def _naming_min_cash(stated: Mandate, restricted: Restricted, restrictions: Restrictions) -> Iterator[None]:
    """Nor does a method know why its total weight is less than the stated one."""
    try:
        yield
    except Infeasible as error:
        assert stated.total is not None
        assert restricted.mandate.total is not None
        most = restricted.mandate.total.most
        if most == restrictions.most_invested and 0 < most < stated.total.most:
            error.adding(f"It is min_cash that holds the total weight to {most:.6g}.")
        raise


def _abstaining(found: Allocation, restricted: Restricted, returns: Vector) -> Allocation:
    """Where the portfolio is expected to lose, hold only what cannot be sold. No floor or cap applies to that."""
    in_cash = overlays.abstained(found, returns)
    if in_cash is found:
        return found
    unsold = restricted.bounds.nearest(0.0)
    if not unsold.any():
        return in_cash
    left = _without_choice(unsold, replace(restricted.mandate, total=None, floors=None, caps=None))
    expected = float(returns @ found.weights)
    detail = f"The best portfolio is expected to return {expected:.4g}, so only what cannot be sold is held."
    return left.warn("abstained", detail)


def _with_total(mandate: Mandate, total: float) -> Mandate:
    assert mandate.total is not None
    limit = replace(mandate.total, least=min(mandate.total.least, total), most=total)
    return replace(mandate, constraints=replace(mandate.constraints, total=total), total=limit)


def _without_choice(weights: Vector, mandate: Mandate) -> Allocation:
    """The one portfolio that the restrictions leave, if it meets the mandate."""
    assert mandate.risk is not None
    breaches = mandate.breaches(weights)
    if not breaches:
        return Allocation(weights, "closed_form", binding=mandate.constraints.binding(weights, mandate.risk))
    first = breaches[0]
    offers = {"max_turnover": "min_turnover", "max_tracking_error": "min_tracking_error", "min_return": "max_return"}
    offers |= dict.fromkeys(["max_volatility", "target_volatility"], "min_volatility")
    in_constraints = first.kind in ConstraintFields.model_fields
    raise Infeasible(
        f"The bounds and the account's restrictions leave only one portfolio, and it breaks {first}. Ease one of them.",
        f"/constraints/{first.kind}" if in_constraints else f"/{first.kind}",
        attainable={offers[each.kind]: each.figure for each in breaches if each.kind in offers},
    )
