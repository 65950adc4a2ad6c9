"""The optimiser's process: tasks on standard input, and a proposal or an error for each on standard output."""

import os
import pickle
import queue
import sys
import threading


def _listen(tasks: queue.SimpleQueue[bytes]) -> None:
    """The pipe closes when the server dies, even by SIGKILL."""
    while size := int.from_bytes(sys.stdin.buffer.read(8)):
        if len(task := sys.stdin.buffer.read(size)) == size:
            tasks.put(task)
    os._exit(0)


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(15)  # Before any thread starts, since each inherits its priority.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not get into the answers.
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(tasks,), daemon=True).start()

    from ..solvers.auto.warm_up import load_kernels
    from .optimiser import framed

    load_kernels()
    while True:
        task = pickle.loads(tasks.get())
        try:
            result = task.run()
        except Exception as error:
            result = f"{type(error).__name__}: {error}"
        try:
            answers.write(framed(result))
            answers.flush()
        except BrokenPipeError:
            os._exit(0)


if __name__ == "__main__":
    main()
