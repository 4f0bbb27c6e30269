"""The folder of named models: finding a name's file, and reading it whole while others may be replacing it."""

import os
import re
import stat
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from riskbudget.errors import InvalidInput, ModelUnusable, RiskBudgetError, listed, quoted, suggestion
from riskbudget.schemas.market import MODEL_NAME
from riskbudget.schemas.replies import ModelEntry, ModelList
from riskbudget.settings import Limits

PLAIN = ".json"
COMPRESSED = ".json.gz"
FILE_NAME = re.compile(rf"({MODEL_NAME})\.json(\.gz)?")
# Two writes within a tick of the file system's clock get one timestamp. Some file systems count in whole seconds.
TICK_SECONDS = 0.02
COARSE_TICK_SECONDS = 2.0
# A file older than this is past its tick, even if a file server's clock runs behind ours.
SETTLED_SECONDS = 60
READ_ATTEMPTS = 5


class Stamp(NamedTuple):
    """What changes when a file does. `cp -p` can keep a file's size and `modified`, but nothing keeps `changed`."""

    device: int
    inode: int
    size: int
    modified: int
    changed: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Stamp":
        return cls(status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@dataclass(frozen=True)
class Content:
    """A file's bytes as they are stored. While the file has this `stamp`, it has these bytes."""

    stored: bytes
    is_compressed: bool
    stamp: Stamp


def unusable(name: str, cause: str) -> ModelUnusable:
    return ModelUnusable(f"The model {quoted(name)} cannot be used until its file is replaced. {cause}")


class ModelFolder:
    """`path` is None where the service has no such folder. A name must already match `MODEL_NAME`."""

    def __init__(self, path: Path | None) -> None:
        self.path = path

    def stamp(self, name: str) -> Stamp:
        _, status = self._find(name)
        return Stamp.of(status)

    def read(self, name: str, limits: Limits) -> Content:
        """The file as it was at one moment."""
        for _ in range(READ_ATTEMPTS):
            path, _ = self._find(name)
            try:
                content = self._read_if_still(name, path, limits)
            except FileNotFoundError:  # Its link has just moved on.
                continue
            except OSError as error:
                raise unusable(name, f"It cannot be read: {error.strerror}.") from None
            if content is not None:
                return content
        raise unusable(name, "It keeps changing while it is read. Write it under another name, and then rename it.")

    def listing(self) -> ModelList:
        """The files that a request would reach. None is opened, so one may still prove unusable."""
        entries = []
        for name in self._names():
            with suppress(RiskBudgetError, OSError):
                path, status = self._find(name)
                self._inside(name, path)
                modified = datetime.fromtimestamp(status.st_mtime, UTC)
                entries.append(ModelEntry(name=name, bytes=status.st_size, modified=modified))
        return ModelList(models=entries)

    def _names(self) -> list[str]:
        if self.path is None:
            return []
        try:
            matches = map(FILE_NAME.fullmatch, os.listdir(self.path))
        except OSError as error:
            raise ModelUnusable(f"The folder RISKBUDGET_MODELS cannot be read: {error.strerror}.") from None
        return sorted({match[1] for match in matches if match})

    def _find(self, name: str) -> tuple[str, os.stat_result]:
        """The name's one file, with its links followed."""
        if self.path is None:
            detail = "This service has no named models. Send the risk model itself, or set RISKBUDGET_MODELS."
            raise InvalidInput(detail, "/model")
        found = []
        for suffix in (PLAIN, COMPRESSED):
            path = f"{self.path}{os.sep}{name}{suffix}"
            try:
                found.append((path, os.stat(path)))
            except FileNotFoundError:
                continue
            except OSError as error:
                raise unusable(name, f"It cannot be read: {error.strerror}.") from None
        if not found:
            raise self._unknown(name)
        if len(found) > 1:
            raise unusable(name, f"The folder has both {name}{PLAIN} and {name}{COMPRESSED}. Remove one.")
        path, status = found[0]
        if not stat.S_ISREG(status.st_mode):
            raise unusable(name, "It is not a regular file.")
        return path, status

    def _unknown(self, name: str) -> InvalidInput:
        others = [each for each in self._names() if each != name]
        known = f" The models are {listed(others)}." if others else " Publish it first."
        return InvalidInput(f"There is no model {quoted(name)}.{suggestion(name, others) or known}", "/model")

    def _inside(self, name: str, path: str) -> Path:
        """Where the path leads. Links may lead anywhere within the folder, as those of a Kubernetes volume do."""
        assert self.path is not None
        target = Path(os.path.realpath(path, strict=True))
        if not target.is_relative_to(os.path.realpath(self.path)):
            raise unusable(name, "It is a link that leads out of the folder.")
        return target

    def _read_if_still(self, name: str, path: str, limits: Limits) -> Content | None:
        """None if the file changed meanwhile."""
        target = self._inside(name, path)
        # Should it have just become a pipe, opening it must not wait for a writer.
        with open(os.open(target, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
            before = os.fstat(file.fileno())
            if not stat.S_ISREG(before.st_mode) or os.path.realpath(target) != str(target):
                return None
            limits.check("max_body_bytes", before.st_size, "bytes")
            _wait_out_its_tick(before)
            stored = file.read(before.st_size)
            after = os.fstat(file.fileno())
        if len(stored) != before.st_size or _was_written(before, after):
            return None
        return Content(stored, path.endswith(COMPRESSED), Stamp.of(before))


def _wait_out_its_tick(status: os.stat_result) -> None:
    """After this, any further write gives the file a new timestamp."""
    if time.time() - status.st_ctime < SETTLED_SECONDS:
        is_coarse = status.st_ctime_ns % 10**9 == 0
        time.sleep(COARSE_TICK_SECONDS if is_coarse else TICK_SECONDS)


def _was_written(before: os.stat_result, after: os.stat_result) -> bool:
    """A file that another was renamed over has lost its link, which moves its `st_ctime`, but it is still whole."""
    if after.st_nlink < before.st_nlink:
        return (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns)
    return Stamp.of(before) != Stamp.of(after)
