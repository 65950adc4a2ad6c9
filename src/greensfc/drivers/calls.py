"""What the HTTP drivers share: blocking calls off the event loop, and errors that are safe to store."""

import asyncio
import os
import socket
import ssl
import threading
from collections.abc import Callable
from concurrent.futures import Future
from http import HTTPStatus
from typing import TypeVar

from ..model.errors import InputError

T = TypeVar("T")


class CallError(Exception):
    """Its text never holds a secret, nor anything that the other side wrote, which might repeat one."""

    def __init__(self, message: str, passing: bool = False) -> None:
        super().__init__(message)
        #: Whether the same request may succeed a moment later.
        self.passing = passing


async def in_thread(call: Callable[[], T], timeout_s: float) -> T:
    """Each call has its own thread: in a pool, a few silent hosts would hold up all others, and the exit too."""
    future: Future[T] = Future()

    def work() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(call())
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        return await asyncio.wait_for(asyncio.wrap_future(future), timeout_s)
    except TimeoutError:
        raise CallError("no answer in time", passing=True) from None


def status_error(status: int) -> CallError:
    phrase = next((f" {known.phrase}" for known in HTTPStatus if known == status), "")
    hint = "; check the credentials" if status in (401, 403) else "; check the url" if status in (404, 405) else ""
    if 300 <= status < 400:
        hint = "; the redirect was not followed, so put the final address in the inventory"
    return CallError(f"answered {status}{phrase}{hint}", passing=status in (408, 409, 429) or status >= 500)


def connection_error(error: BaseException) -> CallError:
    """Libraries wrap the cause in errors of their own."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return CallError("its certificate is not trusted for this address; check the url and ca_file")
        if isinstance(cause, TimeoutError):
            return CallError("no answer in time", passing=True)
        if isinstance(cause, socket.gaierror):
            return CallError("its host name is not known", passing=True)
        if isinstance(cause, ssl.SSLError):
            return CallError("TLS failed; check that it speaks https", passing=True)
        if isinstance(cause, OSError) and cause.errno:
            return CallError(os.strerror(cause.errno).lower(), passing=True)
        cause = cause.__cause__ or cause.__context__
    return CallError("no valid answer", passing=True)


def trust(ca_file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except (OSError, ValueError):
        raise InputError(f"{ca_file}: cannot be read as certificates; name a PEM file as ca_file") from None
