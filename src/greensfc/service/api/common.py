"""What the routes share: the form of answers, and the keys that make a request safe to repeat."""

import hashlib
import json
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import Header, Query, Response
from pydantic import BaseModel

from ...control import messages as m
from .. import shapes
from ..guard import Refusal
from ..runtime import Service
from ..store import Key

Limit = Annotated[int, Query(ge=1, le=1000, description="The most entries on a page.")]
KeyHeader = Annotated[
    str | None, Header(min_length=1, max_length=255, description="A repeat with this key gets the first answer.")
]


def as_json(status: int, body: dict[str, Any]) -> Response:
    return Response(json.dumps(body), status, media_type="application/json")


def answers(model: type[BaseModel] | None, meanings: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    return {
        status: {"description": text, "model": model if status < 400 else shapes.Errors}
        for status, text in meanings.items()
    }


def decisions_in(actions: list[m.Action]) -> dict[str, Any]:
    return {"decisions": [vars(action) for action in actions if isinstance(action, m.Decided)]}


def key_of(route: str, name: str | None, body: BaseModel) -> Key | None:
    if name is None:
        return None
    request = json.dumps([route, body.model_dump(exclude_defaults=True)], sort_keys=True, default=str)
    return Key(f"key {name}", hashlib.sha256(request.encode()).hexdigest())


def earlier_answer(service: Service, key: Key | None) -> Response | None:
    if key is None or (receipt := service.store.receipt(key.name)) is None:
        return None
    if receipt[0] != key.request:
        raise Refusal(409, "Idempotency-Key: was used for another request; give each request its own")
    return as_json(*receipt[1])


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()
