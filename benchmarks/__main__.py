"""`make bench` runs every section and prints its table. Name sections to run only those."""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version

from riskbudget.pool.link import ONE_THREAD

os.environ.update(ONE_THREAD)
SECTIONS = (
    "accounts",
    "requests",
    "everyday",
    "heavy",
    "solvers",
    "fixed_point",
    "scaling",
    "histories",
    "measures",
    "orders",
    "agreement",
)

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"There is no section {unknown.pop()}. There are {', '.join(SECTIONS)}.")
packages = ("numpy", "cvxpy", "clarabel", "fastapi", "riskparityportfolio", "riskfolio-lib", "skfolio")
print(f"{os.cpu_count()} CPUs, Python {platform.python_version()},", ", ".join(f"{p} {version(p)}" for p in packages))
for section in sys.argv[1:] or SECTIONS:
    import_module(f"benchmarks.{section}").main()
