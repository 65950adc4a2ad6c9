import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.planning import RULES, slow_except
from support.tiny import tiny_problem

import greensfc
from greensfc.solvers import plugins
from greensfc.solvers.registry import register

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "src/greensfc/examples/abilene.yaml"


def by_priority(planner):
    for flow in sorted(planner.problem.flows, key=lambda flow: -flow.priority):
        if route := planner.find(flow):
            assert planner.add(route)
            assert planner.remove(flow) == route
            assert planner.add(route)


@pytest.mark.parametrize(("horizon", "routing"), slow_except(RULES, ("long", "walk")))
def test_a_plugin_that_restates_3r_gets_its_routes(horizon, routing):
    for seed in range(40):
        problem = greensfc.Problem.model_validate(tiny_problem(seed))
        ours, theirs = (greensfc.solve(problem, each, horizon=horizon, routing=routing) for each in (by_priority, "3r"))
        assert (ours.routes, ours.summary.power_w) == (theirs.routes, theirs.summary.power_w)
        assert (ours.settings.algorithm, ours.summary.status) == ("by_priority", "feasible")


def test_the_example_in_the_docs_runs_from_its_file_and_saves_power(tmp_path):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/how-to/plugins.md").read_text(), re.S)[1]
    (tmp_path / "mine.py").write_text(code)
    problem = greensfc.load(EXAMPLE)
    plan = greensfc.solve(problem, f"{tmp_path / 'mine.py'}:largest_first")
    assert not plan.rejected
    assert plan.summary.power_w < greensfc.solve(problem, "sfra").summary.power_w


def test_a_malformed_route_is_refused_with_the_checkers_words():
    def cheat(planner):
        flow = planner.problem.flows[0]
        planner.add(greensfc.Route(flow=flow.id, path=[flow.source], stops=[]))

    with pytest.raises(greensfc.InputError, match=r"algorithm cheat: flow .* but its chain is"):
        greensfc.solve(greensfc.load(EXAMPLE), cheat)


def test_a_route_that_overloads_is_not_booked_and_every_flow_gets_a_reason():
    problem = greensfc.load(EXAMPLE)
    route = greensfc.solve(problem, "sfra").routes[0]
    flows = [problem.flows[0].model_copy(update={"rate_mbps": 1e6}), *problem.flows[1:]]
    answers = []
    plan = greensfc.solve(
        problem.model_copy(update={"flows": flows}), lambda planner: answers.append(planner.add(route))
    )
    assert answers == [False]
    assert "larger than any server" in plan.rejected[0].reason
    assert plan.rejected[1].reason == "the algorithm did not place it, though it fits"


def test_a_registered_name_works_and_a_built_in_one_is_kept(monkeypatch):
    monkeypatch.setitem(plugins.registered, "mine", print)
    register("Mine", by_priority)
    assert greensfc.solve(greensfc.load(EXAMPLE), "mine").summary.admitted == 20
    with pytest.raises(greensfc.InputError, match="built in"):
        register("auto", by_priority)


@pytest.mark.parametrize("name", ["absent.py:run", "no_such_module:run", "json:nothing"])
def test_a_plugin_that_cannot_be_loaded_is_bad_input(name):
    with pytest.raises(greensfc.InputError, match=re.escape(name)):
        greensfc.solve(greensfc.load(EXAMPLE), name)


def test_an_installed_entry_point_is_found_by_the_command(tmp_path):
    (tmp_path / "lazy_planner.py").write_text(
        "def run(planner):\n    planner.add(planner.find(planner.problem.flows[0]))\n"
    )
    info = tmp_path / "lazy_planner-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lazy-planner\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[greensfc.algorithms]\nlazy = lazy_planner:run\n")
    command = [sys.executable, "-m", "greensfc", "plan", EXAMPLE, "-a", "lazy"]
    path = os.pathsep.join([str(tmp_path), *sys.path])
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    assert (done.returncode, "1 of 20 admitted" in done.stdout) == (3, True)


def test_a_searched_plan_records_its_progress_up_to_the_result():
    plan = greensfc.solve(greensfc.load(EXAMPLE), time_limit=0.5)
    times = [moment.elapsed_s for moment in plan.progress]
    assert times == sorted(times)
    assert plan.progress[0].power_w > plan.progress[-1].power_w == plan.summary.power_w
