"""The flags of `riskbudget orders`, as a request to /rebalance."""

import math
from typing import Any

from riskbudget.cli import flags
from riskbudget.cli.inputs import Inputs
from riskbudget.errors import InvalidInput, listed
from riskbudget.operations.market import Market
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import MarketFields
from riskbudget.schemas.rebalance import ModelPortfolio, RebalanceRequest

ACCOUNT_FIELDS = flags.fields_of(RebalanceRequest, [*MarketFields.model_fields, "target", "brief"])
MODEL_FIELDS = {"weights": ModelPortfolio.model_fields["weights"]}


def read_request(inputs: Inputs, market: Market) -> RebalanceRequest:
    """Prices are the file's last, except where others are given. A limit that lots cannot keep is warned of."""
    target = inputs.method_fields() | inputs.fields(MODEL_FIELDS)
    capital = target.pop("capital", None)
    if inputs.options.method is not None or "weights" not in target:
        target["method"] = inputs.options.method or flags.DEFAULT_METHOD
    of_the_market = {name: target.pop(name) for name in MarketFields.model_fields if name in target}
    given = inputs.fields(ACCOUNT_FIELDS)
    if capital is not None and "cash" in given:
        raise InvalidInput("--capital is the cash plus the holdings. Give it or --cash, not both.")
    if capital is None and "cash" not in given:
        raise InvalidInput("Give --cash, or else --capital, which is the cash plus the holdings.")
    fields = {"cash": 0.0, "prices": {}, "strict": False, "target": target} | of_the_market | given
    request = validated(RebalanceRequest, fields, inputs.limits)
    request.prices = _last_prices(market) | _by_name(request.prices, market, "/prices")
    if capital is not None:
        stated = validated(MarketFields, {"capital": capital}, inputs.limits).capital
        assert stated is not None
        request.cash = stated - _value_of_holdings(request, market)
    return request


def explained(error: InvalidInput, request: RebalanceRequest, market: Market) -> InvalidInput:
    """A refusal for want of prices, in terms of the files that they should have come from."""
    assert isinstance(request.prices, dict)
    lacking = [name for name in market.universe.names if name not in request.prices]
    if not lacking or [fault.pointer for fault in error.errors] != ["/prices"]:
        return error
    series = market.model.series
    if series is None or series.last_prices is None:
        return InvalidInput(f"The file holds no prices. Give --prices for {listed(lacking)}.")
    return InvalidInput(
        f"There is no price to trade {listed(lacking)} at: the file's last row has none, or only an index. "
        "Give one in --prices, or leave the asset out with --ignore-columns."
    )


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
