"""Runs replans, one at a time, in a child process that yields the CPU to admissions."""

import asyncio
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress

from ..control.replan import Proposal, Task

# On top of the task's own time limits, before the child counts as hung.
GRACE_S = 600


class OptimiserError(Exception):
    pass


class Optimiser:
    def __init__(self) -> None:
        self.child: Process | None = None
        #: Tasks that run or wait.
        self.tasks = 0
        self._turn = asyncio.Lock()

    async def start(self) -> Process:
        if self.child is None or self.child.returncode is not None:
            # In a group of its own, so that Ctrl-C reaches only the server.
            self.child = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", f"{__package__}.child", stdin=PIPE, stdout=PIPE, process_group=0
            )
        return self.child

    async def run(self, task: Task) -> Proposal:
        self.tasks += 1
        try:
            async with self._turn:
                try:
                    result = await self._ask(task)
                except (OSError, EOFError):
                    # It may have died of something other than this task.
                    result = await self._ask(task)
        except (OSError, EOFError) as error:
            raise OptimiserError("the optimiser's process crashed or hung, and is replaced") from error
        finally:
            self.tasks -= 1
        if isinstance(result, str):
            raise OptimiserError(result)
        return result

    async def _ask(self, task: Task) -> Proposal | str:
        try:
            child = await self.start()
            assert child.stdin and child.stdout
            async with asyncio.timeout(GRACE_S + len(task.attempts) * (task.time_limit_s or 0)):
                child.stdin.write(await asyncio.to_thread(framed, task))
                await child.stdin.drain()
                answer = await child.stdout.readexactly(int.from_bytes(await child.stdout.readexactly(8)))
        except BaseException:
            # Otherwise a late answer would pass for that of the next task.
            await self.close()
            raise
        result: Proposal | str = await asyncio.to_thread(pickle.loads, answer)
        return result

    async def close(self) -> None:
        child, self.child = self.child, None
        if child:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()


def framed(message: object) -> bytes:
    content = pickle.dumps(message)
    return len(content).to_bytes(8) + content
