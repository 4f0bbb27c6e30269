"""Where a kernel's machine code is kept between starts.

Numba's own cache will not do. It watches only a kernel's own file, so it would go on running a helper that has changed.
It writes its index before the code, so after one failed write it takes the old code for the new. And a damaged file
stops it. Here each kernel has one file for each processor, sealed with a digest of the code and of the source that it
came from. A file whose seal does not match is as good as absent.
"""

import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core import caching, compiler, serialize

from riskbudget.core import kernels

SEAL_BYTES = hashlib.sha256().digest_size
# What code for x86-64-v3 may use, by LLVM's names.
X86_64_V2 = {"+cx16", "+popcnt", "+sahf", "+sse3", "+sse4.1", "+sse4.2", "+ssse3"}
X86_64_V3 = X86_64_V2 | {"+avx", "+avx2", "+bmi", "+bmi2", "+f16c", "+fma", "+lzcnt", "+movbe", "+xsave"}


class CompileTarget(NamedTuple):
    """What code is compiled for, in LLVM's terms."""

    triple: str
    processor: str
    features: str

    def runnable(self) -> list["CompileTarget"]:
        """The targets whose code serves here, fastest first. An image is built with the last two."""
        if numba.config.CPU_NAME is not None:  # The user has chosen.
            return [self]
        generic = CompileTarget(self.triple, "generic", "")
        if X86_64_V3.issubset(self.features.split(",")):
            return [self, CompileTarget(self.triple, "x86-64-v3", ""), generic]
        return [self, generic]


class SealedCache(caching.NullCache):  # type: ignore[misc]
    """Reads from the first folder that has good code, and writes to the first that will take it."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.name = f"{Path(inspect.getfile(function)).stem}.{function.__name__}"
        self.folders = _folders(function)

    def load_overload(self, _signature: Any, context: Any) -> Any:
        context.refresh()
        for target in CompileTarget(*context.codegen().magic_tuple()).runnable():
            for folder in self.folders:
                code = _read(folder / self._file_name(target))
                if code is not None:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, _signature: Any, compiled: Any) -> None:
        code = serialize.dumps(compiled._reduce())
        name = self._file_name(CompileTarget(*compiled.codegen.magic_tuple()))
        faults = []
        for folder in self.folders:
            try:
                _write(folder / name, code)
            except OSError as error:
                faults.append(f"{folder}: {error.strerror}")
            else:
                return
        kernels.failed_writes.extend(faults)

    def _file_name(self, target: CompileTarget) -> str:
        made_by = (*target, sys.implementation.cache_tag, numba.__version__)
        return f"{self.name}-{hashlib.sha256(repr(made_by).encode()).hexdigest()[:16]}.nbc"


def _folders(function: Callable[..., object]) -> list[Path]:
    """NUMBA_CACHE_DIR alone if it can be written to. Otherwise also `__pycache__`, and then the user's cache."""
    file = inspect.getfile(function)
    chosen = caching.UserProvidedCacheLocator
    locators = [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
    if chosen.from_function(function, file) is not None:
        locators = [chosen]
    elif numba.config.CACHE_DIR:
        locators = [chosen, *locators]
    return [Path(locator(function, file).get_cache_path()) for locator in locators]


def _read(path: Path) -> bytes | None:
    """The code in a file, if it is there and its seal matches."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    seal, code = content[:SEAL_BYTES], content[SEAL_BYTES:]
    return code if seal == _seal(code) else None


def _write(path: Path, code: bytes) -> None:
    """By way of a draft, so that a process that starts meanwhile finds the whole file or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(_seal(code) + code)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _seal(code: bytes) -> bytes:
    return hashlib.sha256(_source_digest() + code).digest()


@cache
def _source_digest() -> bytes:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(each.read_bytes() for each in sources)).digest()
