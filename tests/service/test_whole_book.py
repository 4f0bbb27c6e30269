"""A synthetic firm's accounts through the client, nginx and two replicas. SOAK=1 sends 100,000, or ACCOUNTS."""

import hashlib
import os
import sys
import time
from collections import Counter
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from riskbudget.client import Client, ModelChanged
from tests import firm, ledger
from tests.harness import NGINX, Service, encode, eventually, gateway
from tests.replay import replay

pytestmark = pytest.mark.skipif(NGINX is None, reason="nginx is not installed")
SOAK = bool(os.environ.get("SOAK"))
COUNT = int(os.environ.get("ACCOUNTS", 100_000)) if SOAK else 240
# The full run takes the client's own size. A short one needs many chunks for anything to happen midway.
CHUNK_SIZE = None if COUNT >= 100_000 else COUNT // 50
MARKET = ledger.Market(firm.MARKET)
SECTOR_OF = {name: sector for sector, names in firm.MARKET["groups"].items() for name in names}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("models")


@pytest.fixture(scope="module")
def replicas(folder):
    with ExitStack() as stack:
        both = [stack.enter_context(Service(wait=False, models=folder)) for _ in range(2)]
        eventually(lambda: all(each.status("/health/ready") == 200 for each in both))
        yield both


@pytest.fixture
def client(tmp_path, replicas):
    with gateway(tmp_path, replicas) as port, Client(f"http://127.0.0.1:{port}", trust_env=False) as opened:
        yield opened


def publish(folder, market):
    """Put the model in place in one step, and return its digest."""
    content = encode(market)
    (folder / ".next").write_bytes(content)
    (folder / ".next").replace(folder / "firm.json")
    return hashlib.sha256(content).hexdigest()


def account(seed):
    """The firm's, but one that has drifted too far for the usual max_turnover has a target of its own, with more."""
    job = firm.account(seed)
    values = {name: quantity * firm.PRICES[name] for name, quantity in job["holdings"].items()}
    total = sum(values.values()) + job["cash"]
    by_sector = Counter()
    for name, value in values.items():
        if name not in job["exclude"]:
            by_sector[SECTOR_OF[name]] += min(value / total, firm.CONSTRAINTS["max_weights"])
    kept = sum(min(weight, firm.CONSTRAINTS["groups"][sector]["max"]) for sector, weight in by_sector.items())
    # What cannot be kept is sold, and as much is bought.
    enough = 2 * (1 - kept) + 0.01
    if enough > firm.CONSTRAINTS["max_turnover"]:
        job["target"] = firm.DEFAULTS["target"] | {"constraints": firm.CONSTRAINTS | {"max_turnover": enough}}
    return job


class Run:
    """Checks each result as it comes and keeps none. `midway` is called once, when half have come."""

    def __init__(self, count, digest, midway=lambda: None):
        self.count, self.digest, self.midway = count, digest, midway
        self.answered, self.shown = 0, []

    def through(self, client, watch=lambda: None, chunk_size=CHUNK_SIZE):
        def progress(done, total):
            self.shown.append(done)
            print(f"\r[{'#' * (40 * done // self.count):40}] {done:,} of {self.count:,}", end="", file=sys.stderr)
            watch()

        started = time.perf_counter()
        accounts = map(account, range(self.count))
        options = {"chunk_size": chunk_size, "concurrency": 4, "progress": progress, "on_result": self.check}
        client.batch(accounts, {"model": "firm"}, defaults=firm.DEFAULTS, **options)
        assert self.answered == self.shown[-1] == self.count
        return time.perf_counter() - started

    def check(self, result):
        assert (result.id, result.status) == (self.answered, 200), result
        assert result.body["model"] == {"name": "firm", "sha256": self.digest}
        replay(firm.request(account(result.id)), result.body, MARKET)
        self.answered += 1
        if self.answered == self.count // 2:
            self.midway()


def test_a_model_replaced_midway_stops_the_run(client, folder):
    riskier = firm.MARKET | {"covariance": firm.MARKET["covariance"] + 0.01 * np.eye(len(firm.ASSETS))}
    run = Run(160, publish(folder, firm.MARKET), midway=lambda: publish(folder, riskier))
    with pytest.raises(ModelChanged):
        run.through(client, chunk_size=4)
    assert run.count // 2 <= run.answered < run.count
    assert [each.name for each in client.models().models] == ["firm"]


def test_every_account_is_answered_once_and_in_order_while_a_replica_is_killed(client, folder, replicas):
    digest, (doomed, survivor) = publish(folder, firm.MARKET), replicas
    memory = []

    def watch():
        memory.append([psutil.Process().memory_info().rss / 1e6, *survivor.memory()])

    with ExitStack() as stack:

        def kill_and_replace():
            """In the soak another takes its place, as under any supervisor."""
            assert doomed.metric("requests_total") > 0
            doomed.process.kill()
            if SOAK:
                doomed.process.wait()
                stack.enter_context(Service(wait=False, models=folder, port=doomed.port))

        tenth = Run(COUNT // 10, digest).through(client) if SOAK else None
        whole = Run(COUNT, digest, kill_and_replace).through(client, watch)
    assert doomed.process.poll() is not None
    if SOAK:
        early, late = (half.max(axis=0) for half in np.array_split(np.array(memory), 2))
        print(f"\n{COUNT:,} accounts in {whole:.1f} s, and a tenth of them in {tenth:.1f} s")
        print(f"MB of the client, a front process and its worker: first half {early.round()}, second {late.round()}")
        assert (late < early + 15).all()
        assert whole <= 12 * tenth
