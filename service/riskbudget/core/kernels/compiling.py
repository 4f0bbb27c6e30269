"""The one way in which a function is compiled, and where its machine code is kept."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

from riskbudget.core import kernels

Function = TypeVar("Function", bound=Callable[..., object])
# Sums may be reordered, so that they are vectorised. NaN and infinity keep their meaning, and a division by zero
# gives one of them, which the check of the answer then refuses.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
INNER = {**OPTIONS, "no_cpython_wrapper": True}


def _array(kind: Any, dimensions: int) -> Any:
    """Contiguous, and read-only so that a request's own buffer serves too."""
    return numba.types.Array(kind, dimensions, "C", readonly=True)


# By the text of an annotation.
TYPES = {
    "Vector": _array(numba.float64, 1),
    "Sums": numba.float64[::1],
    "Matrix": _array(numba.float64, 2),
    "Matrices": _array(numba.float64, 3),
    "Indices": _array(numba.intp, 1),
    "Mask": _array(numba.boolean, 1),
    "float": numba.float64,
    "bool": numba.boolean,
}


def kernel(function: Function) -> Function:
    """Compiled for its annotated types and no others, so that no request can set off a compilation."""
    signature = tuple(TYPES[each.annotation] for each in inspect.signature(function).parameters.values())
    chosen, numba.config.CACHE_LOCATOR_CLASSES = numba.config.CACHE_LOCATOR_CLASSES, LOCATORS
    try:
        with event.install_listener("numba:compile", _Announcer()):
            try:
                return cast(Function, numba.njit(signature, cache=True, **OPTIONS)(function))
            except (OSError, RuntimeError):  # There is nowhere to keep it, so every start compiles.
                return cast(Function, numba.njit(signature, **OPTIONS)(function))
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = chosen


def helper(function: Function) -> Function:
    """Called only by kernels. It may not allocate, which spares it counting references to every array that it sees."""
    return cast(Function, numba.njit(_nrt=False, **INNER)(function))


def allocating(function: Function) -> Function:
    """A helper that may allocate."""
    return cast(Function, numba.njit(_nrt=True, **INNER)(function))


@cache
def _digest() -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py"))))).digest()


class _Stamped:
    """Numba watches only a kernel's own file, and would go on running a helper that has changed."""

    def get_source_stamp(self) -> bytes:
        return _digest()


class Chosen(_Stamped, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """NUMBA_CACHE_DIR."""


class BesideTheSource(_Stamped, caching.InTreeCacheLocator):  # type: ignore[misc]
    """`__pycache__`. One that cannot be written to, as in a read-only image, serves if it holds this kernel."""

    def __init__(self, function: Any, file: str) -> None:
        super().__init__(function, file)
        self.indexes = f"{Path(file).stem}.{function.__qualname__}-*.nbi"

    def ensure_cache_path(self) -> None:
        if not any(Path(self.get_cache_path()).glob(self.indexes)):
            super().ensure_cache_path()


class InTheUsersCache(_Stamped, caching.UserWideCacheLocator):  # type: ignore[misc]
    """For an installation that belongs to someone else."""


LOCATORS = ",".join(f"{__name__}.{each.__name__}" for each in (Chosen, BesideTheSource, InTheUsersCache))


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        while kernels.on_compiling:
            kernels.on_compiling.pop()(kernels.NOTICE)

    def on_end(self, _: Any) -> None:
        return
