"""Replans on request: their previews, their acceptance, and what became of them."""

import secrets
import time

from fastapi import FastAPI, Response

from ...control import messages as m
from ...model.faults import quote
from .. import shapes, views
from ..guard import Refusal
from ..moves import moves_between
from ..runtime import PROPOSAL, Service
from ..store import REPLANS_KEPT, Answer, Key, Replan
from .common import KeyHeader, Limit, answers, as_json, decisions_in, earlier_answer, iso_time, key_of

MOST_REPLANS_AT_ONCE = 4
_STATUS_CODES = {"applied": 200, "booting": 202, "dropped": 409}


def _shown(replan: Replan) -> shapes.Replan:
    return shapes.Replan.model_validate(replan._asdict() | {"time": iso_time(replan.time)})


def add_routes(app: FastAPI, service: Service) -> None:
    def find(name: str) -> Replan:
        for replan in service.store.replans(name):
            return replan
        raise Refusal(404, f"replan {quote(name)}: does not exist; the last {REPLANS_KEPT:,} are kept")

    previewed = {201: "The preview.", 409: "The network was changed meanwhile.", 429: "Too many replans are under way."}

    @app.post("/v1/replans", status_code=201, responses=answers(shapes.Preview, previewed))
    async def preview_replan(body: shapes.ReplanRequest | None = None, idempotency_key: KeyHeader = None) -> Response:
        """Optimise, and answer with what would change. Nothing does until the replan is applied."""
        body = body or shapes.ReplanRequest()
        if earlier := earlier_answer(service, key := key_of("replans", idempotency_key, body)):
            return earlier
        if service.optimiser.tasks >= MOST_REPLANS_AT_ONCE:
            raise Refusal(429, "too many replans are under way; try again later", headers={"Retry-After": "10"})
        task = service.ready().replanner.request(time.time(), body.alpha, body.max_moves)
        network = service.problem
        proposal = await service.optimiser.run(task)
        if earlier := earlier_answer(service, key):
            return earlier
        if service.problem is not network:
            raise Refusal(409, "the network was changed during the search; ask again")
        controller = service.ready()
        books = controller.replanner.preview(proposal)
        before = views.totals(controller.books)
        preview = shapes.Preview(id=secrets.token_hex(8), before=before, after=None, moved=[], boots=[], reason=None)
        if isinstance(books, str):
            preview.reason = books
        else:
            preview.after = views.totals(books)
            moves = moves_between(controller.books.bookings.values(), books)
            preview.moved, preview.other_instance, preview.warning = moves.moved, moves.other_instance, moves.warning
            preview.boots = controller.replanner.not_up(books)
        answer = Answer(201, preview.model_dump())
        with service.journal.writing():
            service.store.add_replan(preview.id, PROPOSAL.dump_json(proposal).decode())
            if key:
                service.store.add_receipt(key, answer)
        return as_json(*answer)

    applied = answers(
        shapes.Applied,
        {
            200: "In force.",
            202: "It is applied once its servers are up.",
            404: "There is no such replan.",
            410: "It has expired.",
        },
    )
    applied[409] = {"description": "Events have overtaken it, and it was dropped.", "model": shapes.Applied}

    @app.post("/v1/replans/{id}/apply", responses=applied)
    async def apply_replan(id: str) -> Response:
        """Reconcile a previewed replan with all that has happened since, and put it in force."""
        if earlier := earlier_answer(service, key := Key(f"apply {id}", "")):
            return earlier
        if (replan := find(id)).status != "previewed":
            raise Refusal(410, f"replan {quote(id)}: is {replan.status}: {replan.reason}; ask for a new preview")

        def answer(actions: list[m.Action]) -> Answer:
            status = [each.status for each in actions if isinstance(each, m.ReplanStatus) and each.name == id][-1]
            return Answer(_STATUS_CODES[status], {"status": status} | decisions_in(actions))

        return as_json(*service.apply(id, key, answer))

    @app.get("/v1/replans", response_description="The latest replans.")
    async def list_replans(limit: Limit = 100) -> shapes.Replans:
        """What has become of the replans that were asked for."""
        return shapes.Replans(replans=[_shown(each) for each in service.store.replans()[:limit]])

    @app.get(
        "/v1/replans/{id}", responses=answers(shapes.Replan, {200: "Its status.", 404: "There is no such replan."})
    )
    async def get_replan(id: str) -> shapes.Replan:
        """What has become of one replan, and why."""
        return _shown(find(id))
