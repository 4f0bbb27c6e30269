"""The last release as a service, on this environment's libraries."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import COMMAND, Service
from tests.harness import ROOT

RELEASE = "5105daa"
# Kept between runs, since its kernels take a minute to compile.
SOURCE = ROOT / ".venv-peers" / f"release-{RELEASE}"


def check_out():
    archive = subprocess.check_output(["git", "archive", RELEASE, "service"], cwd=ROOT)
    with tempfile.TemporaryDirectory(dir=SOURCE.parent) as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        Path(folder, "service").rename(SOURCE)


def released(**settings):
    """Use it as a context manager, like any `Service`."""
    if not SOURCE.exists():
        check_out()
    service = Service(timeout_seconds=300, **settings)
    service.environment["PYTHONPATH"] = str(SOURCE)
    subprocess.run([*COMMAND, "compile"], env=service.environment, check=True, stdout=subprocess.DEVNULL)
    return service
