"""How the clients cut up a batch and pin its models, against a stand-in whose models change when told to."""

import asyncio
import json
import threading

import httpx
import pytest

from riskbudget.client import AsyncClient, Client, InvalidInput, ModelChanged

OLD, NEW = "a" * 64, "b" * 64


class StandIn:
    """Answers as the service does, from the old content until the chunk that starts with the job `changes_at`."""

    def __init__(self, changes_at=None):
        self.changes_at, self.requests = changes_at, []

    def __call__(self, request):
        body = json.loads(request.content)
        self.requests.append(body)
        digest = NEW if self.changes_at is not None and body["jobs"][0]["id"] >= self.changes_at else OLD
        shared = body.get("market", {}) | body.get("defaults", {})
        status, top = self.answer(shared, digest)
        if status != 200:
            return httpx.Response(status, json=top)
        answers = [(job["id"], *self.answer(shared | job, digest)) for job in body["jobs"]]
        results = [{"id": at, "status": status, "body": answer} for at, status, answer in answers]
        return httpx.Response(200, json={"results": results, **top})

    def answer(self, fields, digest):
        name, _, pin = fields.get("model", "").partition("@")
        if not digest.startswith(pin):
            return 409, ModelChanged("It changed.").problem()
        return 200, {"model": {"name": name, "sha256": digest} if name else None}


@pytest.fixture(params=["blocking", "asyncio"])
def batch(request):
    async def awaited(service, jobs, **options):
        async with AsyncClient(transport=httpx.MockTransport(service)) as client:
            return await client.batch(jobs, **options)

    def call(service, jobs, **options):
        if request.param == "asyncio":
            return asyncio.run(awaited(service, jobs, **options))
        with Client(transport=httpx.MockTransport(service)) as client:
            return client.batch(jobs, **options)

    return call


def naming_the_model_in(place):
    jobs = [{"id": at, "model": "firm"} if place == "jobs" else {"id": at} for at in range(40)]
    return {"jobs": jobs, "chunk_size": 4} | ({} if place == "jobs" else {place: {"model": "firm"}})


@pytest.mark.parametrize("place", ["market", "defaults", "jobs"])
def test_the_first_reply_pins_every_later_request(batch, place):
    service = StandIn()
    reply = batch(service, **naming_the_model_in(place))
    named = [each["jobs"][-1] if place == "jobs" else each[place] for each in service.requests]
    assert [each["model"] for each in named] == ["firm"] + [f"firm@{OLD}"] * 9
    assert [result.id for result in reply.results] == list(range(40))
    assert place == "jobs" or reply.model.sha256 == OLD


@pytest.mark.parametrize("place", ["market", "defaults", "jobs"])
@pytest.mark.parametrize(("concurrency", "changes_at"), [(1, 20), (3, 4), (3, 28), (10, 36)])
def test_a_model_that_changes_stops_the_run_unmixed(batch, place, concurrency, changes_at):
    seen = []
    with pytest.raises(ModelChanged):
        batch(StandIn(changes_at), **naming_the_model_in(place), concurrency=concurrency, on_result=seen.append)
    assert [(each.id, each.body["model"]["sha256"]) for each in seen] == [(at, OLD) for at in range(len(seen))]


@pytest.mark.parametrize("concurrency", [1, 3])
def test_an_iterator_is_read_only_a_little_ahead_of_its_results(batch, concurrency):
    seen, leads, counts = [], [], []

    def jobs():
        job = {}
        for at in range(3000):
            leads.append(at - len(seen))
            job["id"] = at
            yield job

    options = {"on_result": seen.append, "progress": lambda *count: counts.append(count)}
    reply = batch(StandIn(), jobs(), chunk_size=10, concurrency=concurrency, **options)
    assert ([each.id for each in seen], reply.results) == (list(range(3000)), [])
    assert max(leads) <= 3 * concurrency * 10
    assert (counts[0], counts[-1]) == ((10, None), (3000, 3000))


def test_later_chunks_overtake_a_slow_one_only_so_far():
    service, overtaken = StandIn(), threading.Event()
    sent_meanwhile = []

    def slow_at_first(request):
        start = json.loads(request.content)["jobs"][0]["id"]
        if start == 0:
            assert overtaken.wait(60)
            threading.Event().wait(0.05)
            sent_meanwhile.append(len(service.requests))
        response = service(request)
        if start == 3:
            overtaken.set()
        return response

    with Client(transport=httpx.MockTransport(slow_at_first)) as client:
        reply = client.batch([{"id": at} for at in range(20)], chunk_size=1, concurrency=2)
    assert ([each.id for each in reply.results], sent_meanwhile) == (list(range(20)), [3])


@pytest.mark.parametrize(
    ("jobs", "pointer"),
    [(iter([]), "/jobs"), ({"id": 1}, "/jobs"), (None, "/jobs"), ([{"id": 0}, {"cash": float("nan")}], "/jobs/1/cash")],
)
def test_jobs_that_cannot_be_sent_are_refused(batch, jobs, pointer):
    with pytest.raises(InvalidInput) as raised:
        batch(StandIn(), jobs, chunk_size=1)
    assert raised.value.errors[0].pointer == pointer


@pytest.mark.parametrize(("concurrency", "connection"), [(1, "keep-alive"), (3, "close")])
def test_threads_leave_no_idle_connection_for_another_to_expire(concurrency, connection):
    service, seen = StandIn(), []

    def noting(request):
        seen.append(request.headers["Connection"])
        return service(request)

    with Client(transport=httpx.MockTransport(noting)) as client:
        client.batch([{"id": at} for at in range(12)], chunk_size=2, concurrency=concurrency)
    assert seen == [connection] * 6
