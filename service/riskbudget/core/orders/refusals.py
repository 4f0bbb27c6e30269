"""Why a search found no lots, in terms of the fields that the caller can change."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from riskbudget.core.arrays import Mask, where
from riskbudget.core.constraints.limit import FigureLimit, Limit
from riskbudget.core.constraints.linear import LinearRows, WeightBounds
from riskbudget.core.constraints.volatility import MaxTrackingError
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

    in_the_way = _limits_in_the_way(quickly, limits)
    fields = list(dict.fromkeys(field for limit in in_the_way for field in _fields(limit)))
    subject = f"{' and '.join(fields) or 'the constraints'} with the cash allowed"
    sentences = [
        *_rounding_noise(rounding, in_the_way),
        f"Widen {'it' if len(fields) == 1 else 'them'}, or use smaller lots.",
        _rules(rounding),
    ]
    remedy = " ".join(sentences)
    is_one_figure = len(in_the_way) == 1 and isinstance(in_the_way[0], FigureLimit)
    pointer = _pointer(fields[0]) if is_one_figure else "/constraints"
    if outcome.is_proved:
        return Infeasible(f"No whole lots meet {subject}. {remedy}", pointer)
    detail = f"The search ended without whole lots that meet {subject}, and without proof that there are none."
    return NoSolution(f"{detail} {remedy}", pointer)


def _pointer(kind: str) -> str:
    """The caps on volatility stand beside `constraints`, and the other limits in it."""
    return f"/{kind}" if kind.endswith("volatility") else f"/constraints/{kind}"


def _rounding_noise(rounding: Rounding, limits: Sequence[Limit]) -> Iterator[str]:
    """The size of what rounding does to a tracking error, where that is much of the limit.

    Each weight is taken to miss by an independent amount, even over one lot, whose variance is a twelfth of lot².
    """
    book = rounding.book
    lot_weights = np.where(rounding.weights != 0, book.lots * book.prices / rounding.capital, 0.0)
    for limit in limits:
        if isinstance(limit, MaxTrackingError):
            noise = math.sqrt(float(lot_weights**2 @ limit.risk.variances) / 12)
            if noise > limit.radius / 2:
                yield f"Rounding to these lots alone makes a tracking error of about {noise:.2g}."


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
            within = " within min_weights and max_weights" if bounds else ""
            return Infeasible(f"No orders{within} can meet {kind}. Ease it. {_rules(rounding)}", _pointer(kind))
    return None


def _limits_in_the_way(rounding: Rounding, limits: Sequence[Limit]) -> Sequence[Limit]:
    """Each limit without which lots are found. If no one limit is to blame, all of them."""
    blamed = []
    if len(limits) > 1:
        for limit in limits:
            others = [each for each in limits if each is not limit]
            if search(rounding, others, insists=False).holdings is not None:
                blamed.append(limit)
    return blamed or limits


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
