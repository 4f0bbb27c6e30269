"""The declared versions work and have wheels, and the accelerators may be absent. Needs the package index."""

import io
import os
import subprocess
import sys
import tomllib

import numpy as np
import openpyxl
import pytest

from riskbudget import __version__
from riskbudget.operations.table import ROUTES
from tests.harness import ROOT, Service, run

DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
PRICES = [["date", "A", "B"], *([f"2024-01-{8 + n:02}", 100 + n % 2, 50 + n % 3] for n in range(5))]
CLIENT_CALL = """
import sys
from riskbudget.client import Client

with Client(sys.argv[1]) as client:
    print(*client.allocate("risk-budget", covariance=[[0.04, 0], [0, 0.01]]).weights)
"""
# Takes away what Windows lacks. The libraries choose by platform as they load, so they are loaded first.
WITHOUT_POSIX = """
import ctypes, os, signal, socket, sys
import asyncio, cvxpy, httpx, pydantic_settings

for name in ("fcntl", "grp", "pwd", "resource", "termios", "simdjson", "uvloop", "riskbudget.pool.linux"):
    sys.modules[name] = None
for module, names in {
    os: ("fork", "getuid", "killpg", "sched_getaffinity", "setsid"),
    signal: ("SIGALRM", "SIGHUP", "SIGKILL", "SIGPIPE"),
    socket: ("AF_UNIX",),
}.items():
    for name in names:
        vars(module).pop(name, None)

import riskbudget.client
from riskbudget.cli import main

main(sys.argv[1:])
"""


@pytest.fixture(scope="module", autouse=True)
def uv_settings():
    """uv does not read pip's configuration, so it is told of any index that is named there."""
    configured = subprocess.run([sys.executable, "-m", "pip", "config", "get", "global.index-url"], capture_output=True)
    index = os.environ.get("PIP_INDEX_URL") or configured.stdout.decode().strip()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("UV_PYTHON_DOWNLOADS", "never")  # Resolving for another Python needs no copy of it.
        if index and "UV_DEFAULT_INDEX" not in os.environ:
            patch.setenv("UV_DEFAULT_INDEX", index)
        yield


@pytest.fixture(scope="module")
def lowest(tmp_path_factory):
    """The programs of a new environment, which has the project and each dependency at its floor."""
    folder = tmp_path_factory.mktemp("lowest")
    run("uv", "venv", "--python", sys.executable, folder)
    install = ["uv", "pip", "install", "--python", folder]
    run(*install, "--resolution", "lowest-direct", "--only-binary", ":all:", *DECLARED)
    run(*install, "--no-deps", ROOT)
    run(folder / "bin/riskbudget", "compile")
    return folder / "bin"


@pytest.fixture(scope="module")
def oldest_api(lowest):
    with Service(command=[lowest / "riskbudget"], root_path="/risk") as service:
        yield service


@pytest.fixture
def prices(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in PRICES))
    return path


def assert_equal_risk(table):
    shares = [float(line.split(",")[2]) for line in table.splitlines()[1:]]
    assert shares == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("requirements", ["pyproject.toml", "requirements/runtime.txt"])
@pytest.mark.parametrize("platform", ["x86_64-manylinux_2_28", "x86_64-pc-windows-msvc"])
@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
def test_everything_has_a_wheel(python, platform, requirements):
    target = ["--python", sys.executable, "--python-version", python, "--python-platform", platform]
    assert "cvxpy==" in run("uv", "pip", "compile", requirements, "--only-binary", ":all:", *target)


def test_the_pins_are_within_the_declared_ranges_and_leave_nothing_out():
    def resolved(*files):
        bare = ["--no-header", "--no-annotate", "--universal", "--python", sys.executable, "--python-version", "3.11"]
        return run("uv", "pip", "compile", *files, *bare)

    pins = "requirements/runtime.txt"
    assert resolved("pyproject.toml", "--constraint", pins) == (ROOT / pins).read_text()


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.name)
def test_each_route_answers_its_example_at_the_lowest_versions(oldest_api, api, route):
    old, new = (service.ok(route.path, **route.example) for service in (oldest_api, api))
    assert old.keys() == new.keys()
    if isinstance(new.get("weights"), list):
        assert np.array(old["weights"]) == pytest.approx(np.array(new["weights"]), abs=1e-6)


def test_the_pages_and_the_prefix_at_the_lowest_versions(oldest_api):
    assert oldest_api.http.get("/openapi.json").json()["servers"] == [{"url": "/risk"}]
    assert "/risk/openapi.json" in oldest_api.http.get("/docs").text
    for path in ("/", "/page/main.js", "/docs/static/swagger-ui.css", "/metrics"):
        assert oldest_api.status(path) == 200, path
    assert oldest_api.refused("risk-budget", covariance=[[1]], budget=[1]).pointers == ["/budget"]


def test_a_workbook_in_a_form_at_the_lowest_versions(oldest_api):
    book = openpyxl.Workbook()
    for row in PRICES:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    response = oldest_api.http.post("/v1/estimates?kind=prices", files={"files": ("prices.xlsx", saved.getvalue())})
    assert response.json().get("assets") == ["A", "B"], response.text


def test_the_command_and_the_client_at_the_lowest_versions(lowest, oldest_api, prices):
    assert run(lowest / "riskbudget", "--version").split() == ["riskbudget", __version__]
    assert_equal_risk(run(lowest / "riskbudget", "allocate", prices, "--format", "csv"))
    weights = run(lowest / "python", "-c", CLIENT_CALL, oldest_api.url).split()
    assert list(map(float, weights)) == pytest.approx([1 / 3, 2 / 3])


def test_the_client_and_allocate_need_nothing_that_windows_lacks(prices):
    assert_equal_risk(run("python", "-c", WITHOUT_POSIX, "allocate", prices, "--format", "csv", "--budgets", "[1, 1]"))


def test_json_input_passes_its_tests_without_the_accelerators(tmp_path, monkeypatch):
    for name in ("simdjson", "uvloop"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    run("pytest", "tests/inputs/test_refusals.py")
