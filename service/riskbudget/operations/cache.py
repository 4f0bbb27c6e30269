"""What a worker keeps between tasks."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """Values whose sizes add up to at most `capacity`. The least recently used make room, and the newest stays."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._values: OrderedDict[Hashable, Value] = OrderedDict()
        self._sizes: dict[Hashable, int] = {}

    def __len__(self) -> int:
        return len(self._values)

    def get(self, key: Hashable) -> Value | None:
        if key in self._values:
            self._values.move_to_end(key)
        return self._values.get(key)

    def put(self, key: Hashable, value: Value, size: int) -> None:
        self.drop(key)
        while self._values and sum(self._sizes.values()) + size > self.capacity:
            self.drop(next(iter(self._values)))
        self._values[key] = value
        self._sizes[key] = size

    def drop(self, key: Hashable) -> None:
        self._values.pop(key, None)
        self._sizes.pop(key, None)
