"""The OpenAPI document, built from the table of routes. Bodies bypass FastAPI, so it cannot do this itself."""

import inspect
from collections import defaultdict
from typing import Any

from pydantic.json_schema import models_json_schema

from riskbudget import __version__, errors
from riskbudget.api.envelope import FILE_TYPES, FORM
from riskbudget.api.exchange import ADVICE, PROBLEM, VERSION_HEADER
from riskbudget.operations.operation import Route
from riskbudget.operations.table import ALLOCATIONS, BACKTESTS, HOLDINGS, JOBS, ROUTES
from riskbudget.schemas.files import FileOptions
from riskbudget.schemas.replies import ModelList, Problem
from riskbudget.schemas.replies.base import NDJSON

DESCRIPTION = (
    "Allocates portfolios by risk, and checks every answer before it leaves. Numbers are fractions, never "
    "percent, and keep the caller's period. A per-asset value is an array in asset order or an object by name."
)
# In the order in which /docs shows them. A route's tag is the first step of its path.
TAGS = {
    "rebalance": "From an account to its orders, in one call.",
    "risk": "The risk of weights that you already have.",
    "allocations": "Weights by each method. The main ones are risk-budget, rbmv and min-risk-budget.",
    "frontiers": "Allocations over a range of returns.",
    "orders": "From weights to whole lots.",
    "estimates": "From prices, returns or files to a risk model.",
    "holdings": "From a broker's or an index maker's file to accounts.",
    "batch": "Many requests in one.",
    "backtests": "How strategies would have done.",
    "models": "Markets that the service holds by name.",
    "operations": "Probes and metrics, for those who run the service.",
}
SCHEMAS = "#/components/schemas/"
# A second path to /v1/estimates, since a generated client has one method, and one media type, for each path.
UPLOADS = "/v1/estimates/files"
TEXT = {"type": "string"}
FILE = {"type": "string", "format": "binary"}
FILES = {
    "type": "object",
    "description": "Every part with a filename is a file. Options come in the query, or as parts without one.",
    "required": ["files"],
    "properties": {
        "files": {
            "type": "array",
            "items": FILE,
            "minItems": 1,
            "description": "Joined on their dates. A file of one series is named after the file.",
        }
    },
}
ONE_FILE = {
    "type": "object",
    "description": "The part with a filename is the file. Options come in the query, or as parts without one.",
    "required": ["file"],
    "properties": {"file": FILE | {"description": "The positions, as CSV or xlsx."}},
}
POSITIONS = "Symbol,Quantity,Price,Value\nStocks,150,412,61800\nBonds,200,98,19600\nCash,,,18600\n"
REPLY_HEADERS = {
    "X-Request-ID": {"description": "The caller's, if it sent a sane one.", "schema": TEXT},
    "Server-Timing": {"description": "Milliseconds of queue, parse and solve.", "schema": TEXT},
    VERSION_HEADER: {"description": "The version of the service that answered.", "schema": TEXT},
}
ADVICE_HEADERS = {
    "Retry-After": {"description": "The seconds to wait before trying again.", "schema": TEXT},
    "WWW-Authenticate": {"description": "The scheme in which to send a key.", "schema": TEXT},
}
REQUEST_HEADERS = [
    {"name": "X-Request-ID", "in": "header", "schema": TEXT, "description": "Echoed in the reply and the log."},
    {"name": "X-Timeout-Seconds", "in": "header", "schema": TEXT, "description": "Lowers the deadline."},
]


def document() -> dict[str, Any]:
    models = [
        Problem,
        ModelList,
        HOLDINGS.reply,
        *(model for route in ROUTES for model in (route.request, route.reply)),
    ]
    schemas = models_json_schema([(m, "validation") for m in models], ref_template=SCHEMAS + "{model}")[1]["$defs"]
    for schema in schemas.values():
        for field in schema["properties"].values():
            field.pop("title", None)
    schemas["Job"]["properties"]["method"]["anyOf"][0]["enum"] = list(JOBS)
    schemas["Strategy"]["properties"]["method"]["enum"] = list(ALLOCATIONS)
    problems = _problems()
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "riskbudget",
            "version": __version__,
            "description": DESCRIPTION,
            "license": {"name": "MIT", "identifier": "MIT"},
        },
        "tags": [{"name": name, "description": description} for name, description in TAGS.items()],
        "paths": {
            **{f"/v1/{route.path}": {"post": _operation(route, problems)} for route in ROUTES},
            UPLOADS: {"post": _uploads(problems)},
            f"/v1/{HOLDINGS.path}": {"post": _holdings(problems)},
            "/v1/models": {"get": _listing()},
            **_probes(),
        },
        "components": {
            "schemas": schemas,
            "responses": problems,
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer", "description": "If keys are set."}},
        },
    }


def _operation(route: Route, problems: dict[str, Any]) -> dict[str, Any]:
    request = {"application/json": {"schema": {"$ref": SCHEMAS + route.request.__name__}, "example": route.example}}
    reply: dict[str, Any] = {"application/json": {"schema": {"$ref": SCHEMAS + route.reply.__name__}}}
    parameters = list(REQUEST_HEADERS)
    summary, description = _summary_and_description(route)
    if route is BACKTESTS:
        reply[NDJSON] = {}
        description = f"{description} With Accept: {NDJSON}, progress lines come first, and the last line is the reply."
    if route.path == "estimates":
        request |= {media: {"schema": FILE} for media in FILE_TYPES[:3]} | {FORM: {"schema": FILES}}
        parameters += [_query(name, field) for name, field in FileOptions.model_json_schema()["properties"].items()]
    return {
        "operationId": route.name.replace("/", "_").replace("-", "_"),
        "tags": [route.path.partition("/")[0]],
        "summary": summary,
        "description": description,
        "security": [{}, {"key": []}],
        "parameters": parameters,
        "requestBody": {"required": True, "content": request},
        "responses": {
            "200": {"description": "The answer.", "headers": REPLY_HEADERS, "content": reply},
            **{status: {"$ref": f"#/components/responses/{status}"} for status in problems},
        },
    }


def _summary_and_description(route: Route) -> tuple[str, str]:
    """The first line of the request's docstring, and the rest."""
    summary, _, description = inspect.cleandoc(route.request.__doc__ or "").partition("\n\n")
    return summary.removesuffix("."), description.replace("\n", " ")


def _uploads(problems: dict[str, Any]) -> dict[str, Any]:
    return _operation(JOBS["estimates"], problems) | {
        "operationId": "estimates_from_files",
        "summary": "Estimate from uploaded files",
        "description": "The same as /v1/estimates, under a path of its own so that a generated client can send files.",
    }


def _holdings(problems: dict[str, Any]) -> dict[str, Any]:
    options = HOLDINGS.request.model_json_schema()["properties"]
    options["assets"] = TEXT | {"description": options["assets"]["description"]}  # A query holds no list.
    content: dict[str, Any] = {media: {"schema": FILE} for media in FILE_TYPES[:3]} | {FORM: {"schema": ONE_FILE}}
    content["text/csv"]["example"] = POSITIONS
    return _operation(HOLDINGS, problems) | {
        "parameters": [*REQUEST_HEADERS, *(_query(name, field) for name, field in options.items())],
        "requestBody": {"required": True, "content": content},
    }


def _listing() -> dict[str, Any]:
    reply = {"application/json": {"schema": {"$ref": SCHEMAS + ModelList.__name__}}}
    return {
        "operationId": "models",
        "tags": ["models"],
        "summary": "List the named models",
        "description": "The files in the service's folder of models, which a request names in its field model.",
        "security": [{}, {"key": []}],
        "responses": {
            "200": {"description": "The answer.", "content": reply},
            **{status: {"$ref": f"#/components/responses/{status}"} for status in ("401", "500")},
        },
    }


def _query(name: str, field: dict[str, Any]) -> dict[str, Any]:
    """A query has no null, and a generated client must not send a file's defaults with a JSON body."""
    kinds = [kind for kind in field.get("anyOf", [field]) if kind.get("type") != "null"]
    schema = kinds[0] if len(kinds) == 1 else {"anyOf": kinds}
    schema = {key: value for key, value in schema.items() if key not in ("default", "title", "description")}
    return {"name": name, "in": "query", "schema": schema, "description": field["description"]}


def _problems() -> dict[str, Any]:
    """A response for each error status, with an example of each code that has it."""
    by_status: dict[int, list[type[errors.RiskBudgetError]]] = defaultdict(list)
    for kind in errors.ERRORS.values():
        by_status[kind.status].append(kind)
    return {
        str(status): {
            "description": " ".join(f"`{kind.code}`: {kind.__doc__}" for kind in kinds),
            "headers": REPLY_HEADERS | {name: ADVICE_HEADERS[name] for name in ADVICE.get(status, ())},
            "content": {
                PROBLEM: {
                    "schema": {"$ref": SCHEMAS + "Problem"},
                    "examples": {kind.code: {"value": kind(kind.__doc__ or "").problem()} for kind in kinds},
                }
            },
        }
        for status, kinds in sorted(by_status.items())
    }


def _probes() -> dict[str, Any]:
    return {
        "/health/live": _probe(
            "live",
            "Whether the front process answers",
            "For a liveness probe. It needs no key.",
            "application/json",
        ),
        "/health/ready": _probe(
            "ready",
            "Whether a worker can take requests",
            "For a readiness probe or a load balancer. It needs no key.",
            "application/json",
            "503",
        ),
        "/metrics": _probe(
            "metrics",
            "Read the service's counters and timings",
            "Requests, their times and the workers' state, in Prometheus's text format.",
            "text/plain",
        ),
    }


def _probe(name: str, summary: str, description: str, media: str, *problems: str) -> dict[str, Any]:
    schema = {"type": "object"} if media == "application/json" else TEXT
    responses: dict[str, Any] = {"200": {"description": "Yes.", "content": {media: {"schema": schema}}}}
    responses |= {status: {"$ref": f"#/components/responses/{status}"} for status in problems}
    described = {"operationId": name, "tags": ["operations"], "summary": summary, "description": description}
    return {"get": described | {"responses": responses}}
