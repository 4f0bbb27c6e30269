"""A batch as one worker holds it: the shared market read once, and any range of its jobs run on demand."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from riskbudget.errors import InvalidInput, ModelChanged, RiskBudgetError
from riskbudget.operations.defaults import Defaults
from riskbudget.operations.market import Market
from riskbudget.operations.named_models import Models
from riskbudget.operations.operation import Operation, operation_named
from riskbudget.operations.outcomes import fallbacks_in, problem_of
from riskbudget.operations.risk_inputs import has_risk_model, read_risk
from riskbudget.operations.slices import Slice
from riskbudget.operations.table import JOBS
from riskbudget.schemas.batches import BatchRequest, Job
from riskbudget.schemas.fields import Delegating, validated
from riskbudget.schemas.market import MarketFields, RiskFields
from riskbudget.schemas.rebalance import RebalanceRequest
from riskbudget.schemas.replies import ModelUsed, Reply, to_json
from riskbudget.settings import Limits

RISK_FIELDS = frozenset(RiskFields.model_fields)
# Beside a shared market, a job's `assets` picks from it.
ONLY_SHARED = RISK_FIELDS - {"assets"}


def delegate(
    fields: Delegating, methods: Mapping[str, Operation], extra: dict[str, Any], limits: Limits, *, shared: bool
) -> tuple[Operation, MarketFields]:
    """The method that a strategy or a command names, and its request. `extra` holds defaults for its fields."""
    operation = operation_named(fields.method, methods, "/method")
    own = fields.model_extra or {}
    if shared:
        _refuse_shared(RISK_FIELDS, own)
    request = validated(operation.request, extra | own, limits)
    assert isinstance(request, MarketFields)
    return operation, request


def _refuse_shared(shared: frozenset[str], fields: Mapping[str, Any], under: str = "") -> None:
    given = [name for name in shared.intersection(fields) if fields[name] is not None]
    if given:
        name = min(given)
        detail = f"{name} belongs to the shared market, and cannot be set here. Remove it."
        raise InvalidInput(detail, f"{under}/{name}")


def _picked(shared: Market, request: MarketFields) -> Market:
    """The job's own part of the shared market."""
    if request.assets is None:
        return shared
    market = shared.picked(request.assets, "/assets")
    if shared.current is None or request.current_weights is not None or isinstance(request, RebalanceRequest):
        return market
    if np.count_nonzero(market.current_weights("assets", "/assets")) < np.count_nonzero(shared.current):
        detail = "The shared market's current_weights hold assets that are not picked, whose sale would go uncounted."
        raise InvalidInput(f"{detail} Pick them too, or give this job its own current_weights.", "/assets")
    return market


@contextmanager
def _faults_under(pointer: str) -> Iterator[None]:
    try:
        yield
    except (InvalidInput, ModelChanged) as error:
        raise error.under(pointer) from None


class Batch:
    """A batch with its shared market read. In slices, its items are the jobs, which need no steps."""

    def __init__(self, value: Any, limits: Limits, models: Models | None = None) -> None:
        request = validated(BatchRequest, value, limits)
        limits.check("max_batch", len(request.jobs), "jobs", "/jobs")
        self.jobs = request.jobs
        self.item_count = len(request.jobs)
        self.limits = limits
        self.models = models or Models.none(limits)
        # The named model that the market or the defaults give to every job.
        self.model: ModelUsed | None = None
        self.defaults = Defaults(request.defaults or {}, limits)
        self.market: Market | None = None
        # The risk model that the defaults spell out, once a job has needed it.
        self.default_market: Market | None = None
        if request.market is not None:
            _refuse_shared(ONLY_SHARED, self.defaults.fields, "/defaults")
            with _faults_under("/market"):
                self.market = self._shared(request.market).overridden_by(request.market)
        elif "model" in self.defaults.fields:
            with _faults_under("/defaults"):
                self._shared(validated(RiskFields, {"model": self.defaults.fields["model"]}, limits))

    def _shared(self, fields: RiskFields) -> Market:
        if fields.model is None:
            return Market.of(read_risk(fields), self.limits)
        named = self.models.named_by(fields, hold=True)
        self.model = named.market.model.source
        return named.market_of(fields.assets)

    def run_slice(self, turn: Slice) -> bytes:
        """The results of as many jobs as there is time for. A job that fails spoils only its own."""
        outcomes = Counter[tuple[str, str]]()
        self.models.digests |= turn.digests

        def write(position: int) -> bytes:
            try:
                reply = self.answer(position)
                turn.report["fallbacks"] += fallbacks_in(reply)
                body = to_json(reply)
                status, code = 200, "ok"
            except BaseException as error:  # A panic in a Rust library is no Exception.
                if isinstance(error, RiskBudgetError):
                    self.defaults.point(error, self.jobs[position], f"/jobs/{position}")
                problem = problem_of(error)
                body = to_json(problem)
                status, code = problem["status"], problem["code"]
            outcomes[self.method_of(position), code] += 1
            return b'{"id":%b,"status":%d,"body":%b}' % (to_json(self.id_of(position)), status, body)

        results = turn.write(write)
        turn.report["jobs"] = [(method, code, count) for (method, code), count in outcomes.items()]
        turn.report["digests"] = self.models.digests
        turn.report["model"] = None if self.model is None else self.model.model_dump()
        return results

    def id_of(self, position: int) -> str | int | None:
        """Readable even from a job that is otherwise at fault."""
        job = self.jobs[position]
        given = job.get("id") if isinstance(job, dict) else None
        return given if type(given) in (str, int) else None

    def method_of(self, position: int) -> str:
        """For the log and the metrics. The caller chooses the text, so any but a known method is "other"."""
        job = self.jobs[position]
        given = job.get("method", self.defaults.method) if isinstance(job, dict) else None
        return given if isinstance(given, str) and given in JOBS else "other"

    def answer(self, position: int) -> Reply:
        """One job's reply, on the shared market or else on its own."""
        fields = self.jobs[position]
        if isinstance(fields, dict):
            # Kept, so that a refusal is placed by what the job really gave.
            fields = self.jobs[position] = self.defaults.plainly(fields)
        if self.defaults.method is not None and isinstance(fields, dict):
            fields = {"method": self.defaults.method} | fields
        job = validated(Job, fields, self.limits)
        if "method" not in fields:
            raise InvalidInput("method is required. Add it, here or in defaults.", "/method")
        operation = operation_named(job.method, JOBS, "/method")
        own = job.model_extra or {}
        shared = self.market
        if shared is None:
            request = self.defaults.request(operation, own, {})
            return operation.answer(request, self._own_market(operation, request, own))
        _refuse_shared(ONLY_SHARED, own)
        # Orders require their capital, which the shared market may supply.
        implied = {"capital": shared.capital} if job.method == "orders" and shared.capital else {}
        request = self.defaults.request(operation, own, implied)
        return operation.answer(request, _picked(shared, request))

    def _own_market(self, operation: Operation, request: MarketFields, own: Mapping[str, Any]) -> Market:
        if not (RISK_FIELDS.isdisjoint(own) and has_risk_model(request)):
            return operation.market(request, self.limits, self.models)
        self.default_market = self.default_market or operation.market(request, self.limits, self.models)
        return self.default_market
