"""Looking after a running network: drains, changes of the network, and backups."""

from typing import Annotated

from fastapi import FastAPI, Query, Response

from ...control import messages as m
from ...model.failures import Failure
from ...model.problem import Problem
from .. import networks, shapes, views
from ..changeover import Changeover, work_out
from ..guard import Refusal
from ..runtime import Service
from ..store import Answer
from .common import KeyHeader, answers, as_json, decisions_in, earlier_answer, key_of

SQLITE = "application/vnd.sqlite3"


def _shown(effects: networks.Effects, applied: bool) -> shapes.NetworkChange:
    changes, moves, over_limits = effects
    return shapes.NetworkChange(
        applied=applied, changes=changes, warning=moves.warning, over_limits=over_limits, **moves._asdict()
    )


def add_routes(app: FastAPI, service: Service) -> None:
    @app.post("/v1/drains", responses=answers(shapes.Decisions, {200: "Stored. GET tells when it is drained."}))
    async def post_drain(body: shapes.DrainRequest, idempotency_key: KeyHeader = None) -> Response:
        """Move every flow off a server or a link without a break, or end that. A flow that has nowhere to go stays."""
        if earlier := earlier_answer(service, key := key_of("drains", idempotency_key, body)):
            return earlier
        parts = Failure(servers=(body.server,) if body.server else (), links=(body.link,) if body.link else ())
        event = m.DrainChanged(parts, drained=not body.end)
        answer = service.submit(event, key, lambda actions: Answer(200, decisions_in(actions)))
        assert answer
        return as_json(*answer)

    @app.get("/v1/drains", response_description="Every drain.")
    async def list_drains() -> shapes.Drains:
        """What is out for maintenance, and which flows still use it."""
        return shapes.Drains(drains=views.drains(service))

    @app.get("/v1/network", responses=answers(shapes.Network, {200: "A problem file without flows."}))
    async def get_network() -> Response:
        """The network in force."""
        return as_json(200, {"version": service.problem.version} | networks.stored_form(service.problem))

    def changeover_to(body: shapes.Network, is_preview: bool) -> Changeover:
        network = Problem.model_construct(**vars(body))
        return work_out(service.ready(), service.problem, network, service.executor.drivers, is_preview)

    @app.post("/v1/network/preview", response_description="What would happen.")
    async def preview_network(body: shapes.Network) -> shapes.NetworkChange:
        """Say which flows another network would move, or leave without a route. Nothing changes."""
        return _shown(changeover_to(body, is_preview=True).effects, applied=False)

    changed = {200: "In force.", 409: "Running flows would lose their routes."}

    @app.put("/v1/network", responses=answers(shapes.NetworkChange, changed))
    async def put_network(
        body: shapes.Network,
        force: Annotated[bool, Query(description="Go ahead even if running flows lose their routes.")] = False,
    ) -> shapes.NetworkChange:
        """Add, change or retire nodes, links, functions and servers. Flows keep the routes that still hold."""
        change = changeover_to(body, is_preview=False)
        if change.effects.moves.dropped and not force:
            raise Refusal(409, f"that would mean: {change.effects}; make room for them first, or add ?force=true")
        is_repeat = networks.stored_form(change.network) == networks.stored_form(service.problem)
        if service.executor.drivers.rewire or not is_repeat:  # The inventory may have changed alone.
            service.change_over(change)
        return _shown(change.effects, applied=True)

    backed_up = {"description": "A file for `greensfc restore`.", "content": {SQLITE: {}}}

    @app.get("/v1/backup", response_class=Response, responses={200: backed_up})
    async def get_backup() -> Response:
        """The whole database, as it is at one moment."""
        headers = {"Content-Disposition": 'attachment; filename="greensfc-backup.db"'}
        return Response(service.store.snapshot(), headers=headers, media_type=SQLITE)
