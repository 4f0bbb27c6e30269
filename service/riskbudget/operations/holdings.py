"""Accounts from a positions file."""

from riskbudget.errors import InvalidInput
from riskbudget.ingest.files.positions import Reading, read_positions
from riskbudget.operations.files import placed
from riskbudget.schemas.files import HoldingsOptions
from riskbudget.schemas.replies import Holdings
from riskbudget.settings import Limits


def read_holdings(body: bytes, options: HoldingsOptions, limits: Limits, charset: str = "") -> Holdings:
    """The accounts in a CSV or xlsx file. `charset` is what its Content-Type declares."""
    assets = options.assets or []
    if isinstance(assets, str):
        assets = [name.strip() for name in assets.split(",") if name.strip()]
    reading = Reading(tuple(assets), **options.model_dump(exclude={"assets"}))
    try:
        accounts, warnings = read_positions(body, reading, limits, charset)
    except InvalidInput as error:
        raise placed(error, reading.kind, []) from None
    return Holdings.model_validate({"accounts": accounts, "warnings": warnings})
