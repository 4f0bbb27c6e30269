"""The field `groups`: named sets of assets, such as sectors."""

from dataclasses import dataclass, field

import numpy as np

from riskbudget.core.arrays import Indices
from riskbudget.core.lazy import cached_property
from riskbudget.errors import InvalidInput, pointer_to, quoted
from riskbudget.ingest.labels import Universe

NO_MEMBERS = np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Groups:
    """Each group's members, by position."""

    members: dict[str, Indices] = field(default_factory=dict)

    @classmethod
    def read(cls, groups: dict[str, list[str | int]], universe: Universe) -> "Groups":
        return cls({name: _positions(universe, name, members) for name, members in groups.items()})

    def only(self, assets: Indices) -> "Groups":
        """The same groups among these assets. Some may be left empty."""
        found: dict[str, list[int]] = {}
        for position, asset in enumerate(assets.tolist()):
            for name in self._by_asset.get(asset, ()):
                found.setdefault(name, []).append(position)
        return Groups({name: np.array(found[name]) if name in found else NO_MEMBERS for name in self.members})

    @cached_property
    def _by_asset(self) -> dict[int, list[str]]:
        """So that a few assets are cut from a large market without reading all of it."""
        names: dict[int, list[str]] = {}
        for name, members in self.members.items():
            for asset in members.tolist():
                names.setdefault(asset, []).append(name)
        return names


def _positions(universe: Universe, name: str, members: list[str | int]) -> Indices:
    pointer = pointer_to("groups", name)
    positions = [
        universe.position(member, f"{pointer}/{index}")
        for index, member in enumerate(members)
        if not (isinstance(member, str) and universe.left_out(member))
    ]
    if not members or len(set(positions)) < len(positions):
        fault = "lists an asset twice" if members else "is empty"
        raise InvalidInput(f"Group {quoted(name)} {fault}. List each of its members once.", pointer)
    return np.array(positions, dtype=np.intp)
