"""Which of two media types a caller prefers, by its Accept headers (RFC 9110, section 12.5.1)."""

import re
from typing import NamedTuple

# A parameter's quoted value may hold commas and semicolons. One left open runs to the end.
QUOTED = re.compile(r'"(?:\\.|[^\\"])*"?')
QUALITY = re.compile(r"0?\.\d+|0\.?|1(\.0*)?")


class Preference(NamedTuple):
    """Compared in this order: at equal quality, a type that is named beats one that only a wildcard covers."""

    quality: float
    specificity: int


UNWANTED = Preference(0.0, 0)


def prefers(accept: str, media: str, *, to: str) -> bool:
    """Whether `media` is wanted more than the other. A tie is no preference, whatever the order."""
    qualities = _qualities(accept)
    return _preference(qualities, media) > _preference(qualities, to)


def _qualities(accept: str) -> dict[str, float]:
    """The q of each media range. A range whose q is no number from 0 to 1 says nothing."""
    qualities: dict[str, float] = {}
    for entry in QUOTED.sub('""', accept.lower()).split(","):
        media_range, *parameters = (each.strip() for each in entry.split(";"))
        quality = "1"
        for parameter in parameters:
            name, _, value = parameter.partition("=")
            if name.strip() == "q":
                quality = value.strip()
        if QUALITY.fullmatch(quality):
            qualities[media_range] = max(float(quality), qualities.get(media_range, 0.0))
    return qualities


def _preference(qualities: dict[str, float], media: str) -> Preference:
    """The most specific range that covers a type decides for it."""
    family = media.partition("/")[0]
    for specificity, media_range in ((2, media), (1, f"{family}/*"), (0, "*/*")):
        if media_range in qualities:
            quality = qualities[media_range]
            return Preference(quality, specificity) if quality > 0 else UNWANTED
    return UNWANTED
