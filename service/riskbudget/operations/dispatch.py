"""A worker's handler: a request's bytes in, its reply's bytes out."""

from collections.abc import Callable
from time import perf_counter
from typing import Any
from urllib.parse import parse_qsl

import numpy as np

from riskbudget import logs
from riskbudget.core import kernels
from riskbudget.errors import InvalidInput, quoted
from riskbudget.ingest.files.form import read_form
from riskbudget.ingest.files.several import Upload
from riskbudget.ingest.json_body import gunzip, read_json
from riskbudget.operations import estimates
from riskbudget.operations.backtests import WalkForward
from riskbudget.operations.batch import Batch
from riskbudget.operations.cache import Cache
from riskbudget.operations.files import read_market
from riskbudget.operations.holdings import read_holdings
from riskbudget.operations.named_models import Models, ModelStore
from riskbudget.operations.outcomes import fallbacks_in, problem_of
from riskbudget.operations.slices import Slice, Sliceable, checkpoints_by_item
from riskbudget.operations.table import BACKTESTS, BATCH, HOLDINGS, OPERATIONS
from riskbudget.schemas import replies
from riskbudget.schemas.backtests import BacktestRequest
from riskbudget.schemas.fields import validated
from riskbudget.schemas.files import FileOptions, HoldingsOptions
from riskbudget.schemas.market import MarketFields
from riskbudget.schemas.replies import to_json
from riskbudget.settings import Limits, WorkerSettings

BY_PATH = {operation.path: operation for operation in OPERATIONS}
# A batch or a backtest gives its worker back this often, so that single requests are not kept waiting.
SLICE_SECONDS = 0.025
# The cache counts a request by the size of its JSON, and has room for this many of the largest allowed.
CACHED_BODIES = 4


class Handler:
    """`task` names the route and how to read the body. The reply's own header says how things went."""

    def __init__(self, limits: dict[str, Any]) -> None:
        self.limits = WorkerSettings(**limits)
        self.models = ModelStore(self.limits.models, self.limits.max_model_bytes, self.limits)
        # The requests that are running in slices, by their tasks' "key", so that a body is read only once.
        self.cache = Cache[Sliceable](CACHED_BODIES * self.limits.max_body_bytes)
        self.walks = self.cache  # Its released name.
        self._warm_up()

    def handle(
        self, task: dict[str, Any], body: bytes | bytearray, emit: Callable[[bytes], None]
    ) -> tuple[dict[str, Any], bytes]:
        """The reply's header and body. A refusal is a reply like any other, with a "code"."""
        if "body_omitted" in task and self.cache.get(task["key"]) is None:
            return {"needs_body": True}, b""
        started = perf_counter()
        self.header: dict[str, Any] = {"status": 200, "fallbacks": 0}
        self.parsed_at: float | None = None
        try:
            reply = self._answer(task, body, emit)
        except Exception as error:
            problem = problem_of(error)
            self.header.update(status=problem["status"], code=problem["code"])
            reply = to_json(problem)
        ended = perf_counter()
        parsed_at = self.parsed_at or ended
        return {**self.header, "parse": parsed_at - started, "solve": ended - parsed_at}, reply

    def forget(self, key: int) -> None:
        self.cache.drop(key)

    # Every answer is checked for what overflow would do to it, and a warning would only litter the log.
    @np.errstate(all="ignore")
    def _answer(self, task: dict[str, Any], body: bytes | bytearray, emit: Callable[[bytes], None]) -> bytes:
        route = task["route"]
        if route == BATCH.path or "checkpoints" in task:
            return self._run_slice(task, body, emit)
        if task.get("gzip"):
            body = gunzip(body, self.limits)
        if route == BACKTESTS.path:
            backtest = self._read_backtest(body, Models(self.models))
            self.parsed_at = perf_counter()
            return backtest.run_whole()
        if route == HOLDINGS.path:
            return to_json(self._holdings(task, bytes(body)))
        if "file" in task or "form" in task:
            return to_json(self._file_estimates(task, bytes(body)))
        operation = BY_PATH[route]
        fields = validated(operation.request, read_json(body, self.limits), self.limits)
        assert isinstance(fields, MarketFields)
        market = operation.market(fields, self.limits, Models(self.models))
        self.parsed_at = perf_counter()
        reply = operation.answer(fields, market)
        self.header["fallbacks"] = fallbacks_in(reply)
        return to_json(reply)

    def _run_slice(self, task: dict[str, Any], data: bytes | bytearray, emit: Callable[[bytes], None]) -> bytes:
        """One task of `pool.slices`. `data` is the request's body, if it was sent, and then the checkpoints."""
        body_size = len(data) - task.get("carried", 0)
        request = self.cache.get(task["key"])
        if request is None:
            request = self._read_and_cache(task, data[:body_size] if "carried" in task else data)
        self.parsed_at = perf_counter()
        self.header.update(total=request.item_count, done=0)
        items = range(task["start"], min(task["stop"], request.item_count))
        checkpoints = checkpoints_by_item(task.get("checkpoints", []), data[body_size:])
        return request.run_slice(Slice(items, checkpoints, SLICE_SECONDS, self.header, emit, task.get("digests")))

    def _read_and_cache(self, task: dict[str, Any], body: bytes | bytearray) -> Sliceable:
        if task.get("gzip"):
            body = gunzip(body, self.limits)
        models = Models(self.models, task.get("digests"))
        request: Sliceable
        if task["route"] == BATCH.path:
            request = Batch(read_json(body, self.limits), self.limits, models)
        else:
            request = self._read_backtest(body, models)
        self.cache.put(task["key"], request, len(body))
        return request

    def _read_backtest(self, body: bytes | bytearray, models: Models) -> WalkForward:
        request = validated(BacktestRequest, read_json(body, self.limits), self.limits)
        return WalkForward(request, self.limits, models)

    def _files_and_options(self, task: dict[str, Any], body: bytes) -> tuple[list[Upload], dict[str, str]]:
        """A form's files, or none if the body is itself the file, and the options from the query and the form."""
        uploads, parts = read_form(body, task["form"], self.limits) if "form" in task else ([], [])
        pairs = parse_qsl(task["query"], keep_blank_values=True) + parts
        for at, (name, _) in enumerate(pairs[:50]):
            if name in dict(pairs[:at]):
                raise InvalidInput(f"The request gives {quoted(name)} twice. Keep one.", "")
        return uploads, dict(pairs)

    def _holdings(self, task: dict[str, Any], body: bytes) -> replies.Holdings:
        uploads, given = self._files_and_options(task, body)
        options = validated(HoldingsOptions, given, self.limits)
        if len(uploads) > 1:
            raise InvalidInput(f"The form holds {len(uploads)} files. Send one file of positions at a time.", "")
        if uploads:
            return read_holdings(uploads[0].body, options, self.limits, uploads[0].charset)
        return read_holdings(body, options, self.limits, task["file"])

    def _file_estimates(self, task: dict[str, Any], body: bytes) -> replies.Estimates:
        """Estimates from an uploaded file or a form of several."""
        uploads, given = self._files_and_options(task, body)
        options = validated(FileOptions, given, self.limits)
        sheet, request, market = read_market(uploads or body, options, self.limits, task.get("file", ""))
        self.parsed_at = perf_counter()
        reply = estimates.estimates(request, market)
        reply.diagnostics.file = sheet.read_as
        if options.include_history:
            reply.history = estimates.history_of(market)
        return reply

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
