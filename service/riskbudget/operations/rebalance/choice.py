"""The field `target`, read as a method with its own fields or as a model portfolio."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from pydantic import BaseModel, create_model

from riskbudget.errors import InvalidInput, pointer_to, quoted, suggestion
from riskbudget.operations.operation import Method, Operation, operation_named
from riskbudget.schemas import requests
from riskbudget.schemas.fields import validated
from riskbudget.schemas.market import ConstraintFields, MarketFields, RiskFields
from riskbudget.schemas.rebalance import ModelPortfolio, RebalanceRequest, Target
from riskbudget.schemas.second_forms import second_forms
from riskbudget.settings import Limits

NOT_IN_A_TARGET = frozenset([*RiskFields.model_fields, "current_weights", "capital"])


@dataclass(frozen=True)
class Choice:
    """The field `target`, validated. A model portfolio has no `method`."""

    fields: MarketFields
    method: Method | None

    @property
    def model_names(self) -> list[str] | None:
        weights = self.fields.weights if isinstance(self.fields, ModelPortfolio) else None
        return list(weights) if isinstance(weights, dict) else None


def read_choice(target: Target, methods: Mapping[str, Operation], limits: Limits) -> Choice:
    """Read once and kept on the `target`, which the jobs of a batch may share."""
    choice: Choice = target._choice or _read_choice(target, methods, limits)
    target._choice = choice
    return choice


def _read_choice(target: Target, methods: Mapping[str, Operation], limits: Limits) -> Choice:
    own = target.model_extra or {}
    if (target.method is None) == ("weights" not in own):
        detail = "A target has either a method, with its own fields, or weights. Give one of the two."
        raise InvalidInput(detail, "/target")
    if target.method is None:
        return Choice(_read_fields(ModelPortfolio, own, "A model portfolio", limits), None)
    operation = operation_named(target.method, methods, "/target/method")
    return Choice(_read_fields(_with_every_limit(operation.request), own, target.method, limits), operation.method)


def _read_fields(request: type[MarketFields], own: dict[str, Any], subject: str, limits: Limits) -> MarketFields:
    """`subject` is what a refusal calls this kind of target."""
    for name in own:
        is_known = name in request.model_fields or name in second_forms(request)
        if not is_known or name in NOT_IN_A_TARGET:
            raise InvalidInput(_why_not_taken(name, request, subject), pointer_to("target", name))
    fields: MarketFields = vars(validated(_under_target(request), {"target": own}, limits))["target"]
    return fields


def _why_not_taken(name: str, request: type[MarketFields], subject: str) -> str:
    if name in RebalanceRequest.model_fields or name in second_forms(RebalanceRequest):
        return f"{name} belongs to the market or the account, not to the target. Remove it from there."
    if name in ConstraintFields.model_fields or name in second_forms(ConstraintFields):
        return f"{name} is a constraint. Move it into target.constraints."
    taken = [field for field in request.model_fields if field not in MarketFields.model_fields]
    hint = suggestion(name, request.model_fields.keys() - NOT_IN_A_TARGET) or f" It takes {', '.join(taken)}."
    return f"{subject} has no field {quoted(name)}.{hint}"


@cache
def _under_target(request: type[MarketFields]) -> type[BaseModel]:
    """The fields in their place in the whole request, so that a refusal points there."""
    return create_model("Placed", target=(request, ...))


@cache
def _with_every_limit(request: type[Any]) -> type[MarketFields]:
    """A method that takes no bounds is tracked like a model portfolio, and so takes them here."""
    if not issubclass(request, requests.Unconstrained):
        return request
    return create_model(request.__name__, __base__=request, constraints=(ConstraintFields | None, None))
