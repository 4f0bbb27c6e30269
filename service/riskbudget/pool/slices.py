"""Running a long request in slices: short tasks that each join the back of the queue, so that others pass between.

The reply is a list of *items*: a batch's jobs, or a backtest's strategies. An item may need many *steps* before it can
be written: a strategy needs one for each rebalance, and a job needs none. An item that a slice leaves between steps is
saved as a *checkpoint*, which only workers read. The front keeps these, so any worker can take the next slice.

A slice is given the items from "start" to "stop", and their "checkpoints". It works until its time is up, and reports

    total        how many items the request has
    done         how many items it wrote, from "start" on. They are its body. It is 0 if the slice took steps
    steps        how many steps every item needs, if any
    steps_done   how many steps each of its items has taken in all. It emits a checkpoint for each that moved
    digests      of the named models that it used, if any. Later slices are given them, and all must agree

The first slice is given every item. What a slice leaves unwritten becomes the next slice, or several if the request has
fewer under way than there are workers. Items are split no further than that, since those in one slice share work.
`operations/slices.py` is the worker's side.
"""

import asyncio
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from itertools import pairwise
from time import monotonic
from typing import Any

from riskbudget.errors import ModelChanged
from riskbudget.pool.pool import Pool, Result

# Until its first slice has read the request, the front does not know how many there are.
EVERY_ITEM = range(sys.maxsize)


async def run_sliced(
    pool: Pool,
    task: dict[str, Any],
    chunks: Sequence[bytes],
    on_bytes: Callable[[int], None],
    on_progress: Callable[[int, int], None] = lambda done, steps: None,
    *,
    needs_place: bool = False,
) -> list[Result]:
    """Every slice's result, in the order of the items, or only the one that refused the request.

    `on_bytes` learns by how much the bytes held have grown, and may raise to give up. `on_progress` learns how many
    steps every item has taken, and of how many. With `needs_place`, the request first waits for a `Pool.place`.
    """
    key = next(pool.keys)
    asked_at = monotonic()
    async with pool.place() if needs_place else nullcontext():
        waited = monotonic() - asked_at
        try:
            first, *rest = await _SlicedRequest(pool, {**task, "key": key}, chunks, on_bytes, on_progress).run()
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        finally:
            pool.forget(key)
    return [first._replace(queued_seconds=waited + first.queued_seconds), *rest]


class _SlicedRequest:
    """What the front knows of one request between its slices."""

    def __init__(
        self,
        pool: Pool,
        task: dict[str, Any],
        chunks: Sequence[bytes],
        on_bytes: Callable[[int], None],
        on_progress: Callable[[int, int], None],
    ) -> None:
        self.pool = pool
        self.task = task
        self.chunks = chunks
        self.on_bytes = on_bytes
        self.on_progress = on_progress
        self.slices = asyncio.TaskGroup()
        self.under_way = 0
        self.steps = 0
        self.steps_reported = 0
        self.digests: dict[str, str] = {}
        # These two are by item.
        self.steps_done: dict[int, int] = {}
        self.checkpoints: dict[int, list[bytes]] = {}
        # Each with the first item of its slice.
        self.results: list[tuple[int, Result]] = []
        # By step and item. The earliest is the answer, so that it does not depend on which worker was fastest.
        self.refusals: dict[tuple[int, int], Result] = {}

    async def run(self) -> list[Result]:
        unwritten = await self._run_slice(EVERY_ITEM)
        async with self.slices:
            self._share_out(unwritten)
        if self.refusals:
            return [self.refusals[min(self.refusals)]]
        self.results.sort(key=lambda each: each[0])
        return [result for _, result in self.results]

    def _share_out(self, items: range) -> None:
        """Split these items into slices, at most one for each worker that the request is not using, and start them."""
        if not items:
            return
        if self.refusals and self._next_step(items) > min(self.refusals):
            return  # They can no longer find an earlier refusal.
        shares = min(len(items), self.pool.size - self.under_way)
        edges = [len(items) * share // shares for share in range(shares + 1)]
        for start, stop in pairwise(edges):
            self.under_way += 1
            self.slices.create_task(self._continue(items[start:stop]))

    async def _continue(self, items: range) -> None:
        unwritten = await self._run_slice(items)
        self.under_way -= 1
        self._share_out(unwritten)

    async def _run_slice(self, items: range) -> range:
        """Give these items one turn on a worker, and return those that still need a slice."""
        sent = self._checkpoints_for(items)
        sizes = [(item, len(checkpoint)) for item, checkpoint in sent]
        task = {**self.task, "start": items.start, "stop": items.stop, "checkpoints": sizes, "digests": self.digests}
        emitted: list[bytearray] = []
        result = await self.pool.run(task, self.chunks, emitted.append, [checkpoint for _, checkpoint in sent])

        header = result.header
        self._record_digests(header.get("digests", {}))
        items = items[: header.get("total", 1)]  # A body that cannot be read is refused as if at the first item.
        moved = self._record_steps(items, header)
        if "code" in header:  # Only a refusal has one.
            self.refusals[self._next_step(items)] = result
            return range(0)
        self.results.append((items.start, result))
        for item, checkpoint in zip(moved, emitted, strict=True):
            self.checkpoints.setdefault(item, []).append(bytes(checkpoint))
        written, unwritten = items[: header["done"]], items[header["done"] :]
        freed = sum(len(checkpoint) for item in written for checkpoint in self.checkpoints.pop(item, ()))
        self.on_bytes(len(result.body) + sum(map(len, emitted)) - freed)
        return unwritten

    def _record_digests(self, digests: dict[str, str]) -> None:
        """Two slices that run at once may each be the first to use a model, on either side of its replacement."""
        for name, digest in digests.items():
            if self.digests.setdefault(name, digest) != digest:
                raise ModelChanged.midway(name)

    def _checkpoints_for(self, items: range) -> list[tuple[int, bytes]]:
        """An item's latest is enough to go on from. Each records only its own slice, so writing takes them all."""
        needed = []
        for item, saved in self.checkpoints.items():
            if item in items:
                is_ready_to_write = self.steps_done[item] == self.steps
                needed += [(item, checkpoint) for checkpoint in (saved if is_ready_to_write else saved[-1:])]
        return needed

    def _record_steps(self, items: range, header: dict[str, Any]) -> list[int]:
        """Take note of a slice's steps, and return the items that moved."""
        if "steps_done" not in header:
            return []
        steps_done = dict(zip(items, header["steps_done"], strict=True))
        moved = [item for item in items if steps_done[item] > self.steps_done.get(item, 0)]
        self.steps = header["steps"]
        self.steps_done.update(steps_done)
        self._report_progress()
        return moved

    def _report_progress(self) -> None:
        """The first report is of the first step, however far the first slice got."""
        fewest_steps = min(self.steps_done.values())
        if self.steps_reported == 0 and fewest_steps > 1:
            self.on_progress(1, self.steps)
        if fewest_steps > self.steps_reported:
            self.steps_reported = fewest_steps
            self.on_progress(fewest_steps, self.steps)

    def _next_step(self, items: range) -> tuple[int, int]:
        """The step and the item at which these items stand: the one furthest behind goes first."""
        return min((self.steps_done.get(item, 0), item) for item in items)
