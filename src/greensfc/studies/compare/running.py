"""Carry out a study, or what is left of it."""

import os
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack
from pathlib import Path

from ...model.errors import InputError, require
from ...model.plan import Plan
from ...model.tariffs import Tariffs
from ...solvers.plugins import Plugin
from ...version import __version__
from . import backends
from .algorithms import Choice, choose
from .folder import Folder
from .measure import Answer, Task
from .study import Result, Run, Study

Listener = Callable[[Result, int, int], None]


def run_study(
    study: Study,
    folder: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    functions: Mapping[str, Plugin] | None = None,
    on_result: Listener | None = None,
    on_note: Callable[[str], None] = lambda line: None,
) -> list[Result]:
    """Make every run that `folder` lacks, write results.csv there, and return a result per run, in their order.

    `functions` are plug-ins by the name that the runs use. `on_result` hears each new result, how many runs have
    ended, and how many there are.
    """
    _check(study, jobs, scheduler)
    wanted = dict.fromkeys((run.algorithm, run.horizon) for run in study.runs)
    choices = {(name, horizon): choose(name, horizon, (functions or {}).get(name)) for name, horizon in wanted}
    work = _Work(study, Folder(Path(folder), study), [choices[run.algorithm, run.horizon] for run in study.runs])
    with ExitStack() as stack:
        backend = None
        if work.ready and scheduler is not None:  # Before anything is written, since it may fail.
            backend = stack.enter_context(backends.cluster(scheduler, on_note))
        work.prepare()
        if work.results:
            on_note(f"Resuming: {len(work.results):,} of {len(study.runs):,} runs are already done")
            if work.folder.begun_by != __version__:
                on_note(f"greensfc {work.folder.begun_by} began this comparison; its runs are kept as it made them")
        try:
            if work.ready:
                work.finish(backend or stack.enter_context(backends.local(jobs, on_note)), on_result)
        finally:
            results = [work.results[index] for index in sorted(work.results)]
            work.folder.write_results(results)
    return results


def _check(study: Study, jobs: int | None, scheduler: str | None) -> None:
    unknown = {run.instance or run.problem for run in study.runs} - set(study.problems)
    require(
        (bool(study.runs), "there is nothing to run; give at least one problem, algorithm and seed"),
        (not unknown, f"runs: they name problems that the study lacks: {', '.join(sorted(unknown))}"),
        (jobs is None or jobs >= 1, f"jobs: {jobs} is below 1"),
        (jobs is None or scheduler is None, "jobs: a cluster's workers set that themselves; drop it or the scheduler"),
        (scheduler is None or bool(scheduler.strip()), "scheduler: is empty; give one such as tcp://127.0.0.1:8786"),
    )
    for name, problem in study.problems.items():
        try:
            Tariffs(problem).require(study.minimize)
        except InputError as error:
            raise InputError(*(f"{name}: {fault}" for fault in error.faults)) from None


class _Work:
    """What is done, and the next run of each chain that is not."""

    def __init__(self, study: Study, folder: Folder, choices: list[Choice]) -> None:
        self.study = study
        self.folder = folder
        self.choices = choices
        self.results: dict[int, Result] = {}
        self.ready: deque[tuple[list[int], Task]] = deque()
        for chain in study.chains():
            done, plan = 0, None
            # Runs after a missing one are made again, since each is measured against the one before.
            while done < len(chain) and (answer := folder.finished(chain[done], choices[chain[done]].source)):
                self.results[chain[done]] = answer.result
                plan = answer.plan
                done += 1
            if rest := chain[done:]:
                self.ready.append((rest, self._task(rest[0], plan, follows=done > 0)))

    def prepare(self) -> None:
        self.folder.prepare()
        for chain, _ in self.ready:
            for index in chain:
                self.folder.forget(index)

    def finish(self, backend: backends.Backend, on_result: Listener | None) -> None:
        running: dict[Future[Answer], tuple[list[int], float]] = {}
        while self.ready or running:
            while self.ready:
                chain, task = self.ready[0]
                threads = min(_threads(task.run, task.choice), backend.cores)
                if threads + sum(used for _, used in running.values()) > backend.cores:
                    break
                self.ready.popleft()
                running[backend.submit(task)] = chain, threads
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (index, *rest), _ = running.pop(future)
                answer = _answer_of(future)
                self.folder.record(index, self.choices[index].source, answer)
                self.results[index] = answer.result
                if rest:
                    self.ready.appendleft((rest, self._task(rest[0], answer.plan, follows=True)))
                if on_result:
                    on_result(answer.result, len(self.results), len(self.study.runs))

    def _task(self, index: int, previous: Plan | None, follows: bool) -> Task:
        run = self.study.runs[index]
        alone = {"runs": (run,), "problems": {run.instance or run.problem: self.study.problem_of(run)}}
        return Task(self.study.model_copy(update=alone), self.choices[index], previous, follows)


def _threads(run: Run, choice: Choice) -> int:
    return 2 if choice.name == "auto" and run.iterations is None else 1


def _answer_of(future: Future[Answer]) -> Answer:
    try:
        return future.result()
    except CancelledError:
        raise InputError(
            "scheduler: it went away, or cancelled the runs. Finished runs are kept; once it is back, the same command "
            "resumes"
        ) from None
    except Exception as error:  # An algorithm's own faults come back as answers, so this is the machine's.
        raise InputError(
            f"the runs cannot go on: {type(error).__name__}: {error}; check the machine, or the cluster and that its "
            "scheduler and its workers all have this greensfc. Finished runs are kept, and the same command resumes"
        ) from error
