"""What version 0.1.0 offered and wrote. The files beside this one were made by it."""

import ast
import json
import shutil
from pathlib import Path

import pytest
from support.comparing import read_rows
from support.surface import surface

import greensfc

HERE = Path(__file__).parent
# Defaults that were changed on purpose. The parameters still take these values.
OLD_DEFAULTS = {"solve": {"gap=0.0"}, "greensfc plan": {"--gap=0"}}


def test_every_name_parameter_command_and_flag_is_still_there():
    now = surface()
    for name, parts in json.loads((HERE / "surface.json").read_text()).items():
        assert name in now
        assert set(parts) - OLD_DEFAULTS.get(name, set()) <= set(now[name]), name


def test_type_checkers_are_told_every_public_name():
    module = ast.parse(Path(greensfc.__file__).with_suffix(".pyi").read_text())
    imports = [statement for statement in module.body if isinstance(statement, ast.ImportFrom)]
    assert sorted(alias.asname for statement in imports for alias in statement.names) == greensfc.__all__


def resumed(folder):
    return greensfc.compare(folder / "problems/1-line.json", ["ensf"], folder, growth_iterations=2)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(HERE / "comparison", tmp_path / "comparison")


def test_a_finished_comparison_opens_and_runs_nothing_again(folder):
    resumed(folder)
    assert read_rows(folder) == read_rows(HERE / "comparison")
    assert "ensf" in (folder / "index.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_an_unfinished_comparison_resumes(folder):
    next((folder / "runs").glob("0002-*")).unlink()
    resumed(folder)
    (first, second), (old_first, old_second) = read_rows(folder), read_rows(HERE / "comparison")
    assert first == old_first
    assert second == old_second | {"solve_s": second["solve_s"]}


def test_a_comparison_opens_in_a_later_version(folder, monkeypatch):
    monkeypatch.setattr("greensfc.studies.compare.folder.__version__", "9.0.0")
    resumed(folder)
    assert read_rows(folder) == read_rows(HERE / "comparison")
    assert (folder / "study.json").read_text() == (HERE / "comparison/study.json").read_text()
