"""A worker's handler: a request's bytes in, its reply's bytes out."""

from collections import Counter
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
from riskbudget.operations.backtests import Walk
from riskbudget.operations.backtests.leg import unpacked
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
# A batch or a backtest gives its worker back this often, so that single requests are not kept waiting.
SLICE_SECONDS = 0.025


class Handler:
    """`task` names the route and how to read the body. The reply's own header says how things went."""

    def __init__(self, limits: dict[str, Any]) -> None:
        self.limits = Limits(**limits)
        self.batches: dict[int, Batch] = {}
        self.walks: dict[int, Walk] = {}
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
                reply = self._answer(task, body, emit)
        except Exception as error:
            problem = _problem(error)
            self.header.update(status=problem["status"], code=problem["code"])
            reply = to_json(problem)
        ended = perf_counter()
        parsed = self.parsed or ended
        return {**self.header, "parse": parsed - started, "solve": ended - parsed}, reply

    def forget(self, key: int) -> None:
        self.batches.pop(key, None)
        self.walks.pop(key, None)

    def _answer(self, task: dict[str, Any], body: bytes | bytearray, emit: Callable[[bytes], None]) -> bytes:
        carried: bytes | bytearray = b""
        if size := task.get("carried"):
            body, carried = body[:-size], body[-size:]
        if task.get("gzip"):
            body = gunzip(body, self.limits)
        if task["route"] == BATCH.path:
            if task["key"] not in self.batches:
                self.batches[task["key"]] = Batch(read_json(body, self.limits), self.limits)
            return self._slice(self.batches[task["key"]], task["start"], task["stop"])
        if task["route"] == BACKTESTS.path:
            return self._backtest(task, body, carried, emit)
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
        self.parsed = perf_counter()
        results = []
        outcomes = Counter[tuple[str, str]]()
        for position in range(start, min(stop, len(batch.jobs))):
            try:
                reply = self._counted(batch.answer(position))
                status, code = 200, "ok"
            except BaseException as error:  # A panic in a Rust library is no Exception.
                if isinstance(error, RiskBudgetError) and error.errors:
                    error.under(f"/jobs/{position}")
                problem = _problem(error)
                reply = to_json(problem)
                status, code = problem["status"], problem["code"]
            outcomes[batch.method_of(position), code] += 1
            results.append(b'{"id":%b,"status":%d,"body":%b}' % (to_json(batch.id_of(position)), status, reply))
            if perf_counter() - self.parsed > SLICE_SECONDS:
                break
        self.header.update(done=len(results), total=len(batch.jobs))
        self.header["jobs"] = [(method, code, count) for (method, code), count in outcomes.items()]
        return b",".join(results)

    def _backtest(
        self, task: dict[str, Any], body: bytes | bytearray, carried: bytes | bytearray, emit: Callable[[bytes], None]
    ) -> bytes:
        """One task of `pool.strands`, whose strands are the strategies. Any other task is the whole backtest."""
        walk = self.walks.get(task.get("key", -1))
        walk = walk or Walk(validated(BacktestRequest, read_json(body, self.limits), self.limits), self.limits)
        self.parsed = perf_counter()
        if "begun" not in task and "finish" not in task:
            return walk.whole()
        self.walks[task["key"]] = walk
        if "finish" in task:
            return walk.part(task["finish"], unpacked(carried))
        legs, moved = walk.first_legs(), set()
        legs |= {at: leg.following() for at, leg in zip(task["begun"], unpacked(carried), strict=True)}
        legs = {at: legs[at] for at in task["strands"] or legs}
        try:
            for at in walk.steps(legs):
                moved.add(at)
                if perf_counter() - self.parsed > SLICE_SECONDS:
                    break
        finally:
            self.header.update(done=[leg.done for leg in legs.values()], total=walk.total)
        for at, leg in legs.items():
            emit(leg.packed() if at in moved else b"")
        return b""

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


def _problem(error: BaseException) -> dict[str, Any]:
    if not isinstance(error, RiskBudgetError):
        logs.write("error", "unexpected_error", **logs.where(error))
        error = RiskBudgetError.unexpected()
    return error.problem()
