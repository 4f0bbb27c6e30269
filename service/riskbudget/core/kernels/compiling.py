"""The one way in which a function is compiled."""

import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.typeconv import Conversion
from numba.extending import models, register_model

from riskbudget.core import kernels
from riskbudget.core.kernels.cache import SealedCache

Function = TypeVar("Function", bound=Callable[..., object])
# Sums may be reordered, so that they are vectorised. NaN and infinity keep their meaning, and a division by zero
# gives one of them, which the check of the answer then refuses.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
# Python never calls a helper, so it needs no wrapper. It is inlined, since a call would copy its records.
HELPER_OPTIONS = {**OPTIONS, "no_cpython_wrapper": True, "forceinline": True}


def _array(kind: Any, dimensions: int) -> Any:
    """Contiguous, and read-only so that a request's own buffer serves too."""
    return numba.types.Array(kind, dimensions, "C", readonly=True)


# By the text of an annotation. `Sums` is the one kind of argument that a kernel may write to.
TYPES = {
    "Vector": _array(numba.float64, 1),
    "Sums": numba.float64[::1],
    "Matrix": _array(numba.float64, 2),
    "Matrices": _array(numba.float64, 3),
    "Indices": _array(numba.intp, 1),
    "Mask": _array(numba.boolean, 1),
    "float": numba.float64,
    "int": numba.intp,
    "bool": numba.boolean,
}


class RecordType(numba.types.NamedTuple):  # type: ignore[misc]
    """A NamedTuple that can be made from any tuple whose fields convert as lone arguments would."""

    def can_convert_from(self, context: Any, given: Any) -> Any:
        if not isinstance(given, numba.types.BaseTuple) or len(given) != len(self):
            return None
        conversions = [context.can_convert(field, wanted) for field, wanted in zip(given, self, strict=True)]
        if None in conversions:
            return None
        return max(Conversion.safe, *conversions)  # The worst. Numba allows `exact` only between equal types.


register_model(RecordType)(models.TupleModel)


def _numba_type(annotation: str, module: str) -> Any:
    """One of `TYPES`, or a NamedTuple of them that `module` knows by this name."""
    if annotation in TYPES:
        return TYPES[annotation]
    record = getattr(sys.modules[module], annotation)
    # NamedTuple wraps the text of each annotation in a ForwardRef.
    texts = [getattr(each, "__forward_arg__", each) for each in record.__annotations__.values()]
    return RecordType([_numba_type(text, record.__module__) for text in texts], record)


def kernel(function: Function) -> Function:
    """Compiled for its annotated types and no others, so that no request can set off a compilation."""
    parameters = inspect.signature(function).parameters.values()
    signature = tuple(_numba_type(each.annotation, function.__module__) for each in parameters)
    if numba.config.DISABLE_JIT:  # For a debugger.
        return function
    dispatcher = numba.njit(**OPTIONS)(function)
    dispatcher._cache = SealedCache(function)
    with event.install_listener("numba:compile", _Announcer()):
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    if any(isinstance(each, RecordType) for each in signature):
        return cast(Function, _given_plain_tuples(dispatcher))
    return cast(Function, dispatcher)


def _given_plain_tuples(dispatcher: Callable[..., object]) -> Callable[..., object]:
    """Numba reads a NamedTuple's field names at every call, for a microsecond each record. A slice of it has none."""

    def call(*arguments: object) -> object:
        return dispatcher(*[each[:] if isinstance(each, tuple) else each for each in arguments])

    return call


def helper(function: Function) -> Function:
    """Called only by kernels. It may not allocate, which spares it counting references to every array that it sees."""
    return cast(Function, numba.njit(_nrt=False, **HELPER_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """A helper that may allocate."""
    return cast(Function, numba.njit(_nrt=True, **HELPER_OPTIONS)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Tells those who asked that a compilation has begun."""

    def on_start(self, _: Any) -> None:
        while kernels.on_compiling:
            kernels.on_compiling.pop()(kernels.NOTICE)

    def on_end(self, _: Any) -> None:
        return
