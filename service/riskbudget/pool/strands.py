"""One request of several strands, each a sequence of steps, run a slice at a time on every worker that is free.

A slice takes some "strands" on (all of them, if it names none), and is carried the latest note of each that has
"begun". It emits a new note for each, which is empty if that strand did not move, and reports how many steps each has
"done" of their common "total". At the end, a task that is to "finish" a strand is carried all its notes, and answers
with its part of the reply. Only workers read the notes.

Strands that go together share work, so they are parted only when there is a worker to spare.
"""

import asyncio
from collections.abc import Callable, Sequence
from time import monotonic
from typing import Any

from riskbudget.pool.pool import Pool, Result


async def run_strands(
    pool: Pool,
    task: dict[str, Any],
    chunks: Sequence[bytes],
    on_bytes: Callable[[int], None],
    on_progress: Callable[[int, int], None],
) -> list[Result]:
    """Every task's result, with the parts in order, or only the one that refused the request.

    `on_bytes` learns what is being held, and `on_progress` how many steps all the strands have done, and the total.
    """
    key, asked_at = next(pool.keys), monotonic()
    async with pool.place():
        waited = monotonic() - asked_at
        try:
            first, *rest = await _Strands(pool, {**task, "key": key}, chunks, on_bytes, on_progress).run()
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        finally:
            pool.forget(key)
    return [first._replace(queued_seconds=waited + first.queued_seconds), *rest]


class _Strands:
    def __init__(
        self,
        pool: Pool,
        task: dict[str, Any],
        chunks: Sequence[bytes],
        on_bytes: Callable[[int], None],
        on_progress: Callable[[int, int], None],
    ) -> None:
        self.pool, self.task, self.chunks, self.on_bytes, self.on_progress = pool, task, chunks, on_bytes, on_progress
        self.results: list[Result] = []
        self.notes: dict[int, list[bytes]] = {}
        self.done: dict[int, int] = {}
        self.total = self.reported = self.lanes = 0
        # By step and strand. The earliest is the answer, so that the answer does not depend on who ran fastest.
        self.refusals: dict[tuple[int, int], Result] = {}

    async def run(self) -> list[Result]:
        await self._slice([])
        async with asyncio.TaskGroup() as self.tasks:
            self._open_lane(list(self.done))
        if self.refusals:
            return [self.refusals[min(self.refusals)]]
        for strand in self.done:
            part = await self.pool.run({**self.task, "finish": strand}, self.chunks, carried=self.notes.pop(strand))
            if _is_refusal(part):
                return [part]
            self.results.append(part)
        return self.results

    def _open_lane(self, strands: list[int]) -> None:
        self.lanes += 1
        self.tasks.create_task(self._lane(strands))

    async def _lane(self, strands: list[int]) -> None:
        while strands := [each for each in strands if self._goes_on(each)]:
            ways = min(len(strands), 1 + self.pool.size - self.lanes)
            for way in range(1, ways):
                self._open_lane(strands[way::ways])
            strands = strands[::ways]
            await self._slice(strands)
        self.lanes -= 1

    def _goes_on(self, strand: int) -> bool:
        return (self.done[strand], strand) < min(self.refusals, default=(self.total, 0))

    async def _slice(self, strands: list[int]) -> None:
        begun = [each for each in strands if each in self.notes]
        task, carried = {**self.task, "strands": strands, "begun": begun}, [self.notes[each][-1] for each in begun]
        notes: list[bytes] = []
        result = await self.pool.run(task, self.chunks, lambda note: notes.append(bytes(note)), carried)
        if "done" not in result.header:  # The body itself was refused, which comes before any step.
            self.refusals.setdefault((0, -1), result)
            return
        strands = strands or list(range(len(result.header["done"])))
        self.done.update(zip(strands, result.header["done"], strict=True))
        self.total = result.header["total"]
        if _is_refusal(result):
            self.refusals[min((self.done[each], each) for each in strands)] = result
        else:
            self.results.append(result)
            for strand, note in zip(strands, notes, strict=True):
                if note:
                    self.notes.setdefault(strand, []).append(note)
                    self.on_bytes(len(note))
        self._report(min(self.done.values()))

    def _report(self, done: int) -> None:
        """The first report is of the first step, however far the first slice got."""
        if not self.reported and done > 1:
            self.on_progress(1, self.total)
        if done > self.reported:
            self.reported = done
            self.on_progress(done, self.total)


def _is_refusal(result: Result) -> bool:
    return "code" in result.header
