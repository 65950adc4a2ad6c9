"""The plan in force, the servers and the history."""

from typing import Annotated

from fastapi import FastAPI, Query, Response

from ...files.documents import to_data
from ...files.json_text import format_json
from ...model.plan import Plan
from ...model.problem import Problem
from .. import shapes, views
from ..runtime import Service
from .common import Limit, answers, iso_time


def add_routes(app: FastAPI, service: Service) -> None:
    plan = views.Rendering(service, lambda books, _: format_json(to_data(books.plan(service.policy))))
    problem = views.Rendering(service, lambda books, _: format_json(to_data(books.problem())))

    async def document(rendering: views.Rendering) -> Response:
        revision, text = await rendering.current()
        return Response(text, headers={"ETag": f'"{revision}"'}, media_type="application/json")

    @app.get("/v1/plan", responses=answers(Plan, {200: "A plan file."}))
    async def get_plan() -> Response:
        """The checked plan in force. It is valid for the problem that has the same ETag."""
        return await document(plan)

    @app.get("/v1/problem", responses=answers(Problem, {200: "A problem file."}))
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
            shapes.Entry(id=number, time=iso_time(at), cause=cause, outcome=outcome)
            for number, at, cause, outcome in rows[:limit]
        ]
        return shapes.HistoryPage(history=entries, next=entries[-1].id if len(rows) > limit else None)
