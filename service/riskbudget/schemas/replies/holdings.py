"""What a positions file holds."""

from riskbudget.schemas.replies.base import Caveat, Reply


class AccountHoldings(Reply):
    """One account of a positions file. What the file does not give is null or empty."""

    id: str | None
    """The account's number or name, as the file writes it."""
    holdings: dict[str, float]
    """Quantities by symbol, with lots summed and shorts negative. Positions of 0 are left out."""
    prices: dict[str, float]
    """The current value of one unit, in the account's currency. A doubtful one is left out."""
    cash: float | None
    """Money, with sweep funds and pending activity."""
    weights: dict[str, float]
    """Fractions by symbol, where the file states them. Cash has none."""


class Holdings(Reply):
    """The accounts of a broker's or an index maker's file."""

    accounts: list[AccountHoldings]
    """In the file's order."""
    warnings: list[Caveat]
    """What was respelled, assumed or left out, and where the file's arithmetic fails."""
