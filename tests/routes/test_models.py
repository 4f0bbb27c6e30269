"""A named model answers as the same market does when it is sent, and never from a stale or mixed file."""

import gzip
import json
import os
import time
from hashlib import sha256

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskbudget.cli import main
from riskbudget.operations import dispatch, model_folder, named_models
from riskbudget.operations.dispatch import Handler
from riskbudget.operations.table import OPERATIONS
from riskbudget.schemas.market import RiskFields
from tests import markets
from tests.harness import ROOT, Fields, encode, path_of


def pair(variance):
    """Inverse volatility gives A the weight 1 / (1 + √variance)."""
    return encode({"assets": ["A", "B"], "covariance": [[variance, 0], [0, 1]]})


def digest(content):
    return sha256(content).hexdigest()


class Worker:
    """A worker's handler, called in this process."""

    def __init__(self, folder, **settings):
        self.handler = Handler({"models": folder, **settings})

    def ask(self, route, **fields):
        _, reply = self.handler.handle({"route": path_of(route).removeprefix("/v1/")}, encode(fields), print)
        return json.loads(reply, object_hook=Fields)

    def weight(self, model="m"):
        return self.ask("inverse-volatility", model=model).weights[0]

    def fault(self, model="m", **fields):
        reply = self.ask("inverse-volatility", model=model, **fields)
        return reply.status, reply.code

    def slice(self, batch, start, stop, digests=None):
        task = {"route": "batch", "key": id(batch), "start": start, "stop": stop, "digests": digests}
        header, body = self.handler.handle(task, encode(batch), print)
        return header, json.loads(b"[%b]" % body, object_hook=Fields)


@pytest.fixture(autouse=True)
def no_warm_up_or_slicing(monkeypatch):
    monkeypatch.setattr(Handler, "_warm_up", lambda _: None)
    monkeypatch.setattr(dispatch, "SLICE_SECONDS", 60)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "models").mkdir()
    return tmp_path / "models"


@pytest.fixture
def worker(folder):
    return Worker(folder)


@pytest.fixture
def parses(monkeypatch):
    """Grows by one each time that a file is parsed."""
    seen, read_json = [], named_models.read_json
    monkeypatch.setattr(named_models, "read_json", lambda *given: seen.append(1) or read_json(*given))
    return seen


def without(reply, *names):
    if isinstance(reply, dict):
        return {name: without(value, *names) for name, value in reply.items() if name not in names}
    return [without(each, *names) for each in reply] if isinstance(reply, list) else reply


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda each: each.name)
def test_every_route_answers_as_if_the_market_had_been_sent(folder, worker, operation):
    in_file = {*RiskFields.model_fields, "expected_returns", "groups", "benchmark_weights"}
    content = encode({name: value for name, value in operation.example.items() if name in in_file})
    (folder / "m.json").write_bytes(content)
    own = {name: value for name, value in operation.example.items() if name not in in_file}
    named, sent = worker.ask(operation.name, model="m", **own), worker.ask(operation.name, **operation.example)
    assert named.model == {"name": "m", "sha256": digest(content)}
    assert sent.model is None
    assert without(named, "model", "solve_seconds") == without(sent, "model", "solve_seconds")


def test_assets_are_picked_and_the_requests_own_fields_outrank_the_files():
    worker = Worker(ROOT / "examples/models")
    whole = worker.ask("estimates", model="synthetic")
    covariance, picks = np.array(whole.covariance), [3, 0]
    request = {"model": "synthetic", "assets": ["BONDS", "STOCKS"], "weights": [0.7, 0.3]}
    weights = np.array([0.3, 0, 0, 0.7, 0, 0])
    volatility, active = np.sqrt(weights @ covariance @ weights), weights - [0.45, 0, 0.15, 0.4, 0, 0]

    reply = worker.ask("risk/decomposition", **request)
    assert reply.summary.sharpe_ratio == pytest.approx((whole.expected_returns[picks] @ [0.7, 0.3] - 0.02) / volatility)
    assert reply.summary.tracking_error == pytest.approx(np.sqrt(active @ covariance @ active))
    assert list(reply.risk.groups) == ["Equity", "Fixed income"]

    own = {"expected_returns": [0.1, 0.2], "risk_free_rate": 0, "benchmark_weights": [0.7, 0.3], "groups": {"G": [0]}}
    reply = worker.ask("risk/decomposition", **request, **own)
    assert reply.summary.sharpe_ratio == pytest.approx(0.13 / volatility)
    assert reply.summary.tracking_error == 0
    assert reply.risk.groups == {"G": pytest.approx(reply.risk.relative[0])}
    assert worker.ask("estimates", model="synthetic") == whole


@pytest.mark.parametrize("assets", [None, ["C", "A"]])
def test_a_backtest_walks_the_files_history_and_sees_no_later_mean(folder, worker, rng, assets):
    returns = markets.history(rng, 30, 3)
    table = {"columns": ["B", "C", "A"], "data": returns[:, [1, 2, 0]]}
    (folder / "m.json").write_bytes(encode({"assets": ["A", "B", "C"], "history": {"returns": table}}))
    walk = {"window": 20, "strategies": [{"name": "s", "method": "mean-variance", "max_volatility": 0.03}]}
    named = worker.ask("backtests", model="m", assets=assets, **walk)
    columns = returns if assets is None else returns[:, [2, 0]]
    sent = worker.ask("backtests", history={"returns": columns}, assets=assets or ["A", "B", "C"], **walk)
    assert (named.model.name, named.assets) == ("m", sent.assets)
    assert_allclose(named.strategies[0].returns, sent.strategies[0].returns, atol=1e-10)
    (folder / "m.json").write_bytes(pair(1))
    assert "needs a history" in worker.ask("backtests", model="m", **walk).detail


@pytest.mark.parametrize("name", ["../out", "/out", ".hidden", "", "m\n", "m/", "m@abc", "m@", "a" * 101, "é", "no"])
def test_no_other_name_reaches_a_file(folder, worker, name):
    for path in (folder / "m.json", folder / ".hidden.json", folder / ".json", folder.parent / "out.json"):
        path.write_bytes(pair(1))
    reply = worker.ask("inverse-volatility", model=name)
    assert (reply.status, reply.errors[0].pointer) == (422, "/model")


def test_a_model_stands_alone_and_needs_a_folder(folder, worker):
    (folder / "m.json").write_bytes(pair(1))
    for fields in ({"covariance": [[1]]}, {"repair": "nearest"}, {"assets": ["Z"]}):
        assert worker.fault(**fields) == (422, "invalid_input")
    assert "RISKBUDGET_MODELS" in Worker(None).ask("hrp", model="m").detail


def test_a_pin_is_of_the_file_as_it_is_stored(folder, worker):
    stored = gzip.compress(pair(9))
    (folder / "m.json.gz").write_bytes(stored)
    assert worker.weight(f"m@{digest(stored)[:8]}") == worker.weight(f"m@{digest(stored).upper()}") == 0.25
    assert worker.fault(f"m@{digest(pair(9))}") == (409, "model_changed")
    (folder / "m.json.gz").write_bytes(stored[:-5])
    assert worker.fault(f"m@{digest(stored)}") == (409, "model_changed")
    assert worker.fault() == (500, "model_unusable")


def test_a_rewrite_of_the_same_size_and_time_is_seen(folder, worker):
    for variance in (1, 9, 4, 9, 1):
        (folder / "m.json").write_bytes(pair(variance))
        os.utime(folder / "m.json", (1e9, 1e9))
        assert worker.weight() == pytest.approx(1 / (1 + variance**0.5))
    (folder / "m.json").unlink()
    assert worker.fault() == (422, "invalid_input")


def test_a_file_that_is_written_while_it_is_read_is_read_again(folder, worker, monkeypatch):
    (folder / "m.json").write_bytes(pair(1))
    rewrites = [pair(9) + b" "]
    monkeypatch.setattr(
        model_folder, "_wait_out_its_tick", lambda _: rewrites and (folder / "m.json").write_bytes(rewrites.pop())
    )
    assert worker.ask("hrp", model="m").model.sha256 == digest(pair(9) + b" ")
    rewrites += [pair(4) + b" " * count for count in range(20)]
    (folder / "m.json").write_bytes(b"")
    assert "keeps changing" in worker.ask("hrp", model="m").detail


def test_a_file_is_read_only_once_its_timestamp_can_no_longer_be_reused(folder, worker, monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    (folder / "m.json").write_bytes(pair(1))
    assert worker.weight() == worker.weight()
    assert len(waits) == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (pair(1)[:-3], "not JSON"),
        (b"[]", "Expected an object"),
        (pair(-1), "/covariance/0/0"),
        (b'{"model": "m"}', "model belongs in a request"),
        (b'{"covariance": [[1]], "capital": 1}', "capital belongs in a request"),
    ],
)
def test_a_bad_file_is_parsed_once_and_spoils_no_other(folder, worker, parses, content, cause):
    (folder / "m.json").write_bytes(content)
    (folder / "good.json").write_bytes(pair(9))
    assert worker.fault() == (500, "model_unusable")
    assert cause in worker.ask("hrp", model="m").detail
    assert len(parses) == 1
    assert worker.weight("good") == 0.25


def test_only_one_regular_file_inside_the_folder_is_a_model(folder, worker):
    (folder.parent / "out.json").write_bytes(pair(1))
    (folder / "link.json").symlink_to("../out.json")
    (folder / "loop.json").symlink_to("loop.json")
    os.mkfifo(folder / "pipe.json")
    (folder / "folder.json").mkdir()
    (folder / "both.json").write_bytes(pair(1))
    (folder / "both.json.gz").write_bytes(gzip.compress(pair(1)))
    for name in ("link", "loop", "pipe", "folder", "both"):
        assert worker.fault(name) == (500, "model_unusable")
    assert model_folder.ModelFolder(folder).listing().models == []


def test_a_kubernetes_volume_is_followed_as_it_moves(folder, worker):
    (folder / "m.json").symlink_to("..data/m.json")
    for variance in (1, 9):
        (folder / f"..{variance}").mkdir()
        (folder / f"..{variance}/m.json").write_bytes(pair(variance))
        (folder / "..data_tmp").symlink_to(f"..{variance}")
        (folder / "..data_tmp").replace(folder / "..data")
        assert worker.weight() == 1 / (1 + variance**0.5)


def test_a_file_past_the_limits_is_refused_as_a_request_is(folder):
    (folder / "wide.json").write_bytes(encode({"covariance": np.eye(4)}))
    (folder / "long.json").write_bytes(pair(1) + b" " * 1000)
    (folder / "bomb.json.gz").write_bytes(gzip.compress(pair(1) + b" " * 1000))
    worker = Worker(folder, max_assets=3, max_body_bytes=1000)
    for name, setting in {"wide": "MAX_ASSETS", "long": "MAX_BODY_BYTES", "bomb": "MAX_BODY_BYTES"}.items():
        reply = worker.ask("hrp", model=name)
        assert (reply.code, setting in reply.detail) == ("too_large", True)


def test_the_least_recently_used_model_makes_room(folder, parses):
    for name in "abc":
        (folder / f"{name}.json").write_bytes(encode({"covariance": np.eye(100)}))
    worker = Worker(folder, max_model_bytes=500_000)
    counts = []
    for name in "abacab":
        worker.weight(name)
        counts.append(len(parses))
    assert counts == [1, 2, 2, 3, 3, 4]


@pytest.mark.parametrize("place", ["market", "defaults"])
def test_a_batch_keeps_its_model_or_is_refused(folder, worker, place):
    (folder / "m.json").write_bytes(pair(9))
    batch = {place: {"model": "m"}, "jobs": [{"method": "inverse-volatility", "assets": ["B", "A"]}] * 2}
    header, [first] = worker.slice(batch, 0, 1)
    assert header["model"] == first.body.model == {"name": "m", "sha256": digest(pair(9))}
    (folder / "m.json").write_bytes(pair(1))
    assert worker.weight() == 0.5
    _, [second] = worker.slice(batch, 1, 2, header["digests"])
    assert second.body["weights"] == first.body["weights"] == [0.75, 0.25]
    assert Worker(folder).slice(batch, 1, 2, header["digests"])[0]["code"] == "model_changed"
    (folder / "m.json").unlink()
    assert Worker(folder).slice(batch, 1, 2, header["digests"])[0]["code"] == "model_changed"


def test_jobs_may_name_their_own_models_and_each_has_one_content(folder, worker):
    for name in "ab":
        (folder / f"{name}.json").write_bytes(pair(9))
    batch = {"jobs": [{"method": "hrp", "model": name} for name in "abcab"]}
    header, results = worker.slice(batch, 0, 3)
    assert ([each.status for each in results], header["model"]) == ([200, 200, 422], None)
    (folder / "a.json").write_bytes(pair(1))
    _, results = Worker(folder).slice(batch, 3, 5, header["digests"])
    assert [each.status for each in results] == [409, 200]


@pytest.fixture
def publish(folder, capsys):
    def run(*arguments):
        main(["publish", *map(str, arguments), "--name", "m", "--to", str(folder)])
        return capsys.readouterr().out.strip()

    return run


@pytest.mark.parametrize(
    "reading", [["prices.csv", "--periods-per-year", "52"], ["quotes.csv", "--missing", "available"]]
)
def test_a_published_history_answers_as_allocate_does(worker, publish, capsys, reading):
    source = [str(ROOT / "examples" / reading[0]), *reading[1:]]
    pin = publish(*source)
    for measure in ("volatility", "cvar"):
        main(["allocate", *source, "--risk-measure", measure, "--format", "json"])
        expected = json.loads(capsys.readouterr().out, object_hook=Fields)
        reply = worker.ask("risk-budget", model=pin, risk_measure=measure)
        assert (reply.assets, reply.summary.volatility) == (expected.assets, pytest.approx(expected.summary.volatility))
        assert_allclose(reply.weights, expected.weights, atol=1e-9)


@pytest.mark.parametrize(
    "reading",
    [[], ["--resample", "month", "--periods-per-year", "auto"], ["--factor-returns", "factors.csv"]],
)
def test_prices_in_pence_are_not_published_as_prices(worker, publish, capsys, tmp_path, monkeypatch, reading):
    monkeypatch.chdir(tmp_path)
    weekly = pd.read_csv(ROOT / "examples/prices.csv", index_col=0)
    weekly.pct_change().dropna().mean(axis=1).rename("Market").to_csv("factors.csv")
    weekly.rename(columns={"Gold": "Gold (GBX)"}).to_csv("pence.csv")
    arguments = ["pence.csv", *reading]
    pin = publish(*arguments)
    assert worker.ask("estimates", model=pin)["last_prices"] is None
    main(["allocate", *arguments, "--format", "json"])
    expected = json.loads(capsys.readouterr().out, object_hook=Fields)
    reply = worker.ask("risk-budget", model=pin)
    assert reply.summary.volatility == pytest.approx(expected.summary.volatility)
    assert_allclose(reply.weights, expected.weights, atol=1e-9)


def test_publishing_replaces_a_model_only_with_a_sound_one(folder, worker, publish, tmp_path):
    source = tmp_path / "source"
    source.write_bytes(gzip.compress(pair(1)))
    assert publish(source) == f"m@{digest(source.read_bytes())}"
    source.write_text(",A,B\nA,9,0\nB,0,1\n")
    assert worker.weight(publish(source, "--kind", "covariance", "--expected-returns", "0.1,0.2")) == 0.25
    assert worker.ask("estimates", model="m")["expected_returns"] == [0.1, 0.2]
    for content, flags in ((pair(-1), []), (pair(1), ["--risk-free-rate", "0.1"])):
        source.write_bytes(content)
        with pytest.raises(SystemExit, match="riskbudget: "):
            publish(source, *flags)
    assert worker.weight() == 0.25
    assert os.listdir(folder) == ["m.json.gz"]


def test_a_refusal_of_a_models_loadings_points_at_the_field_that_was_sent(folder, worker):
    factors = {"loadings": [[1, 1], [2, 2], [1, 1]], "factor_covariance": np.eye(2), "specific_variances": [1, 1, 1]}
    (folder / "m.json").write_bytes(encode({"factor_model": factors}))
    assert worker.ask("factor-risk-budget", model="m").errors[0].pointer == "/model"
    assert worker.ask("factor-risk-budget", factor_model=factors).errors[0].pointer == "/factor_model/loadings"
