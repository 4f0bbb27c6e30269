"""The one way in which a function is compiled. Numba keeps the machine code on disk, so only a first start waits."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """Division follows NumPy, not Python: it gives inf or NaN, which the check of the answer then refuses."""
    return cast(Function, njit(cache=True, error_model="numpy")(function))
