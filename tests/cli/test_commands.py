import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from samples import edited, plan_data, problem_data, write_json
from typer.testing import CliRunner

import greensfc
from greensfc.cli.main import app

ROOT = Path(__file__).parents[2]


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_json(tmp_path / "problem.json", problem_data())
    write_json(tmp_path / "old.json", plan_data())


def test_the_example_fits_and_its_plan_is_valid():
    Path("abilene.yaml").write_text(run("example").stdout)
    planned = run("plan", "abilene.yaml", "-o", "plan.json")
    assert planned.exit_code == 0
    assert "20 of 20 admitted" in planned.stdout
    assert "Saved" in planned.stderr
    assert run("check", "abilene.yaml", "plan.json").exit_code == 0


@pytest.mark.slow
def test_the_second_example_has_a_proven_plan_of_its_own_for_each_aim():
    Path("europe.yaml").write_text(run("example", "europe").stdout)
    for aim, server in (("power", "waw-1"), ("cost", "mad-1"), ("carbon", "sto-1")):
        assert run("plan", "europe.yaml", "--minimize", aim, "--gap", "0", "-o", "plan.json").exit_code == 0
        plan = greensfc.load_plan("plan.json")
        assert plan.summary.status == "optimal"
        assert {entry.server for entry in plan.servers if entry.state == "active"} == {"fra-1", server}


def test_a_rejection_exits_3_with_a_plan_and_a_reason():
    write_json(Path("problem.json"), edited(problem_data(), {"flows.0.max_delay_ms": 1}))
    planned = run("plan", "problem.json", "-o", "plan.json")
    (rejection,) = greensfc.load_plan("plan.json").rejected
    assert planned.exit_code == 3
    assert f"web: {rejection.reason}" in " ".join(planned.stdout.split())


def test_shares_may_be_written_as_percentages():
    planned = run("plan", "problem.json", "--gap", "2%", "--shorten", "1%", "--iterations", "20", "-o", "plan.json")
    settings = greensfc.load_plan("plan.json").settings
    assert (settings.gap, settings.shorten) == (0.02, 0.01)
    assert "Shortened from 4 hops at 180 W" in " ".join(planned.stdout.split())
    assert "--shorten: 'much' is not a share" in run("plan", "problem.json", "--shorten", "much").stderr


def test_options_reach_the_solver():
    options = "--algorithm st-ensf --routing simple --seed 4 --time-limit 30 --no-repair -o -"
    settings = json.loads(run("plan", "problem.json", *options.split()).stdout)["settings"]
    assert [settings[key] for key in ("horizon", "routing", "seed", "time_limit_s")] == ["short", "simple", 4, 30]
    routes = json.loads(run("plan", "problem.json", "--assumed-mbps", "7", "-o", "-").stdout)["routes"]
    assert [route.get("assumed_mbps") for route in routes if route["flow"] == "loop"] == [7]


def test_a_plan_can_be_extended_in_place():
    extra = {"id": "new", "source": "Bern", "target": "Roma", "rate_mbps": 1}
    write_json(Path("problem.json"), edited(problem_data(), {"flows.2": extra}))
    planned = run("plan", "problem.json", "-a", "esfra", "--from", "old.json", "-o", "old.json")
    assert re.search(r"Flows added +1: new\n.*\n +Flows moved +0\n", planned.stdout)
    assert greensfc.load_plan("old.json").summary.admitted == 3


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("plan missing.json -o old.json", "no such file"),
        ("plan old.json -o problem.json", "is a plan"),
        ("plan problem.json -o ./problem.json", "is the input"),
        ("plan problem.json -o nowhere/plan.json", "does not exist"),
        ("plan problem.json -o .", "is a folder"),
        ("plan problem.json -o old.json -a ensff", "ensff"),
        ("plan problem.json -o old.json -a st-ensf --horizon long", "horizon"),
        ("plan problem.json -o old.json --routing fast", "fast"),
        ("plan problem.json -o old.json --time-limit nan", "limit"),
        ("plan problem.json -o old.json --from old.json --alpha 2", "alpha"),
        ("check problem.json problem.json", "is a problem"),
    ],
)
def test_bad_input_exits_2_and_touches_nothing(tmp_path, arguments, expected):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert expected in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_check_lists_each_violation_as_plain_text():
    write_json(Path("bad.json"), edited(plan_data(), {"routes.0.flow": "\x1b[2J\n"}))
    result = run("check", "problem.json", "bad.json")
    assert result.exit_code == 1
    assert result.stdout.splitlines() == [
        r"flow \x1b[2J\n: is in the plan but not in the problem",
        "flow web: is missing from the plan",
    ]


@pytest.mark.parametrize(("kind", "data"), [("problem", problem_data), ("plan", plan_data)])
def test_the_published_schemas_are_current_and_work(kind, data):
    schema = json.loads(run("schema", kind).stdout)
    assert schema == json.loads((ROOT / f"docs/schemas/{kind}.schema.json").read_text()), "run make schemas"
    jsonschema.validate(data(), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(edited(data(), {"servers.0.state": "asleep"}), schema)


def test_the_problem_schema_has_the_limits():
    with pytest.raises(jsonschema.ValidationError, match="minimum"):
        jsonschema.validate(edited(problem_data(), {"flows.0.rate_mbps": -1}), json.loads(run("schema").stdout))


def test_help_names_every_algorithm():
    from greensfc.solvers.registry import names

    words = set(re.findall(r"[\w-]+", run("plan", "--help").stdout))
    assert {name.removeprefix("st-").removeprefix("lt-") for name in names()} <= words


@pytest.mark.parametrize("arguments", ["--help", "plan --help", "--version", "check problem.json old.json"])
def test_light_commands_load_no_solver(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "greensfc", *arguments.split()]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "highspy", "numpy"}


def test_a_closed_pipe_changes_no_exit_status():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "greensfc", "check", "problem.json", "old.json", "--all"]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, b"")


def test_a_lingering_thread_does_not_hold_up_the_exit():
    code = (
        "import threading; threading.Thread(target=threading.Event().wait).start();"
        "from greensfc.cli.main import run; run()"
    )
    result = subprocess.run([sys.executable, "-c", code, "--version"], capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stdout) == (0, f"greensfc {greensfc.__version__}\n")


def test_ctrl_c_outside_a_solve_exits_quietly(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("greensfc.importing.sources.load", interrupt)
    assert run("plan", "problem.json", "-o", "plan.json").exit_code == 130
    assert not Path("plan.json").exists()


def test_a_printed_plan_is_json_in_any_locale():
    write_json(Path("problem.json"), edited(problem_data(), {"flows.0.id": "Zürich"}))
    printed = run("plan", "problem.json", "-o", "-").stdout
    assert printed.isascii()
    assert json.loads(printed)["routes"][0]["flow"] == "Zürich"


@pytest.mark.parametrize("name", ["out.html", "out.CSV", "out.csv.gz"])
@pytest.mark.parametrize("command", ["plan problem.json", "import problem.json", "generate"])
def test_json_is_not_written_over_a_page_or_a_table(command, name):
    Path(name).write_text("mine")
    refused = run(*command.split(), "-o", name)
    assert (refused.exit_code, Path(name).read_text()) == (2, "mine")
    assert "end the name in .json or .yaml" in refused.stderr


@pytest.mark.parametrize("source", ["sndlib/abilene", "net.gml", "series.csv"])
@pytest.mark.parametrize("command", ["replay {} series.csv", "generate --from {} --iteration 2"])
def test_a_network_in_place_of_a_finished_problem_points_to_import(command, source):
    Path("net.gml").write_text('graph [ node [ id 0 label "A" ] ]')
    Path("series.csv").write_text("time,A>B\n2024-01-01T00:00:00Z,1\n")
    refused = run(*command.format(source).split())
    assert refused.exit_code == 2
    assert "greensfc import" in refused.stderr
