"""A generated C# client, compiled as it comes and called through nginx. Run by `make conformance`."""

import json
import os
import shutil
from pathlib import Path

import httpx
import pytest

from riskbudget.operations.table import OPERATIONS, ROUTES
from tests.conformance.generated import CHECKS, documented, generate, numbers, printed
from tests.harness import run

NO_SDK = """The .NET SDK is needed, with the ASP.NET runtime. Put dotnet on PATH, or for example:
    micromamba create -y -p ~/dotnet-sdk -c conda-forge dotnet-sdk dotnet-aspnetcore
    export DOTNET_ROOT=~/dotnet-sdk/lib/dotnet"""
# No telemetry, no look for updates, and nothing to install on a first run.
QUIET = {
    "DOTNET_CLI_TELEMETRY_OPTOUT": "1",
    "DOTNET_NOLOGO": "1",
    "DOTNET_CLI_WORKLOAD_UPDATE_NOTIFY_DISABLE": "1",
    "DOTNET_GENERATE_ASPNET_CERTIFICATE": "false",
    "DOTNET_SYSTEM_GLOBALIZATION_INVARIANT": "1",
}


@pytest.fixture(scope="module")
def dotnet():
    """The start of a command line that runs the SDK."""
    found = shutil.which("dotnet") or shutil.which("dotnet", path=os.environ.get("DOTNET_ROOT", ""))
    assert found, NO_SDK
    command = ["env", *(f"{name}={value}" for name, value in QUIET.items()), found]
    assert "Microsoft.AspNetCore.App" in run(*command, "--list-runtimes"), NO_SDK
    return command


@pytest.fixture(scope="module")
def replies(gateway_url, tmp_path_factory):
    """A folder of real replies, each named for its model: every route's, and a batch of every kind of job."""
    folder = tmp_path_factory.mktemp("replies")
    jobs = [{"id": each.name, "method": each.name, **each.example} for each in OPERATIONS]
    requests = [(route.reply.__name__, route.path, route.example) for route in ROUTES]
    requests.append(("Batch", "batch", {"jobs": [*jobs, {"method": "rbmv"}]}))
    with httpx.Client(base_url=f"{gateway_url}/v1/", trust_env=False, timeout=120) as http:
        for number, (model, path, body) in enumerate(requests):
            (folder / f"{model}.{number}.json").write_bytes(http.post(path, json=body).raise_for_status().content)
        (folder / "ModelList.json").write_bytes(http.get("models").raise_for_status().content)
    return folder


@pytest.fixture(scope="module")
def lines(dotnet, gateway_url, replies, tmp_path_factory):
    """What the manual's program prints, and then Calls.cs on the services that the manual set up."""
    folder = tmp_path_factory.mktemp("csharp")
    shutil.copytree(Path(__file__).parent / "csharp", folder, dirs_exist_ok=True)
    generate("csharp", folder / "client")
    [manual] = documented("csharp")
    program = manual.replace("http://127.0.0.1:8000", gateway_url) + "await new Calls(services).MakeAll(args[0]);\n"
    (folder / "Program.cs").write_text(program)
    run(*dotnet, "build", "--disable-build-servers", "--output", "built", cwd=folder)
    return printed(run(*dotnet, folder / "built/Conformance.dll", replies))


@pytest.mark.parametrize("check", CHECKS)
def test_the_client_gets_the_right_answers(lines, check):
    check(lines)


def test_the_manuals_program_gets_risk_parity(lines):
    assert numbers(lines["Stocks"] + lines["Bonds"]) == pytest.approx([1 / 3, 2 / 3])


@pytest.mark.usefixtures("lines")
def test_every_reply_passes_through_the_models_unchanged(replies):
    originals = list(replies.glob("*.json"))
    assert len(originals) > len(ROUTES)
    for path in originals:
        assert json.loads(path.with_suffix(".copy").read_bytes()) == json.loads(path.read_bytes()), path.name


def test_a_null_among_numbers_is_written_and_read(lines):
    assert lines["targets"] == ["null", "0.5"]
    assert lines["last_prices"] == ["102", "null"]


def test_json_that_dotnet_sends_in_chunks_is_answered(lines):
    assert numbers(lines["chunked"]) == pytest.approx([1 / 21, 4 / 21, 16 / 21], abs=1e-7)


def test_a_file_that_dotnet_uploads_keeps_its_name(lines):
    assert lines["file_name"] == ["Nestlé"]
