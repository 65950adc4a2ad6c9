"""Where runs are made: on this machine's cores, or on a Dask cluster."""

import logging
import math
import os
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ...model.errors import InputError
from ...routing.compiled import watching
from ...solvers.auto.warm_up import load_kernels
from .measure import Answer, Task
from .processes import Processes

CONNECT_S = 10

# On a Dask worker, by study. Processes are not shared, since a plug-in may have been edited in between.
_worker_processes: dict[str, Processes] = {}


@dataclass(frozen=True)
class Backend:
    submit: Callable[[Task], Future[Answer]]
    cores: float  # How many threads the runs in progress may use together.


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local(jobs: int | None, on_note: Callable[[str], None]) -> Iterator[Backend]:
    notes = ["Compiling the solver, once for this installation (about a minute)"]
    # Otherwise every process would compile the same kernels.
    with watching(lambda: None, lambda: None, lambda: on_note(notes.pop()) if notes else None):
        load_kernels()
    cores, processes = jobs or usable_cores(), Processes()
    with ThreadPoolExecutor(cores) as threads:
        try:
            yield Backend(lambda task: threads.submit(processes.perform, task), cores)
        finally:
            processes.close()


@contextmanager
def cluster(address: str, on_note: Callable[[str], None]) -> Iterator[Backend]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler: a cluster needs Dask; run pip install 'greensfc[dask]'") from None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except Exception as error:  # Dask raises many kinds for an address that it cannot use.
        raise InputError(
            f"scheduler: cannot connect to {address!r}: {error}; "
            "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
        ) from None
    study = uuid.uuid4().hex
    with _without_tracebacks(), client:
        if not client.nthreads():  # type: ignore[no-untyped-call]
            on_note(f"The cluster has no workers yet; waiting for `dask worker {address}`")
        executor = client.get_executor(pure=False)  # type: ignore[no-untyped-call]
        try:
            yield Backend(lambda task: executor.submit(_perform_on_worker, study, task), math.inf)
        finally:
            with suppress(Exception):  # The cluster may be gone.
                executor.shutdown(wait=False)
                if client.status == "running":
                    client.run(_close_on_worker, study, on_error="ignore")


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask logs several when its scheduler goes away, which the study reports in one line."""

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(plain)
    try:
        yield
    finally:
        logger.removeFilter(plain)


def _perform_on_worker(study: str, task: Task) -> Answer:
    return _worker_processes.setdefault(study, Processes()).perform(task)


def _close_on_worker(study: str) -> None:
    _worker_processes.setdefault(study, Processes()).close()
