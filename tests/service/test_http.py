"""What every exchange has in common: errors, headers, keys, logs, metrics and the published document."""

import json
import re

import jsonschema
import pytest
from pydantic import ValidationError

from riskbudget.api.openapi import document
from riskbudget.errors import ERRORS
from riskbudget.operations.table import ROUTES
from riskbudget.settings import Settings, usable_cpus
from tests.harness import ROOT, Service, encode, eventually, problem, status_on

MARKET = {"covariance": [[0.04]]}


def test_every_path_answers_with_a_problem(api):
    assert "/v1/allocations/rbmv" in problem(api.http.post("/v1/allocations/rbvm"), "not_found").detail
    problem(api.http.get("/page/absent.js"), "not_found")
    wrong = api.http.get("/v1/allocations/rbmv")
    problem(wrong, "method_not_allowed")
    assert wrong.headers["allow"] == "POST"
    problem(api.http.post("/health/live"), "method_not_allowed")
    problem(api.post("rbmv", MARKET, {"Content-Type": "text/csv"}), "unsupported_media_type")
    problem(api.post("rbmv", MARKET, {"Content-Encoding": "br"}), "unsupported_media_type")
    problem(api.post("rbmv", MARKET, {"X-Timeout-Seconds": "soon"}), "invalid_input")
    problem(api.http.post("/v1/allocations/rbmv?algorithm=conic", json=MARKET), "invalid_input")


def test_every_reply_has_an_id_and_timings(api):
    for response in (api.post("rbmv", MARKET), api.post("rbmv", {}), api.http.get("/absent")):
        assert re.fullmatch("[0-9a-f]{32}", response.headers["x-request-id"])
        assert re.findall(r"(\w+);dur=[\d.]+", response.headers["server-timing"]) == ["queue", "parse", "solve"]
    for sent, kept in (("order-17", True), ('a"b <c>', False), ("x" * 200, False)):
        assert (api.post("rbmv", MARKET, {"X-Request-ID": sent}).headers["x-request-id"] == sent) == kept


@pytest.mark.parametrize(
    ("form", "kept"),
    [
        ("00-{}-00000000000000a1-01", True),
        ("01-{}-00000000000000a1-01-more", True),
        ("00-{}-00000000000000a1-01-more", False),
        ("ff-{}-00000000000000a1-01", False),
        ("00-{}-0000000000000000-01", False),
        (f"00-{'0' * 32}-00000000000000a1-01", False),
        ("{}", False),
    ],
)
def test_a_trace_id_reaches_the_log(api, form, kept):
    trace = "0123456789abcdef" * 2
    request_id = api.post("rbmv", MARKET, {"traceparent": form.format(trace)}).headers["x-request-id"]
    (line,) = eventually(lambda: [each for each in api.logged() if each.get("request_id") == request_id])
    assert line.get("trace_id") == (trace if kept else None)


def test_even_broken_http_gets_a_problem(api):
    with api.begin("rbmv", headers="no colon\r\n") as connection:
        assert b"application/problem+json" in connection.recv(4096)


def test_an_offer_to_upgrade_is_ignored(api):
    offer = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
    assert status_on(api.begin("rbmv", encode(MARKET), headers=offer)) == 200


@pytest.mark.parametrize("body", [encode(MARKET), b"{"], ids=["answer", "problem"])
def test_a_head_never_leaves_without_its_body(api, body):
    """A gateway that has passed a head on cannot retry, so a kill between the two would lose the request."""
    for _ in range(300):
        with api.begin("risk-budget", body) as connection:
            head, _, content = connection.recv(1 << 16).partition(b"\r\n\r\n")
        assert b"content-length: %d\r\n" % len(content) in head


def test_a_head_with_no_body_to_come_is_not_held_back(api):
    assert api.http.head("/absent").status_code == 404
    assert status_on(api.begin("rbmv", declared=10, headers="Expect: 100-continue\r\n")) == 100
    with api.begin("rbmv", encode(MARKET), headers="Connection: close\r\n") as connection:
        assert connection.makefile("rb").read().endswith(b"}")


def test_the_published_document_is_current(api):
    published = json.loads((ROOT / "openapi/openapi.json").read_text())
    assert published == document() == api.http.get("/openapi.json").json(), "run `make openapi`"


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.name)
def test_each_example_works_and_fits_its_schemas(api, route):
    components = {"components": document()["components"]}
    for model, value in ((route.request, route.example), (route.reply, api.ok(route.name, **route.example))):
        jsonschema.validate(value, components | {"$ref": f"#/components/schemas/{model.__name__}"})


def test_keys_logs_metrics_and_a_prefix():
    secret = {"assets": ["Project Falcon"], "covariance": [[0.0417]]}
    with Service(api_keys="first-key, second-key", root_path="/risk") as service:
        for header in ("", "Bearer first", "Basic first-key", "Bearer first-key,second-key"):
            refused = service.post("rbmv", secret, {"Authorization": header})
            problem(refused, "unauthorized")
            assert refused.headers["www-authenticate"] == "Bearer"
        key = {"Authorization": "Bearer second-key"}
        assert service.post("rbmv", secret, key | {"X-Request-ID": "mine"}).status_code == 200
        problem(service.post("rbmv", secret | {"budgets": {"Falcon": 1}}, key), "invalid_input")
        service.http.get("/Falcon?key=first-key")

        links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", service.http.get("/docs").text)
        assert len(links) >= 3
        assert all(link.startswith("/risk/") and service.status(link[5:]) == 200 for link in links)
        assert service.http.get("/openapi.json").json()["servers"] == [{"url": "/risk"}]

        (line,) = eventually(lambda: [each for each in service.logged() if each.get("request_id") == "mine"])
        assert line.items() >= {"route": "/v1/allocations/rbmv", "status": 200}.items()
        assert not re.search(r"Falcon|-key|0\.0417", json.dumps(service.logged()) + service.http.get("/metrics").text)
        assert service.metric('requests_total{code="unauthorized",route="/v1/allocations/rbmv",status="401"}') == 4
        assert (service.metric("solve_seconds_count"), service.metric("workers_live")) == (2, 1)


def test_alerts_use_metrics_that_exist(api):
    api.ok("rbmv", **MARKET)
    exposed = api.http.get("/metrics").text
    used = set(re.findall(r"riskbudget_\w+", (ROOT / "deploy/alerts.yml").read_text()))
    assert used
    assert not {name for name in used if name not in exposed}


def test_every_500_of_a_job_pages_and_is_counted_from_zero(api):
    faults = {code for code, kind in ERRORS.items() if kind.status == 500}
    (paged,) = re.findall(r'jobs_total\{code=~"(.*?)"', (ROOT / "deploy/alerts.yml").read_text())
    assert set(paged.split("|")) == faults
    counted = re.findall(r'jobs_total\{code="(\w+)",method="other"', api.http.get("/metrics").text)
    assert faults <= set(counted)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "150000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
    ],
)
def test_workers_follow_the_containers_quota(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    assert usable_cpus(tmp_path) == expected


def test_a_list_of_no_keys_does_not_open_the_service():
    with pytest.raises(ValidationError):
        Settings(api_keys=" , ")
