"""A request's holdings, cash and restrictions, read into an account on its own part of the market."""

import math
from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.accounts.restrictions import Bounds, Restrictions, TooLittleToSell
from riskbudget.core.arrays import Indices, Mask, Vector, where
from riskbudget.core.orders import Book
from riskbudget.errors import Infeasible, InvalidInput, Notice, listed, pointer_to, quoted, suggestion
from riskbudget.ingest.labels import PerAsset, Universe
from riskbudget.operations.books import read_book, read_money, read_prices
from riskbudget.operations.market import LARGEST_WEIGHT, Market
from riskbudget.schemas.rebalance import RebalanceRequest


@dataclass(frozen=True)
class Account:
    """`market` and `book` cover the account's own assets: its universe and what it holds, in the market's order.

    `unmodelled` holds what the risk model lacks and is to be sold, and `unmodelled_left` what must stay of it.
    `cash` includes the deposit or withdrawal. `assets` are places in the whole market. `excluded` marks all that must
    be closed: what the request excludes, and what is held outside the universe.
    """

    market: Market
    assets: Indices
    book: Book
    in_universe: Mask
    excluded: Mask
    unpriced: Mask
    unmodelled: Book
    unmodelled_names: list[str]
    unmodelled_left: Vector
    cash: float
    value: float
    min_cash: float | None
    warnings: tuple[Notice, ...]

    @property
    def names(self) -> list[str]:
        return self.market.universe.names

    @property
    def in_mix(self) -> Mask:
        """The universe, less the riskless assets that cannot be held: a method may have no weight to give those."""
        if not self.market.risk.has_cash:
            return self.in_universe
        cannot_be_held = self.excluded | (~self.book.may_buy & (self.book.holdings == 0))
        inside: Mask = self.in_universe & ~(cannot_be_held & (self.market.risk.variances == 0))
        return inside if inside.any() else self.in_universe

    def weights_of(self, holdings: Vector) -> Vector:
        return holdings * self.book.prices / self.value

    @property
    def unmodelled_weights(self) -> tuple[Vector, Vector]:
        """Before and after their sale."""
        unit = self.unmodelled.prices / self.value
        return self.unmodelled.holdings * unit, self.unmodelled_left * unit

    @property
    def unmodelled_weight(self) -> float:
        """Of all that is left of them."""
        return float(self.unmodelled_left @ self.unmodelled.prices) / self.value

    def restrictions(self, *, limit_trade_values: bool = True) -> Restrictions:
        book = self.book
        if not limit_trade_values:
            book = book._replace(max_trade_value=np.full(len(book.prices), np.inf))
        lowest, highest = book.reach()
        outside = self.unmodelled_weight
        most_invested = None if self.min_cash is None else 1 - self.min_cash / self.value - outside
        reach = Bounds(self.weights_of(lowest), self.weights_of(highest))
        return Restrictions(reach, self.excluded, most_invested, outside)


def read_account(request: RebalanceRequest, whole: Market, model_names: list[str] | None) -> Account:
    """`model_names` are those of a model portfolio, which are the universe unless one is stated."""
    market_names = whole.universe
    holdings = _holdings(request.holdings, market_names)
    may_hold = _universe(request, market_names, model_names)
    excluded = _named(request.exclude, "/exclude", market_names, request)
    held = [name for name, quantity in holdings.items() if quantity]
    others = [name for name in held if name not in may_hold and name not in excluded]
    warnings = _check_other_holdings(others, holdings, request.other_holdings, market_names)
    if request.other_holdings == "keep":
        held = [name for name in held if name in may_hold or name in excluded]

    index = market_names.index
    assets = np.array(sorted({index[name] for name in (*may_hold, *held) if name in index}), dtype=np.intp)
    market = whole.only(assets)
    unmodelled_names = [name for name in held if name not in index]
    positions = _Positions(market.universe, unmodelled_names, market_names, request)
    in_universe = positions.among(may_hold)
    must_go = positions.among(excluded) | ~in_universe
    book, unpriced = _book(request, positions, holdings, must_go)

    cash = request.cash + request.cash_flow
    value = math.fsum([request.cash, request.cash_flow, *(book.holdings * book.prices).tolist()])
    _require_value(value, book, request)
    count = len(assets)
    modelled = _part(book, slice(count))
    unmodelled = _part(book, slice(count, None))
    current = modelled.holdings * modelled.prices / value
    return Account(
        market=replace(market, current=current, capital=value, barred=must_go[:count]),
        assets=assets,
        book=modelled,
        in_universe=in_universe[:count],
        excluded=must_go[:count],
        unpriced=unpriced[:count],
        unmodelled=unmodelled,
        unmodelled_names=unmodelled_names,
        unmodelled_left=Bounds(*unmodelled.reach()).nearest(0.0) if unmodelled_names else unmodelled.holdings,
        cash=cash,
        value=value,
        min_cash=request.min_cash,
        warnings=warnings,
    )


class _Positions(Universe):
    """The account's assets, and then its holdings that the risk model lacks.

    An array is in the market's order. An object may name anything in the market, the holdings or the prices.
    """

    def __init__(self, assets: Universe, unmodelled: list[str], market: Universe, request: RebalanceRequest) -> None:
        self.given = [*assets.names, *unmodelled]
        self.size = len(self.given)
        self.noun = "asset"
        self.assets = assets
        self.market = market
        self.request = request

    def among(self, names: "set[str] | dict[str, int]") -> Mask:
        return np.array([name in names for name in self.names], dtype=bool)

    def vector(self, value: PerAsset, pointer: str, neutral: float | None = None) -> Vector:
        if not isinstance(value, np.ndarray):
            return super().vector(value, pointer, neutral)
        unmodelled = np.full(self.size - self.assets.size, np.nan if neutral is None else neutral)
        return np.append(self.assets.vector(value, pointer), unmodelled)

    def _require_known(self, value: dict[str, float], pointer: str) -> None:
        if value is self.request.prices:
            return
        if self.market.knows(value.keys()):
            return
        for name in value:
            if not _is_known(name, self.market, self.request):
                raise _unknown(name, self.market, pointer + pointer_to(name))

    def _broken_rule(self, at: int, value: PerAsset, pointer: str, rule: str) -> InvalidInput:
        if isinstance(value, np.ndarray) and at < self.assets.size:
            return self.assets._broken_rule(at, value, pointer, rule)
        return super()._broken_rule(at, value, pointer, rule)


def _holdings(value: PerAsset | None, market: Universe) -> dict[str, float]:
    if isinstance(value, np.ndarray):
        quantities = market.vector(value, "/holdings")
        return {market.names[at]: float(quantities[at]) for at in where(quantities != 0)}
    return value if isinstance(value, dict) else {}


def _universe(request: RebalanceRequest, market: Universe, model_names: list[str] | None) -> set[str] | dict[str, int]:
    """The names that the account may hold."""
    if request.universe is not None:
        pointer = "/universe"
        names = set()
        for at, label in enumerate(request.universe):
            name = _name(label, market, f"{pointer}/{at}")
            if name in market.index:
                names.add(name)
            elif not market.left_out(name):
                raise _unknown(name, market, f"{pointer}/{at}")
    elif model_names is not None:
        pointer = "/target/weights"
        names = set(model_names)
        for name in model_names:
            if name not in market.index:
                raise _unknown(name, market, pointer + pointer_to(name))
    else:
        return market.index
    if not names:
        raise InvalidInput("The account may hold nothing. Name at least one asset.", pointer)
    return names


def _named(labels: list[str | int] | None, pointer: str, market: Universe, request: RebalanceRequest) -> set[str]:
    """A list of assets. A name that stands nowhere else in the request is a slip, and would protect nothing."""
    names = set()
    for at, label in enumerate(labels or ()):
        name = _name(label, market, f"{pointer}/{at}")
        if not _is_known(name, market, request):
            raise _unknown(name, market, f"{pointer}/{at}")
        names.add(name)
    return names


def _name(label: str | int, market: Universe, pointer: str) -> str:
    return label if isinstance(label, str) else market.names[market.position(label, pointer)]


def _is_known(name: str, market: Universe, request: RebalanceRequest) -> bool:
    """A firm's lists may name what this account did not pick, and what only other accounts hold."""
    if name in market.index or market.left_out(name):
        return True
    return any(isinstance(names, dict) and name in names for names in (request.holdings, request.prices))


def _unknown(name: str, market: Universe, pointer: str) -> InvalidInput:
    if market.left_out(name):
        return InvalidInput(f"{quoted(name)} is not among the assets picked. Add it to assets, or drop it.", pointer)
    hint = suggestion(name, market.names) or " Correct the name, or leave it out."
    return InvalidInput(f"There is no asset {quoted(name)} in the market.{hint}", pointer)


def _check_other_holdings(
    others: list[str], holdings: dict[str, float], treatment: str, market: Universe
) -> tuple[Notice, ...]:
    """`others` are held outside the universe or the risk model. An omission never sells them."""
    if not others or treatment == "sell":
        return ()
    if treatment == "refuse":
        first = others[0]
        cause = "outside the universe" if first in market.index else "not in the risk model"
        hint = "" if first in market.index else suggestion(first, market.names)
        if market.left_out(first):
            cause = "not among the assets picked"
            hint = ""
        more = f" The same goes for {listed(others[1:])}." if len(others) > 1 else ""
        raise InvalidInput(
            f"{quoted(first)} is held, but is {cause}.{hint}{more} {_how_to_admit(first, market)}, name it in "
            'exclude, or set other_holdings to "sell" or "keep".',
            pointer_to("holdings", first),
        )
    for name in others:
        if holdings[name] < 0:
            detail = f"The short in {quoted(name)} cannot be kept out of the account's value, since it is a debt."
            remedy = f"{_how_to_admit(name, market)}, or name it in exclude."
            raise InvalidInput(f"{detail} {remedy}", pointer_to("holdings", name))
    detail = f"Kept as they are, and left out of the value and of every limit: {listed(others)}."
    return (Notice("holdings_kept", detail, tuple(others)),)


def _how_to_admit(name: str, market: Universe) -> str:
    if name in market.index:
        return "Add it to the universe or the target"
    return "Add it to assets" if market.left_out(name) else "Add it to the risk model"


def _book(
    request: RebalanceRequest, positions: _Positions, holdings: dict[str, float], must_go: Mask
) -> tuple[Book, Mask]:
    """The book, and which of its assets have no price. They are not held, and are refused if the target buys them."""
    quantities = np.array([holdings.get(name, 0.0) for name in positions.names])
    positions.require(np.abs(quantities) <= LARGEST_WEIGHT, holdings, "/holdings", "must be at most 1e30 in size")
    prices, unpriced = read_prices(positions, request.prices, needed=quantities != 0)
    book = read_book(request, positions, prices, quantities)
    no_buy = positions.among(_named(request.no_buy, "/no_buy", positions.market, request))
    no_sell = positions.among(_named(request.no_sell, "/no_sell", positions.market, request))
    restricted = book._replace(
        min_trade_value=np.where(must_go, 0.0, book.min_trade_value),
        may_buy=~no_buy & request.allow_buys,
        may_sell=~no_sell & request.allow_sells,
        max_trade_value=read_money(positions, request.max_trade_value, "/max_trade_value", np.inf),
    )
    return restricted, unpriced


def short_of_cash(shortage: TooLittleToSell, request: RebalanceRequest, account: Account) -> Infeasible:
    """The refusal in money, and in terms of the fields that were sent."""
    in_force = {
        "allow_sells": not request.allow_sells,
        "no_sell": bool(request.no_sell),
        "max_trade_value": request.max_trade_value is not None,
    }
    restrictions = [field for field, applies in in_force.items() if applies]
    if not restrictions or (request.min_cash or 0.0) > account.value:
        return Infeasible("min_cash is more than the account is worth, even if all is sold. Lower it.", "/min_cash")
    remedies = {}
    if request.cash_flow < 0:
        remedies["/cash_flow"] = "withdraw less"
    if request.min_cash:
        remedies["/min_cash"] = "lower min_cash"
    if not remedies:
        remedies["/cash"] = "add cash, or allow the debt with a negative min_cash"
    lacking = (shortage.unsellable - shortage.affordable) * account.value
    return Infeasible(
        f"Even if all that may be sold is sold, the cash falls short by {lacking:,.2f}, before fees. "
        f"Ease {' or '.join(restrictions)}, or {', or '.join(remedies.values())}.",
        next(iter(remedies)),
    )


def _part(book: Book, assets: slice) -> Book:
    return Book._make(column[assets] for column in book)


def _require_value(value: float, book: Book, request: RebalanceRequest) -> None:
    gross = float(np.abs(book.holdings) @ book.prices)
    if value <= gross / LARGEST_WEIGHT or value < 1 / LARGEST_WEIGHT:
        raise InvalidInput(
            f"The account is worth {value:,.2f} with its cash and cash_flow, and every weight is a share of that, so "
            "it must be positive. Check those, the holdings and the prices. To close an account, send no cash_flow and "
            "exclude what it holds.",
            "/cash_flow" if request.cash_flow < 0 else "/cash",
        )
