"""Each script runs without the reference material, and prints the tables that the manual shows."""

import json
import os
import re
import subprocess
import sys

import pytest
from samples import write_json
from support.planning import solve
from support.reference import BENCHMARKS, CHECKOUT, read_problem
from support.tiny import written_problem

from greensfc.lab.machine import is_installed, missing

pytestmark = pytest.mark.slow

MANUAL = (CHECKOUT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
TABLE = re.compile(r"^(\|.*)\n\| --- .*\n((?:\|.*\n)*)", re.MULTILINE)
NUMBER = re.compile(r"[\d.]+ s\b")
NEEDS_SWITCHES = pytest.mark.skipif(not is_installed("openvswitch-switch"), reason="Open vSwitch is missing")
NEEDS_LAB = pytest.mark.skipif(bool(missing(redfish=True)), reason="; ".join(missing(redfish=True)))


def run(command, tmp_path):
    script, *arguments = command.split()
    environment = os.environ | {"GREENSFC_REFERENCE": str(tmp_path / "absent")}
    done = subprocess.run(
        [sys.executable, BENCHMARKS / script, *arguments], capture_output=True, text=True, env=environment, cwd=tmp_path
    )
    # So short a trial may miss targets, but nothing else may go wrong.
    assert done.returncode == 0 or re.fullmatch(r"(Missed: .*\n)+", done.stderr), done.stderr
    return done.stdout


def headings(markdown):
    """Those of each table that has rows, without the time limits."""
    return [NUMBER.sub("", heading) for heading, rows in TABLE.findall(markdown) if rows]


def headings_in_the_manual(script, parts):
    """Those of the first table after each part's command."""
    commands = [f"`python benchmarks/{script} {part}`" for part in parts] or [f"`python benchmarks/{script}`"]
    return [headings(MANUAL[MANUAL.index(command) :])[0] for command in commands]


@pytest.mark.parametrize(
    ("script", "parts", "trial"),
    [
        (
            "auto.py",
            "backbones scenarios large overloaded",
            "--seeds 1 --scale 0.001 --only abilene scenario3 tatanld",
        ),
        ("dependability.py", "shapes proofs", "--seeds 1 --scale 0.001 --only overloaded-janos-us tight-nobel-eu"),
        ("deployments.py", "operators rivals", "--seeds 1 --scale 0.005 --only operator-nobel-eu"),
        (
            "survival.py",
            "backbones links large fresh",
            "--seeds 1 --scale 0.001 --only geant operator-nobel-eu polska",
        ),
        ("heuristics.py", "rivals scaling large", "--flows 2"),
        ("grr.py", "scenarios", "--time-limit 0.1 --only scenario3"),
        ("replay.py", "generated", "--seeds 1 --steps 2"),
        ("questions.py", "", "--problem scenario3 --time-limit 0.1"),
        ("service.py", "", "--flows 20 --rounds 1"),
        pytest.param("rules.py", "", "--problem scenario3 --rounds 1", marks=NEEDS_SWITCHES),
        pytest.param("failover.py", "", "--only ring --survive none --kills 1 --boot 0.1", marks=NEEDS_LAB),
    ],
)
def test_a_short_trial_prints_the_manuals_tables(script, parts, trial, tmp_path):
    printed = run(f"{script} {parts} {trial}", tmp_path)
    assert headings(printed) == headings_in_the_manual(script, parts.split())


@pytest.mark.parametrize(
    "command", ["auto.py authors", "grr.py authors", "replay.py measured surviving", "deployments.py bari"]
)
def test_data_that_is_not_given_is_left_out_with_a_note(command, tmp_path):
    printed = run(command, tmp_path)
    assert printed.strip().startswith("Left out: ")
    assert not headings(printed)


def test_the_plot_of_progress_is_drawn(tmp_path):
    run("progress.py plot.svg --time-limit 0.05", tmp_path)
    assert "Layered MILP: no plan" in (tmp_path / "plot.svg").read_text(encoding="utf-8")


def test_the_authors_instances_are_read_from_the_folder_that_is_given(tmp_path):
    (tmp_path / "authors-250.json").write_text(json.dumps(read_problem("scenario3")), encoding="utf-8")
    printed = run("auto.py limits authors --seeds 1 --scale 0.001 --authors . --only authors-250", tmp_path)
    assert "| authors-250, walk |" in printed
    assert "| authors-250 | simple |" in printed


def test_published_plans_are_read_from_the_folder_that_is_given(tmp_path):
    problem = written_problem({"AB": {}}, {"A1": {"active_w": 300}, "B1": {}}, [{"target": "B", "chain": ["fw"]}])
    write_json(tmp_path / "internet2-7.json", problem | {"name": "internet2-7"})
    write_json(tmp_path / "internet2-7.cplex.json", solve(problem, "nsf"))
    printed = run("deployments.py bari --seeds 1 --bari .", tmp_path)
    assert headings(printed) == headings_in_the_manual("deployments.py", ["bari --bari FOLDER"])
    assert "| internet2-7 | 300 W | 100 W | 100 W | 1 of 1 |" in printed


def test_each_server_fails_in_turn_in_the_series_that_is_given(tmp_path):
    problem = written_problem({"AB": {}}, {"A1": {}, "A2": {}}, [{"target": "B", "chain": ["fw"]}])
    write_json(tmp_path / "p.json", problem)
    (tmp_path / "s.csv").write_text("time,A>B\n" + "".join(f"2024-01-01T0{hour}:00Z,1\n" for hour in range(10)))
    printed = run("replay.py surviving --abilene p.json s.csv", tmp_path)
    assert headings(printed) == headings_in_the_manual("replay.py", ["surviving --abilene PROBLEM SERIES"])
    assert re.search(r"\| server \| [\d.]+ \| 0\.0000% ", printed)


def test_every_topology_format_is_measured(tmp_path):
    [(_, rows)] = TABLE.findall(run("topologies.py --nodes 20", tmp_path))
    assert len(rows.splitlines()) == 13


def test_every_stage_of_a_plan_is_timed(tmp_path):
    [(_, rows)] = TABLE.findall(run("startup.py --rounds 1", tmp_path))
    assert len(rows.splitlines()) == 9
    assert "| Loading the kernels |" in rows


def test_a_problem_is_printed_as_a_file(tmp_path):
    assert json.loads(run("problems.py polska", tmp_path)) == read_problem("polska")
