"""One request of many items, run a slice at a time on every worker that is free.

Each slice goes to the back of the queue, so other requests are served in between. A worker reports how
many items it has "done" from "start", and their "total".
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from riskbudget.pool.pool import Pool, Result


class Covered(NamedTuple):
    """How many items a slice did, and how many the request has."""

    done: int
    total: int


def _covered(result: Result) -> Covered | None:
    """None if the worker refused the whole request."""
    return Covered(result.header["done"], result.header["total"]) if "done" in result.header else None


async def run_sliced(
    pool: Pool, task: dict[str, Any], chunks: Sequence[bytes], on_bytes: Callable[[int], None]
) -> list[Result]:
    """The slices in order, or only the one that refused the request. `on_bytes` may raise to give up."""
    key, results = next(pool.keys), {}

    async def run(start: int, stop: int) -> Result:
        results[start] = result = await pool.run({**task, "key": key, "start": start, "stop": stop}, chunks)
        on_bytes(len(result.body))
        return result

    async def lane(pending: deque[tuple[int, int]], size: int) -> None:
        while pending:
            start, end = pending.popleft()
            if (stop := min(end, start + size)) < end:
                pending.appendleft((stop, end))
            if (covered := _covered(await run(start, stop))) is None:
                pending.clear()
            elif start + covered.done < stop:
                pending.appendleft((start + covered.done, stop))
                size = covered.done
            else:
                size = min(size + covered.done // 4 + 1, 1 + (end - stop) // pool.size)

    try:
        first = _covered(await run(0, 1 << 62))
        if first is not None and first.done < first.total:
            pending = deque([(first.done, first.total)])
            async with asyncio.TaskGroup() as lanes:
                for _ in range(pool.size):
                    lanes.create_task(lane(pending, first.done))
    except ExceptionGroup as group:
        raise group.exceptions[0] from None
    finally:
        pool.forget(key)
    ordered = [results[start] for start in sorted(results)]
    return next(([each] for each in ordered if _covered(each) is None), ordered)
