"""Planning without the parts that `fail` names."""

import json
import random
from copy import deepcopy

import pytest
from samples import edited, problem_data, write_json
from support.auto import roomy, with_rates
from support.brute import optimum
from support.contingencies import some_parts
from support.planning import ONE_BY_ONE, seeds, settings_for, solve
from support.tiny import tiny_problem, with_deployment, written_problem
from typer.testing import CliRunner

import greensfc
from greensfc import InputError, Plan, Problem
from greensfc.cli.main import app
from greensfc.model.changes import measure_changes
from greensfc.model.failures import Failure
from greensfc.model.outage import outage_of

RING = written_problem(
    {"AB": {}, "BC": {}, "CA": {}},
    {"A1": {}, "B1": {"active_w": 110}, "C1": {"active_w": 120, "idle_w": 60}},
    [{"target": "B", "chain": ["fw"]}],
)


def drawn(seed):
    """A problem, the names of one or two of its parts, and what those take down."""
    rng = random.Random(seed)
    problem = roomy(with_rates(tiny_problem(seed, max_chain=2)), 1 + seed % 3)
    problem = with_deployment(problem, seed) if seed % 3 else problem
    problem["risks"] = [{"id": name} | some_parts(rng, problem) for name in ("one", "other")]
    server, link, node, risk = (rng.choice(problem[key]) for key in ("servers", "links", "nodes", "risks"))
    parts = {
        f"server:{server['id']}": {"servers": [server["id"]]},
        f"link:{link['target']}>{link['source']}": {"links": [[link["source"], link["target"]]]},
        f"node:{node['id']}": {"nodes": [node["id"]]},
        f"risk:{risk['id']}": risk,
    }
    fail = rng.sample(sorted(parts), rng.choice([1, 1, 2]))
    down = {key: [each for name in fail for each in parts[name].get(key, ())] for key in Failure._fields}
    return problem, fail, down


def assert_does_without(referee, problem, plan, fail, down):
    assert (referee.judge(problem, plan)[0], plan["settings"]["fail"]) == ([], fail)
    routes = plan["routes"] + [route for entry in plan.get("contingencies", ()) for route in entry["routes"]]
    assert not [route for route in routes if referee.touches(route, referee.failure_of(down))]


@pytest.mark.parametrize("algorithm", [*ONE_BY_ONE, "grr", "auto"])
def test_every_algorithm_gives_a_plan_for_the_whole_problem(referee, algorithm):
    admitted = 0
    for seed in seeds(16, "outage", algorithm):
        (problem, fail, down), settings = drawn(seed), settings_for(seed) | {"minimize": "power"}
        previous = solve(problem, "sfra", **settings) if seed % 2 else None
        plan = solve(problem, algorithm, previous, fail=fail, iterations=50, **settings)
        assert_does_without(referee, problem, plan, fail, down)
        admitted += plan["summary"]["admitted"]
    assert admitted > 3


def test_protected_plans_and_their_stress_do_without_them_too(referee):
    repairs = 0
    for seed in seeds(24, "outage", "survive"):
        (problem, fail, down), settings = drawn(seed), settings_for(seed) | {"minimize": "power"}
        previous = solve(problem, "sfra", **settings) if seed % 2 else None
        plan = solve(problem, "auto", previous, fail=fail, survive="server,link,node,risk", iterations=20, **settings)
        assert_does_without(referee, problem, plan, fail, down)
        repairs += sum(len(entry["routes"]) for entry in plan["contingencies"])
        stressed = greensfc.stress(Problem(**problem), Plan(**plan)).summary()
        assert stressed["lost_priority"] <= plan["summary"]["lost_priority"]
    assert repairs > 3


def test_an_optimal_plan_is_the_best_of_those_that_do_without():
    proven = 0
    for seed in seeds(24, "outage", "optimal"):
        problem, fail, down = drawn(seed)
        plan, left = solve(problem, "auto", fail=fail, iterations=200), deepcopy(problem)
        nodes, links = set(down["nodes"]), list(map(set, down["links"]))
        left["flows"] = [flow for flow in left["flows"] if not nodes & {flow["source"], flow["target"]}]
        left["links"] = [
            link
            for link in left["links"]
            if (ends := {link["source"], link["target"]}) not in links and not ends & nodes
        ]
        # Each failed server moves to a node with no links, where nothing can reach it.
        for server in (each for each in left["servers"] if each["id"] in down["servers"]):
            pue = next(node for node in left["nodes"] if node["id"] == server["node"]).get("pue")
            left["nodes"].append({"id": f"for {server['id']}"} | ({"pue": pue} if pue else {}))
            server["node"] = f"for {server['id']}"
        if plan["summary"]["status"] == "optimal":
            assert plan["summary"]["power_w"] == pytest.approx(optimum(left).cost), seed
            proven += 1
    assert proven > 15


def test_reasons_name_what_is_out_of_service():
    reasons = [entry["reason"] for entry in solve(problem_data(), "3r", fail="node:Roma")["rejected"]]
    assert reasons == ["it ends at node Roma, which is out of service"]
    (web,) = solve(problem_data(), "3r", fail=["server:b1"])["rejected"]
    assert web["reason"] == "with server b1 out of service, function ids has no host: no server may run it"


def test_stress_does_not_repair_on_the_pinned_function_of_a_failed_server():
    problem = Problem(**edited(deepcopy(RING), {"servers.1.pinned": ["fw"]}))
    plan = greensfc.solve(problem, "3r", fail="server:B1")
    assert plan.servers[1].functions == ("fw",)
    assert len(greensfc.stress(problem, plan, "server").losing) == 1


def test_a_pin_that_the_short_horizon_cannot_keep_is_bad_input_on_a_failed_server_too():
    problem = edited(problem_data(), {"servers.0.pinned": ["ids"], "servers.0.functions": ["fw"]})
    with pytest.raises(InputError, match="'ids' is pinned here"):
        solve(problem, "3r", fail="server:b1", horizon="short")


def test_standbys_count_as_switched_on_and_taking_over_switches_nothing_on():
    problem = Problem(**RING | {"functions": [{"id": "fw", "instance_mbps": 6}]})
    bare = greensfc.solve(problem, iterations=20)
    protected = greensfc.solve(problem, survive="server", iterations=20)
    changes = measure_changes(problem, bare, protected)
    assert (changes.switched_on, changes.started_functions) == (("B1",), (("B1", "fw"),))
    assert (changes.added_instances, changes.moved_flows) == ((("B1", "fw", 2),), ())
    changes = measure_changes(problem, protected, greensfc.solve(problem, fail="server:A1", iterations=20))
    assert (changes.switched_on, changes.started_functions, changes.added_instances) == ((), (), ())
    assert (changes.switched_off, changes.moved_flows) == (("A1",), ("f0",))


def test_ids_may_hold_the_signs_that_names_are_made_of():
    pairs = [("a>b", "c"), ("a", "b>c"), ("fe80::1", "a")]
    problem = Problem(
        nodes=[{"id": node} for node in ("a", "c", "a>b", "b>c", "fe80::1")],
        links=[{"source": one, "target": other, "capacity_mbps": 1, "delay_ms": 1} for one, other in pairs],
        functions=[],
        servers=[{"id": "node:a", "node": "a", "cpu": 1, "active_w": 1, "idle_w": 1}],
        flows=[],
    )
    named = outage_of(problem, ["server:node:a", "link:c>a>b", "Link: a>fe80::1", "node:a>b"])
    assert named == Failure(("node:a",), (("a", "fe80::1"), ("a>b", "c")), ("a>b",))
    with pytest.raises(InputError, match="could be several links"):
        outage_of(problem, ["link:a>b>c"])


def run_plan(tmp_path, *parts):
    problem = write_json(tmp_path / "problem.json", RING)
    flags = [word for part in parts for word in ("--fail", part)]
    return CliRunner().invoke(app, ["plan", str(problem), "-a", "3r", "-o", "-", *flags], catch_exceptions=False)


def test_the_flag_may_be_repeated(tmp_path):
    plan = json.loads(run_plan(tmp_path, "server:A1", "link:A>B").stdout)
    assert (plan["settings"]["fail"], plan["routes"][0]["path"]) == (["server:A1", "link:A>B"], ["A", "C", "B"])


@pytest.mark.parametrize(
    ("part", "hint"),
    [
        ("server:a1", "did you mean 'server:A1'?"),
        ("A1", "did you mean 'server:A1'?"),
        ("link:A-B", "did you mean 'link:A>B'?"),
        ("link:A", "in quotes so that the shell leaves the > alone"),
        ("risk:duct", "names no risk of the problem; it has none"),
        ("rack:7", "write server:ID, link:A>B, node:ID or risk:ID"),
    ],
)
def test_a_name_that_fits_no_part_gets_a_hint(tmp_path, part, hint):
    done = run_plan(tmp_path, part)
    assert (done.exit_code, done.stdout) == (2, "")
    assert hint in " ".join(done.stderr.split())
