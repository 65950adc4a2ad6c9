"""From a problem and a file to a listening server."""

import gc
import socket
import sys
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import uvicorn

from ..control.drivers import Drivers
from ..control.state import Options
from ..drivers.certificates import server_context
from ..model.errors import InputError
from ..model.problem import Problem
from ..solvers.auto.warm_up import load_kernels
from .app import create_app
from .guard import is_loopback
from .logs import logging_to_stderr
from .runtime import Service
from .store import HISTORY_KEPT, Store

TOKEN_VARIABLE, SHORTEST_TOKEN = "GREENSFC_TOKEN", 16


def run_server(
    problem: Problem,
    database: Path,
    drivers: Drivers,
    *,
    policy: str,
    options: Options,
    host: str = "127.0.0.1",
    port: int = 8080,
    token: str | None = None,
    history_kept: int = HISTORY_KEPT,
    accept_changes: bool = False,
    tls: tuple[Path, Path] | None = None,
    on_listening: Callable[[str, Service], None] = lambda url, service: None,
) -> None:
    """Serve until SIGINT or SIGTERM. `tls` is a certificate and its key."""
    if token is not None and (len(token) < SHORTEST_TOKEN or not all("!" <= letter <= "~" for letter in token)):
        raise InputError(
            f"token: must be at least {SHORTEST_TOKEN} ASCII characters without spaces; "
            "`openssl rand -hex 32` makes one"
        )
    if token is None and not is_loopback(host):
        raise InputError(f"--host: {host!r} is not loopback, so it needs a token; set --token-file or {TOKEN_VARIABLE}")
    if tls:
        server_context(*tls, "--tls")  # uvicorn would give a traceback.
    certificate, key = tls or (None, None)
    with (
        _bound(host, port) as listener,
        closing(Store(database, history_kept)) as store,
        logging_to_stderr() as begin_logging,
    ):
        load_kernels()
        service = Service(problem, store, drivers, policy, options, accept_changes)
        config = uvicorn.Config(
            create_app(service, token),
            loop="asyncio",  # Whatever else is installed: the drivers and the listeners are made for these two.
            http="h11",
            ws="none",
            log_config=None,
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            timeout_graceful_shutdown=5,
            ssl_certfile=certificate,
            ssl_keyfile=key,
        )
        gc.freeze()  # Keeps the libraries' objects out of later collections, which would stall admissions.
        if options.survive:
            _keep_pauses_short()
        try:
            listener.listen(config.backlog)
        except OSError as error:
            raise _cannot_listen(host, port, error) from None
        address = f"[{host}]" if ":" in host else host
        on_listening(f"{'https' if tls else 'http'}://{address}:{listener.getsockname()[1]}", service)
        begin_logging()
        server = uvicorn.Server(config)
        service.on_crash = partial(setattr, server, "should_exit", True)  # A restart mends what going on cannot.
        server.run([listener])
        if service.crash:
            raise SystemExit(1)


def _keep_pauses_short() -> None:
    """Each set of repairs arrives on a thread as a mass of objects, which must not keep the loop from a failure."""
    sys.setswitchinterval(0.0005)
    gc.set_threshold(10_000, 2, 500)


def _bound(host: str, port: int) -> socket.socket:
    address = "127.0.0.1" if host.lower() == "localhost" else host
    # asyncio turns off Nagle's delay only for sockets that name their protocol.
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((address, port))
    except (OSError, TypeError) as error:
        listener.close()
        raise _cannot_listen(host, port, error) from None
    return listener


def _cannot_listen(host: str, port: int, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(f"cannot listen on {host} port {port}: {cause}; choose another --host or --port")
