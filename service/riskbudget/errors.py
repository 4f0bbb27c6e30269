"""Every way a request can fail. The service raises these, and the client raises them again."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher, get_close_matches
from itertools import groupby, islice
from typing import Any, ClassVar, Self

# A number, or letters up to a separator or to the next capital of camelCase.
WORD = re.compile(r"\d+|[^\W\d_](?:(?!(?<=[a-z])[A-Z])[^\W\d_])*")
# Three letters right in four.
SLIP_LIKENESS = 0.75
# A file may have thousands of headings, and nobody chooses among so many.
MOST_REMEDIES = 12


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, at a JSON pointer."""

    pointer: str
    detail: str


@dataclass(frozen=True)
class Remedy:
    """One way to settle a refusal or a warning: send `field` with this `value`, as the text of a query option."""

    field: str
    value: str


def one_of(field: str, values: Iterable[object]) -> tuple[Remedy, ...]:
    """A remedy for each of the first few values that the field might be given."""
    return tuple(Remedy(field, str(value)) for value in islice(values, MOST_REMEDIES))


@dataclass(frozen=True)
class Notice:
    """A warning: the answer stands, but the caller should know this. `assets` are those whose data is in doubt."""

    code: str
    detail: str
    assets: tuple[str, ...] = ()
    remedies: tuple[Remedy, ...] = ()


class RiskBudgetError(Exception):
    """The service met a fault of its own."""

    status: ClassVar[int] = 500
    code: ClassVar[str] = "internal_error"
    title: ClassVar[str] = "Internal error"

    def __init__(
        self,
        detail: str,
        pointer: str | None = None,
        *,
        errors: Sequence[Fault] = (),
        attainable: dict[str, float] | None = None,
        remedies: Sequence[Remedy] = (),
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.errors = list(errors) if pointer is None else [Fault(pointer, detail)]
        self.attainable = attainable
        self.remedies = list(remedies)
        self.request_id: str | None = None

    @staticmethod
    def unexpected() -> "RiskBudgetError":
        """What a caller is told of an exception that nothing foresaw."""
        return RiskBudgetError("The service met a fault of its own. Report this reply's X-Request-ID to its operators.")

    def adding(self, sentence: str) -> Self:
        """End this error's text with what only a caller further up knows."""
        self.detail = f"{self.detail} {sentence}"
        self.args = (self.detail,)
        self.errors = [Fault(fault.pointer, f"{fault.detail} {sentence}") for fault in self.errors]
        return self

    def under(self, prefix: str) -> Self:
        """Place this error's pointers inside the part of the request at `prefix`."""
        faults = self.errors or [Fault("", self.detail)]
        self.errors = [Fault(prefix + fault.pointer, fault.detail) for fault in faults]
        return self

    def offering(self, remedies: Iterable[Remedy]) -> Self:
        """Add remedies to an error that was made by code which knows only its place."""
        self.remedies += remedies
        return self

    def problem(self) -> dict[str, Any]:
        """The RFC 9457 problem document."""
        document: dict[str, Any] = {
            "type": f"urn:riskbudget:problem:{self.code}",
            "title": self.title,
            "status": self.status,
            "detail": self.detail,
            "code": self.code,
        }
        if self.errors:
            document["errors"] = [{"pointer": f.pointer, "detail": f.detail} for f in self.errors]
        if self.attainable:
            document["attainable"] = self.attainable
        if self.remedies:
            document["remedies"] = [{"field": each.field, "value": each.value} for each in self.remedies]
        return document


class MalformedBody(RiskBudgetError):
    """The body is not JSON, is nested too deep, or is damaged."""

    status, code, title = 400, "malformed_body", "Malformed body"


class Unauthorized(RiskBudgetError):
    """The API key is missing or wrong."""

    status, code, title = 401, "unauthorized", "Unauthorized"


class NotFound(RiskBudgetError):
    """There is no such route."""

    status, code, title = 404, "not_found", "Not found"


class MethodNotAllowed(RiskBudgetError):
    """The route does not take this HTTP method."""

    status, code, title = 405, "method_not_allowed", "Method not allowed"


class UploadTimeout(RiskBudgetError):
    """The body stopped arriving."""

    status, code, title = 408, "upload_timeout", "Upload timed out"


class ModelChanged(RiskBudgetError):
    """The named model's content is not the one that was pinned, or that the request began with."""

    status, code, title = 409, "model_changed", "Model changed"

    @classmethod
    def midway(cls, name: str) -> Self:
        return cls(f"The model {quoted(name)} changed while this request ran. Send it again, to use the new content.")


class TooLarge(RiskBudgetError):
    """The request is past a limit."""

    status, code, title = 413, "too_large", "Too large"


class UnsupportedMediaType(RiskBudgetError):
    """The route does not read this content type or encoding."""

    status, code, title = 415, "unsupported_media_type", "Unsupported media type"


class InvalidInput(RiskBudgetError):
    """A field has the wrong shape, type or value."""

    status, code, title = 422, "invalid_input", "Invalid input"


class Infeasible(RiskBudgetError):
    """The targets or constraints cannot be met; `attainable` says what can."""

    status, code, title = 422, "infeasible", "Infeasible"


class NoSolution(RiskBudgetError):
    """The portfolio does not exist for this market."""

    status, code, title = 422, "no_solution", "No solution"


class Overloaded(RiskBudgetError):
    """The queue is full; retry after `Retry-After` seconds."""

    status, code, title = 429, "overloaded", "Overloaded"


class NotConverged(RiskBudgetError):
    """No algorithm gave an answer that passed its check."""

    status, code, title = 500, "not_converged", "Not converged"


class ModelUnusable(RiskBudgetError):
    """The named model's file cannot be read, or holds no valid market."""

    status, code, title = 500, "model_unusable", "Model unusable"


class Unavailable(RiskBudgetError):
    """The service is starting or stopping, or the worker died; retry after `Retry-After` seconds."""

    status, code, title = 503, "unavailable", "Unavailable"


class DeadlineExceeded(RiskBudgetError):
    """The answer was not ready in time."""

    status, code, title = 504, "deadline_exceeded", "Deadline exceeded"


# By code, for the client. A class defined below this shares its parent's code, and comes back as that parent.
_KINDS: list[type[RiskBudgetError]] = [*RiskBudgetError.__subclasses__(), RiskBudgetError]
ERRORS = {kind.code: kind for kind in _KINDS}


class RisklessAsset(InvalidInput):
    """An asset has zero variance where the method needs it to carry risk."""


def pointer_to(*steps: str | int) -> str:
    """An RFC 6901 JSON pointer."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in steps)


def quoted(text: str) -> str:
    """A caller's text, fit to stand in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[str]) -> str:
    """The first few of some names, fit to stand in a message."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(map(quoted, names[:5])) + more


def suggestion(name: str, known: Iterable[str]) -> str:
    """' Did you mean …?' for a likely slip, and otherwise nothing: a wrong hint, once followed, is a wrong trade."""
    name = name[:100]
    folded = {candidate.casefold(): candidate for candidate in islice(known, 5000)}
    for near in get_close_matches(name.casefold(), folded, n=20, cutoff=0.4):
        meant = folded[near]
        if _is_slip(name, meant):
            return f" Did you mean {quoted(meant)}?"
    return ""


def _is_slip(name: str, meant: str) -> bool:
    """The same words in another style or order, or each nearly right. Sharing one word of two is not enough."""
    if name.startswith("/") and meant.startswith("/"):  # A route's last step says which is wanted.
        name = name.rstrip("/").rpartition("/")[2]
        meant = meant.rstrip("/").rpartition("/")[2]
    typed = [word.casefold() for word in WORD.findall(name)]
    words = WORD.findall(meant)
    folded = [word.casefold() for word in words]
    if "".join(typed) == "".join(folded) or (meant.islower() and sorted(typed) == sorted(folded)):
        return bool(words)
    return len(typed) == len(words) and all(map(_is_misspelt, typed, words))


def _is_misspelt(typed: str, word: str) -> bool:
    """Whether `typed`, in lower case, is this word or a likely misspelling of it."""
    meant = word.casefold()
    if typed == meant or word.isdigit():
        return typed == meant
    if not word.isupper():
        return SequenceMatcher(None, typed, meant).ratio() >= SLIP_LIKENESS
    # Tickers one letter apart are different funds. Only swapped neighbours (MSTF) or the wrong letter doubled (APPL)
    # is a slip, and among three letters even those are other tickers.
    if len(typed) != len(meant) or len(meant) <= 3:
        return False
    swaps = (meant[:at] + meant[at + 1] + meant[at] + meant[at + 2 :] for at in range(len(meant) - 1))
    return typed in swaps or _without_doubles(typed) == _without_doubles(meant)


def _without_doubles(word: str) -> str:
    return "".join(letter for letter, _ in groupby(word))
