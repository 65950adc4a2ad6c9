"""The web application: the API, the pages, and one form for every error."""

import sqlite3
from collections.abc import Iterator

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException

from ..control.books import Books
from ..model.errors import InputError
from ..model.problem import Flow, Item
from ..report.pages import render_page, with_live_script
from ..report.plan_page import render_live
from ..version import __version__
from . import shapes, views
from .api import events, flows, operations, reading, replans
from .api.examples import example_commands
from .failover import GivingWay
from .guard import BODY_BYTES, LARGE_BODY_BYTES, Guard, Refusal
from .metrics import Timing, new_registry
from .optimiser import OptimiserError
from .runtime import Service
from .store import Unavailable

DESCRIPTION = (
    "The controller's API. A change is on disk before it is answered, and every request may be repeated. "
    f"Bodies are application/json, of at most {BODY_BYTES:,} bytes, or {LARGE_BODY_BYTES:,} for measurements, batches "
    "and networks."
)

_PLAIN_WORDS = {"missing": "is required; add it", "extra_forbidden": "unknown field; /docs lists the fields"}
#: By route, the bodies that files have too.
_FILE_LIKE: dict[str, type[Item]] = {
    "add_flow": Flow,
    "put_flow": shapes.FlowChange,
    "add_flows": shapes.Batch,
    "preview_network": shapes.Network,
    "put_network": shapes.Network,
}


def create_app(service: Service, token: str | None = None) -> FastAPI:
    """The service runs for as long as the application does."""
    app = FastAPI(
        title="greensfc",
        version=__version__,
        description=DESCRIPTION,
        lifespan=lambda _: service.running(),
        docs_url=None,  # FastAPI's pages load their scripts from other hosts.
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        responses={
            "4XX": {"model": shapes.Errors, "description": "Refused; nothing was changed."},
            503: {"model": shapes.Errors, "description": "The disk or the optimiser failed; nothing was changed."},
        },
    )
    for routes in (flows, events, replans, operations, reading):
        routes.add_routes(app, service)
    registry = new_registry(service)

    def live_page(books: Books, revision: str) -> str:
        return with_live_script(render_live(books.problem(), books.plan(service.policy)), "service/live.js", revision)

    page = views.Rendering(service, live_page)

    @app.get("/health", response_description="All is well.", responses={503: {"model": shapes.Health}})
    async def get_health(response: Response) -> shapes.Health:
        """Answers 503 while the disk or a driver fails, or the network lags behind the plan."""
        health = views.health(service)
        response.status_code = 503 if health.troubles else 200
        return health

    @app.get("/metrics", response_class=PlainTextResponse, response_description="Prometheus's text format.")
    async def get_metrics() -> Response:
        """Flows, servers, power, events and the time that requests take."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/", include_in_schema=False)
    async def get_page() -> Response:
        return HTMLResponse((await page.current())[1])

    @app.get("/docs", include_in_schema=False)
    async def get_docs(request: Request) -> Response:
        examples = example_commands(app.openapi(), service.problem, str(request.base_url).rstrip("/"), bool(token))
        return HTMLResponse(
            render_page("service/api.html", styles=["service/api.css"], api=app.openapi(), examples=examples)
        )

    for kind in (
        Refusal,
        InputError,
        RequestValidationError,
        HTTPException,
        Unavailable,
        OptimiserError,
        sqlite3.Error,
    ):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(GivingWay, failover=service.failover)
    app.add_middleware(Guard, token=token)
    app.add_middleware(Timing, registry=registry)
    if token:
        document = app.openapi()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}]
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    match error:
        case Refusal():
            refusal = error
        case InputError():
            refusal = Refusal(422, *error.faults)
        case RequestValidationError():
            malformed = any(detail["type"] == "json_invalid" for detail in error.errors())
            refusal = Refusal(400 if malformed else 422, *(fault[:500] for fault in _faults(request, error)))
        case HTTPException():
            hint = "; /docs lists the routes" if error.status_code in (404, 405) else ""
            refusal = Refusal(error.status_code, f"{error.detail}{hint}", headers=error.headers)
        case _:
            refusal = Refusal(503, str(error), headers={"Retry-After": "5"})
    return refusal.response()


def _faults(request: Request, error: RequestValidationError) -> Iterator[str]:
    if (kind := _FILE_LIKE.get(getattr(request.scope.get("route"), "name", ""))) and isinstance(error.body, dict):
        try:
            kind(**error.body)
        except InputError as explained:  # In the words that a file would get.
            yield from explained.faults
            return
    for detail in error.errors():
        if detail["type"] == "json_invalid":
            yield f"body: is not valid JSON at character {detail['loc'][-1]}: {detail['ctx']['error']}"
        else:
            place = ".".join(map(str, detail["loc"][1:] or detail["loc"]))
            cause = _PLAIN_WORDS.get(detail["type"]) or detail["msg"].removeprefix("Value error, ")
            yield f"{place}: {cause}"
