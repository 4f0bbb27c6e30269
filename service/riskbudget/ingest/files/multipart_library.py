"""The `multipart` library, even where another distribution has taken its import name.

python-multipart before 0.0.13 installs a package called `multipart`, which Python prefers to the module
`multipart.py` beside it. Many environments have one, for FastAPI's forms.
"""

from importlib import import_module, metadata, util
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["multipart"]


def _load() -> ModuleType:
    named = import_module("multipart")
    if hasattr(named, "PushMultipartParser"):
        return named
    # It stays out of sys.modules, so that the other package's users still get theirs.
    path = metadata.distribution("multipart").locate_file("multipart.py")
    spec = util.spec_from_file_location("multipart", str(path))
    assert spec is not None
    assert spec.loader is not None
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


if TYPE_CHECKING:
    import multipart
else:
    multipart = _load()
