import json
import os
import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest
from samples import problem_data, write_json
from typer.testing import CliRunner

import greensfc
from greensfc.cli.main import app
from greensfc.files.topology import RawDemand, RawLink, RawNode, Topology
from greensfc.importing.demands import add_demands
from greensfc.importing.draft import Defaults, Draft
from greensfc.importing.links import add_network, size_links

LINKS = "source,target,capacity_mbps,delay_ms\nA,B,1000,2\nB,C,1000,3\nC,D,1000,50\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text(LINKS)


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def imported(source="links.csv", **given):
    for kind in given.keys() & {"flows", "servers", "functions"}:
        Path(f"{kind}.csv").write_text(given[kind])
        given[kind] = f"{kind}.csv"
    return greensfc.import_problem(source, **given)


def network(nodes, links, **defaults):
    draft = Draft("test")
    add_network(draft, Topology("test", nodes, links), Defaults(**defaults))
    size_links(draft, {}, Defaults(**defaults))
    return draft.problem()


def said(problem, words):
    return sum(words in line for line in problem.assumptions) == 1


@pytest.mark.parametrize("seed", range(30))
def test_merging_keeps_the_capacity_of_every_direction(seed):
    rng = random.Random(seed)
    links = [
        RawLink(*rng.choices("ABC", k=2), rng.choice([None, 10, 20]), rng.choice([1, 2]), directed=rng.random() < 0.6)
        for _ in range(rng.randint(1, 10))
    ]
    expected = Counter()
    for link in (link for link in links if link.source != link.target):
        expected[link.source, link.target] += link.capacity_mbps or 7
        if not link.directed:
            expected[link.target, link.source] += link.capacity_mbps or 7
    problem = network([RawNode(name) for name in "ABC"], links, capacity_mbps=7)
    assert {arc: link.capacity_mbps for arc, link in problem.arcs().items()} == expected
    assert said(problem, "to itself") == any(link.source == link.target for link in links)


def test_delay_comes_from_the_file_then_length_then_position_then_the_median():
    nodes = [RawNode("London", 51.507, -0.128), RawNode("Paris", 48.857, 2.352), RawNode("X"), RawNode("Y")]
    links = [
        RawLink("London", "X", delay_ms=9, length_km=1),
        RawLink("Paris", "X", length_km=600),
        RawLink("London", "Paris"),
        RawLink("X", "Y"),
    ]
    assert [link.delay_ms for link in network(nodes, links).links] == pytest.approx([9, 3, 344 / 200, 3], rel=0.01)


def test_pixels_are_scaled_to_the_span_and_never_become_degrees():
    problem = network([RawNode("A", x=0, y=0), RawNode("B", x=30, y=40)], [RawLink("A", "B")], span_km=400)
    assert (problem.links[0].delay_ms, problem.nodes[1].lat) == (2, None)


def test_repeated_demands_are_summed():
    draft = Draft("test")
    add_demands(draft, [RawDemand("A", "B", 1), RawDemand("B", "A", 4), RawDemand("A", "B", 2), RawDemand("A", "C", 0)])
    assert [flow["rate_mbps"] for flow in draft.flows] == [3, 4]
    assert len(draft.assumptions) == 2


@pytest.mark.parametrize("seed", range(8))
def test_defaults_fit_disconnected_networks(seed):
    problem = greensfc.import_problem(nx.gnm_random_graph(14, 11, seed=seed, directed=False))
    assert len(problem.nodes) == 14
    assert greensfc.solve(problem, "3r").summary.admitted == len(problem.flows) > 0


def test_an_invented_bound_allows_for_the_detour_to_a_server():
    problem = imported(
        flows="source,target,rate_mbps\nA,B,1\n", servers="node\nD\n", chain=["fw"], delay_allowance_ms=1
    )
    assert problem.flows[0].max_delay_ms == pytest.approx(55 + 53 + 0.1 + 1, abs=0.002)


def test_stated_figures_are_kept_and_gaps_are_filled():
    problem = imported(
        flows="source,target,rate_mbps,chain,max_delay_ms\nA,B,5,NAT>Mine,30\nA,B,6,,\nA,C,,nat>mine,\n",
        servers="node,cpu,active_w,idle_w\nA,4,,\nA,,100,\nB,2,,90\n",
    )
    assert [(flow.id, flow.rate_mbps, flow.chain, flow.max_delay_ms) for flow in problem.flows] == [
        ("A>B", 5, ("nat", "Mine"), 30),
        ("A>B-2", 6, (), None),
        ("A>C", None, ("nat", "Mine"), None),
    ]
    assert [(server.id, server.cpu, server.active_w, server.idle_w) for server in problem.servers] == [
        ("A-1", 4, 50, 30),
        ("A-2", 3, 100, 60),
        ("B-1", 2, 90, 90),
    ]
    assert {function.id: function.cpu_per_mbps for function in problem.functions} == {"nat": 0.001, "Mine": 0.005}
    assert said(problem, "'Mine'")


def test_default_chains_use_only_what_the_servers_run():
    problem = imported(servers="node,cpu,functions\nB,1,firewall\nC,1,nat\n")
    assert {name for flow in problem.flows for name in flow.chain} == {"firewall", "nat"}
    assert not greensfc.solve(problem, "3r").rejected


def test_demands_that_cannot_fit_are_kept_unless_scaling_is_asked_for():
    flows = "source,target,rate_mbps\nA,C,5000\nB,C,2000\n"
    kept, fitted = imported(flows=flows), imported(flows=flows, scale_demands="fit")
    assert [flow.rate_mbps for flow in kept.flows] == [5000, 2000] and said(kept, "--scale-demands fit")
    assert [flow.rate_mbps for flow in fitted.flows] == [500, 200] and said(fitted, "by 0.1")
    assert not said(fitted, "all fit")


def test_a_problem_changes_only_where_a_table_replaces_it():
    write_json(Path("base.json"), problem_data())
    base = greensfc.load("base.json")
    assert imported("base.json") == base
    changed = imported("base.json", flows="source,target,rate_mbps,chain\nBern,Roma,1,\n")
    assert changed.model_copy(update={"flows": base.flows, "assumptions": ()}) == base
    assert len(changed.flows) == 1


def test_assumptions_about_a_replaced_part_are_dropped():
    first = imported()
    second = imported(first, flows="source,target,rate_mbps\nA,B,1\n")
    assert said(first, "gravity") and not said(second, "gravity")
    assert said(second, "Put 1 server")


def test_faults_name_their_rows():
    with pytest.raises(greensfc.InputError) as caught:
        imported(servers="id,node,active_w,idle_w\ns,A,100,50\nt,B,100,150\ns,C,100,50\n")
    swapped, repeated = caught.value.faults
    assert "servers.csv, row 3" in swapped and "swapped" in swapped
    assert "row 4" in repeated and "row 2" in repeated


def test_each_assumption_is_printed_once_and_recorded():
    done = run("import links.csv -o problem.json")
    recorded = greensfc.load("problem.json").assumptions
    assert recorded and all(done.stderr.count(line) == 1 for line in recorded)
    assert "assumed" not in run("plan problem.json -a ensf").stderr


def test_check_sees_the_problem_that_plan_saw():
    assert run("plan links.csv --load 10% --chain fw>nat -a ensf -o plan.json").exit_code == 0
    assert run("check links.csv plan.json --load 10% --chain fw>nat").exit_code == 0
    assert run("check links.csv plan.json").exit_code == 1


def test_an_import_is_the_same_in_every_process():
    command = [sys.executable, "-m", "greensfc", "import", "topozoo/Geant2012"]
    first, second = (
        subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": seed}, capture_output=True, check=True).stdout
        for seed in "12"
    )
    assert first == second and json.loads(first)["flows"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("geant.gml", "no such file"),
        ("geant", "no such file"),
        ("sndlib/geant.txt", "no such file"),
        ("links.csv --flows gone.csv", "no such file"),
        ("links.csv --load 3", "--load"),
        ("links.csv --capacity-mbps nan", "--capacity-mbps"),
        ("links.csv --scale-demands much", "--scale-demands"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(arguments, words):
    done = run(f"import {arguments} -o problem.json")
    assert done.exit_code == 2 and words in done.stderr
    assert not Path("problem.json").exists()


def test_an_input_is_never_overwritten():
    Path("servers.csv").write_text("node\nA\n")
    for command in ("import", "plan"):
        assert run(f"{command} links.csv --servers servers.csv -o servers.csv").exit_code == 2
    assert Path("servers.csv").read_text() == "node\nA\n"


def test_a_topohub_name_and_an_idle_flag_are_reported():
    assert "No file is named sndlib/abilene" in run("import sndlib/abilene").stderr
    assert "--capacity-mbps changed nothing" in run("import links.csv --capacity-mbps 5").stderr


def test_reading_a_problem_loads_no_importer():
    write_json(Path("base.json"), problem_data())
    script = (
        "import sys; from greensfc.cli.importing import ImportFlags; ImportFlags({}).read('base.json');"
        "print([m for m in sys.modules if m.endswith(('networkx', 'numpy', 'tables', 'topologies', 'assemble'))])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_two_names_of_a_catalogue_function_are_one_function_unless_both_are_defined():
    flows = "source,target,chain\nA,B,Firewall>nat\nA,C,fw\n"
    problem = imported(flows=flows, servers="node,functions\nA,FW nat\n")
    assert [function.id for function in problem.functions] == ["firewall", "nat"]
    assert list(problem.flows[1].chain) == ["firewall"]
    assert list(problem.servers[0].functions) == ["firewall", "nat"]
    assert any("'fw' as 'firewall'" in line for line in problem.assumptions)
    measured = imported(flows=flows, functions="id,cpu_per_mbps\nfw,0.5\n")
    assert [(function.id, function.cpu_per_mbps) for function in measured.functions] == [("fw", 0.5), ("nat", 0.001)]
    apart = imported(flows=flows, functions="id\nfw\nfirewall\n")
    assert [flow.chain[0] for flow in apart.flows] == ["firewall", "fw"]


def test_a_misspelt_catalogue_function_gets_a_hint():
    problem = imported(flows="source,target,chain\nA,B,fierwall\n")
    assert any("Is 'fierwall' a slip for 'firewall'?" in line for line in problem.assumptions)


def test_a_planners_headings_are_read_and_unrelated_ones_get_no_guess():
    problem = imported(
        flows="From,To,Peak (Gbps),SLA latency (ms),Owner,Chian\nA,B,0.2,40,Ann,fw\n", servers="Site,Notes\nA,old\n"
    )
    assert (problem.flows[0].rate_mbps, problem.flows[0].max_delay_ms) == (200, 40)
    notes = " ".join(problem.assumptions)
    assert "'Owner', 'Chian' (did you mean chain?)" in notes
    assert notes.count("did you mean") == 1


@pytest.mark.parametrize(
    "text", ["DEMANDS 1\nlabel src dest bw\nd 0 1 5\n", '<?xml version="1.0"?>\n<network><demands/></network>\n']
)
def test_a_file_of_demands_given_as_flows_points_to_the_right_flag(text):
    Path("traffic.txt").write_text(text)
    done = run("import links.csv --flows traffic.txt")
    assert done.exit_code == 2 and "with --demands" in done.stderr
