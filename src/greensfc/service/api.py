"""The routes below /v1. Each is a coroutine, so the controller is only ever used on the event loop."""

import hashlib
import json
import secrets
import time
from datetime import UTC, datetime
from heapq import nsmallest
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Header, Query, Response
from pydantic import BaseModel
from starlette.convertors import PathConvertor, register_url_convertor

from ..control import messages as m
from ..control.demand import at_rate, no_room
from ..control.replanner import moved_flows
from ..files.documents import to_data
from ..files.json_text import format_json
from ..model.failures import Failure, failure_of
from ..model.faults import quote
from ..model.plan import Plan
from ..model.problem import Flow, Problem
from . import shapes, views
from .guard import Refusal
from .runtime import PROPOSAL, Service
from .store import REPLANS_KEPT, Answer, Key

MOST_FLOWS, MOST_REPLANS_AT_ONCE = 200_000, 4
Limit = Annotated[int, Query(ge=1, le=1000, description="The most entries on a page.")]
KeyHeader = Annotated[
    str | None, Header(min_length=1, max_length=255, description="A repeat with this key gets the first answer.")
]


class _AnyText(PathConvertor):
    regex = r"[\s\S]+"  # Starlette's own would drop a final line break, and so name another flow.


register_url_convertor("greensfc_text", _AnyText())
_FLOW = "/v1/flows/{id:greensfc_text}"


def _json(status: int, body: dict[str, Any]) -> Response:
    return Response(json.dumps(body), status, media_type="application/json")


def _answers(model: type[BaseModel] | None, meanings: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    return {
        status: {"description": text, "model": model if status < 400 else shapes.Errors}
        for status, text in meanings.items()
    }


def _decisions(actions: list[m.Action]) -> dict[str, Any]:
    return {"decisions": [vars(action) for action in actions if isinstance(action, m.Decided)]}


def _key(route: str, name: str | None, body: BaseModel) -> Key | None:
    if name is None:
        return None
    request = json.dumps([route, body.model_dump(exclude_defaults=True)], sort_keys=True)
    return Key(f"key {name}", hashlib.sha256(request.encode()).hexdigest())


def _earlier(service: Service, key: Key | None) -> Response | None:
    if key is None or (receipt := service.store.receipt(key.name)) is None:
        return None
    if receipt[0] != key.request:
        raise Refusal(409, "Idempotency-Key: was used for another request; give each request its own")
    return _json(*receipt[1])


def _change_of(body: shapes.Failure, problem: Problem) -> m.Event:
    if body.server:
        return m.ServerChanged(body.server, body.up)
    if body.link:
        return m.LinkChanged(*body.link, body.up)
    if body.node:
        return m.PartsChanged(Failure(nodes=(body.node,)), body.up)
    for risk in problem.risks:
        if risk.id == body.risk:
            return m.PartsChanged(failure_of(risk), body.up)
    raise Refusal(422, f"risk: {quote(body.risk)} is not in the problem")


def add_flow_routes(app: FastAPI, service: Service) -> None:
    def set_flow(flow: Flow) -> Response:
        bookings = service.ready().books.bookings
        old = bookings.get(flow.id)
        if old and old.flow == flow:
            return _json(200, views.flow_state(old))
        if not old and len(bookings) >= MOST_FLOWS:
            raise Refusal(409, f"the service holds its limit of {MOST_FLOWS:,} flows; remove some")
        service.submit(m.FlowSet(flow))
        booking = service.controller.books.bookings[flow.id]
        state = views.flow_state(booking)
        wanted = at_rate(flow, booking.rate_mbps if flow.rate_mbps is None else flow.rate_mbps)
        if booking.route and booking.demand.falls_short_of(wanted):
            state["reason"] = no_room(wanted, booking.demand)
        if state["reason"]:
            return _json(202, state)
        return _json(200 if old else 201, state)

    added = {201: "Admitted.", 202: "Stored, but it waits for room.", 200: "It was already there."}

    @app.post("/v1/flows", status_code=201, responses=_answers(shapes.FlowState, added | {409: "The id is taken."}))
    async def add_flow(flow: Flow) -> Response:
        """Route a flow without moving any other."""
        if (old := service.ready().books.bookings.get(flow.id)) and old.flow != flow:
            raise Refusal(409, f"flow {quote(flow.id)}: exists with other content; change it with PUT")
        return set_flow(flow)

    @app.get("/v1/flows", responses=_answers(shapes.FlowPage, {200: "A page of flows."}))
    async def list_flows(
        limit: Limit = 100,
        after: Annotated[str, Query(description="Only ids after this one.")] = "",
        status: Annotated[Literal["admitted", "waiting"] | None, Query(description="Only such flows.")] = None,
    ) -> Response:
        """List flows in the order of their ids."""
        books = service.controller.books
        chosen = [name for name in books.bookings if not status or (name in books.waiting) == (status == "waiting")]
        names = nsmallest(limit + 1, (name for name in chosen if name > after))
        flows = [views.flow_state(books.bookings[name]) for name in names[:limit]]
        return _json(200, {"flows": flows, "total": len(chosen), "next": names[-2] if len(names) > limit else None})

    @app.get(_FLOW, responses=_answers(shapes.FlowState, {200: "The flow.", 404: "There is no such flow."}))
    async def get_flow(id: str) -> Response:
        """Read one flow and its route. Percent-encode the id."""
        if (booking := service.controller.books.bookings.get(id)) is None:
            raise Refusal(404, f"flow {quote(id)}: does not exist")
        return _json(200, views.flow_state(booking))

    changed = {200: "Changed.", 201: "Added.", 202: "Stored, but it waits for room, or runs on at its old rate."}

    @app.put(_FLOW, responses=_answers(shapes.FlowState, changed))
    async def put_flow(id: str, flow: shapes.FlowChange) -> Response:
        """Change a flow, or add it. It keeps its route if that still fits."""
        if flow.id not in (None, id):
            raise Refusal(422, f"id: is {quote(flow.id)} in the body but {quote(id)} in the path; make them agree")
        return set_flow(Flow(id=id, **flow.model_dump(exclude_unset=True, exclude={"id"})))

    @app.delete(_FLOW, status_code=204, response_description="It is gone, or never was.")
    async def remove_flow(id: str) -> Response:
        """Remove a flow, and give its room to those that wait."""
        service.submit(m.FlowLeft(id))
        return Response(status_code=204)


def add_event_routes(app: FastAPI, service: Service) -> None:
    @app.post("/v1/measurements", responses=_answers(shapes.Measured, {200: "Stored."}))
    async def post_measurements(body: shapes.Measurements, idempotency_key: KeyHeader = None) -> Response:
        """Report the rates that flows send. The policy may start a replan."""
        if earlier := _earlier(service, key := _key("measurements", idempotency_key, body)):
            return earlier
        bookings = service.ready().books.bookings
        named = body.rates | body.replies
        unknown = [name for name in named if name not in bookings]
        counts = {"accepted": len(named) - len(unknown), "unknown": len(unknown)}
        answer = Answer(200, counts | {"unknown_ids": [name[:200] for name in unknown[:10]]})
        service.submit(m.Measured(body.rates, body.replies), key, lambda _: answer)
        return _json(*answer)

    @app.post("/v1/failures", responses=_answers(shapes.Decisions, {200: "Stored, and the flows on it rerouted."}))
    async def post_failure(body: shapes.Failure, idempotency_key: KeyHeader = None) -> Response:
        """Report that a server, link, node or risk has failed, or has returned."""
        if earlier := _earlier(service, key := _key("failures", idempotency_key, body)):
            return earlier
        event = _change_of(body, service.problem)
        answer = service.submit(event, key, lambda actions: Answer(200, _decisions(actions)))
        assert answer
        return _json(*answer)


def add_replan_routes(app: FastAPI, service: Service) -> None:
    previewed = {201: "The preview.", 429: "Too many replans are under way."}

    @app.post("/v1/replans", status_code=201, responses=_answers(shapes.Preview, previewed))
    async def preview_replan(body: shapes.ReplanRequest | None = None, idempotency_key: KeyHeader = None) -> Response:
        """Optimise, and answer with what would change. Nothing does until the replan is applied."""
        body = body or shapes.ReplanRequest()
        if earlier := _earlier(service, key := _key("replans", idempotency_key, body)):
            return earlier
        if service.optimiser.tasks >= MOST_REPLANS_AT_ONCE:
            raise Refusal(429, "too many replans are under way; try again later", headers={"Retry-After": "10"})
        task = service.ready().replanner.request(time.time(), body.alpha, body.max_moves)
        proposal = await service.optimiser.run(task)
        if earlier := _earlier(service, key):
            return earlier
        controller = service.ready()
        books = controller.replanner.preview(proposal)
        before = views.totals(controller.books)
        preview = shapes.Preview(id=secrets.token_hex(8), before=before, after=None, moved=[], boots=[], reason=None)
        if isinstance(books, str):
            preview.reason = books
        else:
            preview.after = views.totals(books)
            preview.moved = moved_flows(controller.books, books)
            preview.boots = controller.replanner.not_up(books)
        answer = Answer(201, preview.model_dump())
        with service.writing():
            service.store.add_replan(preview.id, PROPOSAL.dump_json(proposal).decode())
            if key:
                service.store.add_receipt(key, answer)
        return _json(*answer)

    applied = _answers(
        shapes.Applied,
        {200: "In force.", 202: "It is applied once its servers are up.", 404: "There is no such replan."},
    )
    applied[409] = {"description": "Events have overtaken it, and it was dropped.", "model": shapes.Applied}

    @app.post("/v1/replans/{id}/apply", responses=applied)
    async def apply_replan(id: str) -> Response:
        """Reconcile a previewed replan with all that has happened since, and put it in force."""
        if earlier := _earlier(service, key := Key(f"apply {id}", "")):
            return earlier
        if (stored := service.store.replan(id)) is None:
            raise Refusal(404, f"replan {quote(id)}: does not exist; the last {REPLANS_KEPT} are kept")
        controller, proposal = service.ready(), PROPOSAL.validate_json(stored)
        before = controller.books

        def answer(actions: list[m.Action]) -> Answer:
            if controller.replanner.pending is proposal:
                return Answer(202, {"status": "booting"} | _decisions(actions))
            if controller.books is before:
                return Answer(409, {"status": "dropped"} | _decisions(actions))
            return Answer(200, {"status": "applied"} | _decisions(actions))

        return _json(*service.apply(id, proposal, key, answer))


def add_reading_routes(app: FastAPI, service: Service) -> None:
    plan = views.Rendering(service, lambda books, _: format_json(to_data(books.plan(service.policy))))
    problem = views.Rendering(service, lambda books, _: format_json(to_data(books.problem())))

    async def document(rendering: views.Rendering) -> Response:
        revision, text = await rendering.current()
        return Response(text, headers={"ETag": f'"{revision}"'}, media_type="application/json")

    @app.get("/v1/plan", responses=_answers(Plan, {200: "A plan file."}))
    async def get_plan() -> Response:
        """The checked plan in force. It is valid for the problem that has the same ETag."""
        return await document(plan)

    @app.get("/v1/problem", responses=_answers(Problem, {200: "A problem file."}))
    async def get_problem() -> Response:
        """The network with every flow at its booked rate."""
        return await document(problem)

    @app.get("/v1/servers", response_description="Every server.")
    async def list_servers() -> shapes.Servers:
        """Each server's power state, functions, instances and load, and what all draw and cost."""
        return views.servers(service.controller)

    @app.get("/v1/history", response_description="A page of decisions.")
    async def get_history(
        limit: Limit = 100,
        before: Annotated[int | None, Query(ge=0, le=2**53, description="Only entries with a lower id.")] = None,
    ) -> shapes.HistoryPage:
        """Decisions with their causes, newest first."""
        rows = service.store.history(before, limit + 1)
        entries = [
            shapes.Entry(id=number, time=datetime.fromtimestamp(at, UTC).isoformat(), cause=cause, outcome=outcome)
            for number, at, cause, outcome in rows[:limit]
        ]
        return shapes.HistoryPage(history=entries, next=entries[-1].id if len(rows) > limit else None)
