"""The names in a part's Content-Disposition, in each way that HTTP libraries write them.

The `multipart` library overlooks `filename*`, and cuts an unquoted name short at its first space or accent.
"""

import binascii
import re
from base64 import b64decode
from typing import NamedTuple, cast
from urllib.parse import unquote_to_bytes

from riskbudget.errors import MalformedBody, quoted
from riskbudget.ingest.files.multipart_library import multipart

# A value is quoted with backslash escapes, quoted without them as browsers do, or bare.
PARAMETER = re.compile(
    r';\s*+(?:(?P<key>[^\s=;]+)\s*(?:=\s*+(?P<value>"(?:\\.|[^\\"])*"|"[^"]*"|[^";]*+))?\s*)?(?=;|$)'
)
# RFC 5987: utf-8''Nestl%C3%A9.csv
EXTENDED_VALUE = re.compile(r"(?P<charset>[\w-]+)'[\w-]*'(?P<text>(?:%[0-9A-Fa-f]{2}|[ -$&-~])*)")
# RFC 2047: =?utf-8?B?TmVzdGzDqS5jc3Y=?= or =?utf-8?Q?Nestl=C3=A9.csv?=. Space between two words is no part of the name.
ENCODED_WORD = re.compile(
    r"=\?(?P<charset>[\w-]+)\?(?:B\?(?P<base64>[^?]*)|Q\?(?P<printable>(?:=[0-9A-F]{2}|[ -<>@-~])*))\?=(?:\s+(?==\?))?",
    re.IGNORECASE,
)
CHARSETS = ("utf-8", "utf8", "us-ascii", "iso-8859-1", "windows-1252")
WINDOWS_PATH = re.compile(r"(?:.:\\|\\\\)")


class Names(NamedTuple):
    """A part's field, and its file if it is one."""

    field: str
    file: str | None


def read_names(disposition: str) -> Names:
    parameters = _parameters(disposition)
    return Names(_unquoted(parameters.get("name", "")), _filename(parameters))


def _parameters(disposition: str) -> dict[str, str]:
    """Each value as it was written, quotes and all."""
    parameters: dict[str, str] = {}
    at = len(disposition.partition(";")[0])
    while at < len(disposition):
        found = PARAMETER.match(disposition, at)
        if found is None:
            raise _malformed("Content-Disposition", disposition, "has a stray quote, or a parameter with no name")
        at = found.end()
        if found["value"] is None:
            continue
        key = found["key"].lower()
        value = found["value"].strip()
        if parameters.setdefault(key, value) != value:
            raise _malformed("Content-Disposition", disposition, f"gives {quoted(key)} twice")
    return parameters


def _filename(parameters: dict[str, str]) -> str | None:
    """Where a part has both, `filename` is only a stand-in for readers that do not know `filename*`."""
    if "filename*" in parameters:
        name = _from_extended_value(parameters["filename*"].strip('"'))
    elif "filename" in parameters:
        name = _from_encoded_words(_unquoted(parameters["filename"]))
    else:
        return None
    return name.rpartition("\\")[2] if WINDOWS_PATH.match(name) else name


def _unquoted(written: str) -> str:
    return cast(str, multipart.content_disposition_unquote(written))  # type: ignore[no-untyped-call]


def _from_extended_value(written: str) -> str:
    found = EXTENDED_VALUE.fullmatch(written)
    if found is None:
        raise _malformed("filename*", written, "is not a charset, two apostrophes and a percent-encoded name")
    return _decoded(unquote_to_bytes(found["text"]), found["charset"], written)


def _from_encoded_words(written: str) -> str:
    """.NET writes so any name that is not ASCII. Other names come back as they are."""

    def decode(word: re.Match[str]) -> str:
        if word["base64"] is None:
            return _decoded(binascii.a2b_qp(word["printable"].encode(), header=True), word["charset"], written)
        try:
            raw = b64decode(word["base64"], validate=True)
        except ValueError:
            raise _malformed("filename", written, "is not valid base64") from None
        return _decoded(raw, word["charset"], written)

    if ENCODED_WORD.sub("", written).startswith("=?"):
        raise _malformed("filename", written, "begins as an encoded word (RFC 2047), but is not one")
    return ENCODED_WORD.sub(decode, written)


def _decoded(raw: bytes, charset: str, written: str) -> str:
    if charset.lower() not in CHARSETS:
        raise _malformed("filename", written, "is in a charset that is not read")
    try:
        return raw.decode(charset)
    except UnicodeDecodeError:
        raise _malformed("filename", written, f"is not valid {charset}") from None


def _malformed(what: str, written: str, fault: str) -> MalformedBody:
    return MalformedBody(
        f"A part's {what} {quoted(written)} {fault}. "
        "Name the file in UTF-8, as filename=\"Nestlé.csv\" or filename*=utf-8''Nestl%C3%A9.csv."
    )
