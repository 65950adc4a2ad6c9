import json
from pathlib import Path

import pytest
from samples import edited, write_json
from support.protected import protected_plan_data, square_data, unprotected_plan_data
from typer.testing import CliRunner

import greensfc
from greensfc import Contingency, Plan, Problem
from greensfc.cli.main import app


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def stress(*flags, plan="plain.json"):
    return run("stress", "problem.json", plan, *flags)


def words(text):
    return " ".join(text.split())


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_json(Path("problem.json"), square_data())
    write_json(Path("plain.json"), unprotected_plan_data())
    write_json(Path("protected.json"), protected_plan_data())


def test_an_unprotected_plan_loses_what_a_count_by_hand_gives():
    before = Path("plain.json").read_text()
    done = stress("-o", "result.json", "--report", "page.html")
    assert done.exit_code == 3
    assert "tries server,link,risk" in done.stderr
    for expected in ("4 of 8 failures lose flows", "50 Mbit/s (90.9% of the traffic)", "not proven the best"):
        assert expected in words(done.stdout)
    failures = json.loads(Path("result.json").read_text())["failures"]
    lost = [(entry["servers"], entry["links"], entry["lost_flows"], entry["lost_mbps"]) for entry in failures]
    # Without a link, web still reaches b1 the long way round.
    assert lost[:4] == [
        (["b1"], [], 2, 50),
        ([], [["A", "B"], ["A", "D"]], 2, 50),
        ([], [["B", "C"]], 1, 10),
        ([], [["A", "B"]], 1, 10),
    ]
    assert [entry["lost_flows"] for entry in failures[4:]] == [0] * 4
    assert [entry["risk"] for entry in failures[:2]] == [None, "duct"]
    assert failures[0]["fullest_link"] == {"source": "B", "target": "C", "utilization": 0.05}
    assert failures[2]["fullest_server"] == {"server": "b1", "utilization": 0.8}
    assert all(loss["reason"] for entry in failures for loss in entry["lost"])
    assert "under stress" in Path("page.html").read_text(encoding="utf-8")
    assert Path("plain.json").read_text() == before


def test_a_protected_plan_is_tried_on_its_own_kinds_and_uses_its_standby():
    done = stress("-o", "-", plan="protected.json")
    result = json.loads(done.stdout)
    assert (result["survive"], result["lost_priority"], result["notes"]) == (["server", "link", "node"], 12, [])
    worst = result["failures"][0]
    assert (worst["nodes"], worst["cut_off"], worst["standbys"], worst["lost_mbps"]) == (["B"], ["local"], ["d1"], 10)


def test_kinds_add_up_when_the_flag_is_repeated():
    flags = ("--survive", "node", "--survive", "server", "-o", "-")
    assert json.loads(stress(*flags).stdout)["survive"] == ["server", "node"]
    planned = run("plan", "problem.json", "--iterations", "1", *flags)
    assert json.loads(planned.stdout)["settings"]["survive"] == ["server", "node"]


def test_flows_that_end_at_a_failed_node_are_not_lost():
    write_json(Path("problem.json"), edited(square_data(), {"flows.1.max_delay_ms": ...}))
    done = stress("--survive", "node", plan="protected.json")
    assert done.exit_code == 0  # The plan gives voice up, but a repair is found.
    assert "no flow is lost in 4 failures" in done.stdout
    assert "cut off" in done.stdout


@pytest.mark.parametrize(
    "damage",
    [
        {"contingencies": ...},
        {"contingencies.0.routes.0.path": ["A", "Atlantis", "C"]},
        {"contingencies.0.routes.0.stops.0.server": "b1"},
        {"contingencies.0.routes.0.stops.0.at": 7},
        {"contingencies.0.routes.0.stops": []},
        {"contingencies.0.lost.0.flow": "nobody"},
        {"contingencies.0.servers": ["sold"]},
        {"summary.lost_priority": 0},
    ],
    ids=lambda damage: next(iter(damage)),
)
def test_wrong_contingencies_are_noted_and_replaced(damage):
    write_json(Path("damaged.json"), edited(protected_plan_data(), damage))
    done = stress("-o", "-", "--report", "page.html", plan="damaged.json")
    assert "contingencies are not valid" in done.stderr
    assert json.loads(done.stdout)["lost_priority"] == 12


@pytest.mark.parametrize(
    ("flags", "damage", "fault"),
    [
        ((), {"routes.0.stops": []}, "flow web: meets []"),
        ((), {"summary.power_w": 1}, "power_w is given as 1"),
        ((), {"contingencies.0.routes.0.path": ...}, "contingencies[0], routes[0] 'web', path: is required"),
        ((), {"contingencies.0.lost.0.reason": None}, "lost[0] 'voice', reason: must be text"),
        ((), {"servers.0.instances": {"fw": 10**400}}, "instances, fw: must be at most"),
        (("--survive", "disk"), {}, "'disk' is not a kind of failure"),
        (("--time-limit", "0"), {}, "not a positive number"),
        (("--report", "result.json"), {}, "named for two outputs"),
        (("--report", "damaged.json"), {}, "damaged.json"),
        (("--report", "-"), {}, "needs a file name"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(flags, damage, fault):
    write_json(Path("damaged.json"), edited(protected_plan_data(), damage))
    done = stress("-o", "result.json", *flags, plan="damaged.json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert fault in done.stderr
    assert not Path("result.json").exists()


def test_repairs_do_not_use_what_the_plan_does_without():
    plan = Plan(**edited(unprotected_plan_data(), {"settings.fail": ["link:D>C"]}))
    losing = greensfc.stress(Problem(**square_data()), plan, "link").losing
    assert [(case.name, case.lost_mbps) for case in losing] == [("link B-C", 55), ("link A-B", 50)]


@pytest.mark.parametrize(("share", "lost_mbps", "noted"), [(0.8, 10, False), (0.7, 50, False), (0.3, 50, True)])
def test_the_limit_in_failure_binds_and_a_plan_that_is_above_it_already_is_noted(share, lost_mbps, noted):
    """The one instance of the standby has room for web only at 80%."""
    problem = Problem(**square_data(), policy={"max_utilization_in_failure": share})
    found = greensfc.stress(problem, Plan(**protected_plan_data()), "server")
    assert found.failures[0].lost_mbps == lost_mbps
    assert any("before anything fails" in note for note in found.notes) == noted


def test_every_failure_gets_a_repair_though_the_time_limit_runs_out():
    done = stress("--time-limit", "1e-9", "-o", "-")
    assert "time limit ran out" in done.stderr
    assert [entry["lost_mbps"] for entry in json.loads(done.stdout)["failures"]] == [50, 50, 10, 10, 0, 0, 0, 0]


def test_a_repair_that_breaks_a_rule_is_never_shown(monkeypatch):
    plan = Plan(**unprotected_plan_data())
    unmoved = (Contingency(servers=["b1"], routes=plan.routes[:2]),)
    monkeypatch.setattr("greensfc.solvers.survival.repairing.best_repairs", lambda *_, **__: unmoved)
    with pytest.raises(RuntimeError, match="still uses what failed"):
        greensfc.stress(Problem(**square_data()), plan, survive="server")


def test_plan_with_survive_makes_a_plan_that_stress_agrees_with():
    planned = run("plan", "problem.json", "--survive", "server", "--iterations", "200", "-o", "plan.json")
    assert planned.exit_code == 0
    assert "yes, against the failure of any one server" in words(planned.stdout)
    assert stress(plan="plan.json").exit_code == 0
