"""A batch's `defaults`: fields for every job, each validated once however many jobs take it."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import create_model

from riskbudget.errors import Fault, InvalidInput, RiskBudgetError, pointer_to, quoted, suggestion
from riskbudget.operations.operation import Operation
from riskbudget.operations.table import JOBS
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import MarketFields
from riskbudget.schemas.second_forms import in_first_forms, second_forms
from riskbudget.settings import Limits

JOB_FIELDS = frozenset(["method"]).union(*(operation.request.model_fields for operation in JOBS.values()))
SECOND_FORMS = {name: form for job in JOBS.values() for name, form in second_forms(job.request).items()}


class Defaults:
    """A job is read as if it spelled out each default that it does not give itself. A null there does without one."""

    def __init__(self, fields: Mapping[str, Any], limits: Limits) -> None:
        try:
            fields = in_first_forms(dict(fields), SECOND_FORMS)
        except InvalidInput as error:
            raise error.under("/defaults") from None
        for name in fields:
            if name not in JOB_FIELDS:
                hint = " Give each job its own." if name == "id" else suggestion(name, JOB_FIELDS) or " Remove it."
                raise InvalidInput(f"No method takes a default {quoted(name)}.{hint}", pointer_to("defaults", name))
        self.fields = {name: value for name, value in fields.items() if value is not None}
        self.method = self.fields.pop("method", None)
        self.limits = limits
        # By the method's name and the field's: its value, or its refusal.
        self._read: dict[tuple[str, str], Any] = {}

    def plainly(self, job: dict[str, Any]) -> dict[str, Any]:
        """A job in its first forms, with only those nulls that are meant to do without a default.

        Some generated clients write null for all that is unset, even for other methods' fields. Such a job's nulls
        say nothing, and must not cost it the default constraints.
        """
        nulls = {name for name, value in job.items() if value is None}
        if nulls:
            method = job.get("method") or self.method
            operation = JOBS.get(method) if isinstance(method, str) else None
            taken = JOB_FIELDS if operation is None else operation.request.model_fields
            foreign = (nulls & JOB_FIELDS).difference(taken, self.fields, ["method"])
            unset = nulls & {*JOB_FIELDS, *SECOND_FORMS} if foreign else nulls & {"method"}
            job = {name: value for name, value in job.items() if name not in unset}
        return in_first_forms(job, SECOND_FORMS)

    def request(self, operation: Operation, own: Mapping[str, Any], implied: Mapping[str, Any]) -> MarketFields:
        """A job's request, from its `own` fields, then the defaults, and last what the shared market has `implied`."""
        taken = {name: self._value(operation, name) for name in self.fields if name not in own}
        given = {name: value for name, value in implied.items() if name not in taken}
        given |= {name: value for name, value in own.items() if value is not None or name not in self.fields}
        excused = _required(operation.request).intersection(taken)
        request = validated(_not_requiring(operation.request, excused), given, self.limits)
        return request.model_copy(update=taken) if taken else request

    def point(self, error: RiskBudgetError, job: Any, pointer: str) -> None:
        """Place each fault under the defaults if it lies in one that `job` took, and otherwise under `pointer`."""
        names = [*self.fields] if self.method is None else [*self.fields, "method"]
        taken = {name for name in names if isinstance(job, dict) and name not in job}

        def placed(fault: Fault) -> Fault:
            name = fault.pointer.removeprefix("/").partition("/")[0]
            return Fault(("/defaults" if name in taken else pointer) + fault.pointer, fault.detail)

        error.errors = [placed(fault) for fault in error.errors]

    def _value(self, operation: Operation, name: str) -> Any:
        if name not in operation.request.model_fields:
            detail = f"{operation.name} does not take the default {name}. Set it to null in this job, or move it"
            raise InvalidInput(f"{detail} to the jobs that take it.", f"/{name}")
        key = operation.name, name
        if key not in self._read:
            model = _not_requiring(operation.request, _required(operation.request))
            try:
                self._read[key] = getattr(validated(model, {name: self.fields[name]}, self.limits), name)
            except RiskBudgetError as error:
                self._read[key] = error
        value = self._read[key]
        if isinstance(value, RiskBudgetError):  # A copy, since each job moves the pointers of its own.
            raise type(value)(value.detail, errors=value.errors, remedies=value.remedies)
        return value


@cache
def _required(request: type[MarketFields]) -> frozenset[str]:
    return frozenset(name for name, field in request.model_fields.items() if field.is_required())


@cache
def _not_requiring(request: type[MarketFields], names: frozenset[str]) -> type[MarketFields]:
    """The same request, from which these required fields may be left out."""
    if not names:
        return request
    fields = request.model_fields
    optional: dict[str, Any] = {name: (fields[name].rebuild_annotation(), None) for name in names}
    return create_model(request.__name__, __base__=request, **optional)
