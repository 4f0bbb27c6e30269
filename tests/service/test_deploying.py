"""The version, the shipped deployment files, and starting beside other packages."""

import os
import re

from riskbudget import __version__
from tests.harness import ROOT, Service

COMPOSE = (ROOT / "docker-compose.yml").read_text()


def test_every_reply_and_the_metrics_give_the_version(api):
    replies = [api.post("rbmv", {"covariance": [[0.04]]}), api.post("rbmv", {}), api.http.get("/v1/batch")]
    replies += map(api.http.get, ["/", "/page/main.js", "/docs", "/health/ready", "/metrics", "/absent"])
    assert {reply.headers.get("x-riskbudget-version") for reply in replies} == {__version__}
    with api.begin("rbmv", headers="no colon\r\n") as connection:
        assert f"x-riskbudget-version: {__version__}\r\n".encode() in connection.recv(4096)
    assert api.metric(f'build_info{{version="{__version__}"}}') == 1


def test_the_images_are_tagged_with_the_version():
    manifests = COMPOSE + (ROOT / "deploy/kubernetes/deployment.yaml").read_text()
    assert re.findall(r"image: riskbudget\S*:(\S+)", manifests) == [__version__] * 3


def test_the_gateway_stops_as_gently_as_its_replicas():
    replicas, gateway = COMPOSE.split("\n  gateway:\n")
    assert "stop_signal: SIGQUIT" in gateway
    assert re.search(r"stop_grace_period: \w+\n", replicas)[0] in gateway


def test_forms_are_read_beside_an_old_python_multipart(tmp_path, monkeypatch):
    """Like 0.0.12, the stand-in is a package called `multipart`, with none of our library's names."""
    (tmp_path / "multipart").mkdir()
    (tmp_path / "multipart/__init__.py").write_text('__version__ = "0.0.12"')
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with Service() as service:
        prices = (ROOT / "examples/prices.csv").read_bytes()
        reply = service.http.post("/v1/estimates?kind=prices", files={"files": ("prices.csv", prices)})
    assert len(reply.json()["assets"]) == 6
