"""Real starts after what can befall the kept machine code. Most run one tiny kernel, in a copy of the package."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from riskbudget.core import kernels
from tests.harness import ROOT

PROBE = """
from __future__ import annotations
from riskbudget.core.kernels.compiling import kernel
from riskbudget.core.kernels.multiple import MULTIPLE

@kernel
def scaled(x: float) -> float:
    return MULTIPLE * x
"""
START = """
from riskbudget.core import kernels
kernels.on_compiling.append(lambda notice: print("compiled", end=" "))
from riskbudget.core.kernels import probe
print(probe.scaled(1.0))
"""
# As on a full disk: a small file, such as an index, can be written, but not the code.
NO_ROOM = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
COMPILE = """
from riskbudget import cli
from riskbudget.core import kernels
kernels.MODULES = ("probe",)
cli.main(["compile"])
"""


class Installation:
    def __init__(self, folder):
        self.folder = folder
        shutil.copytree(ROOT / "service/riskbudget", folder / "riskbudget", ignore=shutil.ignore_patterns("*.nb?"))
        self.kernels = folder / "riskbudget/core/kernels"
        (self.kernels / "probe.py").write_text(PROBE)
        self.set_multiple(2)

    def set_multiple(self, multiple):
        (self.kernels / "multiple.py").write_text(f"MULTIPLE = {multiple}\n")

    def run(self, script, **settings):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        home = str(self.folder / "home")
        environment |= {"HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": str(self.folder), **settings}
        return subprocess.run([sys.executable, "-B", "-c", script], env=environment, capture_output=True, text=True)

    def start(self, first="", **settings):
        done = self.run(first + START, **settings)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def kept(self):
        return set(self.folder.rglob("*.nbc"))


@pytest.fixture
def installed(tmp_path):
    return Installation(tmp_path)


def test_a_later_start_compiles_nothing():
    command = [sys.executable, "-m", "riskbudget", "allocate", "examples/prices.csv", "--method", "min-variance"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert kernels.NOTICE not in done.stderr


def test_a_first_start_says_that_it_compiles(tmp_path):
    script = "from riskbudget.core import kernels; kernels.on_compiling.append(print); kernels.tidying"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = [subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) for _ in range(2)]
    assert said == [f"{kernels.NOTICE}\n", ""]


def test_old_code_is_not_run_after_a_failed_write(installed):
    assert installed.start() == "compiled 2.0"
    installed.set_multiple(30)
    refused = installed.run(NO_ROOM + COMPILE)
    assert refused.returncode == 1
    assert "could not be kept" in refused.stderr
    assert not list(installed.folder.rglob("*.tmp"))
    assert installed.start() == "compiled 30.0"


def test_a_damaged_file_is_replaced(installed):
    installed.start()
    (file,) = installed.kept()
    for damaged in (b"", file.read_bytes()[:-100] + bytes(100)):
        file.write_bytes(damaged)
        assert installed.start() == "compiled 2.0"
    assert installed.start() == "2.0"


def test_the_users_cache_serves_where_the_installation_takes_no_code(installed):
    installed.start()
    (file,) = installed.kept()
    # Another processor's code lies there, and ours cannot be written. Permissions would not stop root.
    file.rename(file.with_stem("probe.scaled-0123456789abcdef"))
    file.mkdir()
    assert [installed.start(), installed.start()] == ["compiled 2.0", "2.0"]
    assert list((installed.folder / "home").rglob(file.name))


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="The image is for Linux on x86-64."
)
def test_an_image_runs_the_fastest_code_that_the_processor_can(installed):
    installed.start(NUMBA_CPU_NAME="generic")
    (generic,) = installed.kept()
    installed.run(COMPILE, NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="")
    (newer,) = installed.kept() - {generic}

    def loaded(**settings):
        """The last file of code that a start opens."""
        spy = "import sys; sys.addaudithook(lambda event, args: event == 'open' and print(args[0]))"
        said = installed.start(spy, **settings).splitlines()
        assert "2.0" in said
        return Path([line for line in said if line.endswith(".nbc")][-1])

    assert loaded(NUMBA_CPU_FEATURES="+sse2,-avx2") == generic
    has_v3 = {"avx2", "bmi2", "fma", "movbe"} <= set(Path("/proc/cpuinfo").read_text().split())
    assert loaded() == (newer if has_v3 else generic)
