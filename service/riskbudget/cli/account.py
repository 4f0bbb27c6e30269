"""The flags of `riskbudget orders`, as a request to /rebalance for each account."""

import math
from typing import Any

from riskbudget.cli import flags
from riskbudget.cli.inputs import Inputs
from riskbudget.cli.positions import OTHER_HOLDINGS
from riskbudget.errors import InvalidInput, Notice, listed, quoted, suggestion
from riskbudget.ingest.files.currencies import MIXED_CURRENCIES
from riskbudget.operations.market import Market
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import MarketFields
from riskbudget.schemas.rebalance import ModelPortfolio, RebalanceRequest
from riskbudget.schemas.replies.holdings import AccountHoldings

ACCOUNT_FIELDS = flags.fields_of(RebalanceRequest, [*MarketFields.model_fields, "target", "brief"])
MODEL_FIELDS = {"weights": ModelPortfolio.model_fields["weights"]}
# Sums of money that are true of one account.
OF_ONE_ACCOUNT = ("cash", "capital", "cash_flow")
# A 3:2 split moves a price by this factor. A few days of trading seldom do.
LARGE_FACTOR = 1.4


class Requests:
    """The `accounts` of --holdings, and what the other flags say of them all."""

    def __init__(self, inputs: Inputs, market: Market) -> None:
        self.market = market
        self.options = inputs.options
        self.shared, self.capital = _read_flags(inputs)
        self.stated_prices = _by_name(self.shared.prices, market, "/prices")
        self.last_prices = _last_prices(market)
        self.accounts = inputs.accounts()
        if not self.accounts:
            holdings = _by_name(self.shared.holdings, market, "/holdings")
            self.accounts = [AccountHoldings(id=None, holdings=holdings, prices={}, cash=None, weights={})]
        self.held_by_any = {name for account in self.accounts for name in account.holdings}
        stated = flags.given(self.options, OF_ONE_ACCOUNT)
        if stated and len(self.accounts) > 1:
            names = listed([account.id or "" for account in self.accounts])
            detail = f"{flags.flag(min(stated))} is for one account, and the file has {names}."
            raise InvalidInput(f"{detail} Pick one with --account, or drop it.")

    def of(self, account: AccountHoldings) -> RebalanceRequest:
        """Prices are those of --prices, or else the positions file's, or else the history's last."""
        prices = self.last_prices | account.prices | self.stated_prices
        request = self.shared.model_copy(update={"holdings": account.holdings, "prices": prices})
        if len(self.accounts) > 1:
            request = request.model_copy(update=self._without_others_holdings(account))
        self._refuse_unknown_holdings(request)
        if self.capital is not None:
            request.cash = self.capital - _value_of_holdings(request, self.market)
        elif self.options.cash is None:
            request.cash = self._cash_of(account)
        return request

    def doubts(self, account: AccountHoldings) -> list[Notice]:
        """Where the two files price an asset far apart, they may not mean the same thing by its name."""
        apart = {}
        for name, price in account.prices.items():
            last = self.last_prices.get(name)
            if last is None or name in self.stated_prices:
                continue
            if not 1 / LARGE_FACTOR < price / last < LARGE_FACTOR:
                apart[name] = f"{price:g} against {last:g}"
        if not apart:
            return []
        detail = (
            f"The positions file's prices, which were used, are far from the history's last for {listed(list(apart))}, "
            f"the first at {next(iter(apart.values()))}. Check for a split, another currency or an old file."
        )
        return [Notice("prices_disagree", detail, tuple(apart))]

    def explained(self, error: InvalidInput, request: RebalanceRequest) -> InvalidInput:
        """A refusal for want of prices, in terms of the files that they should have come from."""
        assert isinstance(request.prices, dict)
        if [fault.pointer for fault in error.errors] != ["/prices"]:
            return error
        unknown = [name for name in self._unknown_holdings(request) if name not in request.prices]
        if self.shared.other_holdings == "keep":  # What is kept needs no price.
            unknown = [name for name in unknown if name in (request.exclude or ())]
        if unknown:
            return InvalidInput(
                f"There is no price to close {listed(unknown)} at. Give one in --prices, and for an option or a "
                "future its size in --multipliers."
            )
        lacking = [name for name in self.market.universe.names if name not in request.prices]
        if not lacking:
            return error
        for warning in self.market.warnings:
            if warning.code == MIXED_CURRENCIES:
                return InvalidInput(f"{warning.detail} --prices can do that for {listed(lacking)}.")
        series = self.market.model.series
        if series is None or series.last_prices is None:
            return InvalidInput(f"The file holds no prices. Give --prices for {listed(lacking)}.")
        return InvalidInput(
            f"There is no price to trade {listed(lacking)} at: the file's last row has none, or only an index. "
            "Give one in --prices, or leave the asset out with --ignore-columns."
        )

    def _cash_of(self, account: AccountHoldings) -> float:
        if account.cash is not None:
            return account.cash
        if len(self.accounts) > 1:
            raise InvalidInput("The file gives no cash for it. Pick it with --account, and give --cash or --capital.")
        raise InvalidInput("Give --cash, or else --capital, which is the cash plus the holdings.")

    def _without_others_holdings(self, account: AccountHoldings) -> dict[str, Any]:
        """A restriction may name what only another account holds. To this one, that name would look like a slip."""

        def applies(name: str | int) -> bool:
            return name in account.holdings or name in self.market.universe.index or name not in self.held_by_any

        lists = {name: getattr(self.shared, name) for name in ("exclude", "no_buy", "no_sell")}
        return {name: list(filter(applies, names)) for name, names in lists.items() if names is not None}

    def _unknown_holdings(self, request: RebalanceRequest) -> dict[str, float]:
        """The quantities held of what the history lacks."""
        assert isinstance(request.holdings, dict)
        assets = self.market.universe.index
        return {name: held for name, held in request.holdings.items() if held and name not in assets}

    def _refuse_unknown_holdings(self, request: RebalanceRequest) -> None:
        """As the rebalance would, but in terms of the files and the flags."""
        if request.other_holdings != "refuse":
            return
        held = self._unknown_holdings(request)
        unknown = [name for name in held if name not in (request.exclude or ())]
        if not unknown:
            return
        hint = suggestion(unknown[0], self.market.universe.index)
        others = f" The same goes for {listed(unknown[1:])}." if len(unknown) > 1 else ""
        remedy = OTHER_HOLDINGS
        if any(held[name] < 0 for name in unknown):
            remedy = "close it with --exclude or --other-holdings sell: a short cannot be kept"
        raise InvalidInput(
            f"{quoted(unknown[0])} is held, but the history lacks it.{hint}{others} Add it to the history, or {remedy}."
        )


def _read_flags(inputs: Inputs) -> tuple[RebalanceRequest, float | None]:
    """The request without a file's holdings, and --capital. A limit that lots cannot keep is warned of."""
    target = inputs.method_fields() | inputs.fields(MODEL_FIELDS)
    capital = target.pop("capital", None)
    if inputs.options.method is not None or "weights" not in target:
        target["method"] = inputs.options.method or flags.DEFAULT_METHOD
    of_the_market = {name: target.pop(name) for name in MarketFields.model_fields if name in target}
    declared = dict(ACCOUNT_FIELDS)
    if isinstance(inputs.options.holdings, str):
        del declared["holdings"]
    given = inputs.fields(declared)
    if capital is not None and "cash" in given:
        raise InvalidInput("--capital is the cash plus the holdings. Give it or --cash, not both.")
    fields = {"cash": 0.0, "prices": {}, "strict": False, "target": target} | of_the_market | given
    request = validated(RebalanceRequest, fields, inputs.limits)
    return request, validated(MarketFields, {"capital": capital}, inputs.limits).capital


def _last_prices(market: Market) -> dict[str, float]:
    series = market.model.series
    if series is None or series.last_prices is None:
        return {}
    prices = zip(market.universe.names, series.last_prices.tolist(), strict=True)
    return {name: price for name, price in prices if not math.isnan(price)}


def _by_name(value: Any, market: Market, pointer: str) -> dict[str, float]:
    """A per-asset field as an object, however it was given."""
    if value is None or isinstance(value, dict):
        return value or {}
    return dict(zip(market.universe.names, market.universe.vector(value, pointer).tolist(), strict=True))


def _value_of_holdings(request: RebalanceRequest, market: Market) -> float:
    """One with no price counts as nothing here, and the rebalance then refuses it or leaves it out."""
    prices = _by_name(request.prices, market, "/prices")
    multipliers = _by_name(request.multipliers, market, "/multipliers")
    holdings = _by_name(request.holdings, market, "/holdings")
    return math.fsum(held * prices.get(name, 0.0) * multipliers.get(name, 1.0) for name, held in holdings.items())
