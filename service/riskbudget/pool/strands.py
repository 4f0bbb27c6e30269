"""A released name for running a backtest with `pool.slices`. The service itself does not use it."""

from collections.abc import Callable, Sequence
from typing import Any

from riskbudget.pool.pool import Pool, Result
from riskbudget.pool.slices import run_sliced


async def run_strands(
    pool: Pool,
    task: dict[str, Any],
    chunks: Sequence[bytes],
    on_bytes: Callable[[int], None],
    on_progress: Callable[[int, int], None],
) -> list[Result]:
    return await run_sliced(pool, task, chunks, on_bytes, on_progress, needs_place=True)
