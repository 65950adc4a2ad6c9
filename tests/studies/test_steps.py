"""The steps are replayed from their table, with the checker asked after each."""

import pytest
from support.planning import seeds
from support.tiny import deployed_problem, tiny_problem, written_problem

import greensfc
from greensfc import Problem
from greensfc.report.steps import as_text, step_rows
from greensfc.studies.steps.order import list_steps

# A server may be on with no flow, and flows may be missing, on the way.
ONLY_OF_FINISHED_PLANS = ("state", "summary", "coverage", "pinned")


def replay(problem, before, after):
    """Returns the rows, having held each one's `valid` to the checker."""
    steps = list_steps(problem, after, before)
    routes = {route.flow: route for route in before.routes}
    sized = {function.id for function in problem.functions if function.sized}
    running = {
        entry.server: dict.fromkeys(entry.functions, 1) | (entry.instances or {})
        for entry in before.servers
        if entry.state != "off"
    }
    for server in (server for server in problem.servers if server.slots is None and server.id in running):
        used = next(entry.functions for entry in after.servers if entry.server == server.id)
        apart = {name for pair in problem.policy.apart for name in pair}
        running[server.id] = dict.fromkeys(set(used) - sized - apart, 1) | running[server.id]
    rows = step_rows(problem, steps)
    for step, row in zip(steps, rows, strict=True):
        server, action = row["server"], row["action"]
        if action == "boot":
            assert server not in running
            running[server] = {}
        elif action == "power off":
            assert running.pop(server) == {}
        elif action in ("start", "stop"):
            running[server] = {
                name: n for name, n in (running[server] | {row["function"]: row["instances"]}).items() if n
            }
        elif action == "drop":
            del routes[row["flow"]]
        else:
            routes[row["flow"]] = step.route
            assert row["path"] == ">".join(step.route.path)
        servers = [
            {"server": server.id, "state": "active", "functions": list(counts), "instances": counts}
            for server in problem.servers
            for counts in [running.get(server.id, {})]
        ]
        moment = after.model_copy(update={"servers": servers, "routes": list(routes.values()), "rejected": []})
        faults = [fault for fault in greensfc.check(problem, moment) if fault.rule not in ONLY_OF_FINISHED_PLANS]
        assert row["valid"] == (not faults), (row, faults)
    assert routes == {route.flow: route for route in after.routes}
    assert running.keys() == {entry.server for entry in after.servers if entry.state != "off"}
    assert not rows or rows[-1]["valid"]
    return rows


@pytest.mark.parametrize("seed", seeds(6, "steps"))
def test_replaying_the_steps_reaches_the_plan(seed):
    moves = 0
    for number in range(20 * seed, 20 * seed + 20):
        problem = Problem.model_validate((deployed_problem if number % 2 else tiny_problem)(number, max_flows=8))
        before, after = (greensfc.solve(problem, name, assumed_mbps=1) for name in ("asr-like", "3r"))
        for rows in (replay(problem, before, after), replay(problem, after, before)):
            moves += sum(row["action"] == "move" for row in rows)
    assert moves > 5


def swap(spares):
    """Two flows that must change places, on servers that hold one each."""
    servers = [{"id": name, "node": "A", "cpu": 1, "active_w": 9, "idle_w": 5} for name in ("x", "y", *spares)]
    flows = [{"id": name, "source": "A", "target": "A", "rate_mbps": 1, "chain": ["fw"]} for name in "fg"]
    functions = [{"id": "fw", "cpu_per_mbps": 1}]
    problem = Problem(nodes=[{"id": "A"}], links=[], functions=functions, servers=servers, flows=flows)

    def placed(order):
        def place(planner):
            for flow, server in zip(problem.flows, order, strict=True):
                planner.add(planner.find(flow, servers=[server]))

        return greensfc.solve(problem, place)

    return problem, placed("xy"), placed("yx")


def test_a_spare_server_breaks_a_deadlock():
    rows = replay(*swap(["z"]))
    assert [row["action"] for row in rows] == ["boot", "start", "move", "move", "move", "stop", "power off"]
    assert all(row["valid"] for row in rows) and "for now" in rows[2]["text"]


def test_a_step_that_cannot_be_made_safe_is_named():
    problem, before, after = swap([])
    assert [row["valid"] for row in replay(problem, before, after)] == [False, True]
    text = as_text(problem, list_steps(problem, after, before), after, before)
    assert "NOT valid after 1." in text and "carries 2 cpu, above its limit of 1" in text


def test_from_stated_states_the_new_runs_before_the_old_goes():
    problem, _, _ = swap([])
    old = {"id": "old", "node": "A", "cpu": 9, "active_w": 90, "idle_w": 50, "state": "active", "functions": ["fw"]}
    new = old | {"id": "new", "active_w": 60, "state": "off", "boot_s": 30}
    problem = problem.model_copy(update={"servers": [old, new]})
    plan = greensfc.solve(problem, iterations=10)
    assert as_text(problem, list_steps(problem, plan), plan, None).splitlines()[1:] == [
        "1. Boot server new, and wait 30 s",
        "2. Start fw on new",
        "3. Move flow f to A, through fw on new",
        "4. Move flow g to A, through fw on new",
        "5. Stop fw on old",
        "6. Power off server old",
    ]


def test_the_short_horizon_knows_no_slots():
    data = written_problem({"AB": {}}, {"A1": {"slots": 1}}, [{"target": "B", "chain": ["fw", "nat"]}])
    problem = Problem.model_validate(data)
    steps = list_steps(problem, greensfc.solve(problem, "3r", horizon="short"))
    assert steps and not any(step.fault for step in steps)


def test_a_limit_that_is_broken_today_is_told_apart():
    problem, before, _ = swap(["z"])
    shrunk = problem.servers[0].model_copy(update={"cpu": 0.5})
    problem = problem.model_copy(update={"servers": [shrunk, *problem.servers[1:]]})
    steps = list_steps(problem, greensfc.solve(problem, "3r"), before)
    assert steps[0].fault.endswith("broken today too") and not steps[-1].fault


def test_a_search_that_gives_up_still_reaches_the_plan(monkeypatch):
    monkeypatch.setattr("greensfc.studies.steps.order._MOST_LOOKS", 1)
    assert replay(*swap([]))


def test_traffic_that_has_outgrown_todays_plan_is_relieved_without_a_detour():
    problem, _, _ = swap([])
    functions = [{"id": name, "instance_cpu": 1, "instance_mbps": 2} for name in ("fw", "ids")]
    servers = [server.model_copy(update={"cpu": 4, "active_w": 9 + n}) for n, server in enumerate(problem.servers)]
    flows = [flow.model_copy(update={"chain": ["fw", "ids"]}) for flow in problem.flows]
    problem = problem.model_copy(update={"functions": functions, "servers": servers, "flows": flows})
    before = greensfc.solve(problem, iterations=10)
    grown = greensfc.import_problem(problem, scale_demands=1.5)
    after = greensfc.solve(grown, iterations=10)
    assert [(row["action"], row["valid"]) for row in replay(grown, before, after)] == [
        ("start", False),
        ("start", True),
    ]
    text = as_text(grown, list_steps(grown, after, before), after, before)
    assert "none breaks a limit. At these rates, today's deployment already breaks one, until step 2." in text
