"""One content for each named model, however many requests a batch takes."""

from typing import Any

from riskbudget.errors import ModelChanged, quoted
from riskbudget.schemas import replies


class Pins:
    """The SHA-256 that each model had in the first reply to use it."""

    def __init__(self) -> None:
        self.digests: dict[str, str] = {}

    def applied_to(self, fields: Any) -> Any:
        """A market, the defaults or a job, with its model pinned. A caller's own pin is left as it is."""
        name = fields.get("model") if isinstance(fields, dict) else None
        if not isinstance(name, str) or name not in self.digests:
            return fields
        return fields | {"model": f"{name}@{self.digests[name]}"}

    def check(self, reply: replies.Batch) -> None:
        """Requests sent before the first reply carry no pin, so every reply is compared here too."""
        if reply.model is not None:
            self._require(reply.model.name, reply.model.sha256)
        for result in reply.results:
            if result.body.get("code") == ModelChanged.code:
                raise ModelChanged(result.body["detail"])
            used = result.body.get("model")
            if used is not None:
                self._require(used["name"], used["sha256"])

    def _require(self, name: str, digest: str) -> None:
        pinned = self.digests.setdefault(name, digest)
        if digest != pinned:
            raise ModelChanged(
                f"The model {quoted(name)} was {pinned[:12]} for some of this batch's jobs, and {digest[:12]} for "
                "others. Run the batch again, once every replica sees the same file."
            )
