"""What a row of the table is, and how one request runs through it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any, TypeAlias

from riskbudget.core.allocation import Allocation
from riskbudget.core.mandate import Mandate
from riskbudget.errors import Infeasible, InvalidInput, quoted, suggestion
from riskbudget.operations.attainable import confirmed
from riskbudget.operations.mandate import read_mandate
from riskbudget.operations.market import Market
from riskbudget.operations.named_models import Models
from riskbudget.operations.outcomes import name_the_model
from riskbudget.operations.reports import allocation_fields
from riskbudget.operations.risk_inputs import has_risk_model, read_risk
from riskbudget.schemas import replies
from riskbudget.schemas.fields import Input
from riskbudget.schemas.market import MarketFields
from riskbudget.settings import Limits

# Reads an allocation's own fields, and solves under the mandate.
Method: TypeAlias = Callable[[Any, Market, Mandate], Allocation]


@dataclass(frozen=True)
class Route:
    """A POST route under /v1, as the OpenAPI document describes it."""

    path: str
    request: type[Input]
    reply: type[replies.Reply]
    example: dict[str, Any]

    @property
    def name(self) -> str:
        """What a batch job or a backtest strategy calls it."""
        return self.path.removeprefix("allocations/")


@dataclass(frozen=True)
class Operation(Route):
    """A route that works on one market. `bare_market` builds one where the risk model is optional.

    With `tries_its_offers`, `run` has itself tried each `attainable` figure of its refusals.
    """

    run: Callable[[Any, Market], replies.Reply]
    method: Method | None = None
    bare_market: Callable[[Any, Limits], Market] | None = None
    tries_its_offers: bool = False

    def market(self, request: MarketFields, limits: Limits, models: Models | None = None) -> Market:
        """The costly part of a request's market, which a batch's jobs can share."""
        if self.bare_market is not None and not has_risk_model(request):
            return self.bare_market(request, limits)
        if request.model is not None:
            return (models or Models.none(limits)).named_by(request).market_of(request.assets)
        return Market.of(read_risk(request), limits)

    def allocate(self, request: MarketFields, market: Market) -> Allocation:
        """The checked weights alone, with no reply built around them."""
        assert self.method is not None
        return _verified(self.method, request, market)

    def answer(self, request: MarketFields, base: Market) -> replies.Reply:
        """The reply, on `base` with the request's own lighter fields. Each `attainable` figure is tried first."""
        market = base.overridden_by(request)
        if request.risk_free_rate:
            market.returns("risk_free_rate, which is what cash earns and the Sharpe ratio's base,")
        try:
            reply = self.run(request, market)
        except Infeasible as error:
            if not self.tries_its_offers:
                error.attainable = confirmed(error.attainable or {}, request, lambda eased: self.run(eased, market))
            raise
        except InvalidInput as error:
            raise (error if error.errors else error.under(market.model.pointer)) from None
        if market.inputs is not None and market.inputs.source is not None:
            name_the_model(reply, market.inputs.source)
        return reply


def operation_named(method: str, methods: Mapping[str, Operation], pointer: str) -> Operation:
    """The one of `methods` that a job, a strategy or a target names, in the field at `pointer`."""
    if method not in methods:
        hint = suggestion(method, methods) or f" The methods are {', '.join(methods)}."
        raise InvalidInput(f"There is no method {quoted(method)}.{hint}", pointer)
    return methods[method]


def _verified(method: Method, request: MarketFields, market: Market) -> Allocation:
    """The method's final weights, held to the request."""
    mandate = read_mandate(request, market)
    return mandate.verified(method(request, market, mandate))


def allocation(name: str, request: type[MarketFields], method: Method, example: dict[str, Any]) -> Operation:
    """The row of a route under /v1/allocations."""

    def run(fields: MarketFields, market: Market) -> replies.Allocation:
        started = perf_counter()
        found = _verified(method, fields, market)
        seconds = perf_counter() - started
        return replies.Allocation.model_validate(allocation_fields(market, found, seconds, market.measure(fields)))

    return Operation(f"allocations/{name}", request, replies.Allocation, example, run, method)
