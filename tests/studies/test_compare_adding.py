"""An algorithm joins a comparison that the release stored. Runs are made in this process, and nothing is drawn."""

import shutil
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support.comparing import keeping, read_rows, untimed, write_plugins
from typer.testing import CliRunner

import greensfc
from greensfc.cli.main import app
from greensfc.report.comparison import outputs
from greensfc.studies.compare import backends
from greensfc.studies.compare.folder import Folder, whole_study
from greensfc.studies.compare.measure import perform
from greensfc.studies.compare.paper import paper_study

RELEASED = Path(__file__).parents[1] / "release/comparison"
PROBLEM = RELEASED / "problems/1-line.json"


@pytest.fixture(autouse=True)
def made(monkeypatch):
    """The algorithm of each run that is made."""
    names = []

    def here(task):
        names.append(task.run.algorithm)
        try:
            return perform(task)
        except Exception as error:
            return task.failure(str(error))

    monkeypatch.setattr(outputs, "draw", lambda chart: b"")
    monkeypatch.setattr(backends, "load_kernels", lambda: None)
    with keeping(SimpleNamespace(perform=here)):
        yield names


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "study")


def compare(algorithms, folder, **settings):
    return greensfc.compare(PROBLEM, algorithms, folder, **{"growth_iterations": 2, "jobs": 1} | settings)


def contents(folder, pattern="*"):
    return {path: path.read_bytes() for path in folder.rglob(pattern) if path.is_file()}


@pytest.mark.parametrize("algorithms", [["ensf", "3r"], ["3r", "ensf"], ["3r"]])
def test_only_the_further_algorithm_runs_and_all_are_reported(algorithms, folder, made, tmp_path):
    before = contents(folder, "000*")
    results = compare(algorithms, folder)
    assert compare(algorithms, folder) == compare(["ensf"], folder) == results
    assert made == ["3r"] * 2
    assert before.items() < contents(folder).items()
    assert read_rows(folder)[:2] == read_rows(RELEASED)
    assert untimed(results) == untimed(compare(["ensf", "3r"], tmp_path / "at once"))
    assert set(pd.read_csv(folder / "summary.csv").algorithm) == {"ensf", "3r"}
    page = (folder / "index.html").read_text(encoding="utf-8")
    assert all(text in page for text in (">ensf<", ">3r<", "of 4; 0 failed"))


@pytest.mark.parametrize("algorithms", [["3r"], ["3r", "ensf"]])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seeds": 2}, "seed was 0, and is now 0, 1"),
        ({"growth_iterations": 1}, "iteration was 1, 2, and is now 1"),
        ({"time_limit": 5}, "time_limit was None"),
        ({"horizon": "short"}, "horizon was None"),
        ({"max_growth": 0.5}, "max_growth was 0.2"),
    ],
)
def test_other_settings_are_refused_untouched(algorithms, settings, message, folder):
    before = contents(folder)
    with pytest.raises(greensfc.InputError, match=message):
        compare(algorithms, folder, **settings)
    assert contents(folder) == before


def test_rates_are_hidden_from_both_or_neither(folder):
    compare(["ensf", "nsf"], folder, hide_rates=True)
    with pytest.raises(greensfc.InputError, match="hidden_rates was True"):
        compare(["sfra"], folder)
    assert [result.hidden_rates for result in compare(["3r"], folder)[::2]] == [False, True, False]


def test_an_interrupted_addition_loses_nothing(folder, made, monkeypatch):
    record = Folder.record

    def once(*arguments):
        record(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "record", once)
        compare(["3r"], folder)
    assert read_rows(folder)[:2] == read_rows(RELEASED)
    assert [result.algorithm for result in compare(["nsf"], folder)] == ["ensf", "ensf", "3r", "nsf", "nsf"]
    assert "1 run missing" in (folder / "index.html").read_text(encoding="utf-8")
    assert len(compare(["3r"], folder)) == 6
    assert made == ["3r", "nsf", "nsf", "3r"]


def test_the_runs_of_a_plug_in_outlive_it_even_failed_ones(folder, made, tmp_path):
    def run(algorithm):
        line = ["compare", str(PROBLEM), "-a", algorithm, "--growth-iterations", "2", "-o", str(folder)]
        return CliRunner().invoke(app, line, catch_exceptions=False)

    file = write_plugins(tmp_path)
    assert run(f"{file}:raises").exit_code == 4
    before = read_rows(folder)
    file.unlink()
    added = run("3r")
    assert added.exit_code == 0
    assert "Adding 3r: 4 of 6 runs are already done" in added.stderr
    assert read_rows(folder)[:4] == before
    assert (before[3]["status"], made[2:]) == ("failed", ["3r"] * 2)


def test_an_algorithm_joins_every_group_of_the_paper(tmp_path):
    first, later = (paper_study(True, seeds=[0], algorithms=names) for names in (["mine"], ["nsf"]))
    Folder(tmp_path, first).prepare()
    runs = whole_study(later, tmp_path).runs
    assert runs[: len(first.runs)] == first.runs
    assert Counter(runs) == Counter({*first.runs, *later.runs})


def test_results_go_into_pandas_and_are_still_records(folder):
    results = compare(["ensf"], folder)
    stored, frame = pd.read_csv(RELEASED / "results.csv"), pd.DataFrame(results)
    assert list(frame)[: stored.shape[1]] == list(stored)
    filled = stored.dropna(axis=1)
    pd.testing.assert_frame_equal(frame[list(filled)], filled)
    first = results[0]
    assert type(results) is list and first.power_w == 180
    assert dict(first) == dict(iter(first)) == first.model_dump()
    assert ("seed", 0) in first and len({first, first.model_copy()}) == 1
    assert np.array(results).tolist() == results
