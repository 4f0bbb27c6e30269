"""Why a search found no lots, in terms of the fields that the caller can change."""

from collections.abc import Sequence

import numpy as np

from riskbudget.core.arrays import Mask, where
from riskbudget.core.constraints.limit import FigureLimit, Limit
from riskbudget.core.constraints.linear import LinearRows, WeightBounds
from riskbudget.core.kernels.lot_records import CASH_ROW, NO_ROW
from riskbudget.core.orders.program import Rounding, one_by_one
from riskbudget.core.orders.search import Outcome, is_out_of_reach, search
from riskbudget.errors import Infeasible, NoSolution, RiskBudgetError, listed, pointer_to, quoted


def refusal(rounding: Rounding, limits: Sequence[Limit], outcome: Outcome, names: Sequence[str]) -> RiskBudgetError:
    """`Infeasible` if it is proved that there are no lots, and otherwise `NoSolution`."""
    if outcome.assets_out_of_reach.any():
        return _bounds_out_of_reach(rounding, outcome.assets_out_of_reach, names)
    if outcome.row_out_of_reach == CASH_ROW:
        return _short_of_cash(rounding, limits)
    quickly = rounding._replace(is_thorough=False)
    if outcome.row_out_of_reach != NO_ROW:
        alone = _out_of_reach_alone(quickly, limits)
        if alone is not None:
            return alone

    fields = " and ".join(_fields_in_the_way(quickly, limits)) or "the constraints"
    subject = f"{fields} with the cash allowed"
    remedy = f"Widen them, or use smaller lots. {_rules(rounding)}"
    if outcome.is_proved:
        return Infeasible(f"No whole lots meet {subject}. {remedy}", "/constraints")
    detail = f"The search ended without whole lots that meet {subject}, and without proof that there are none."
    return NoSolution(f"{detail} {remedy}", "/constraints")


def _out_of_reach_alone(rounding: Rounding, limits: Sequence[Limit]) -> Infeasible | None:
    """The refusal of the first limit that no positions within the bounds meet, whatever the cash."""
    bounds = [limit for limit in limits if isinstance(limit, WeightBounds)]
    rich = rounding._replace(spare_cash=np.inf)
    for limit in limits:
        for part in one_by_one(limit) if isinstance(limit, LinearRows) else [limit]:
            if isinstance(part, WeightBounds) or not is_out_of_reach(rich, [*bounds, part]):
                continue
            if isinstance(part, LinearRows):
                kind, name = part.labels[0]
                detail = f"No orders can meet the limit {quoted(name)} in constraints.{kind}. Ease it."
                return Infeasible(f"{detail} {_rules(rounding)}", pointer_to("constraints", kind, name))
            (kind,) = _fields(part)
            pointer = "/constraints" if kind.endswith("volatility") else f"/constraints/{kind}"
            within = " within min_weights and max_weights" if bounds else ""
            return Infeasible(f"No orders{within} can meet {kind}. Ease it. {_rules(rounding)}", pointer)
    return None


def _fields_in_the_way(rounding: Rounding, limits: Sequence[Limit]) -> list[str]:
    """Those of each limit without which lots are found. If no one limit is to blame, those of them all."""
    blamed = []
    if len(limits) > 1:
        for limit in limits:
            others = [each for each in limits if each is not limit]
            if search(rounding, others, insists=False).holdings is not None:
                blamed.append(limit)
    return list(dict.fromkeys(field for limit in blamed or limits for field in _fields(limit)))


def _fields(limit: Limit) -> list[str]:
    if isinstance(limit, WeightBounds):
        ends = {"min_weights": limit.lower, "max_weights": limit.upper}
        return [field for field, bound in ends.items() if np.isfinite(bound).any()]
    if isinstance(limit, LinearRows):
        return [kind for kind, _ in limit.labels]
    assert isinstance(limit, FigureLimit)
    return [limit.kind]


def _bounds_out_of_reach(rounding: Rounding, assets: Mask, names: Sequence[str]) -> Infeasible:
    causes = ["the target", "lot_sizes", "min_trade_value", *_restrictions(rounding)]
    return Infeasible(
        f"No position that orders can reach lies within min_weights and max_weights for "
        f"{listed([names[at] for at in where(assets)])}. Widen the bounds, or change what keeps it out: "
        f"{', '.join(causes[:-1])} or {causes[-1]}.",
        "/constraints",
    )


def _restrictions(rounding: Rounding) -> list[str]:
    """The fields that keep some asset from being traded freely."""
    book = rounding.book
    fields = []
    if not book.may_sell.all():
        fields.append("no_sell" if book.may_sell.any() else "allow_sells")
    if not book.may_buy.all():
        fields.append("no_buy" if book.may_buy.any() else "allow_buys")
    if np.isfinite(book.max_trade_value).any():
        fields.append("max_trade_value")
    return fields


def _rules(rounding: Rounding) -> str:
    """The rules of trading that may be what stands in the way."""
    rules = ["a zero target is closed" if rounding.must_close.all() else "a zero target is never bought"]
    for field in _restrictions(rounding):
        rules.append(f"{field} is false" if field.startswith("allow") else f"{field} applies")
    if rounding.book.min_trade_value.any():
        rules.append("min_trade_value applies")
    return f"Note that {', '.join(rules)}, and nothing is opened on the side opposite its target."


def _short_of_cash(rounding: Rounding, limits: Sequence[Limit]) -> Infeasible:
    """Why the positions that raise the most cash still leave too little. The rules are lifted in turn to find out."""
    book = rounding.book
    if not book.may_sell.any():
        detail = "Without sales there is too little cash, even for the fewest purchases. Allow sales, or add capital."
        return Infeasible(detail, "/allow_sells")
    if limits and not is_out_of_reach(rounding, ()):
        detail = "The smallest positions that min_weights allows leave too little cash. Lower it, or use smaller lots."
        return Infeasible(detail, "/constraints/min_weights")

    zeros = np.zeros(len(book.prices))
    liftings = (
        ("min_trade_value", {"min_trade_value": zeros}, "Holdings below min_trade_value cannot be sold", "Lower"),
        ("max_trade_value", {"max_trade_value": zeros + np.inf}, "Sales are capped by max_trade_value", "Raise"),
        ("no_sell", {"may_sell": zeros == 0}, "Holdings in no_sell cannot be sold", "Shorten"),
        ("min_fee", {"min_fee": zeros}, "Sales each cost min_fee", "Check"),
    )
    for field, lifted, cause, remedy in liftings:
        book = book._replace(**lifted)
        if not is_out_of_reach(rounding._replace(book=book), ()):
            return Infeasible(f"{cause}, and leave too little cash. {remedy} {field}.", f"/{field}")
    if book.fees.any():
        return Infeasible("Even if all is sold, too little cash is left after the fees. Check them.", "/fees")
    return Infeasible("Even if all is sold, too little cash is left. Add cash, or ask to keep less of it.")
