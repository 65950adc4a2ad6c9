"""Runs the controller's tasks, one at a time, in a child process that yields the CPU to admissions."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ..control.replan import Proposal, Task
from ..solvers.auto.warm_up import load_kernels
from ..worker import ATTEMPTS, Died, Raised, Worker

# On top of the task's own time limits, before the child counts as hung.
GRACE_S = 600
NICENESS = 15
Result = TypeVar("Result")


class OptimiserError(Exception):
    pass


class Optimiser:
    def __init__(self) -> None:
        #: Tasks that run or wait.
        self.tasks = 0
        #: What the last one cost this process, in packing and unpacking.
        self.own_cpu_s = 0.0
        self._thread, self._closed = ThreadPoolExecutor(1, "greensfc-optimiser"), False

    def start(self) -> None:
        self.worker = Worker(NICENESS)
        self._thread.submit(self.worker.call, load_kernels, seconds=GRACE_S)

    async def run(self, task: Task) -> Proposal:
        return await self.call(task.run, len(task.attempts) * (task.time_limit_s or 0))

    async def call(self, work: Callable[[], Result], limit_s: float = 0) -> Result:
        self.tasks += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(self._ask, work, limit_s))
        finally:
            self.tasks -= 1

    def _ask(self, work: Callable[[], Result], limit_s: float) -> Result:
        began = time.thread_time()
        for _ in range(ATTEMPTS):
            try:
                if self.worker.process.poll() is not None and not self._closed:
                    self.worker.close()
                    self.worker = Worker(NICENESS)
                if self._closed:
                    break
                return self.worker.call(work, seconds=GRACE_S + limit_s)
            except Raised as error:
                raise OptimiserError(str(error)) from error
            except Died:
                continue
            except (OSError, RuntimeError) as error:
                raise OptimiserError(f"the optimiser's process cannot be started: {error}") from error
            finally:
                self.own_cpu_s = time.thread_time() - began
        raise OptimiserError("the optimiser's process crashed or hung, and will be replaced")

    def close(self) -> None:
        self._closed = True
        self.worker.close()
        self._thread.shutdown()
        self.worker.close()  # Its replacement may have been starting.
