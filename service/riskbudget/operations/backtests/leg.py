"""A stretch of one strategy's walk: what it did, and where that left it."""

import io
import pickle
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from riskbudget.core.backtest import Account, Performance


class Figures(NamedTuple):
    """Of one rebalance. `cohort` is its portfolio held for `hold_for` periods, if the history has that many left."""

    turnover: float
    weight_gini: float | None
    risk_gini: float | None
    cohort: Performance | None


@dataclass
class Leg:
    """`done` counts the occasions since the walk began. The lists, and the account's returns, are this leg's alone."""

    account: Account
    done: int = 0
    has_bought: bool = False
    # Each is JSON already, so that no one slice is left to write a whole reply.
    rebalances: list[bytes] = field(default_factory=list)
    figures: list[Figures] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    warned: Counter[str] = field(default_factory=Counter)

    def following(self) -> "Leg":
        return Leg(replace(self.account, returns=[]), self.done, self.has_bought)

    def packed(self) -> bytes:
        return pickle.dumps(self)


def unpacked(packed: bytes | bytearray) -> list[Leg]:
    """Legs laid end to end. They come only from this service's own workers, never from a caller."""
    stream, legs = io.BytesIO(packed), []
    while stream.tell() < len(packed):
        legs.append(pickle.load(stream))
    return legs
