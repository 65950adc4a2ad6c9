"""News from the operator's monitoring: rates, failures and returns."""

from datetime import UTC
from itertools import islice

from fastapi import FastAPI, Response

from ...control import messages as m
from ...model.failures import Failure, failure_of
from ...model.faults import quote
from ...model.problem import Problem
from .. import shapes
from ..guard import Refusal
from ..runtime import Service
from ..store import Answer
from .common import KeyHeader, answers, as_json, decisions_in, earlier_answer, key_of

IDS_SHOWN = 10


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


def add_routes(app: FastAPI, service: Service) -> None:
    @app.post("/v1/measurements", responses=answers(shapes.Measured, {200: "Stored."}))
    async def post_measurements(body: shapes.Measurements, idempotency_key: KeyHeader = None) -> Response:
        """Report the rates that flows send. The policy may start a replan."""
        if earlier := earlier_answer(service, key := key_of("measurements", idempotency_key, body)):
            return earlier
        controller, named = service.ready(), body.rates | body.replies
        unknown = [name for name in named if name not in controller.books.bookings]

        def counted(_: object) -> Answer:
            ignored = controller.monitoring.ignored
            counts = {"accepted": len(named) - len(unknown) - len(ignored), "unknown": len(unknown)}
            doubts = (
                {"ignored": len(ignored), "ignored_ids": dict(islice(ignored.items(), IDS_SHOWN))} if ignored else {}
            )
            return Answer(200, counts | {"unknown_ids": [name[:200] for name in unknown[:IDS_SHOWN]]} | doubts)

        time = body.time.replace(tzinfo=body.time.tzinfo or UTC).timestamp() if body.time else None
        answer = service.submit(m.Measured(body.rates, body.replies, time), key, counted)
        assert answer
        return as_json(*answer)

    @app.post("/v1/failures", responses=answers(shapes.Decisions, {200: "Stored, and the flows on it rerouted."}))
    async def post_failure(body: shapes.Failure, idempotency_key: KeyHeader = None) -> Response:
        """Report that a server, link, node or risk has failed, or has returned."""
        if earlier := earlier_answer(service, key := key_of("failures", idempotency_key, body)):
            return earlier
        event = _change_of(body, service.problem)
        answer = service.submit(event, key, lambda actions: Answer(200, decisions_in(actions)))
        assert answer
        return as_json(*answer)
