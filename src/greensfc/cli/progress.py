"""Progress on standard error: one live line on a terminal, otherwise a plain line now and then."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

from ..model.words import count, figure, gap_percent
from .streams import note

if TYPE_CHECKING:
    from ..solvers.job import Progress

QUIET_START_S = 2
LINE_EVERY_S = 10
_COMPILING = "Compiling the solver, once for this installation (about a minute)"
_SHORT_UNITS = {"cost": "/h", "carbon": " g/h"}  # The live line has to fit one row.

# Takes a line, and the seconds that the work has taken, or None for a notice that is to be shown at once.
_Show = Callable[[str, float | None], None]


def _describe(progress: "Progress") -> str:
    if progress.phase == "compiling":
        return _COMPILING
    parts = []
    if progress.admitted is None:
        parts.append(count(progress.flows, "flow"))
    else:
        parts.append(f"{progress.admitted:,}/{progress.flows:,} flows")
    if progress.power_w is not None:
        parts.append(f"{figure(progress.power_w)} W")
    if progress.bound_w is not None:
        parts.append(f"bound {figure(progress.bound_w)} W")
    if progress.minimize != "power":
        if progress.value is not None:
            parts.append(f"{progress.minimize} {figure(progress.value)}{_SHORT_UNITS[progress.minimize]}")
        if progress.bound is not None:
            parts.append(f"bound {figure(progress.bound)}{_SHORT_UNITS[progress.minimize]}")
    if progress.gap:  # A closed gap would read as a proof, while admission may still be open.
        parts.append(f"gap {gap_percent(progress.gap)}")
    return f"{progress.phase.capitalize()}, {progress.elapsed_s:.0f} s: {', '.join(parts)}"


@contextmanager
def planning_progress() -> Iterator[Callable[["Progress"], None]]:
    with _status("Planning") as show:
        yield lambda progress: show(_describe(progress), None if progress.phase == "compiling" else progress.elapsed_s)


@contextmanager
def working(title: str) -> Iterator[None]:
    """For work that reports no progress, but may have to compile the solver."""
    from ..routing.compiled import watching

    with _status(title) as show, watching(lambda: None, lambda: None, lambda: show(_COMPILING, None)):
        yield


@contextmanager
def replay_progress(policy: str) -> Iterator[Callable[[int, int], None]]:
    began = monotonic()
    with _status(f"Replaying {policy}") as show:

        def listen(done: int, total: int) -> None:
            elapsed_s = monotonic() - began
            show(f"Replaying {policy}, {elapsed_s:.0f} s: step {done:,} of {total:,}", elapsed_s)

        yield listen


@contextmanager
def _status(title: str) -> Iterator[_Show]:
    from rich.console import Console

    console = Console(stderr=True)
    if sys.stderr and sys.stderr.isatty() and console.is_interactive:
        with console.status(title) as status:
            yield lambda line, _: status.update(line)
    else:
        yield _plain_lines()


def _plain_lines() -> _Show:
    due_s: float = QUIET_START_S
    notices = set()

    def show(line: str, elapsed_s: float | None) -> None:
        nonlocal due_s
        if elapsed_s is None:
            if line not in notices:
                note(line)
            notices.add(line)
        elif elapsed_s >= due_s:
            note(line)
            due_s = elapsed_s + LINE_EVERY_S

    return show
