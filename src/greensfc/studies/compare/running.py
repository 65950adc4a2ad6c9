"""Carry out a study, or what is left of it."""

import os
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack
from pathlib import Path

from ...model.errors import InputError, require
from ...model.plan import Plan
from ...model.tariffs import Tariffs
from ...model.words import count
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

    The folder may hold other algorithms under the same settings. Their results are included, and none is run.
    `functions` are plug-ins by the name that the runs use. `on_result` hears each new result, how many runs have
    ended, and how many there are.
    """
    _check(study, jobs, scheduler)
    wanted = dict.fromkeys((run.algorithm, run.horizon) for run in study.runs)
    choices = {(name, horizon): choose(name, horizon, (functions or {}).get(name)) for name, horizon in wanted}
    opened = Folder(Path(folder), study)
    asked = set(study.runs)
    named = {index: choices[run.algorithm, run.horizon] for index, run in enumerate(opened.study.runs) if run in asked}
    work = _Work(opened, named)
    with ExitStack() as stack:
        backend = None
        if work.ready and scheduler is not None:  # Before anything is written, since it may fail.
            backend = stack.enter_context(backends.cluster(scheduler, on_note))
        work.prepare()
        for line in work.notes():
            on_note(line)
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

    def __init__(self, folder: Folder, choices: dict[int, Choice]) -> None:
        """`choices` has the runs that are asked for, by index. The plug-ins of the others may be gone."""
        self.study = folder.study
        self.folder = folder
        self.choices = choices
        others = {index: folder.recorded(index) for index in range(len(self.study.runs)) if index not in choices}
        self.results = {index: result for index, result in others.items() if result}
        self.left_out = [self.study.runs[index] for index in others if index not in self.results]
        self.total = len(self.study.runs) - len(self.left_out)
        self.ready: deque[tuple[list[int], Task]] = deque()
        for chain in self.study.chains():
            if chain[0] not in choices:
                continue
            done, plan = 0, None
            # Runs after a missing one are made again, since each is measured against the one before.
            while done < len(chain) and (answer := folder.finished(chain[done], choices[chain[done]].source)):
                self.results[chain[done]] = answer.result
                plan = answer.plan
                done += 1
            if rest := chain[done:]:
                self.ready.append((rest, self._task(rest[0], plan, follows=done > 0)))

    def notes(self) -> Iterator[str]:
        if self.results:
            doing = f"Adding {', '.join(self.folder.added)}" if self.folder.added else "Resuming"
            yield f"{doing}: {len(self.results):,} of {self.total:,} runs are already done"
            if self.folder.begun_by != __version__:
                yield f"greensfc {self.folder.begun_by} began this comparison; its runs are kept as it made them"
        for name, runs in Counter(run.algorithm for run in self.left_out).items():
            yield f"{name} still lacks {count(runs, 'run')}; name it among the algorithms to finish it"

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
                    on_result(answer.result, len(self.results), self.total)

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
