import gzip
import json
import shlex
from pathlib import Path

import pytest
from support.browser import chromium, watched_page
from support.replaying import read_log, tiny
from typer.testing import CliRunner

from greensfc import save
from greensfc.cli.main import app
from greensfc.control import replan

NAME = "<script>alert(1)</script>"


def run(line):
    return CliRunner().invoke(app, ["replay", "p.json", *shlex.split(line)], catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tiny().model_copy(update={"name": NAME}), "p.json")
    rows = [f"2024-01-01T0{hour}:00Z,{rate},1" for hour, rate in enumerate([10, 50, 125])]
    Path("s.csv").write_text("\n".join(["time,A>B,B>C", *rows]))


def test_result_and_log():
    done = run("s.csv --score-from 2024-01-01T01:00:00Z -o r.json --log steps.jsonl")
    assert done.exit_code == 0 and "0.35 kWh" in done.stdout and "B>C" in done.stderr
    result = json.loads(Path("r.json").read_text())
    figures = [result[key] for key in ("energy_kwh", "unserved_share", "route_changes", "power_cycles")]
    assert figures == pytest.approx([0.35, 1 / 7, 0, 0])
    lines = read_log(Path("steps.jsonl"))
    assert [(line["time"][11:], line["power_w"]) for line in lines] == [
        ("00:00:00Z", 110), ("01:00:00Z", 150), ("02:00:00Z", 200)
    ]  # fmt: skip
    assert lines[0]["plan"]["routes"][0]["assumed_mbps"] == 10


def test_money_and_carbon_stand_beside_energy_where_they_can_be_counted():
    assert "Cost" not in run("s.csv").stdout
    save(tiny().model_copy(update={"policy": {"price_per_kwh": 10, "carbon_g_per_kwh": 500}}), "p.json")
    headings, row = run("s.csv --minimize cost -o r.json --report r.html").stdout.splitlines()[1:]
    assert (headings.split()[2:5], row.split()[1:5]) == (["Cost", "CO2,", "kg"], ["0.46", "kWh", "4.60", "0.23"])
    result, page = json.loads(Path("r.json").read_text()), Path("r.html").read_text(encoding="utf-8")
    assert (result["cost"], result["carbon_kg"]) == pytest.approx((4.6, 0.23))
    assert ">4.60<" in page and "CO2, g an hour" in page


def test_several_policies():
    result = json.loads(run("s.csv --policy paper --policy all -o - --log steps.jsonl.gz").stdout)
    assert (result["policy"], list(result["policies"])) == ("paper", ["paper", "auto", "always-on"])
    assert len(gzip.decompress(Path("steps.jsonl.gz").read_bytes()).splitlines()) == 9


def test_the_time_protected_is_shown_for_the_policies_that_can_survive():
    result = json.loads(run("s.csv --survive link --policy all -o -").stdout)
    assert (result["survive"], list(result["policies"])) == (["link"], ["auto", "always-on"])
    headings, row = run("s.csv --survive server").stdout.splitlines()[1:]
    assert (headings.split()[2], row.split()[3]) == ("Protected", "0.00%")
    for line, remedy in (("--survive server --policy paper", "use auto"), ("--survive disk", "use any of server")):
        done = run(f"s.csv {line}")
        assert done.exit_code == 2 and remedy in done.stderr


def test_a_folder_of_sndlib_matrices():
    Path("matrices").mkdir()
    for hour, rate in enumerate([10, 50]):
        Path(f"matrices/demandMatrix-20240101-0{hour}00.txt").write_text(
            "?SNDlib native format; type: network; version: 1.0\nNODES (\n A ( 0 0 )\n B ( 1 1 )\n)\nLINKS (\n)\n"
            f"DEMANDS (\n A_B ( A B ) 1 {rate} UNLIMITED\n)\n"
        )
    assert json.loads(run("matrices -o -").stdout)["energy_kwh"] == pytest.approx(0.26)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--policy auto,best", "'best' is unknown"),
        ("--score-from soon", "is not a time"),
        ("--score-from +3h", "leaves no step to score"),
        ("--fail link:A", "in quotes"),
        ("--fail server:z@+1h/1h", "names no server"),
        ("--fail server:a@+1h/0s", "is not a duration"),
        ("--fail server:a@2030-01-01/1h", "outside the series"),
        ("--seed -1", "from 0 up"),
        ("--report s.csv", "is the input"),
        ("--report r.json", "two outputs"),
        ("--report missing/r.html", "does not exist"),
    ],
)
def test_bad_input_touches_no_file(flags, words):
    done = run(f"s.csv -o r.json --log steps.jsonl {flags}")
    assert done.exit_code == 2 and words in done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["p.json", "s.csv"]


@pytest.mark.slow
def test_the_report_plots_each_policy_and_keeps_names_as_text():
    assert run("s.csv --policy all --fail 'link:A>B@+1h/10m' --report r.html").exit_code == 0
    with chromium() as browser, watched_page(browser) as page:
        page.goto(Path("r.html").resolve().as_uri())
        assert page.inner_text("h1") == f"Replay of {NAME}"
        assert [plot.locator(".line").count() for plot in page.locator(".plot").all()] == [1, 3, 3, 3]
        page.uncheck("#show-paper")
        assert page.locator(".plot .paper").first.evaluate("line => getComputedStyle(line).display") == "none"


def test_the_effort_reaches_each_run_of_auto(monkeypatch):
    asked, solve = set(), replan.solve
    monkeypatch.setattr(replan, "solve", lambda *given, **how: asked.add(how["iterations"]) or solve(*given, **how))
    assert run("s.csv --iterations 7").exit_code == 0
    assert asked - {None} == {7}
    refused = run("s.csv --iterations -1")
    assert refused.exit_code == 2 and "iterations: -1 is not a whole number" in refused.stderr
