"""The request for orders."""

from riskbudget.schemas.fields import EachAsset, EachOrAll, Input, Positive, Prices
from riskbudget.schemas.market import LinearFields, MarketFields


class TradingFields(Input):
    """The terms on which the assets trade."""

    lot_sizes: EachOrAll | None = None
    """An order is a whole number of these, unless it closes a position. 1 by default."""
    min_trade_value: EachOrAll = 0.0
    """No order is worth less."""
    fees: EachOrAll | None = None
    """A fraction of the value traded, paid from cash."""
    min_fee: EachOrAll | None = None
    """The least that an order costs, in money."""
    multipliers: EachOrAll | None = None
    """One unit is worth price × multiplier; 1 by default."""
    allow_sells: bool = True
    """With false, no quantity may fall, not even to a target of zero."""


class OrdersRequest(TradingFields, MarketFields):
    """Turn target weights into orders in whole lots.

    The orders bring the holdings nearest the weights, within the cash and any constraints. The risk model is optional.
    """

    weights: EachAsset
    """The target weights. Every held asset needs an explicit one: an omission never sells."""
    prices: Prices
    """For every asset that is held or has a target. Null is no price."""
    capital: Positive
    """Cash plus the value of the holdings."""
    holdings: EachAsset | None = None
    """Quantities; negative for shorts."""
    allow_borrowing: bool = False
    """With true, the weights may sum past 1, and cash may fall to (1 − Σweights) × capital."""
    constraints: LinearFields | None = None
    """What the rounded holdings must still meet, as weights. A bound that is not stated does not apply."""
