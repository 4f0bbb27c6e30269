"""Matching values to assets by name, so that two inputs in different orders cannot be confused."""

from collections.abc import Callable, Sequence, Set
from typing import TypeAlias

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector
from riskbudget.core.lazy import cached_property
from riskbudget.errors import InvalidInput, listed, pointer_to, quoted, suggestion
from riskbudget.ingest.matrices import Table, require_unique

# An array in the assets' order, an object by name, or one number for all.
PerAsset: TypeAlias = Vector | dict[str, float] | float


class Universe:
    """The assets (or the factors) of a request, in the order of its reply."""

    is_partial = False

    def __init__(self, size: int, names: Sequence[str] | None, noun: str = "asset") -> None:
        self.given = names
        self.size = size
        self.noun = noun
        if names is not None:
            require_unique(names, f"/{noun}s")

    @classmethod
    def first_named(cls, size: int, *labels: Sequence[str] | None, noun: str = "asset") -> "Universe":
        """Named by the first of `labels` that is present."""
        names = next((each for each in labels if each is not None), None)
        return cls(size if names is None else len(names), names, noun)

    @cached_property
    def names(self) -> list[str]:
        """Unnamed assets go by their positions."""
        return list(map(str, range(self.size)) if self.given is None else self.given)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.given or ())}

    @cached_property
    def index(self) -> dict[str, int]:
        """Each asset's position, by the name that a reply gives it."""
        return self._positions or {name: at for at, name in enumerate(self.names)}

    def has(self, name: str) -> bool:
        return name in self._positions

    def knows(self, names: Set[str]) -> bool:
        """Whether each is one of these assets, or of a market that they were picked from."""
        return names <= self.index.keys()

    def only(self, assets: Indices) -> "Universe":
        """Some of the assets, whose fields are still spelled for all of them."""
        return _Part(self, assets)

    def picked(self, names: Sequence[str], pointer: str) -> "Picked":
        """These assets in this order, which the fields then follow. `pointer` is where the names stand."""
        require_unique(names, pointer)
        index = self.index
        for at, name in enumerate(names):
            if name not in index:
                self.position(name, f"{pointer}/{at}")  # Refuses it, with a hint.
        return Picked(self, names, np.array([index[name] for name in names], dtype=np.intp))

    def left_out(self, name: str) -> bool:
        """Whether it is an asset of a larger market, from which these were picked without it."""
        return False

    def require_picked(self, value: PerAsset | None, pointer: str, matters: Callable[[float], bool] = bool) -> None:
        """For amounts that would be lost if they were passed over, such as holdings. Only a pick leaves assets out."""

    def position(self, name: str | int, pointer: str) -> int:
        """Where an asset stands, which the caller gave by name or by position."""
        if isinstance(name, int):
            if self._positions.get(str(name), name) != name:
                detail = f"{name} is a position, but also the name of another {self.noun}. Write names as strings."
                raise InvalidInput(detail, pointer)
            if not 0 <= name < self.size:
                raise InvalidInput(f"Position {name} is outside 0 to {self.size - 1}.", pointer)
            return name
        if name not in self._positions:
            hint = suggestion(name, self._positions) or f" They are {listed(self.names)}."
            remedy = hint if self.given is not None else f" None is named: send {self.noun}s, or use positions."
            raise InvalidInput(f"There is no {self.noun} {quoted(name)}.{remedy}", pointer)
        return self._positions[name]

    def vector(self, value: PerAsset, pointer: str, neutral: float | None = None) -> Vector:
        """One value for each asset. An object may leave assets out only where there is a `neutral` value."""
        if isinstance(value, np.ndarray):
            if len(value) != self.size:
                raise self._wrong_count(len(value), "entries", pointer)
            return value
        if not isinstance(value, dict):
            return np.full(self.size, value, dtype=float)
        self._require_known(value, pointer)
        return self._by_name(value, pointer, neutral)

    def require(self, holds: Mask, value: PerAsset, pointer: str, rule: str) -> None:
        """Refuse the first entry of `value` that breaks a rule."""
        if not holds.all():
            raise self._broken_rule(int(holds.argmin()), value, pointer, rule)

    def order(self, labels: Sequence[str] | None, count: int, axis: str, pointer: str) -> Indices | slice:
        """What to index an axis by, to bring it into this order."""
        if labels is None:
            if count != self.size:
                raise self._wrong_count(count, axis, pointer)
            return slice(None)
        if labels == self.given:
            return slice(None)
        places = [self.position(label, pointer) for label in labels]
        if len(places) < self.size:
            raise self._lacking(set(labels), pointer)
        return np.argsort(places)

    def square(self, table: Table, pointer: str) -> Matrix:
        """Both axes in this order. If only one is labelled, the other follows it."""
        size = len(table.values)
        rows = self.order(table.rows or table.columns, size, "rows", pointer)
        return table.values[rows][:, self.order(table.columns or table.rows, size, "columns", pointer)]

    def _require_known(self, value: dict[str, float], pointer: str) -> None:
        if not value.keys() <= self._positions.keys():
            for name in value:
                self.position(name, pointer + pointer_to(name))

    def _by_name(self, value: dict[str, float], pointer: str, neutral: float | None) -> Vector:
        if neutral is None and not value.keys() >= set(self.names):
            raise self._lacking(set(value), pointer)
        return np.array([value.get(name, neutral) for name in self.names], dtype=float)

    def _wrong_count(self, count: int, what: str, pointer: str) -> InvalidInput:
        return InvalidInput(
            f"{pointer[1:]} has {count} {what}, but there are {self.size} {self.noun}s. Give one for each.", pointer
        )

    def _broken_rule(self, at: int, value: PerAsset, pointer: str, rule: str) -> InvalidInput:
        name = self.names[at]
        if not isinstance(value, float):
            pointer += pointer_to(name if isinstance(value, dict) else at)
        return InvalidInput(f"The value for {self.noun} {quoted(name)} {rule}.", pointer)

    def _lacking(self, present: set[str], pointer: str) -> InvalidInput:
        lacking = [name for name in self.names if name not in present]
        return InvalidInput(f"{pointer[1:]} leaves out {listed(lacking)}. Name every {self.noun}.", pointer)


class Picked(Universe):
    """Some of the assets, as a market of their own. Arrays and positions follow the pick.

    An object may still name any asset of the whole, so that one list of prices or caps serves every pick.
    """

    def __init__(self, whole: Universe, names: Sequence[str], assets: Indices) -> None:
        self.given = names
        self.size = len(names)
        self.noun = whole.noun
        self.whole = whole
        self.assets = assets

    def knows(self, names: Set[str]) -> bool:
        return self.whole.knows(names)

    def left_out(self, name: str) -> bool:
        return not self.has(name) and (name in self.whole.index or self.whole.left_out(name))

    def require_picked(self, value: PerAsset | None, pointer: str, matters: Callable[[float], bool] = bool) -> None:
        if isinstance(value, dict) and not value.keys() <= self._positions.keys():
            for name, amount in value.items():
                if matters(amount) and not self.has(name):
                    self.position(name, pointer + pointer_to(name))

    def position(self, name: str | int, pointer: str) -> int:
        if isinstance(name, str) and self.left_out(name):
            raise InvalidInput(f"{quoted(name)} is not among the assets picked. Add it to assets, or drop it.", pointer)
        return super().position(name, pointer)

    def _require_known(self, value: dict[str, float], pointer: str) -> None:
        if not self.knows(value.keys()):
            self.whole._require_known(value, pointer)


class _Part(Universe):
    """Some of the assets. An array has a value for every asset of the whole, and an object may name any of them."""

    is_partial = True

    def __init__(self, whole: Universe, assets: Indices) -> None:
        names = whole.names
        self.given = [names[at] for at in assets.tolist()]
        self.size = len(assets)
        self.noun = whole.noun
        self.whole = whole
        self.assets = assets

    def vector(self, value: PerAsset, pointer: str, neutral: float | None = None) -> Vector:
        if isinstance(value, np.ndarray):
            return self.whole.vector(value, pointer)[self.assets]
        return super().vector(value, pointer, neutral)

    def _require_known(self, value: dict[str, float], pointer: str) -> None:
        self.whole._require_known(value, pointer)

    def _broken_rule(self, at: int, value: PerAsset, pointer: str, rule: str) -> InvalidInput:
        return self.whole._broken_rule(int(self.assets[at]), value, pointer, rule)
