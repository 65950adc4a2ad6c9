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
from .joining import Listed, conflict, identity
from .measure import Answer
from .study import Result, Run, Study, columns_of

KIND = "greensfc comparison"
_SCRATCH = ".greensfc-*.tmp"  # What a kill during a write leaves.


class Folder:
    """Making one only looks. Nothing is written until `prepare`.

    Its `study` has the runs that the folder lists, and after them those of any further algorithm.
    """

    def __init__(self, path: Path, study: Study) -> None:
        self.path, self.study = path, study
        self.added: list[str] = []  # The algorithms that join a comparison begun without them.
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
        if difference := _difference(saved, self.settings) or self._join(saved.get("runs")):
            raise InputError(
                f"{self.path}: holds a comparison with other settings ({difference}); "
                "give a new folder, or resume this one with the settings in its study.json"
            )

    def _join(self, saved: Any) -> str | None:
        """Returns what prevents it. Saved runs keep their places, since their files are named by them."""
        wanted: list[Listed] = self.settings["runs"]
        if saved == wanted:
            return None
        try:
            runs = [Run.model_validate(run) for run in saved]
        except (TypeError, ValueError):
            runs = []
        if not runs:
            return "its runs cannot be read"
        listed = [run.model_dump(mode="json") for run in runs]
        if not any("gap" in run for run in saved):  # As in the folders of releases whose runs had no gap.
            listed, wanted = ([_without_gap(run) for run in each] for each in (listed, wanted))
        if difference := conflict(listed, wanted):
            return difference
        further = {identity(entry): (entry, run) for entry, run in zip(wanted, self.study.runs, strict=True)}
        whole = [further.pop(identity(entry), (entry, run)) for entry, run in zip(listed, runs, strict=True)]
        whole += further.values()
        self.added = list(dict.fromkeys(run.algorithm for _, run in further.values()))
        self.settings["runs"] = [entry for entry, _ in whole]
        self.study = self.study.model_copy(update={"runs": tuple(run for _, run in whole)})
        return None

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

    def recorded(self, index: int) -> Result | None:
        """The run as it ended, even in failure, and whatever has become of its algorithm since."""
        try:
            return Result.model_validate(_read(self._file("runs", index)).get("result"))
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


def whole_study(study: Study, path: Path) -> Study:
    """With the algorithms that only the folder has."""
    return Folder(path, study).study


def _without_gap(run: Listed) -> Listed:
    return {key: value for key, value in run.items() if key != "gap"}


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", name)[-40:].strip("-")


def _read(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError):
        return {}
    return data if isinstance(data, dict) else {}


def _difference(saved: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """In anything but the runs."""
    for key in ("version", "name", "routing", "minimize", "max_growth"):
        was, now = (settings.get(key, Study.model_fields[key].default) for settings in (saved, wanted))
        if was != now:
            return f"{key} was {was!r}, and is now {now!r}"
    if saved.get("problems") != wanted["problems"]:
        return "its problems differ"
    unknown = sorted(saved.keys() - wanted.keys() - {"minimize"})
    return f"it also has {unknown[0]!r}" if unknown else None
