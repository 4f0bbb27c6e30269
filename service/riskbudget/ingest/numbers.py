"""Lists of JSON values as vectors. Pointers in errors are relative to the value."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.errors import InvalidInput, pointer_to

# Squares and products of numbers up to this size cannot overflow.
LARGEST = 1e100
NUMBERS = frozenset({float, int})
KINDS = {bool: "a boolean", str: "a string", dict: "an object", type(None): "null", float: "a number", int: "a number"}


def kind_of(value: Any) -> str:
    """A value's JSON type, fit to stand in a message."""
    return KINDS.get(type(value), "an array")


def read_vector(values: Any, keys: Sequence[str | int] | None = None, *, gaps: bool = False) -> Vector:
    """Finite numbers only; with `gaps`, null and NaN stand for missing values and become NaN."""
    if isinstance(values, np.ndarray):
        if values.ndim != 1:
            raise InvalidInput("Expected a number, but found an array.", "/0")
    elif not NUMBERS.issuperset(map(type, values)):
        for at, value in enumerate(values):
            if type(value) not in NUMBERS and not (gaps and value is None):
                where = pointer_to(at if keys is None else keys[at])
                raise InvalidInput(f"Expected a number, but found {kind_of(value)}.", where)
    vector = np.asarray(values, dtype=float)
    at = first_unusable(vector, gaps=gaps)
    if at >= 0:
        raise unusable(vector[at], pointer_to(at if keys is None else keys[at]))
    return vector


def first_unusable(values: Vector, *, gaps: bool) -> int:
    """The flat position of the first entry that is not a usable number, or −1."""
    if np.vdot(values, values) <= LARGEST:  # One quick pass clears any ordinary numbers.
        return -1
    # NaN fails every comparison, so only the second of these refuses it.
    bad = np.abs(values) > LARGEST if gaps else ~(np.abs(values) <= LARGEST)
    return int(bad.argmax()) if bad.any() else -1


def unusable(value: float, pointer: str) -> InvalidInput:
    """The refusal of a number that is not finite, or is too large."""
    return InvalidInput(f"Expected a finite number of size at most {LARGEST:g}, but found {value:g}.", pointer)
