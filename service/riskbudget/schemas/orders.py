"""The request for orders."""

from riskbudget.schemas.fields import EachAsset, EachOrAll, NonNegative, Positive
from riskbudget.schemas.market import MarketFields


class OrdersRequest(MarketFields):
    """Orders in whole lots that bring the holdings nearest the weights. The risk model is optional."""

    weights: EachAsset
    """Every held asset needs an explicit target: an omission never sells."""
    prices: EachAsset
    capital: Positive
    """Cash plus the value of the holdings."""
    holdings: EachAsset | None = None
    """Quantities; negative for shorts."""
    lot_sizes: EachOrAll | None = None
    """1 by default."""
    min_trade_value: NonNegative = 0.0
