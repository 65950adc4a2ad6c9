"""What a request must pass before any route sees it: host, origin, token, content type and size."""

import asyncio
import hmac
import ipaddress
import json
from base64 import b64decode
from collections.abc import Mapping
from urllib.parse import urlsplit

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

BODY_BYTES, LARGE_BODY_BYTES = 16 * 1024, 8 * 1024 * 1024
TAKE_LARGE_BODIES = ("/v1/measurements", "/v1/flows/batch", "/v1/network", "/v1/network/preview")
BODY_S = 30
_ALWAYS = [(b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY"), (b"cache-control", b"no-store")]


class Refusal(Exception):
    """An answer of the form {"errors": [...]}."""

    def __init__(self, status: int, *errors: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(*errors)
        self.status, self.headers = status, headers

    def response(self) -> Response:
        return Response(json.dumps({"errors": self.args[:100]}), self.status, self.headers, "application/json")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self.app, self.token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)

        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_ALWAYS]
            await send(message)

        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]}
        try:
            self._check_sender(scope["method"], headers)
            limit = LARGE_BODY_BYTES if scope["path"] in TAKE_LARGE_BODIES else BODY_BYTES
            unread = [await _read_body(headers, receive, limit)]
        except Refusal as refusal:
            return await refusal.response()(scope, receive, send_marked)

        async def receive_again() -> Message:
            return {"type": "http.request", "body": unread.pop()} if unread else await receive()

        await self.app(scope, receive_again, send_marked)

    def _check_sender(self, method: str, headers: Mapping[str, str]) -> None:
        host = headers.get("host", "").lower()
        # A page whose name was pointed at this machine still sends that name. It cannot know a token.
        if self.token is None and not is_loopback(_host_name(host)):
            raise Refusal(403, "Host: without a token, only localhost and loopback addresses are answered")
        origin = headers.get("origin")
        followed_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
        if (origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")) or (
            headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not followed_link
        ):
            raise Refusal(403, "Origin: pages from other origins may not use this service")
        if self.token and not hmac.compare_digest(_offered(headers.get("authorization", "")), self.token.encode()):
            raise Refusal(
                401,
                "Authorization: send 'Bearer TOKEN'; in a browser, give the token as the password",
                headers={"WWW-Authenticate": 'Basic realm="greensfc", Bearer realm="greensfc"'},
            )


def _host_name(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _offered(authorization: str) -> bytes:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "basic":
        try:
            return b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    return value.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


async def _read_body(headers: Mapping[str, str], receive: Receive, limit: int) -> bytes:
    if int(headers.get("content-length", 0)) > limit:
        raise _too_large(limit)
    body, more = bytearray(), True
    try:
        async with asyncio.timeout(BODY_S):
            while more:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise Refusal(400, "body: it was cut off")
                body += message.get("body", b"")
                more = message.get("more_body", False)
                if len(body) > limit:
                    raise _too_large(limit)
    except TimeoutError:
        raise Refusal(408, f"body: it did not arrive within {BODY_S} s", headers={"Connection": "close"}) from None
    if body and headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise Refusal(415, "Content-Type: must be application/json")
    if body and headers.get("content-encoding", "identity").lower() != "identity":
        raise Refusal(415, "Content-Encoding: compressed bodies are not read; send plain JSON")
    return bytes(body)


def _too_large(limit: int) -> Refusal:
    return Refusal(413, f"body: is larger than this route's limit of {limit:,} bytes")
