import json
from contextlib import closing

import pytest
from support.comparing import keeping, read_rows, small_problem, untimed, write_plugins
from support.deployment import deployment_data

import greensfc
from greensfc import InputError, Problem, compare
from greensfc.files.documents import to_data
from greensfc.studies.compare import processes
from greensfc.studies.compare.algorithms import choose
from greensfc.studies.compare.grid import grid_study
from greensfc.studies.compare.measure import Task, perform
from greensfc.studies.compare.running import run_study


@pytest.fixture(scope="module")
def module_processes():
    with closing(processes.Processes()) as kept:
        yield kept


@pytest.fixture
def shared_processes(module_processes):
    with keeping(module_processes):
        yield


def line(rates):
    """A - B - C, with the only useful server at B."""
    return Problem(
        nodes=[{"id": name} for name in "ABC"],
        links=[
            {"source": "A", "target": "B", "capacity_mbps": 100, "delay_ms": 1},
            {"source": "B", "target": "C", "capacity_mbps": 200, "delay_ms": 1, "background_mbps": 20},
        ],
        functions=[{"id": "fw", "cpu_per_mbps": 0.1}],
        servers=[
            {"id": "b", "node": "B", "cpu": 20, "active_w": 100, "peak_w": 200, "idle_w": 50},
            {"id": "c", "node": "C", "cpu": 20, "active_w": 300, "idle_w": 50, "functions": []},
        ],
        flows=[
            {"id": f"f{n}", "source": "A", "target": "C", "rate_mbps": rate, "chain": ["fw"]}
            for n, rate in enumerate(rates)
        ],
    )


def one_run(problem, algorithm, **settings):
    study = grid_study({"line": problem}, [algorithm], **settings)
    return perform(Task(study, choose(algorithm, None, None), None, False)).result


def test_figures_equal_a_count_by_hand():
    result = one_run(line([30, 50, 40]), "sfra")
    expected = {
        "admitted": 2,
        "admitted_mbps_share": 80 / 120,
        "unserved_share": 40 / 120,
        "power_w": 140,
        "all_active_w": 440,
        "mean_hops": 2,
        "reconfiguration": 4,
        "reconfiguration_overhead": 4 / (2 * 3),
        "mean_link_utilization": (0.8 + 0 + 0.5 + 0.1) / 4,
        "max_link_utilization": 0.8,
        "mean_server_utilization": 0.2,
        "mean_active_server_utilization": 0.4,
        "max_server_utilization": 0.4,
        "overloaded_links": 0,
    }
    assert result.model_dump(include=set(expected)) == pytest.approx(expected)


def test_hidden_rates_show_their_overload():
    median = one_run(line([10, 20, 120]), "nsf", hide_rates=True)
    assert (median.assumed_mbps, median.admitted, median.overloaded_links) == (20, 3, 1)
    assert (median.max_link_utilization, median.power_w) == pytest.approx((1.5, 175))
    assert median.unserved_share == pytest.approx(1 / 3)
    mean = one_run(line([10, 20, 120]), "sfra", hide_rates=True)
    assert (mean.assumed_mbps, mean.admitted, mean.max_link_utilization) == (50, 2, 0.3)


@pytest.mark.slow
def test_rows_equal_solves_made_one_by_one(shared_processes, tmp_path):
    problem = small_problem().model_copy(update={"name": "=1+1"})

    def nothing(planner):
        pass

    results = compare(problem, ["st-ensf", nothing], tmp_path, seeds=[4], growth_iterations=3, routing="simple")
    before = {}
    for iteration, result in enumerate(results[:3], 1):
        plan = greensfc.solve(greensfc.grow(problem, iteration, seed=4), "st-ensf", routing="simple")
        arcs = {(r.flow, *r.path[i : i + 2]) for r in plan.routes for i in range(len(r.path) - 1)}
        assert (result.iteration, result.horizon) == (iteration, "short")
        assert result.power_w == pytest.approx(plan.summary.power_w)
        assert result.reconfiguration == len(arcs.symmetric_difference(before))
        before = arcs
    assert [(result.algorithm, result.admitted) for result in results[3:]] == [("nothing", 0)] * 3
    assert [row["problem"] for row in read_rows(tmp_path)] == ["'=1+1"] * 6
    saved = json.loads((tmp_path / "study.json").read_text())
    assert greensfc.load(tmp_path / saved["problems"]["=1+1"]["file"]) == problem


@pytest.mark.slow
def test_failures_are_recorded_and_tried_again_once_mended(tmp_path):
    file = write_plugins(tmp_path)
    study = grid_study({"p": small_problem()}, [f"{file}:raises", "ensf", f"{file}:dies"], growth_iterations=3)
    study = study.model_copy(update={"runs": study.runs[:7]})
    first = run_study(study, tmp_path / "out", jobs=1)
    assert [index for index, result in enumerate(first) if result.status == "failed"] == [1, 6]
    assert "ValueError: no luck (mine.py:" in first[1].error
    assert "exited with status 7" in first[6].error
    assert first[1].power_w is None
    assert first[2].power_w > 0 and first[2].reconfiguration is None
    assert len(read_rows(tmp_path / "out")) == 7

    file.write_text(file.read_text() + "\nraises = dies = plain\n")
    made = []
    second = run_study(study, tmp_path / "out", jobs=1, on_result=lambda result, *_: made.append(result))
    assert all(result.status == "feasible" and result.reconfiguration is not None for result in second)
    assert made == [*second[:3], second[6]]  # The edit also outdates the first iteration.
    assert second[3:6] == first[3:6]


def test_a_run_far_past_its_time_limit_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "OVERRUN_S", 0.1)
    study = grid_study({"p": small_problem()}, [f"{write_plugins(tmp_path)}:hangs"], time_limit=0.1)
    assert "after its time limit" in run_study(study, tmp_path / "out")[0].error


@pytest.mark.slow
def test_a_damaged_run_is_made_again_from_the_saved_plan_before_it(shared_processes, tmp_path):
    study = grid_study({"p": small_problem()}, ["auto"], growth_iterations=3, iterations=20, alpha=0.5)
    first = run_study(study, tmp_path)
    damaged = next((tmp_path / "plans").glob("0002-*"))
    assert greensfc.load_plan(damaged).settings.alpha == 0.5
    damaged.write_text("{")
    made = []
    assert untimed(run_study(study, tmp_path, on_result=lambda r, *_: made.append(r.iteration))) == untimed(first)
    assert made == [2, 3]


@pytest.mark.slow
def test_other_settings_and_foreign_files_are_refused_untouched(shared_processes, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    run_study(grid_study({"p": line([1])}, ["ensf"]), tmp_path / "out")
    (tmp_path / "study.json").write_text("[]")
    before = contents()
    for study, folder, message in [
        (grid_study({"p": line([1])}, ["ensf"], routing="simple"), "out", "routing was 'walk'.*new folder"),
        (grid_study({"p": line([1])}, ["3r"], seeds=2), "out", "seed was 0, and is now 0, 1"),
        (grid_study({"p": line([2])}, ["ensf"]), "out", "problems differ"),
        (grid_study({"p": line([1])}, ["ensf"]), ".", "not a comparison's.*new or empty folder"),
        (grid_study({"p": line([1])}, ["ensf"]), "study.json", "is a file"),
    ]:
        with pytest.raises(InputError, match=message):
            run_study(study, tmp_path / folder)
    assert contents() == before


def deployed_line(rates, **function):
    """As `line`, with replies at half of each rate and fw in instances."""
    data = line(rates).model_dump(exclude_defaults=True)
    data["links"] = [link | {"capacity_mbps": 1000} for link in data["links"]]
    data["flows"] = [flow | {"return_mbps": flow["rate_mbps"] / 2} for flow in data["flows"]]
    data["functions"] = [{"id": "fw", "instance_cpu": 2} | function]
    return Problem(**data, policy={"pue": 2, "price_per_kwh": 0.5, "carbon_g_per_kwh": 100})


def test_hidden_rates_book_replies_in_proportion_and_overload_instances():
    # The median books 3 * (20 + 10) Mbit/s on 2 instances, which then get 225.
    result = one_run(deployed_line([10, 20, 120], instance_mbps=50), "nsf", hide_rates=True, minimize="cost")
    assert (result.instances, result.added_instances, result.overloaded_servers) == (2, 2, 1)
    assert (result.max_instance_utilization, result.unserved_share) == pytest.approx((2.25, 125 / 225))
    assert (result.power_w, result.cost_per_h, result.carbon_g_per_h) == pytest.approx((240, 0.12, 24))


def test_load_competes_for_the_cpu_that_instances_leave():
    result = one_run(deployed_line([10, 20, 120], cpu_per_mbps=0.1), "nsf", hide_rates=True)
    assert result.unserved_share == pytest.approx((22.5 - 18) / 22.5)


def test_replies_alone_can_overload_a_link():
    data = deployed_line([10, 20, 120]).model_dump(exclude_defaults=True)
    there = data["links"][0] | {"directed": True}
    data["links"] = [there, there | {"source": "B", "target": "A", "capacity_mbps": 50}, data["links"][1]]
    result = one_run(Problem(**data), "nsf", hide_rates=True)
    assert (result.overloaded_links, result.unserved_share) == pytest.approx((1, 25 / 75))


@pytest.mark.slow
def test_a_comparison_in_carbon_agrees_with_the_referee(shared_processes, referee, tmp_path):
    problem = Problem(**deployment_data())
    results = compare(problem, ["grr", "ensf"], tmp_path, minimize="carbon", growth_iterations=2)
    for result, row, file in zip(results, read_rows(tmp_path), sorted((tmp_path / "plans").iterdir()), strict=True):
        grown = greensfc.grow(problem, result.iteration)
        assert grown.flows[0].return_mbps == pytest.approx(grown.flows[0].rate_mbps / 3)
        faults, figures = referee.judge(to_data(grown), json.loads(file.read_text()))
        assert (faults, row["minimize"], row["power_bound_w"]) == ([], "carbon", "")
        for column in ("power_w", "cost_per_h", "carbon_g_per_h"):
            assert float(row[column]) == pytest.approx(figures[column])
    assert results[0].carbon_bound_g_per_h == pytest.approx(results[0].carbon_g_per_h)
    assert "Runs proven optimal: grr 2 of 2" in (tmp_path / "index.html").read_text(encoding="utf-8")
    assert compare(problem, ["grr", "ensf"], tmp_path, minimize="carbon", growth_iterations=2) == results
    with pytest.raises(InputError, match="minimize was 'carbon', and is now 'power'"):
        compare(problem, ["grr", "ensf"], tmp_path, growth_iterations=2)


def test_a_figure_that_a_problem_lacks_is_refused_before_any_run(tmp_path):
    with pytest.raises(InputError, match="plain: minimize cost: price_per_kwh is not given"):
        compare({"plain": line([1])}, ["ensf"], tmp_path / "out", minimize="cost")
    assert not (tmp_path / "out").exists()
