"""The request for a rebalance."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, PlainValidator, PrivateAttr
from pydantic.json_schema import SkipJsonSchema

from riskbudget.errors import InvalidInput
from riskbudget.schemas.fields import EachAsset, EachOrAll, Input, Labels, NonNegative, Number, Prices
from riskbudget.schemas.market import MarketFields
from riskbudget.schemas.orders import TradingFields
from riskbudget.schemas.requests import Constrained


def _worked_out(value: Any) -> None:
    if value is not None:
        raise ValueError(InvalidInput("This is worked out from holdings, cash and prices. Send those instead.", ""))


WorkedOut = SkipJsonSchema[Annotated[None, PlainValidator(_worked_out)]]


class Target(Input):
    """An allocation's `method` with its own fields, or else a model portfolio's `weights` with any `constraints`."""

    model_config = ConfigDict(extra="allow")

    method: str | None = None
    """The last step of an allocation's route, such as rbmv."""
    # What it was read as, so that a batch's default is read once.
    _choice: Any = PrivateAttr(None)


class ModelPortfolio(Constrained):
    """Given weights, tracked as closely as the restrictions and the constraints allow."""

    weights: EachAsset
    """Their sum is the total weight by default, so a model keeps its own cash."""


class Band(Input):
    """How far an account may drift before it is traded. Give one or both."""

    weights: NonNegative | None = None
    """The most by which any weight, cash's too, may differ from the target's."""
    risk_shares: NonNegative | None = None
    """The most by which any share of the risk may differ from the target's."""


class RebalanceRequest(TradingFields, MarketFields):
    """Take an account from holdings and cash to orders.

    Values the holdings, finds the target, and rounds it to whole lots. Every hard limit is checked on the orders
    themselves.
    """

    current_weights: WorkedOut = None
    capital: WorkedOut = None
    holdings: EachAsset | None = None
    """Quantities; negative for shorts."""
    cash: Number
    """The money in the account, before cash_flow."""
    cash_flow: Number = 0.0
    """A deposit, or if negative a withdrawal. Every weight is a share of cash + cash_flow + the holdings."""
    prices: Prices
    """For what is held or is to be bought. Other names are passed over, and null is no price."""
    target: Target
    """What the account should hold."""
    universe: Labels | None = None
    """What it may hold: by default the names in target.weights, or else the whole market."""
    other_holdings: Literal["refuse", "sell", "keep"] = "refuse"
    """For a holding outside the universe or the risk model. With keep, it is left out of the value and every limit."""
    exclude: Labels | None = None
    """Assets that must not be held. They are sold as far as the restrictions allow, even below min_trade_value."""
    no_buy: Labels | None = None
    """Assets whose quantity may not rise."""
    no_sell: Labels | None = None
    """Assets whose quantity may not fall."""
    allow_buys: bool = True
    """With false, no quantity may rise."""
    max_trade_value: EachOrAll | None = None
    """The most that may be traded of each asset, in money."""
    min_cash: Number | None = None
    """Money that must remain after fees and the withdrawal. By default 0, or what the target borrows."""
    band: Band | None = None
    """There are no orders if every hard limit holds, and the account is this near its target."""
    strict: bool = True
    """With false, orders that cannot keep every limit keep the restrictions, the cash, and as much else as they can."""
    brief: bool = False
    """With true, risk, before and target are null in the reply."""
