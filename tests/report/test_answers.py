"""Savings, warnings and answers, in the terminal and on the page."""

import csv
import json
from pathlib import Path

import pytest
from samples import edited, write_json
from support.browser import watched_page
from typer.testing import CliRunner

import greensfc
from greensfc.cli.main import app
from greensfc.model.savings import Saving
from greensfc.report.savings import yearly

EVIL = "<img src=x onerror=alert(1)>"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "300")


def write(**changes):
    """Today a and b share 8 cpu of work, at 140 and 240 W, and c is off. The plan is a alone, at 180 W."""
    servers = [("a", 100, "active"), ("b", 200, "active"), ("c", 300, "off")]
    data = {
        "nodes": [{"id": "A"}, {"id": "B"}],
        "links": [{"source": "A", "target": "B", "capacity_mbps": 100, "delay_ms": 1}],
        "functions": [{"id": "fw", "cpu_per_mbps": 0.1}],
        "servers": [
            {"id": name, "node": "A", "cpu": 10, "idle_w": 50, "active_w": watts, "peak_w": watts + 100, "state": state}
            for name, watts, state in servers
        ],
        "flows": [{"id": "web", "source": "A", "target": "B", "rate_mbps": 80, "chain": ["fw"]}],
        "policy": {"price_per_kwh": 0.25, "carbon_g_per_kwh": 500},
    }
    write_json(Path("p.json"), edited(data, {name.replace("__", "."): value for name, value in changes.items()}))


def late(name):
    return {"id": name, "source": "A", "target": "B", "rate_mbps": 1, "max_delay_ms": 0.5}


def run(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def plan(*flags):
    return run("plan", "p.json", "--iterations", "20", "-o", "plan.json", *flags)


def test_the_saving_against_today_leaves_out_servers_that_are_off():
    write()
    shown = plan().stdout
    assert "200 W (52.6%) against today's estimated 380 W: 1,752 kWh, 438 in money and 876 kg CO2 a year" in shown
    assert "500 W (73.5%) against the 680 W of all servers active: 4,380 kWh" in shown
    assert "illustrative" not in shown and "Warning" not in shown
    dearer = plan("--from", "plan.json", "--fail", "server:a").stdout
    assert "none: 100 W (55.6%) more than today's 180 W, which adds 876 kWh" in dearer


def test_no_saving_is_claimed_from_dropping_flows():
    write(flows__1=late("x"), flows__2=late("y"), flows__3=late("z") | {"rate_mbps": 500, "max_delay_ms": 9})
    shown = plan("--report", "r.html").stdout
    assert (
        "none is claimed against today's estimated 380 W or the 680 W of all servers active: the plan rejects 3"
        in shown
    )
    assert "below" not in shown and "kWh" not in shown
    assert "Not claimed" in Path("r.html").read_text() and "kWh a year" not in Path("r.html").read_text()
    assert "Rejected flows: the delay bound (2 flows, 2 Mbit/s)" in shown and "link A>B is full (1 flow" in shown
    assert "0 W (0.0%) against today's 180 W" in plan("--from", "plan.json").stdout  # That rejects them too.


def test_no_saving_is_claimed_from_dropping_parts_of_a_flow():
    write()
    plan()
    shown = plan("--from", "plan.json", "--split-mbps", "40", "--max-link-utilization", "50%").stdout
    assert "none is claimed against today's 180 W" in shown


def test_fewer_watts_may_cost_more_money():
    saving = Saving("today", 200, power_w=100, share=0.5, kwh_a_year=876, cost_a_year=-50, carbon_kg_a_year=9)
    assert yearly(saving) == "876 kWh and 9 kg CO2 a year, but adds 50 in money"


def test_a_nearly_full_plan_is_warned_of_and_the_flags_keep_room():
    write(flows__0__rate_mbps=49, flows__1=late("more") | {"rate_mbps": 49, "max_delay_ms": 9, "chain": ["fw"]})
    assert "above 95%: server a (98.0%), link A > B (98.0%)" in plan().stdout
    assert "2 active" in plan("--max-server-utilization", "90%").stdout
    assert run("check", "p.json", "plan.json").exit_code == 0
    assert run("check", "p.json", "plan.json", "--max-link-utilization", "0.9").exit_code == 1
    assert plan("--max-link-utilization", "0.9").exit_code == 3
    assert "--max-link-utilization: must be at most 1" in plan("--max-link-utilization", "90").stderr


@pytest.mark.parametrize("name", ["geant", "abilene"])
def test_a_public_network_gets_real_machines_and_a_few_assumptions(name):
    done = run("plan", f"sndlib/{name}", "-a", "3r")
    assert done.exit_code == 0 and "illustrative" in done.stdout.splitlines()[1]
    assert done.stderr.count("assumed:") == 5 and "state no unit" in done.stderr
    assert run("plan", f"sndlib/{name}", "-a", "3r", "--all").stderr.count("assumed:") > 8
    problem = greensfc.import_problem(f"sndlib/{name}")
    assert {(server.cpu, server.peak_w) for server in problem.servers} == {(64, 268)}
    for flags in ({"rate_unit": "Mbps"}, {"scale_demands": 1}):
        stated = greensfc.import_problem(f"sndlib/{name}", **flags)
        assert sum(flow.rate_mbps for flow in stated.flows) == pytest.approx(3e6, rel=1e-3)
    sized = greensfc.import_problem(f"sndlib/{name}", server_cpu=48, server_w=300, servers_per_node=2)
    assert [(server.cpu, server.active_w) for server in sized.servers] == [(48, 300)] * 2 * len(sized.nodes)


def test_steps_as_text_and_as_a_table():
    write(servers__1__id="=b", servers__1__functions=["fw"])
    assert "3. Power off server =b" in plan("--steps", "-").stdout
    assert run("report", "p.json", "plan.json", "--steps", "steps.csv").exit_code == 0
    with open("steps.csv", encoding="utf-8-sig") as file:
        rows = [(row["action"], row["server"], row["valid"]) for row in csv.DictReader(file)]
    assert rows == [("move", "", "True"), ("stop", "'=b", "True"), ("power off", "'=b", "True")]
    assert plan("--steps", "p.json").exit_code == 2


def test_giving_up_todays_protection_is_warned_of():
    write()
    plan("--survive", "server")
    assert plan("--from", "plan.json", "--steps", "-").stdout.count("gives up today's protection against server") == 2


def test_growth_as_json():
    write()
    plan()
    result = json.loads(run("stress", "p.json", "plan.json", "--growth", "-o", "-").stdout)
    assert (result["kept_on"]["found"], result["all_on"]["proven_at_most"]) == (1.25, 1.25)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["explain", "server:a"], "takes 280 W, 100 W more"),
        (["explain", f"flow:{EVIL}"], "a bound of 1 ms"),
        (["stress", "--growth"], "1.23 times the traffic fits"),
    ],
)
def test_an_answer_opens_its_page(browser, command, words):
    write(flows__1=late(EVIL), flows__2=late("ok") | {"max_delay_ms": 9})
    plan()
    assert words in run(command[0], "p.json", "plan.json", command[1], "--report", "r.html").stdout
    with watched_page(browser) as page:
        page.goto(Path("r.html").resolve().as_uri())
        assert words in page.locator("main > :first-child").inner_text()
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_order_of_the_page(browser):
    write(flows__0__rate_mbps=98, assumptions=[f"Network: guess {number} {EVIL}" for number in range(9)])
    run("plan", "p.json", "--report", "r.html")
    with watched_page(browser) as page:
        page.goto(Path("r.html").resolve().as_uri())
        assert page.title() == "Service chain plan for 2 sites · greensfc"
        sections = page.eval_on_selector_all("section[id]", "all => all.map(section => section.id)")
        assert (sections[0], sections[-1]) == ("assumptions", "progress") and {"savings", "steps"} <= set(sections)
        assert page.locator("#assumptions li:visible").count() == 4
        rows = [row.split("\t")[:2] for row in page.locator("#servers tbody tr").all_inner_texts()]
        assert rows == [["a", "A"], ["b", "A"], ["c", "A"]]
        assert page.locator(".meter.full").count() >= 2
