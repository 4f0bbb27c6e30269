"""What a strategy did in one slice of a backtest, and where that left it."""

import pickle
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from riskbudget.core.backtest import DriftingAccount, Performance


class RebalanceFigures(NamedTuple):
    """`cohort` is the rebalance's portfolio held for `hold_for` periods, if the history has that many left."""

    turnover: float
    weight_gini: float | None
    risk_gini: float | None
    cohort: Performance | None


@dataclass
class Checkpoint:
    """A strategy's latest checkpoint is enough to go on from, and all of them together are its whole record."""

    # Where the strategy stands.
    account: DriftingAccount
    dates_done: int = 0
    has_bought: bool = False

    # What happened since the checkpoint before. `account.returns` also covers only that stretch.
    # Each rebalance is JSON already, so that no one slice is left to write a whole reply.
    rebalances: list[bytes] = field(default_factory=list)
    figures: list[RebalanceFigures] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    warned: Counter[str] = field(default_factory=Counter)

    def following(self) -> "Checkpoint":
        """The next one: it stands where this one does, and has recorded nothing yet."""
        return Checkpoint(replace(self.account, returns=[]), self.dates_done, self.has_bought)

    def to_bytes(self) -> bytes:
        return pickle.dumps(self)

    @staticmethod
    def from_bytes(saved: memoryview) -> "Checkpoint":
        """The bytes come only from this service's own workers, never from a caller."""
        checkpoint: Checkpoint = pickle.loads(saved)
        return checkpoint
