"""A worker's handler: a request's bytes in, its reply's bytes out."""

from collections.abc import Callable
from time import perf_counter
from typing import Any
from urllib.parse import parse_qsl

import numpy as np

from riskbudget import logs
from riskbudget.core import kernels
from riskbudget.errors import InvalidInput, RiskBudgetError, quoted
from riskbudget.ingest.files.form import read_form
from riskbudget.ingest.json_body import gunzip, read_json
from riskbudget.operations import estimates
from riskbudget.operations.backtests import backtest
from riskbudget.operations.batch import Batch
from riskbudget.operations.files import read_market
from riskbudget.operations.table import BACKTESTS, BATCH, OPERATIONS
from riskbudget.schemas import replies
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import MarketFields
from riskbudget.schemas.replies import to_json
from riskbudget.schemas.requests import BacktestRequest, FileOptions
from riskbudget.settings import Limits

BY_PATH = {operation.path: operation for operation in OPERATIONS}
# A batch gives its worker back this often, so that single requests are not kept waiting.
SLICE_SECONDS = 0.025
PROGRESS_SECONDS = 0.1


class Handler:
    """`task` names the route and how to read the body. The reply's own header says how things went."""

    def __init__(self, limits: dict[str, Any]) -> None:
        self.limits = Limits(**limits)
        self.batches: dict[int, Batch] = {}
        self._warm_up()

    def handle(
        self, task: dict[str, Any], body: bytes | bytearray, emit: Callable[[bytes], None]
    ) -> tuple[dict[str, Any], bytes]:
        started = perf_counter()
        self.header: dict[str, Any] = {"status": 200, "fallbacks": 0}
        self.parsed: float | None = None
        try:
            # Every answer is checked for what overflow would do to it, and a warning would only litter the log.
            with np.errstate(all="ignore"):
                reply = self._answer(task, gunzip(body, self.limits) if task.get("gzip") else body, emit)
        except Exception as error:
            problem = _problem(error)
            self.header.update(status=problem["status"], code=problem["code"])
            reply = to_json(problem)
        ended = perf_counter()
        parsed = self.parsed or ended
        return {**self.header, "parse": parsed - started, "solve": ended - parsed}, reply

    def forget(self, key: int) -> None:
        self.batches.pop(key, None)

    def _answer(self, task: dict[str, Any], body: bytes | bytearray, emit: Callable[[bytes], None]) -> bytes:
        if task["route"] == BATCH.path:
            if task["key"] not in self.batches:
                self.batches[task["key"]] = Batch(read_json(body, self.limits), self.limits)
            return self._slice(self.batches[task["key"]], task["start"], task["stop"])
        if task["route"] == BACKTESTS.path:
            request = validated(BacktestRequest, read_json(body, self.limits), self.limits)
            self.parsed = perf_counter()
            return to_json(backtest(request, self.limits, _throttled(emit if task.get("stream") else None)))
        if "file" in task or "form" in task:
            return to_json(self._file_estimates(task, bytes(body)))
        operation = BY_PATH[task["route"]]
        fields = validated(operation.request, read_json(body, self.limits), self.limits)
        assert isinstance(fields, MarketFields)
        market = operation.market(fields, self.limits)
        self.parsed = perf_counter()
        return self._counted(operation.answer(fields, market))

    def _slice(self, batch: Batch, start: int, stop: int) -> bytes:
        """The results, comma-separated, of as many jobs from `start` as fit in a slice of time."""
        self.parsed, results = perf_counter(), []
        for position in range(start, min(stop, len(batch.jobs))):
            try:
                status, reply = 200, self._counted(batch.answer(position))
            except Exception as error:
                if isinstance(error, RiskBudgetError) and error.errors:
                    error.under(f"/jobs/{position}")
                problem = _problem(error)
                status, reply = problem["status"], to_json(problem)
            results.append(b'{"id":%b,"status":%d,"body":%b}' % (to_json(batch.id_of(position)), status, reply))
            if perf_counter() - self.parsed > SLICE_SECONDS:
                break
        self.header.update(done=len(results), total=len(batch.jobs))
        return b",".join(results)

    def _file_estimates(self, task: dict[str, Any], body: bytes) -> replies.Estimates:
        uploads, parts = read_form(body, task["form"], self.limits) if "form" in task else ([], [])
        pairs = parse_qsl(task["query"], keep_blank_values=True) + parts
        for at, (name, _) in enumerate(pairs[:50]):
            if name in dict(pairs[:at]):
                raise InvalidInput(f"The request gives {quoted(name)} twice. Keep one.", "")
        options = validated(FileOptions, dict(pairs), self.limits)
        sheet, request, market = read_market(uploads or body, options, self.limits, task.get("file", ""))
        self.parsed = perf_counter()
        reply = estimates.estimates(request, market)
        reply.diagnostics.file = sheet.read_as
        if options.include_history:
            reply.history = estimates.history_of(market)
        return reply

    def _counted(self, reply: replies.Reply) -> bytes:
        for each in reply.points if isinstance(reply, replies.Frontier) else (reply,):
            if isinstance(each, replies.Allocation):
                self.header["fallbacks"] += each.diagnostics.fell_back
        return to_json(reply)

    def _warm_up(self) -> None:
        """Load the kernels and CVXPY, and touch every path, so that no caller pays for a first use."""
        kernels.on_compiling.append(lambda notice: logs.write("info", "compiling", detail=notice))
        kernels.load_all()
        defaults = Limits.model_construct()
        for operation in OPERATIONS:
            fields = operation.example | ({"algorithm": "conic"} if operation.name == "rbmv" else {})
            request = validated(operation.request, read_json(to_json(fields), defaults), defaults)
            assert isinstance(request, MarketFields)
            to_json(operation.answer(request, operation.market(request, defaults)))


def _problem(error: Exception) -> dict[str, Any]:
    if not isinstance(error, RiskBudgetError):
        logs.write("error", "unexpected_error", **logs.where(error))
        error = RiskBudgetError.unexpected()
    return error.problem()


def _throttled(emit: Callable[[bytes], None] | None) -> Callable[[int, int], None]:
    last = -np.inf

    def progress(done: int, total: int) -> None:
        nonlocal last
        if emit is not None and (done == total or perf_counter() - last >= PROGRESS_SECONDS):
            last = perf_counter()
            emit(to_json({"progress": {"done": done, "total": total}}))

    return progress
