"""The files of --holdings and --benchmark-weights: two plain columns, or what a broker or an index maker saves."""

import math

from riskbudget.cli import flags
from riskbudget.errors import InvalidInput, Notice, listed, quoted
from riskbudget.ingest.files.pairs import UnknownName
from riskbudget.operations.holdings import read_holdings
from riskbudget.schemas.files import HoldingsOptions
from riskbudget.schemas.replies import Holdings
from riskbudget.schemas.replies.holdings import AccountHoldings
from riskbudget.settings import Limits

COLUMN_FIELDS = {name: HoldingsOptions.model_fields[name] for name in ("symbol_column", "quantity_column")}
OTHER_HOLDINGS = "set --other-holdings to keep or sell"


def read_accounts(body: bytes, options: HoldingsOptions, limits: Limits) -> tuple[list[AccountHoldings], list[Notice]]:
    """A broker's accounts, and warnings."""
    try:
        found = read_holdings(body, options, limits)
    except InvalidInput as error:
        fields = {remedy.field for remedy in error.remedies}
        settling = [flags.flag(name) for name in COLUMN_FIELDS if name in fields]
        hint = ""
        if settling:
            hint = f" Here that is {' and '.join(settling)}."
        elif fields:
            hint = " The flag of that name is the history's, so save this table alone, as a plain CSV file."
        raise InvalidInput(error.detail + hint) from None  # With no pointer, as its message names the cell already.
    if any(account.weights for account in found.accounts) and not any(account.holdings for account in found.accounts):
        raise InvalidInput("It gives weights, and no quantities. Give the number of shares or contracts of each.")
    return found.accounts, _notices(found)


def read_past_unknown_name(
    unknown: UnknownName, body: bytes, options: HoldingsOptions, limits: Limits, *, allows_others: bool
) -> tuple[list[AccountHoldings], list[Notice]]:
    """Two columns that name what the history lacks. That may be cash, a total, another spelling or another holding."""
    try:
        accounts, warnings = read_accounts(body, options, limits)
    except InvalidInput:
        raise unknown from None
    if not allows_others and any(unknown.name in account.holdings for account in accounts):
        raise InvalidInput(f"{unknown.detail} If it is held, {OTHER_HOLDINGS}.", unknown.errors[0].pointer)
    return accounts, warnings


def picked(accounts: list[AccountHoldings], wanted: str) -> AccountHoldings:
    """The account that --account names."""
    for account in accounts:
        if account.id == wanted:
            return account
    names = [account.id for account in accounts if account.id is not None]
    if not names:
        raise InvalidInput("It names no accounts. Drop --account.")
    raise InvalidInput(f"There is no account {quoted(wanted)}, only {listed(names)}. Correct --account.")


def read_benchmark(body: bytes, options: HoldingsOptions, limits: Limits) -> tuple[dict[str, float], list[Notice]]:
    """An index's weights on the history's assets. The others have no risk to measure, and are warned of."""
    two_columns = "Or give two columns: names and weights."
    try:
        found = read_holdings(body, options, limits)
    except InvalidInput as error:
        raise InvalidInput(f"{error.detail} {two_columns}") from None
    if len(found.accounts) > 1:
        raise InvalidInput(f"It has {len(found.accounts):,} accounts or funds. Keep one.")
    members = found.accounts[0].weights
    if not members:
        raise InvalidInput(f"It states no weights. Head their column Weight. {two_columns}")
    assets = set(options.assets or ())
    weights = {name: weight for name, weight in members.items() if name in assets}
    if not weights:
        raise InvalidInput(f"The history has none of its members, which are {listed(list(members))}. Use its names.")
    lacking = sorted((name for name in members if name not in assets), key=lambda name: -abs(members[name]))
    warnings = _notices(found)
    if lacking:
        detail = (
            f"The history lacks {len(lacking):,} of its {len(members):,} members, which weigh "
            f"{math.fsum(members[name] for name in lacking):.2%}: {listed(lacking)}. They are left out, and the rest "
            "are not rescaled. Add them to the history to track the whole."
        )
        warnings.append(Notice("members_left_out", detail))
    return weights, warnings


def _notices(found: Holdings) -> list[Notice]:
    return [Notice(each.code, each.detail, tuple(each.assets)) for each in found.warnings]
