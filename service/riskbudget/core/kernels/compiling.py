"""The one way in which a function is compiled."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from riskbudget.core import kernels
from riskbudget.core.kernels.cache import SealedCache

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
    if numba.config.DISABLE_JIT:  # For a debugger.
        return function
    dispatcher = numba.njit(**OPTIONS)(function)
    dispatcher._cache = SealedCache(function)
    with event.install_listener("numba:compile", _Announcer()):
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Called only by kernels. It may not allocate, which spares it counting references to every array that it sees."""
    return cast(Function, numba.njit(_nrt=False, **INNER)(function))


def allocating(function: Function) -> Function:
    """A helper that may allocate."""
    return cast(Function, numba.njit(_nrt=True, **INNER)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        while kernels.on_compiling:
            kernels.on_compiling.pop()(kernels.NOTICE)

    def on_end(self, _: Any) -> None:
        return
