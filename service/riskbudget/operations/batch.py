"""A batch as one worker holds it: the shared market read once, and any range of its jobs run on demand."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from riskbudget.errors import InvalidInput, RiskBudgetError, quoted, suggestion
from riskbudget.operations.market import Market
from riskbudget.operations.operation import Operation
from riskbudget.operations.outcomes import fallbacks_in, problem_of
from riskbudget.operations.risk_inputs import read_risk
from riskbudget.operations.slices import Slice
from riskbudget.operations.table import JOBS
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import MarketFields, RiskFields
from riskbudget.schemas.replies import Reply, to_json
from riskbudget.schemas.requests import BatchRequest, Delegating, Job
from riskbudget.settings import Limits

RISK_FIELDS = frozenset(RiskFields.model_fields)


def delegate(
    fields: Delegating, methods: Mapping[str, Operation], extra: dict[str, Any], limits: Limits, *, shared: bool
) -> tuple[Operation, MarketFields]:
    """The method that a job or a strategy names, and its request. `extra` holds defaults for its fields."""
    operation = methods.get(fields.method)
    if operation is None:
        hint = suggestion(fields.method, methods) or f" The methods are {', '.join(methods)}."
        raise InvalidInput(f"There is no method {quoted(fields.method)}.{hint}", "/method")
    own = fields.model_extra or {}
    if shared and not RISK_FIELDS.isdisjoint(own):
        name = min(RISK_FIELDS.intersection(own))
        raise InvalidInput(f"{name} belongs to the shared market, and cannot be set here. Remove it.", f"/{name}")
    request = validated(operation.request, extra | own, limits)
    assert isinstance(request, MarketFields)
    return operation, request


class Batch:
    """A batch with its shared market read. In slices, its items are the jobs, which need no steps."""

    def __init__(self, value: Any, limits: Limits) -> None:
        request = validated(BatchRequest, value, limits)
        limits.check("max_batch", len(request.jobs), "jobs", "/jobs")
        self.jobs = request.jobs
        self.item_count = len(request.jobs)
        self.limits = limits
        self.market: Market | None = None
        if request.market is not None:
            try:
                self.market = Market.of(read_risk(request.market), limits).overridden_by(request.market)
            except InvalidInput as error:
                raise error.under("/market") from None

    def run_slice(self, turn: Slice) -> bytes:
        """The results of as many jobs as there is time for. A job that fails spoils only its own."""
        outcomes = Counter[tuple[str, str]]()

        def write(position: int) -> bytes:
            try:
                reply = self.answer(position)
                turn.report["fallbacks"] += fallbacks_in(reply)
                body = to_json(reply)
                status, code = 200, "ok"
            except BaseException as error:  # A panic in a Rust library is no Exception.
                if isinstance(error, RiskBudgetError) and error.errors:
                    error.under(f"/jobs/{position}")
                problem = problem_of(error)
                body = to_json(problem)
                status, code = problem["status"], problem["code"]
            outcomes[self.method_of(position), code] += 1
            return b'{"id":%b,"status":%d,"body":%b}' % (to_json(self.id_of(position)), status, body)

        results = turn.write(write)
        turn.report["jobs"] = [(method, code, count) for (method, code), count in outcomes.items()]
        return results

    def id_of(self, position: int) -> str | int | None:
        """Readable even from a job that is otherwise at fault."""
        job = self.jobs[position]
        given = job.get("id") if isinstance(job, dict) else None
        return given if type(given) in (str, int) else None

    def method_of(self, position: int) -> str:
        """For the log and the metrics. The caller chooses the text, so any but a known method is "other"."""
        job = self.jobs[position]
        given = job.get("method") if isinstance(job, dict) else None
        return given if isinstance(given, str) and given in JOBS else "other"

    def answer(self, position: int) -> Reply:
        """One job's reply, on the shared market or else on its own."""
        job = validated(Job, self.jobs[position], self.limits)
        shared = self.market
        # Orders require their capital, which the shared market may supply.
        extra = {"capital": shared.capital} if job.method == "orders" and shared and shared.capital else {}
        operation, request = delegate(job, JOBS, extra, self.limits, shared=shared is not None)
        return operation.answer(request, shared or operation.market(request, self.limits))
