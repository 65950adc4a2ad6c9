"""A study's folder: its settings and problems, and each run as soon as it ends."""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...files.documents import load_plan, save, to_data
from ...files.json_text import format_json
from ...files.spreadsheet import write_csv
from ...files.text import make_folder, write_text
from ...model.errors import InputError
from ...version import __version__
from .measure import Answer
from .study import Result, Study, columns_of

KIND = "greensfc comparison"
_SCRATCH = ".greensfc-*.tmp"  # What a kill during a write leaves.


class Folder:
    """Making one only looks. Nothing is written until `prepare`."""

    def __init__(self, path: Path, study: Study) -> None:
        self.path, self.study = path, study
        self.texts = {name: format_json(to_data(problem)) for name, problem in study.problems.items()}
        problems = {
            name: {"file": f"problems/{number}-{_slug(name)}.json", "sha256": hashlib.sha256(text.encode()).hexdigest()}
            for number, (name, text) in enumerate(self.texts.items(), 1)
        }
        self.settings: dict[str, Any] = {"kind": KIND, "greensfc": __version__}
        self.settings |= study.model_dump(mode="json", exclude={"problems", "runs"}) | {"problems": problems}
        if study.minimize == "power":  # As in the folders of releases that could minimize nothing else.
            del self.settings["minimize"]
        self.settings["runs"] = [run.model_dump(mode="json") for run in study.runs]
        try:
            self._check()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}; choose another folder") from None

    @property
    def begun_by(self) -> object:
        """The version of greensfc, which is no setting: any later one may go on."""
        return self.settings["greensfc"]

    def _check(self) -> None:
        if not self.path.exists():
            return
        if not self.path.is_dir():
            raise InputError(f"{self.path}: is a file; give a new or empty folder")
        names = sorted(entry.name for entry in self.path.iterdir() if not entry.match(_SCRATCH))
        saved = _read(self.path / "study.json")
        if saved.get("kind") != KIND:
            if names:
                raise InputError(
                    f"{self.path}: holds files that are not a comparison's, such as {names[0]}; "
                    "give a new or empty folder"
                )
            return
        self.settings["greensfc"] = saved.get("greensfc")
        if saved.get("runs") == (runs := [_without_gap(run) for run in self.settings["runs"]]):
            self.settings["runs"] = runs  # As in the folders of releases whose runs had no gap.
        if saved != self.settings:
            raise InputError(
                f"{self.path}: holds a comparison with other settings ({_difference(saved, self.settings)}); "
                "give a new folder, or resume this one with the settings in its study.json"
            )

    def prepare(self) -> None:
        make_folder(self.path)
        write_text(self.path / "study.json", format_json(self.settings))  # First, since it marks the folder as ours.
        for name in ("problems", "plans", "runs"):
            make_folder(self.path / name)
        for name, text in self.texts.items():
            write_text(self.path / self.settings["problems"][name]["file"], text)

    def finished(self, index: int, source: str) -> Answer | None:
        """The run, if it succeeded with this source of its algorithm and its files are whole."""
        saved = _read(self._file("runs", index))
        if saved.get("source") != source:
            return None
        try:
            result = Result.model_validate(saved.get("result"))
            return None if result.status == "failed" else Answer(result, load_plan(self._file("plans", index)))
        except ValueError:
            return None

    def forget(self, index: int) -> None:
        for room in ("runs", "plans"):
            try:
                self._file(room, index).unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"{error.filename}: cannot be replaced: {error.strerror}; remove it") from None

    def record(self, index: int, source: str, answer: Answer) -> None:
        if answer.plan:
            save(answer.plan, self._file("plans", index))
        result = answer.result.model_dump(include=set(columns_of([answer.result])))
        write_text(self._file("runs", index), format_json({"source": source, "result": result}))

    def write_results(self, results: Sequence[Result]) -> None:
        columns = columns_of(results)
        write_csv(self.path / "results.csv", columns, ([getattr(row, name) for name in columns] for row in results))

    def _file(self, room: str, index: int) -> Path:
        run = self.study.runs[index]
        name = f"{index + 1:04}-{_slug(run.problem)}-{_slug(run.algorithm)}-seed{run.seed}-iteration{run.iteration}"
        return self.path / room / f"{name}.json"


def _without_gap(run: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in run.items() if key != "gap"}


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", name)[-40:].strip("-")


def _read(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError):
        return {}
    return data if isinstance(data, dict) else {}


def _difference(saved: dict[str, Any], wanted: dict[str, Any]) -> str:
    for key in ("version", "name", "routing", "minimize", "max_growth"):
        was, now = (settings.get(key, Study.model_fields[key].default) for settings in (saved, wanted))
        if was != now:
            return f"{key} was {was!r}, and is now {now!r}"
    if saved.get("problems") != wanted["problems"]:
        return "its problems differ"
    old_runs = saved.get("runs")
    if isinstance(old_runs, list) and all(isinstance(run, dict) for run in old_runs):
        for key in wanted["runs"][0]:
            old, new = (", ".join(dict.fromkeys(str(r.get(key)) for r in runs)) for runs in (old_runs, wanted["runs"]))
            if old != new and any(key in run for run in old_runs):
                return f"{key} was {old[:80]}, and is now {new[:80]}"
    return "its runs differ"
