"""A firm's accounts to checked orders, and what naming a risk model saves. Every contender has two workers."""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import orjson

from benchmarks.accounts_by_hand import Release, TunedRelease, cvxpy_and_highs
from benchmarks.common import Caller, Service, heading, interleaved, ms, plain_json, ratio, row, weights_in
from benchmarks.release import RELEASE, released
from tests import firm
from tests.harness import encode
from tests.ledger import TOLERANCE, Ledger, Market
from tests.replay import replay

WORKERS = 2
ACCOUNTS = 120
ROUNDS = 3
# The most that a contender's weights may typically differ from ours, as Σ|Δw|, for its work to count as the same.
AGREEMENT = 0.01


def by_named_model(port, jobs):
    body = encode({"market": {"model": "firm"}, "defaults": firm.DEFAULTS, "jobs": jobs})
    return orjson.loads(Caller(port).post("batch", body))["results"]


def silence():
    """HiGHS prints stray lines, which would land among the tables."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def in_processes(pool, jobs):
    return list(pool.map(cvxpy_and_highs, jobs, chunksize=2))


def replayed(jobs, results, market):
    """Our holdings, once each reply has passed the tests' replay. A refusal gives None."""
    for job, result in zip(jobs, results, strict=True):
        if result["status"] != 200:
            yield None
            continue
        reply = result["body"]
        replay(firm.request(job), reply, market)
        yield dict(zip(reply["assets"], reply["holdings"], strict=True))


def keeps_every_limit(ledger, holdings):
    """Whole shares, the restrictions, the cash after fees, and the mandate."""
    quantities = ledger.column(holdings, 0)
    trades = np.abs(quantities - ledger.held)
    fees = sum(ledger.fee(at, trades[at]) for at in np.flatnonzero(trades))
    cash = ledger.value - quantities @ ledger.prices - fees
    allowed = np.clip(quantities.round(), ledger.lowest, ledger.highest)
    if np.abs(quantities - allowed).max() > TOLERANCE or cash < -TOLERANCE * ledger.value:
        return False
    return not ledger.broken(quantities * ledger.unit)


def judged(ledgers, theirs, ours):
    """How many of a contender's accounts keep every limit, and the median distance of its weights from ours."""
    kept = 0
    distances = []
    for ledger, their_holdings, our_holdings in zip(ledgers, theirs, ours, strict=True):
        if their_holdings is None:
            continue
        kept += keeps_every_limit(ledger, their_holdings)
        if our_holdings is not None:
            distances.append(np.abs(ledger.column(their_holdings, 0) - ledger.column(our_holdings, 0)) @ ledger.unit)
    return kept, np.median(distances)


def whole_batches(port, count=ACCOUNTS, rounds=ROUNDS):
    """Each time runs from the jobs as Python objects to the answers as Python objects."""
    jobs = [firm.account(seed) for seed in range(count)]
    with released(workers=WORKERS) as earlier, ProcessPoolExecutor(WORKERS, get_context("spawn"), silence) as pool:
        ways = {
            "riskbudget, one batch on a named model": partial(by_named_model, port),
            f"{RELEASE}, two batches on a shared market": Release(earlier.port, shared=True),
            f"{RELEASE}, each job with its own covariance": Release(earlier.port, shared=False),
            f"{RELEASE}, the same, with orders tuned by hand": TunedRelease(earlier.port, shared=False),
            "CVXPY and HiGHS, in two processes": partial(in_processes, pool),
        }
        times, answers = interleaved([partial(way, jobs) for way in ways.values()], rounds)

    market = Market(firm.MARKET)
    ledgers = [Ledger(firm.request(job), market) for job in jobs]
    ours = list(replayed(jobs, answers[0], market))
    columns = ("accounts a second", "keep every limit", "median distance from our weights", "our speed-up")
    heading(f"{count} accounts, to orders", "way", *columns)
    for name, seconds, holdings in zip(ways, times, [ours, *answers[1:]], strict=True):
        kept, distance = judged(ledgers, holdings, ours)
        row(name, f"{count / seconds:,.0f}", f"{kept} of {count}", f"{distance:.2%}", ratio(seconds / times[0]))
        assert distance <= AGREEMENT, f"{name} did other work"


def named_against_sent(port, name, named, sent):
    contenders = [partial(Caller(port).post, "risk-budget", plain_json(fields)) for fields in (named, sent)]
    times, replies = interleaved(contenders)
    assert np.abs(weights_in(replies[0]) - weights_in(replies[1])).max() <= TOLERANCE
    row(name, *map(ms, times), ratio(times[1] / times[0]))


def named_models(port, wide):
    heading("Parity on a named model", "request", "by name", "sent as JSON", "speed-up")
    named_against_sent(port, f"{len(firm.ASSETS)} assets", {"model": "firm"}, firm.MARKET)
    places = np.random.default_rng(0).choice(len(wide["assets"]), firm.ACCOUNT_ASSETS, replace=False)
    picked = {"assets": [wide["assets"][at] for at in places]}
    named_against_sent(
        port,
        f"{len(places)} assets picked from {len(wide['assets']):,}, against those sent alone",
        picked | {"model": "wide"},
        picked | {"covariance": wide["covariance"][np.ix_(places, places)]},
    )


def main():
    wide = firm.market(2000)
    del wide["groups"]  # The assets that are sent alone have none.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "firm.json").write_bytes(encode(firm.MARKET))
        Path(folder, "wide.json").write_bytes(encode(wide))
        with Service(workers=WORKERS, models=folder) as service:
            whole_batches(service.port)
            named_models(service.port, wide)
