"""The field `model`: markets that are read from a folder once, and then kept for as long as their files stay."""

from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

from riskbudget.errors import InvalidInput, ModelChanged, RiskBudgetError, TooLarge, quoted
from riskbudget.ingest.json_body import gunzip, read_json
from riskbudget.operations.cache import Cache
from riskbudget.operations.market import Market
from riskbudget.operations.model_folder import Content, ModelFolder, Stamp, unusable
from riskbudget.operations.risk_inputs import read_risk, sole_form
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import History, MarketFields, RiskFields
from riskbudget.schemas.replies import ModelUsed
from riskbudget.settings import Limits

NOT_IN_A_FILE = ("model", "current_weights", "capital")
# About what an asset's name and its entries in the indexes take, or its place in a group, or a refusal.
ENTRY_BYTES = 500


@dataclass(frozen=True)
class NamedModel:
    """A file's checked market. A backtest needs the `history` itself, and no expected returns estimated from it."""

    market: Market
    history: History | None
    states_returns: bool

    @classmethod
    def read(cls, body: bytes | bytearray, limits: Limits, source: ModelUsed | None = None) -> "NamedModel":
        """A file's JSON, held to all that a request's market is."""
        fields = validated(MarketFields, read_json(body, limits), limits)
        for name in NOT_IN_A_FILE:
            if getattr(fields, name) is not None:
                raise InvalidInput(f"{name} belongs in a request, not in a model's file. Remove it.", f"/{name}")
        inputs = replace(read_risk(fields), pointer="/model", source=source)
        market = Market.of(inputs, limits).overridden_by(fields)
        return cls(market, fields.history, fields.expected_returns is not None)

    @property
    def size(self) -> int:
        """About how many bytes it holds, with the copies of its arrays that solvers make and keep."""
        inputs = self.market.model
        arrays = 2 * sum(part.nbytes for part in inputs.risk.parts)
        if inputs.series is not None:
            arrays += 3 * inputs.series.returns.nbytes
        memberships = sum(map(len, self.market.groups.members.values()))
        return arrays + ENTRY_BYTES * (inputs.universe.size + memberships)

    def market_of(self, assets: list[str] | None) -> Market:
        return self.market if assets is None else self.market.picked(assets, "/assets")


@dataclass(frozen=True)
class Version:
    """What one content of a file came to: a model, or else the `fault` that refuses it each time that it is named."""

    stamp: Stamp
    sha256: str
    is_compressed: bool
    model: NamedModel | None = None
    fault: tuple[type[RiskBudgetError], str] | None = None


class ModelStore:
    """A worker's models: the latest version that it has seen of each name, for as many as it has room for."""

    def __init__(self, folder: Path | None, capacity: int, limits: Limits) -> None:
        self.folder = ModelFolder(folder)
        self.versions = Cache[Version](capacity)
        self.limits = limits

    def current(self, name: str) -> Version:
        """What the folder holds now. Unless the file has changed, this costs only a look at its stamp."""
        known = self.versions.get(name)
        if known is not None and known.stamp == self._stamp(name):
            return known
        try:
            content = self.folder.read(name, self.limits)
        except TooLarge as error:
            raise _refusal_of(name, error) from None
        digest = sha256(content.stored).hexdigest()
        if known is not None and (known.sha256, known.is_compressed) == (digest, content.is_compressed):
            version = replace(known, stamp=content.stamp)
        else:
            del known  # The old version's memory is needed for the new.
            self.versions.drop(name)
            version = self._checked(name, digest, content)
        self.versions.put(name, version, ENTRY_BYTES if version.model is None else version.model.size)
        return version

    def _stamp(self, name: str) -> Stamp:
        try:
            return self.folder.stamp(name)
        except RiskBudgetError:
            self.versions.drop(name)
            raise

    def _checked(self, name: str, digest: str, content: Content) -> Version:
        version = Version(content.stamp, digest, content.is_compressed)
        try:
            body = gunzip(content.stored, self.limits) if content.is_compressed else content.stored
            return replace(version, model=NamedModel.read(body, self.limits, ModelUsed(name=name, sha256=digest)))
        except RiskBudgetError as error:
            refusal = _refusal_of(name, error)
            return replace(version, fault=(type(refusal), refusal.detail))


class Models:
    """The models as one request sees them, which is one content for each name.

    `digests` are of the contents that it has used so far, by name. The front carries them from slice to slice.
    """

    def __init__(self, store: ModelStore, digests: dict[str, str] | None = None) -> None:
        self.store = store
        self.digests = dict(digests or {})
        self.held: dict[str, Version] = {}

    @classmethod
    def none(cls, limits: Limits) -> "Models":
        """For use outside the service, where every name is unknown."""
        return cls(ModelStore(None, 0, limits))

    def named_by(self, fields: RiskFields, *, hold: bool = False) -> NamedModel:
        """The model that these fields name. With `hold`, it stays for the whole request, whatever the store drops."""
        sole_form(fields)
        assert fields.model is not None
        if fields.repair != "none":
            raise InvalidInput("repair has no effect on a named model. Drop it, or put it in the file.", "/repair")
        name, _, pin = fields.model.partition("@")
        version = self.held.get(name) or self._current(name)
        if not version.sha256.startswith(pin.lower()):
            detail = f"The model {quoted(name)} has the SHA-256 {version.sha256}, which does not start with {pin}."
            raise ModelChanged(f"{detail} Pin that content, or put the earlier file back.", "/model")
        if version.fault is not None:
            kind, detail = version.fault
            raise kind(detail)
        assert version.model is not None
        self.digests[name] = version.sha256
        if hold:
            self.held[name] = version
        return version.model

    def _current(self, name: str) -> Version:
        if name not in self.digests:
            return self.store.current(name)
        # What the request began with will do for the rest of it, whatever has become of the file.
        version = self.store.versions.get(name)
        if version is not None and version.sha256 == self.digests[name]:
            return version
        try:
            version = self.store.current(name)
        except RiskBudgetError:
            raise ModelChanged.midway(name) from None
        if version.sha256 != self.digests[name]:
            raise ModelChanged.midway(name)
        return version


def _refusal_of(name: str, error: RiskBudgetError) -> RiskBudgetError:
    """A file past the limits is refused as a request is. Any other fault in it is the service's own."""
    if isinstance(error, TooLarge):
        return TooLarge(f"The file of the model {quoted(name)} is held to a request's limits. {error.detail}")
    pointer = error.errors[0].pointer[:200] if error.errors else ""
    place = f"At {pointer}: " if pointer and not error.detail.startswith("At ") else ""
    return unusable(name, place + error.detail)
