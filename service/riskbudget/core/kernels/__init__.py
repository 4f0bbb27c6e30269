"""Plain loops that Numba compiles. Each module is loaded when it is first used, as `kernels.parity` and so on.

They check no bounds, so the shapes of their arguments are checked on the way in: see `core.arrays.as_vector`.
"""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from riskbudget.core.kernels import chains as chains
    from riskbudget.core.kernels import conditioning as conditioning
    from riskbudget.core.kernels import dense_program as dense_program
    from riskbudget.core.kernels import ledger as ledger
    from riskbudget.core.kernels import lots as lots
    from riskbudget.core.kernels import parity as parity
    from riskbudget.core.kernels import tidying as tidying

MODULES = ("parity", "dense_program", "ledger", "tidying", "chains", "conditioning", "lots")
NOTICE = "Compiling the solvers for this machine. That takes up to a minute, and happens once."
# Called, once, if a kernel has to be compiled.
on_compiling: list[Callable[[str], None]] = []
# For code that could be kept nowhere, each folder that was tried and what went wrong.
failed_writes: list[str] = []


def __getattr__(name: str) -> ModuleType:
    if name not in MODULES:
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")


def load_all() -> None:
    """Loads every kernel now, and compiles any that has no kept code, so that no request waits for one."""
    for name in MODULES:
        import_module(f"{__name__}.{name}")
