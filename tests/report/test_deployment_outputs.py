"""Instances, replies, rules and tariffs in the summary, the tables and the figure."""

import csv
import io
import random
from pathlib import Path

import pytest
from rich.console import Console
from samples import edited, plan_data, problem_data, write_json
from support.deployment import deployment_data, deployment_plan_data
from support.tiny import deployed_problem
from typer.testing import CliRunner

import greensfc
from greensfc import Plan, Problem, Progress
from greensfc.cli.main import app
from greensfc.cli.progress import planning_progress
from greensfc.files.documents import to_data
from greensfc.model.changes import measure_changes
from greensfc.model.facts import describes_deployment
from greensfc.model.sites import Draw
from greensfc.model.words import figure
from greensfc.report.terminal import summarize
from greensfc.report.wording import addends

PROBLEM, PLAN = Problem(**deployment_data()), Plan(**deployment_plan_data())


def lines(problem=PROBLEM, plan=PLAN, width=200, **options):
    console = Console(file=io.StringIO(), width=width, color_system=None)
    console.print(summarize(problem, plan, **options))
    return [" ".join(line.split()) for line in console.file.getvalue().splitlines()]


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_summary_equals_a_count_by_hand():
    assert set(lines()) >= {
        "two sites: other, long horizon, walk routing, least carbon",
        "= 180 W active + 120 W idle + 10 W off + 20 W links + 102 W PUE",
        "Carbon 136 g CO2 an hour, 34.1% below all servers active",  # 295 W * 1.5 * 0.4 + 285 W * 0.1 = 205.5
        "Idle r1 (pinned: ids), r2 (kept on)",
        "Replies 50 Mbit/s on 1 two-way flow",
        "Status feasible, not proven optimal in carbon; lower bound 108 g CO2 an hour, gap 20.0%",
        "fw 3 1 240 80.0% 6 24",
        "Bern 1/2 1.5 308 0.0615 123",
        "b1 Bern active 50.0% 24/64 270 fw x3 80%, log",
        "r1 Roma idle - 8/64 60 ids x2 0%",
        "Roma > Bern 5.0% 50 50 1,000 5",
    }
    assert {"Where flows are served web only at Bern", "Never on one server fw and ids"} <= set(lines(everything=True))


def test_a_figure_that_one_site_lacks_has_no_total():
    problem = Problem(**edited(deployment_data(), {"policy.price_per_kwh": ...}))
    plan = Plan(**edited(deployment_plan_data(), {"summary.cost_per_h": ...}))
    shown = lines(problem, plan)
    assert not any(line.startswith("Cost") for line in shown)
    assert {"Bern 1/2 1.5 308 0.0615 123", "Roma 0/2 1 125 - 12.5"} <= set(shown)
    assert "Cost has no total" in greensfc.render_report(problem, plan)


def test_the_summary_of_192_servers_is_short(reference):
    folder = reference / "deployments"
    problem = greensfc.load(folder / "operator-cost266.json")
    assert len(lines(problem, greensfc.load_plan(folder / "operator-cost266.first-fit.json"), width=80)) < 80


def test_instances_added_and_removed():
    edits = {
        "servers.0.instances": {"fw": 5},
        "servers.1": {"server": "b2", "state": "off", "functions": ["fw"]},
        "servers.2.instances": ...,
        "servers.4": {"server": "sold", "state": "active", "functions": ["fw"]},
        "routes.2": {"flow": "retired", "path": ["Oslo"], "stops": []},
        "routes.1.path": ["Oslo", "Gone"],
    }
    before = Plan(**edited(deployment_plan_data(), edits))
    changes = measure_changes(PROBLEM, before, PLAN)
    assert (changes.added_instances, changes.removed_instances) == ((("r1", "ids", 1),), (("b1", "fw", 2),))
    assert {"Instances added 1: 1 ids on r1", "Instances removed 2: 2 fw on b1"} <= set(lines(previous=before))


def test_check_and_report_as_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_json(Path("problem.json"), deployment_data())
    write_json(Path("plan.json"), deployment_plan_data())
    checked = CliRunner().invoke(app, ["check", "problem.json", "plan.json"]).stdout
    assert "432 W, cost 0.074 an hour, carbon 136 g CO2 an hour. It was made to minimize carbon." in checked
    report = ["report", "problem.json", "plan.json", "--csv", "t"]
    assert CliRunner().invoke(app, [*report, "-o", "t/sites.csv"]).exit_code == 2
    assert CliRunner().invoke(app, report).exit_code == 0
    rows = {file.stem: [",".join(row.values()) for row in table(file)] for file in Path("t").iterdir()}
    assert rows["routes"][0].endswith(",50.0,Bern")
    assert rows["servers"][0] == "b1,Bern,active,fw|log,16.0,8.0,0.5,270.0,3,6.0,64.0,24.0,False,,180.0"
    assert rows["links"][3] == "Roma,Bern,1000.0,50.0,0,0.05,50.0,5.0"
    assert rows["instances"] == ["b1,Bern,fw,3,240.0,300.0,0.8,6.0,24.0", "r1,Roma,ids,2,0.0,400.0,0.0,8.0,8.0"]
    assert rows["sites"][0] == "Bern,2,1,1.5,0.2,400.0,180.0,0.0,10.0,15.0,102.5,307.5,0.0615,123.0"


@pytest.mark.parametrize(
    "edit",
    [
        {"functions.0.instance_cpu": 1},
        {"functions.0.hosts": ["Bern", "Roma"]},
        {"flows.0.return_mbps": 0},
        {"flows.0.serve_at": ["Bern"]},
        {"servers.0.keep_on": True},
        {"servers.0.pinned": ["fw"]},
        {"servers.0.off_w": 1},
        {"servers.0.memory_gb": 0},
        {"links.0.w_per_mbps": 1},
        {"nodes.0.pue": 2},
        {"nodes.0.price_per_kwh": 0},
        {"policy": {"carbon_g_per_kwh": 0}},
    ],
    ids=lambda edit: next(iter(edit)),
)
def test_any_one_field_makes_a_deployment(edit):
    assert describes_deployment(Problem(**edited(problem_data(), edit)))


def test_other_problems_get_no_further_table(tmp_path):
    greensfc.write_tables(Problem(**problem_data()), Plan(**plan_data()), tmp_path)
    widths = {file.name: len(table(file)[0]) for file in tmp_path.iterdir()}
    assert widths == {"routes.csv": 13, "servers.csv": 8, "links.csv": 6}


@pytest.mark.parametrize("seed", range(40))
def test_the_tables_add_up_to_the_referees_figures(seed, referee, tmp_path):
    data = deployed_problem(seed)
    problem, minimize = Problem(**data), ("power", "cost", "carbon")[seed % 3]
    plan = greensfc.solve(problem, "3r", horizon=("long", "short")[seed % 2], minimize=minimize)
    faults, figures = referee.judge(data, to_data(plan))
    assert faults == []
    greensfc.write_tables(problem, plan, tmp_path)

    def total(name, *columns):
        return sum(float(row[column] or 0) for row in table(tmp_path / f"{name}.csv") for column in columns)

    assert total("servers", "power_w") + total("links", "power_w") == pytest.approx(figures["power_w"])
    assert total("sites", "active_w", "idle_w", "off_w", "link_w", "overhead_w") == pytest.approx(figures["power_w"])
    for column in figures.keys() & {"power_w", "cost_per_h", "carbon_g_per_h"}:
        assert total("sites", column) == pytest.approx(figures[column])
    case = referee.Case(data, {})
    load = referee.Load(case, to_data(plan)["routes"])
    decided = {entry["server"]: entry for entry in to_data(plan)["servers"]}
    for row in table(tmp_path / "instances.csv"):
        traffic = load.servers[row["server"]]
        assert int(row["instances"]) == referee.instances_of(case, decided[row["server"]], traffic)[row["function"]]
        assert float(row["mbps"]) == pytest.approx(traffic[row["function"]])
    backs = [case.flows[route.flow].get("return_mbps", 0) * (len(route.path) - 1) for route in plan.routes]
    assert total("links", "reply_mbps") == pytest.approx(sum(backs))
    assert f"{figure(plan.summary.power_w)} W" in greensfc.render_report(problem, plan, previous=plan)
    assert f"{figure(plan.summary.power_w)} W" in lines(problem, plan, previous=plan)[1]


def test_rounded_parts_add_up_to_the_rounded_total():
    chance = random.Random(0)
    for _ in range(2000):
        draw = Draw(*(chance.choice([0, 1]) * 10 ** chance.uniform(-3, 5) for _ in Draw._fields))
        shown = [float(text.replace(",", "")) for text in addends(draw).values()]
        assert sum(shown) == pytest.approx(float(figure(sum(draw)).replace(",", "")))
        assert all(abs(part - exact) < 1 and (exact or not part) for part, exact in zip(shown, draw, strict=True))


def test_progress_speaks_of_what_is_minimized(capsys):
    with planning_progress() as listen:
        listen(Progress("searching", 3, 10, 9, 200, None, "carbon", 80, 60))
    assert capsys.readouterr().err == "Searching, 3 s: 9/10 flows, 200 W, carbon 80 g/h, bound 60 g/h, gap 25.0%\n"


def test_the_figure_gives_totals_and_sites():
    axes = greensfc.draw_plan(PROBLEM, PLAN).axes[0]
    assert axes.get_title().endswith("5 instances, cost 0.074 an hour, carbon 136 g CO2 an hour; least carbon")
    assert any(text.get_text().startswith("Bern\n  3 instances, 308 W\n  cost 0.0615") for text in axes.texts)
