"""Child processes that make the runs, so that no algorithm can take the study, or a Dask worker, down with it.

They are not multiprocessing's: those run the caller's script again, and a Dask worker may not have any.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from typing import IO, cast

from .measure import Answer, Task, perform

# A process may have been killed from outside, so only a second death counts against the run.
ATTEMPTS = 2
# A run that ignores its time limit is ended this long after it. That leaves time to start up and to compile.
OVERRUN_S = 300.0

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Closed(Exception):
    """The study ended before the run did."""


class Processes:
    """Makes runs for any number of threads, each in a process that is then kept for the next."""

    def __init__(self) -> None:
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._lock, self._closed = threading.Lock(), False

    def perform(self, task: Task) -> Answer:
        for _ in range(ATTEMPTS):
            child, overran = self._take(), threading.Event()
            try:
                answer = _ask(child, task, overran)
            except (OSError, EOFError, pickle.UnpicklingError):
                answer = None
            with self._lock:
                self._busy.remove(child)
                if answer and not self._closed and not overran.is_set():
                    self._idle.append(child)
                    return answer
            status = _end(child)
            if self._closed:
                raise Closed
            if overran.is_set():
                return task.failure(f"it was still running {OVERRUN_S:g} s after its time limit, and was ended")
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return task.failure(f"its process {how}, on each of {ATTEMPTS} attempts")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in (*self._busy, *self._idle):
                child.kill()
            while self._idle:
                _end(self._idle.pop())

    def _take(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise Closed
            child = self._idle.pop() if self._idle else _start()
            self._busy.add(child)
            return child


def _start() -> subprocess.Popen[bytes]:
    # In a session of its own, Ctrl-C cannot cut a solve short and pass it off as a result.
    command = [sys.executable, "-c", _START, *map(str, sys.path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)


def _ask(child: subprocess.Popen[bytes], task: Task, overran: threading.Event) -> Answer:
    assert child.stdin and child.stdout

    def give_up() -> None:
        overran.set()
        child.kill()

    timer = threading.Timer(min((task.run.time_limit or 0) + OVERRUN_S, threading.TIMEOUT_MAX), give_up)
    if task.run.time_limit:
        timer.start()
    try:
        pickle.dump(task, child.stdin)
        child.stdin.flush()
        return cast(Answer, pickle.load(child.stdout))
    finally:
        timer.cancel()
        if task.run.time_limit:
            timer.join()


def _end(child: subprocess.Popen[bytes]) -> int:
    child.kill()
    for pipe in filter(None, (child.stdin, child.stdout)):
        with suppress(OSError):
            pipe.close()
    return child.wait()


def serve() -> None:
    """The child's life: answer tasks until the parent goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a plug-in reads or prints must not mix with the messages.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, tasks), daemon=True).start()
    while True:
        task = tasks.get()
        try:
            answer = perform(task)
        except BaseException as error:  # Also a plug-in's sys.exit.
            answer = task.failure(_describe(error))
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()


def _listen(requests: IO[bytes], tasks: "queue.SimpleQueue[Task]") -> None:
    try:
        while True:
            tasks.put(pickle.load(requests))
    finally:
        os._exit(0)  # The parent has gone, and a solve in progress is of no use to anyone.


def _describe(error: BaseException) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    text = " ".join(str(error).split())[:1000]
    return f"{type(error).__name__}: {text} ({os.path.basename(place.filename)}:{place.lineno})"
