import json
from collections import defaultdict
from itertools import product

import pytest

from greensfc.studies.compare.folder import Folder
from greensfc.studies.compare.paper import paper_study
from greensfc.studies.compare.study import Study


@pytest.fixture(scope="module")
def study():
    return paper_study()


def test_every_class_meets_every_scenario_iteration_and_seed(study):
    cells = defaultdict(list)
    for run in study.runs:
        if run.group != "run time":
            cells[run.group, run.horizon, run.algorithm].append((run.problem, run.iteration, run.seed))
    assert set(cells) == {
        *(("allocation", "short", name) for name in ("sfra", "nsf", "esfra", "auto")),
        *(("short-term", "short", name) for name in ("st-grr", "st-3r", "st-ensf", "auto")),
        *(("long-term", "long", name) for name in ("lt-grr", "lt-3r", "lt-ensf", "asr-like", "auto")),
    }
    grid = list(product([f"scenario {number}" for number in range(1, 6)], range(1, 6), range(3)))
    assert all(sorted(runs) == grid for runs in cells.values())
    assert study.routing == "simple"


def test_only_sfra_and_nsf_allocate_without_rates(study):
    hidden = {(run.group, run.algorithm) for run in study.runs if run.hidden_rates}
    assert hidden == {("allocation", "sfra"), ("allocation", "nsf")}


def test_run_time_spans_the_papers_sizes_at_the_same_traffic(study):
    problems = [study.problem_of(run) for run in study.runs if (run.group, run.algorithm) == ("run time", "auto")]
    assert {len(problem.flows) for problem in problems} == {10, 20, 30, 40, 250, 500, 750, 1000, 1500, 2000}
    for problem in problems[-9:]:
        assert sum(flow.rate_mbps for flow in problem.flows) == pytest.approx(25 * 300 * 0.25, rel=0.1)


def test_every_search_has_a_limit_and_they_add_up_to_six_minutes_on_two_cores(study):
    auto_s = sum(run.time_limit for run in study.runs if run.algorithm == "auto")
    grr_s = sum(run.time_limit for run in study.runs if "grr" in run.algorithm)
    assert auto_s + grr_s / 2 <= 360


def test_options_reach_the_runs_and_the_study_can_be_saved():
    plain = paper_study(True, seeds=[4])
    other = paper_study(True, seeds=[4], routing="walk", rate_scale=0.5, time_limit=9, algorithms=["mine", "lt-3r"])
    before, after = (each.problems["scenario 3, seed 4"].flows[0].rate_mbps for each in (plain, other))
    assert after == pytest.approx(2 * before, rel=1e-3)
    assert len({run.group for run in other.runs if run.algorithm == "mine"}) == 4
    assert {run.horizon for run in other.runs if run.algorithm == "lt-3r"} == {"long"}
    assert {run.time_limit for run in other.runs if run.algorithm in ("auto", "st-grr", "mine")} == {9}
    assert Study.model_validate_json(other.model_dump_json()).runs == other.runs
    assert other.routing == "walk"


def test_it_asks_for_proofs_and_opens_a_folder_whose_runs_have_no_gap(tmp_path):
    study = paper_study(True, seeds=[0])
    assert {run.gap for run in study.runs} == {0}
    old = Folder(tmp_path, study).settings
    for run in old["runs"]:
        del run["gap"]
    (tmp_path / "study.json").write_text(json.dumps(old))
    assert Folder(tmp_path, study).settings == old
