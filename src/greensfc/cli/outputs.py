"""Where results go. Files are checked before the work begins, and - stands for standard output."""

from collections.abc import Iterable, Sequence
from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING

from ..model.errors import InputError
from .streams import note, result

if TYPE_CHECKING:
    from ..model.plan import Plan
    from ..model.problem import Problem

STDOUT = Path("-")


def file_of(output: Path | None) -> Path | None:
    return None if output == STDOUT else output


def ensure_outputs(outputs: Iterable[Path | None], inputs: Sequence[Path | None]) -> None:
    from ..files.text import ensure_writable

    for path in filter(None, outputs):
        ensure_writable(path, inputs=filter(None, inputs))


def ensure_distinct(outputs: Iterable[Path | None]) -> None:
    seen = set()
    for path in filter(None, outputs):
        if realpath(path) in seen:
            raise InputError(f"{path}: is named for two outputs; give each its own name")
        seen.add(realpath(path))


def give_steps(problem: "Problem", plan: "Plan", previous: "Plan | None", path: Path) -> None:
    from ..report.steps import as_text, verdict, write_steps
    from ..studies.steps.order import list_steps

    steps = list_steps(problem, plan, previous)
    if path == STDOUT:
        result("\n" + as_text(problem, steps, plan, previous))
    else:
        write_steps(problem, steps, plan, previous, path)
        note(f"Saved the steps to {path}: {verdict(steps, plan, previous)}")


def print_document(document: "Problem | Plan") -> None:
    from ..files.documents import to_data
    from ..files.json_text import format_json

    result(format_json(to_data(document), ascii_only=True))  # The encoding of the stream is not ours to choose.
