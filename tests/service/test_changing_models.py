"""A model's file is replaced, rewritten, truncated and deleted while a service answers from it."""

import asyncio
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256

import pytest

from riskbudget.errors import ModelChanged
from riskbudget.pool.pool import Result
from riskbudget.pool.slices import run_sliced
from tests.harness import Service, encode, eventually, problem

KEY = {"Authorization": "Bearer key"}
EDITIONS = range(1, 17)


def edition(number):
    """Inverse volatility gives A the weight 1 / (1 + number), and the mean says the same. All are of one size."""
    market = {"covariance": [[number**2, 0], [0, 1]], "expected_returns": [number / 100] * 2}
    return encode(market).ljust(100)


NUMBERS = {sha256(edition(number)).hexdigest(): number for number in EDITIONS}


def edition_of(reply):
    """Once the whole reply is seen to be of the content that it names."""
    number = NUMBERS[reply["model"]["sha256"]]
    assert reply["weights"][0] == pytest.approx(1 / (1 + number))
    assert reply["summary"]["expected_return"] == pytest.approx(number / 100)
    return number


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("models") / "m.json"


@pytest.fixture(scope="module")
def service(path):
    with Service(workers=2, models=path.parent, api_keys="key") as running:
        eventually(lambda: running.http.get("/health/ready").json()["workers"] == 2)
        yield running


def test_the_list_is_behind_the_key(service, path):
    path.write_bytes(edition(1))
    problem(service.http.get("/v1/models"), "unauthorized")
    [entry] = service.http.get("/v1/models", headers=KEY).json()["models"]
    assert (entry["name"], entry["bytes"], entry["modified"][-1]) == ("m", 100, "Z")


def single(service):
    reply = service.post("inverse-volatility", {"model": "m"}, KEY).json()
    return reply.get("code") or edition_of(reply)


def batch(service):
    fields = {"defaults": {"model": "m", "method": "inverse-volatility"}, "jobs": [{}] * 300}
    reply = service.post("batch", fields, KEY).json()
    if "code" in reply:
        return reply["code"]
    assert {edition_of(each["body"]) for each in reply["results"]} == {NUMBERS[reply["model"]["sha256"]]}
    return NUMBERS[reply["model"]["sha256"]]


def test_no_answer_is_from_a_mixed_or_stale_file(service, path):
    def rename(content):
        path.with_name(".draft").write_bytes(content)
        path.with_name(".draft").replace(path)

    def overwrite(content):
        with path.open("r+b") as file:
            file.write(content)

    def truncate(content):
        path.write_bytes(content[:30])
        assert single(service) == "model_unusable"
        path.write_bytes(content)

    def delete(content):
        path.unlink()
        assert single(service) == "invalid_input"
        rename(content)

    def keep_asking(ask):
        answered = 0
        while not finished.is_set():
            oldest_allowed = in_place
            outcome = ask(service)
            if outcome not in ("model_changed", "model_unusable", "invalid_input"):
                assert outcome >= oldest_allowed
                answered += 1
        return answered

    in_place, finished = 1, threading.Event()
    rename(edition(1))
    with ThreadPoolExecutor() as threads:
        callers = [threads.submit(keep_asking, ask) for ask in (single, single, batch)]
        try:
            for number, change in zip(EDITIONS[1:], itertools.cycle([rename, overwrite, truncate, delete])):
                change(edition(number))
                in_place = number
                assert single(service) == batch(service) == number
        finally:
            finished.set()
        assert sum(caller.result() for caller in callers) > 0


def test_slices_that_first_use_a_model_at_once_must_agree():
    class TwoWorkers:
        size, keys = 2, itertools.count()

        async def run(self, task, *_):
            digests = {"m": str(task["start"])} if task["start"] else {}
            return Result({"total": 3, "done": 1, "digests": digests}, b"{}", 0.0)

        def forget(self, key):
            pass

    with pytest.raises(ModelChanged):
        asyncio.run(run_sliced(TwoWorkers(), {}, [], lambda _: None))
