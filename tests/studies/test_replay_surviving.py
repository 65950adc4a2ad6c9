"""Replays with standbys and stored repairs."""

import pytest
from support.replaying import FLOW, SERVER, as_booked, read_log, series_of, tiny
from support.world import as_json

import greensfc

SERVERS = [SERVER | {"id": name, "boot_s": 60} for name in "abc"]
STEADY = series_of([10] * 6)


def run(problem=None, **options):
    return greensfc.replay(problem or tiny(SERVERS), STEADY, **options)


def busy_server(tmp_path, problem=None, **options):
    run(problem, log=tmp_path / "steps.jsonl", **options)
    return read_log(tmp_path / "steps.jsonl")[0]["plan"]["routes"][0]["stops"][0]["server"]


def test_a_standby_draws_idle_watts():
    result = run(survive="server")
    assert [step.power_w for step in result.steps] == [110 + 40] * 6
    assert result.protected_share == result.summary()["protected_share"] == 1
    assert "100.00%" in greensfc.render_replay([result])
    assert run().protected_share is None and "protected_share" not in run().summary()


@pytest.mark.parametrize(("minute", "unprotected_h"), [(120, 2), (135, 1.75)])
def test_a_stored_repair_takes_effect_at_the_moment_of_the_failure(minute, unprotected_h, tmp_path):
    plain = run(failures=[f"server:{busy_server(tmp_path)}@+{minute}m"])
    assert plain.unserved_share == pytest.approx(unprotected_h / 6)
    result = run(failures=[f"server:{busy_server(tmp_path, survive='server')}@+{minute}m"], survive="server")
    assert (result.unserved_share, result.route_changes, result.power_cycles) == (0, 1, 1)
    # The next standby is asked for at the start of the next step, and is known to be up a step after that.
    assert result.protected_share == pytest.approx(1 - unprotected_h / 6)
    assert result.steps[2].power_w == pytest.approx(110 + 40 * (minute - 120) / 60)


@pytest.mark.parametrize("parts", [["risk:rack"], ["server:a", "server:b"]])
def test_the_parts_of_a_risk_fail_as_one(parts, tmp_path):
    servers = [*SERVERS[:2], SERVERS[2] | {"active_w": 105}]
    problem = greensfc.Problem.model_validate(
        as_json(tiny(servers)) | {"risks": [{"id": "rack", "servers": ["a", "b"]}]}
    )
    result = run(problem, failures=[f"{part}@+150m/1h" for part in parts], survive="risk", log=tmp_path / "log")
    assert (result.unserved_share, [each.name for each in result.failures]) == (0, ["server:a", "server:b"])
    assert read_log(tmp_path / "log")[2]["decisions"][-1]["cause"] == "risk rack failed"


def test_a_node_takes_its_servers_and_links():
    result = run(tiny(), failures=["node:A@+1h/1h"])
    assert {each.name for each in result.failures} == {"server:a", "link:A>B", "link:A>C"}
    assert result.steps[1].unserved_mbps == 10


def test_logged_plans_pass_the_referee_and_one_in_the_headroom_has_its_own_key(tmp_path, referee):
    data = as_json(tiny(SERVERS, [FLOW | {"id": name, "rate_mbps": 5} for name in "fg"]))
    data["policy"] |= {"max_server_utilization": 0.07}
    problem = greensfc.Problem.model_validate(data)
    failure = f"server:{busy_server(tmp_path, problem, survive='server,link')}@+150m"
    result = run(problem, failures=[failure], survive="server,link", log=tmp_path / "steps.jsonl")
    lines = read_log(tmp_path / "steps.jsonl")
    assert result.unserved_share == 0 and [index for index, line in enumerate(lines) if "repaired_plan" in line] == [3]
    for line in lines:
        for key, share in (("plan", 0.07), ("repaired_plan", 1)):
            if plan := line.get(key):
                booked = as_booked(data, plan) | {"policy": {"max_server_utilization": share}}
                assert plan["contingencies"] and referee.judge(booked, plan)[0] == []
