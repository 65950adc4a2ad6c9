"""Flows are added, read, changed and removed."""

from heapq import nsmallest
from typing import Annotated, Literal

from fastapi import FastAPI, Query, Response
from starlette.convertors import PathConvertor, register_url_convertor

from ...control import messages as m
from ...model.faults import quote
from ...model.problem import Flow
from .. import shapes, views
from ..guard import Refusal
from ..runtime import Service
from .common import Limit, answers, as_json

MOST_FLOWS = 200_000


class _AnyText(PathConvertor):
    regex = r"[\s\S]+"  # Starlette's own would drop a final line break, and so name another flow.


register_url_convertor("greensfc_text", _AnyText())
_FLOW = "/v1/flows/{id:greensfc_text}"


def add_routes(app: FastAPI, service: Service) -> None:
    def require_space(for_flows: int) -> None:
        if len(service.ready().books.bookings) + for_flows > MOST_FLOWS:
            raise Refusal(409, f"the service holds no more than {MOST_FLOWS:,} flows; remove some")

    def require_no_others(flows: tuple[Flow, ...]) -> None:
        bookings = service.ready().books.bookings
        if taken := [flow.id for flow in flows if flow.id in bookings and bookings[flow.id].flow != flow]:
            raise Refusal(
                409, *(f"flow {quote(name)}: exists with other content; change it with PUT" for name in taken)
            )

    def set_flow(flow: Flow) -> Response:
        old = service.ready().books.bookings.get(flow.id)
        if old and old.flow == flow:
            return as_json(200, views.flow_state(old))
        require_space(int(not old))
        service.submit(m.FlowSet(flow))
        booking = service.controller.books.bookings[flow.id]
        return as_json(202 if booking.reason else 200 if old else 201, views.flow_state(booking))

    added = {201: "Admitted.", 202: "Stored, but it waits for room.", 200: "It was already there."}

    @app.post("/v1/flows", status_code=201, responses=answers(shapes.FlowState, added | {409: "The id is taken."}))
    async def add_flow(flow: Flow) -> Response:
        """Route a flow without moving any other."""
        require_no_others((flow,))
        return set_flow(flow)

    batched = {200: "All are stored.", 409: "An id is taken."}

    @app.post("/v1/flows/batch", responses=answers(shapes.Added, batched))
    async def add_flows(batch: shapes.Batch) -> Response:
        """Add many flows, highest priority first. If one is invalid, none is added."""
        if len(batch.flows) > shapes.MOST_IN_A_BATCH:
            raise Refusal(422, f"flows: a batch holds up to {shapes.MOST_IN_A_BATCH:,}; send several")
        require_no_others(batch.flows)
        if new := tuple(flow for flow in batch.flows if flow.id not in service.controller.books.bookings):
            require_space(len(new))
            service.submit(m.FlowsAdded(new))
        books = service.controller.books
        names = dict.fromkeys(flow.id for flow in batch.flows)
        waiting = {name: books.bookings[name].reason for name in names if name in books.waiting}
        return as_json(200, {"admitted": len(names) - len(waiting), "waiting": waiting})

    @app.get("/v1/flows", responses=answers(shapes.FlowPage, {200: "A page of flows."}))
    async def list_flows(
        limit: Limit = 100,
        after: Annotated[str, Query(description="Only ids after this one.")] = "",
        status: Annotated[
            Literal["admitted", "waiting", "underbooked"] | None, Query(description="Only such flows.")
        ] = None,
    ) -> Response:
        """List flows in the order of their ids."""
        books = service.controller.books
        admitted = books.bookings.keys() - books.waiting.keys() if status == "admitted" else ()
        chosen = {
            None: books.bookings,
            "admitted": admitted,
            "waiting": books.waiting,
            "underbooked": books.underbooked,
        }[status]
        names = nsmallest(limit + 1, (name for name in chosen if name > after))
        flows = [views.flow_as_installed(service, books.bookings[name]) for name in names[:limit]]
        return as_json(200, {"flows": flows, "total": len(chosen), "next": names[-2] if len(names) > limit else None})

    @app.get(_FLOW, responses=answers(shapes.FlowState, {200: "The flow.", 404: "There is no such flow."}))
    async def get_flow(id: str) -> Response:
        """Read one flow and its route. Percent-encode the id."""
        if (booking := service.controller.books.bookings.get(id)) is None:
            raise Refusal(404, f"flow {quote(id)}: does not exist")
        return as_json(200, views.flow_as_installed(service, booking))

    changed = {200: "Changed.", 201: "Added.", 202: "Stored, but it waits for room, or runs on at its old rate."}

    @app.put(_FLOW, responses=answers(shapes.FlowState, changed))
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
