"""What the HTTP drivers share: blocking calls off the event loop, retries, and errors that are safe to store."""

import asyncio
import os
import socket
import ssl
import threading
import time
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from http.client import responses
from typing import TypeVar

T = TypeVar("T")
#: The longest `Retry-After` that is heeded.
LONGEST_WAIT_S = 3600


class CallError(Exception):
    """Its text never holds a secret, nor anything that the other side wrote, which might repeat one."""

    def __init__(self, message: str, transient: bool = False, answered: bool = False) -> None:
        super().__init__(message)
        #: Whether the same request may succeed a moment later.
        self.transient = transient
        #: Whether the other side has refused it, so that it is known to have had no effect.
        self.answered = answered


class Pace:
    """Keeps every request to one address behind its last `Retry-After`."""

    def __init__(self) -> None:
        self._not_before = 0.0

    @property
    def wait_s(self) -> float:
        return max(0.0, self._not_before - time.monotonic())

    def heed(self, headers: Mapping[str, str]) -> None:
        """It is given as seconds, or as a date, which goes by the sender's own clock if the answer tells that."""
        text = headers.get("Retry-After", "").strip()
        if text.isascii() and text.isdigit():
            wait_s = float(text)
        elif date := _date(text):
            wait_s = date - (_date(headers.get("Date", "")) or time.time())
        else:
            return
        self._not_before = max(self._not_before, time.monotonic() + min(wait_s, LONGEST_WAIT_S))

    async def turn(self, within_s: float) -> None:
        if self.wait_s > within_s:
            raise CallError("it has asked for a long pause, with Retry-After", transient=True)
        while wait_s := self.wait_s:
            await asyncio.sleep(wait_s)


def _date(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        return mktime_tz(parts) if (parts := parsedate_tz(text)) else None
    return None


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
        async with asyncio.timeout(timeout_s):  # Python 3.11's wait_for can swallow a cancellation.
            return await asyncio.wrap_future(future)
    except TimeoutError:
        raise CallError("no answer in time", transient=True) from None


async def repeat_until_done(
    step: Callable[[], Awaitable[bool]],
    pace: Pace,
    pause_s: Callable[[int], float],
    tries: int,
    within_s: float,
    too_late: str,
) -> None:
    """`tries` transient failures in a row end it. `pause_s` is told how many there have been."""
    deadline = time.monotonic() + within_s
    failures = 0
    while True:
        await pace.turn(max(0.0, deadline - time.monotonic()))
        try:
            if await step():
                return
            failures = 0
        except CallError as error:
            failures += 1
            if not error.transient or failures >= tries:
                raise
        if time.monotonic() > deadline:
            raise CallError(too_late)
        await asyncio.sleep(pause_s(failures))


def status_error(status: int) -> CallError:
    message = f"answered {status} {responses.get(status, '')}".rstrip()
    if status in (401, 403):
        message += "; check the credentials"
    elif status in (404, 405):
        message += "; check the url"
    elif 300 <= status < 400:
        message += "; the redirect was not followed, so put the final address in the inventory"
    return CallError(message, transient=status in (408, 409, 429) or status >= 500, answered=True)


def connection_error(error: BaseException) -> CallError:
    """Libraries wrap the cause in errors of their own."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return CallError(f"its certificate is not trusted: {_certificate_fault(cause)}")
        if isinstance(cause, TimeoutError):
            return CallError("no answer in time", transient=True)
        if isinstance(cause, socket.gaierror):
            return CallError("its host name is not known", transient=True)
        if isinstance(cause, ssl.SSLError):
            return CallError("TLS failed; check that it speaks https", transient=True)
        if isinstance(cause, OSError) and cause.errno:
            return CallError(os.strerror(cause.errno).lower(), transient=True)
        cause = cause.__cause__ or cause.__context__
    return CallError("no valid answer", transient=True)


def _certificate_fault(error: ssl.SSLCertVerificationError) -> str:
    """In OpenSSL's words, which hold nothing that the other side wrote."""
    fault = error.verify_message.rstrip(".")
    if "mismatch" in fault:
        return f"{fault}; use a name in the url that the certificate has"
    if "expired" in fault or "not yet valid" in fault:
        return f"{fault}; renew it, or set the clock"
    return f"{fault}; name its issuer, or a self-signed one itself, as ca_file"
