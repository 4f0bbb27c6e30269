"""The application: its routes, its errors, and the life of its worker pool."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.exceptions import HTTPException
from starlette.middleware.errors import ServerErrorMiddleware
from starlette.routing import Route
from starlette.types import ASGIApp

from riskbudget.api import codegen
from riskbudget.api.admission import Admission
from riskbudget.api.endpoint import Endpoint
from riskbudget.api.exchange import KEY_CHECK, Observed, problem_response
from riskbudget.api.metrics import Metrics
from riskbudget.api.openapi import UPLOADS, document
from riskbudget.errors import MethodNotAllowed, NotFound, RiskBudgetError, suggestion
from riskbudget.operations.model_folder import ModelFolder
from riskbudget.operations.table import HOLDINGS, ROUTES
from riskbudget.pool.pool import Pool
from riskbudget.settings import Settings, WorkerSettings

PAGE = Path(__file__).parent / "page"
PAGE_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"


def create_app(settings: Settings) -> tuple[ASGIApp, Admission]:
    """The application, and the admission through which a server drains it."""
    for_workers = settings.model_dump(mode="json", include=set(WorkerSettings.model_fields))
    pool = Pool(settings.workers, "riskbudget.operations.dispatch:Handler", for_workers)
    admission = Admission(settings, pool)
    metrics = Metrics(admission)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        pool.start()
        yield
        await pool.stop()

    app = FastAPIOffline(
        title="riskbudget",
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        redirect_slashes=False,
        lifespan=lifespan,
    )
    # Older versions of FastAPI do not add the prefix to a document that they did not build.
    described = document()
    for_generators = codegen.derived_from(described)
    if settings.root_path:
        described["servers"] = for_generators["servers"] = [{"url": settings.root_path}]
    app.openapi = lambda: described  # type: ignore[method-assign]
    endpoints = {f"/v1/{route.path}": Endpoint(route.path, admission) for route in (*ROUTES, HOLDINGS)}
    endpoints[UPLOADS] = endpoints["/v1/estimates"]
    app.router.routes[:0] = [Route(path, endpoint, methods=["POST"]) for path, endpoint in endpoints.items()]

    async def live(_: Request) -> Response:
        return JSONResponse({"status": "live"})

    async def ready(_: Request) -> Response:
        admission.require_ready()
        return JSONResponse({"status": "ready", "workers": pool.live})

    async def exposition(_: Request) -> Response:
        return Response(metrics.exposition(), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    def models(_: Request) -> Response:
        """Not a coroutine, so it runs in a thread, and a slow volume holds up nothing else."""
        return Response(ModelFolder(settings.models).listing().model_dump_json(), media_type="application/json")

    async def codegen_document(_: Request) -> Response:
        return JSONResponse(for_generators)

    async def page(_: Request) -> Response:
        return FileResponse(PAGE / "index.html", headers={"Content-Security-Policy": PAGE_POLICY})

    for path, view in {"/health/live": live, "/health/ready": ready, "/metrics": exposition, "/": page}.items():
        app.add_route(path, view, methods=["GET"])
    app.add_route("/v1/models", models, methods=["GET"])
    app.add_route("/openapi-codegen.json", codegen_document, methods=["GET"])
    app.add_route(KEY_CHECK, live, methods=["GET"])
    app.mount("/page", StaticFiles(directory=PAGE))
    paths = {route.path for route in app.routes if isinstance(route, Route)}

    async def refuse(request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException) and error.status_code == MethodNotAllowed.status:
            allowed = (error.headers or {}).get("Allow", "GET, HEAD")
            return problem_response(request.scope, MethodNotAllowed(f"This route takes {allowed}."), {"Allow": allowed})
        if isinstance(error, HTTPException):
            hint = suggestion(request.scope["path"].removeprefix(settings.root_path), paths)
            error = NotFound(f"There is no such route.{hint} /docs lists them all.")
        if not isinstance(error, RiskBudgetError):
            error = RiskBudgetError.unexpected()
        return problem_response(request.scope, error)

    for kind in (HTTPException, RiskBudgetError, Exception):
        app.add_exception_handler(kind, refuse)
    # An endpoint needs none of FastAPI's other layers, which would take a quarter of the front's time.
    posts = {path: ServerErrorMiddleware(endpoint, refuse) for path, endpoint in endpoints.items()}
    return Observed(app, posts, paths, settings.keys, metrics), admission
