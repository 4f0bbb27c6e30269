"""A worker's side of a request that runs in slices. `pool/slices.py` defines items, steps and checkpoints."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, Protocol


class Slice:
    """One turn at a request: its items, their checkpoints, and the time allowed.

    `report` is the header of the worker's message to the front, which gets it even if the slice ends in a refusal.
    `emit` sends the front one checkpoint. They carry no label, so they must go in the order of the items.
    `digests` are of the named models that earlier slices used, by name.
    """

    def __init__(
        self,
        items: range,
        checkpoints: dict[int, list[memoryview]],
        seconds: float,
        report: dict[str, Any],
        emit: Callable[[bytes], None],
        digests: dict[str, str] | None = None,
    ) -> None:
        self.items = items
        self.checkpoints = checkpoints
        self.deadline = perf_counter() + seconds
        self.report = report
        self.emit = emit
        self.digests = digests or {}

    def is_over(self) -> bool:
        """Asked only after some work, so that every slice gets somewhere."""
        return perf_counter() > self.deadline

    def write(self, item_json: Callable[[int], bytes]) -> bytes:
        """As many items as there is time for, comma-separated."""
        written = []
        for item in self.items:
            written.append(item_json(item))
            if self.is_over():
                break
        self.report["done"] = len(written)
        return b",".join(written)


class Sliceable(Protocol):
    """A request, read and checked. No slice changes what another will answer, so it can be dropped and read again."""

    @property
    def item_count(self) -> int: ...

    def run_slice(self, turn: Slice) -> bytes:
        """Work until the slice is over, and return the items that were written."""


def checkpoints_by_item(sizes: list[tuple[int, int]], carried: bytes | bytearray) -> dict[int, list[memoryview]]:
    """Cut up checkpoints that were laid end to end. `sizes` gives each one's item and length."""
    checkpoints: dict[int, list[memoryview]] = {}
    rest = memoryview(carried)
    for item, size in sizes:
        checkpoints.setdefault(item, []).append(rest[:size])
        rest = rest[size:]
    return checkpoints
