"""Files as a request's body."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import httpx

from riskbudget.errors import InvalidInput

File: TypeAlias = str | PathLike[str] | bytes
Files: TypeAlias = Iterable[str | PathLike[str]] | Mapping[str, File]


def content_of(file: File) -> bytes:
    """The bytes at a path, or the bytes themselves."""
    return file if isinstance(file, bytes) else Path(file).read_bytes()


def encode_files(files: File | Files, more: Sequence[File]) -> tuple[bytes, str]:
    """A multipart/form-data body and its content type. It is built once, so that a retry sends the same."""
    if isinstance(files, Mapping):
        named = [*files.items(), *map(_named, more)]
    else:
        first: Iterable[File] = [files] if isinstance(files, str | PathLike | bytes) else files
        named = [_named(file) for file in (*first, *more)]
    if not named:
        raise InvalidInput("The list of files is empty. Give at least one.")
    parts = [("files", (str(name), content_of(file), "application/octet-stream")) for name, file in named]
    request = httpx.Request("POST", "/", files=parts)
    return request.read(), request.headers["Content-Type"]


def _named(file: File) -> tuple[str, File]:
    if not isinstance(file, str | PathLike):
        raise InvalidInput('Each of several files needs a name. Give paths, or a mapping such as {"SPY": content}.')
    return Path(file).name, file
