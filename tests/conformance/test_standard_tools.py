"""The published document and the deployment files, in the hands of standard tools. Run by `make conformance`."""

import os

import pytest

from tests.harness import ROOT, run

GENERATED_CALL = """
import sys
from riskbudget_client import Client
from riskbudget_client.api.allocations import risk_budget
from riskbudget_client.models import RiskBudgetRequest

with Client(sys.argv[1]) as client:
    print(*risk_budget.sync(client=client, body=RiskBudgetRequest(covariance=[[0.04, 0], [0, 0.01]])).weights)
"""


def test_schemathesis_finds_no_fault_and_no_reply_outside_the_schema(api, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    phases = os.environ.get("SCHEMATHESIS_PHASES", "examples,fuzzing")
    options = ["--checks", checks, "--phases", phases, "--seed", "1", "--suppress-health-check", "all"]
    examples = os.environ.get("SCHEMATHESIS_EXAMPLES", "15")
    print(run("schemathesis", "run", f"{api.url}/openapi.json", *options, "--max-examples", examples, cwd=tmp_path))


def test_a_generated_client_makes_a_real_call(api, tmp_path):
    run("openapi-python-client", "generate", "--path", ROOT / "openapi/openapi.json", "--meta", "none", cwd=tmp_path)
    weights = run("python", "-c", GENERATED_CALL, api.url, cwd=tmp_path).split()
    assert list(map(float, weights)) == pytest.approx([1 / 3, 2 / 3])


def test_the_compose_file_fits_its_schema():
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml")


@pytest.mark.parametrize("manifest", sorted((ROOT / "deploy/kubernetes").iterdir()), ids=lambda path: path.name)
def test_the_manifests_fit_their_schemas(manifest):
    assert "passed" in run("kubernetes-validate", "--strict", manifest)
