"""Directions, units in columns, --map, kinds of table and planners' words."""

import json
import random
from pathlib import Path

import networkx as nx
import pytest
from typer.testing import CliRunner

import greensfc
from greensfc import InputError
from greensfc.cli.main import app

LINKS = "source,target,capacity_mbps,delay_ms\nA,B,1000,2\nB,C,1000,3\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(text=LINKS, name="links.csv", **given):
    Path(name).write_text(text)
    for kind in given.keys() & {"flows", "servers", "functions", "sites"}:
        Path(f"{kind}.csv").write_text(given[kind])
        given[kind] = f"{kind}.csv"
    return greensfc.import_problem(name, **given)


def capacities(problem):
    return {a + b: link.capacity_mbps for (a, b), link in problem.arcs().items()}


def notes(problem):
    return "\n".join(problem.assumptions)


@pytest.mark.parametrize("seed", range(10))
def test_a_network_is_the_same_listed_once_or_from_both_ends(seed):
    rng = random.Random(seed)
    graph = nx.gnm_random_graph(6, 8, seed=seed)
    links = [(f"n{a}", f"n{b}", rng.choice([10, 40])) for a, b in graph.edges for _ in range(rng.choice([1, 1, 2]))]
    twice = [*links, *((b, a, capacity) for a, b, capacity in links)]
    rng.shuffle(twice)
    rows = ["".join(f"{a},{b},{capacity}\n" for a, b, capacity in listed) for listed in (links, twice)]
    once = capacities(imported("from,to,capacity\n" + rows[0]))
    assert capacities(imported("from,to,capacity\n" + rows[1])) == once
    assert capacities(imported(rows[1].replace(",", " "), "net.any", map={"3": "capacity"})) == once
    doubled = capacities(imported("from,to,capacity\n" + rows[1], direction="two-way"))
    assert doubled == {arc: 2 * capacity for arc, capacity in once.items()}


@pytest.mark.parametrize(
    ("direction", "expected", "words"),
    [
        (None, {"AB": 3, "BA": 3, "BC": 4, "CB": 4}, "as parallel links; --direction paired"),
        ("paired", {"AB": 1, "BA": 2, "BC": 4, "CB": 4}, "opposite ones as its two directions"),
        ("one-way", {"AB": 1, "BA": 2, "BC": 4}, "as one-way"),
    ],
)
def test_the_flag_overrules_the_direction(direction, expected, words):
    problem = imported("from,to,capacity\nA,B,1\nB,A,2\nB,C,4\n", direction=direction)
    assert capacities(problem) == expected and words in notes(problem)


def test_making_a_directed_graph_two_way_doubles_nothing():
    graph = nx.DiGraph([("A", "B", {"bw": 5}), ("B", "A", {"bw": 5}), ("B", "C", {"bw": 7})])
    assert capacities(greensfc.import_problem(graph, direction="two-way")) == {"AB": 5, "BA": 5, "BC": 7, "CB": 7}
    assert "Kept 1 link one-way, as the file states: 'B>C'" in notes(greensfc.import_problem(graph))


@pytest.mark.parametrize(
    ("name", "one_way", "two_way"),
    [
        ("directed", "1", "0"),
        ("Type", "Directed", "Undirected"),
        ("Direction", "one-way", "bidirectional"),
        ("direction", "->", "<->"),
        ("Bidirectional", "no", "yes"),
        ("Duplex", "simplex", "full"),
    ],
)
def test_a_direction_for_each_row_or_edge(name, one_way, two_way):
    rows = [("A", "B", one_way), ("B", "C", two_way)]
    table = imported(f"source,target,{name}\n" + "".join(",".join(row) + "\n" for row in rows))
    graphs = [kind([(a, b, {name: value}) for a, b, value in rows]) for kind in (nx.Graph, nx.DiGraph)]
    for problem in (table, *map(greensfc.import_problem, graphs)):
        assert capacities(problem).keys() == {"AB", "BC", "CB"}


@pytest.mark.parametrize("types", [("1", "fibre"), ("UNI", "NNI"), ("simplex", "BiDi")])
def test_a_type_that_is_no_direction_is_ignored(types):
    problem = imported("source,target,Type\nA,B,{}\nB,C,{}\n".format(*types))
    assert len(capacities(problem)) == 4 and "ignored the column 'Type';" in notes(problem)
    assert len(capacities(greensfc.import_problem(nx.Graph([("A", "B", {"type": types[0]})])))) == 2


def test_rows_are_directions_even_where_one_way_has_more():
    problem = imported("from,to,capacity\nA,B,1\nB,A,1\nB,A,1\nB,C,5\nC,B,5\nC,D,5\nD,C,5\n")
    assert capacities(problem) == {"AB": 1, "BA": 2, "BC": 5, "CB": 5, "CD": 5, "DC": 5}


def test_a_bare_unit_of_an_edge_or_a_graph():
    own = nx.Graph([("A", "B", {"bw": 5, "delay": 3, "unit": "Gbps", "load": "45%"})])
    for graph in (own, nx.Graph([("A", "B", {"bw": 5, "delay": 3})], units="Gbps")):
        (link,) = greensfc.import_problem(graph).links
        assert (link.capacity_mbps, link.delay_ms) == (5000, 3)
    assert "not used: 'load'" in notes(greensfc.import_problem(own))


def test_an_ending_that_may_be_an_amount_is_noted():
    assert "took the gb in 'volume_gb' as Gbit/s" in notes(imported(flows="from,to,volume_gb\nA,B,1\n"))


@pytest.mark.parametrize("headings", ["Power (idle),Power (max)", "Idle power draw (W),Max. power draw (W)"])
def test_idle_and_maximum_watts_as_people_head_them(headings):
    (server,) = imported(servers=f"Site,{headings}\nA,100,300\n").servers
    assert (server.idle_w, server.active_w, server.peak_w) == (100, 100, 300)


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("node1 node2\nnode2 node3\n", ["node1 node2", "node2 node3"]),
        ("node1 node2\nA B\n", ["A B"]),
        ("3\n0 1\n1 2\n", ["0 1", "1 2"]),
        ('"New York" B 3\nB C 4\n', ["New York B", "B C"]),
        ("A->B\nB->C\n", ["A B", "B C"]),
        ("1|2|-1\n2|3|0\n", ["1 2", "2 3"]),
    ],
)
def test_lists_of_edges(text, ends):
    assert [f"{link.source} {link.target}" for link in imported(text, "net.txt").links] == ends


def test_a_short_list_of_edges_has_its_faulty_line_named():
    with pytest.raises(InputError, match=r"net\.edges:3: 'c' is not like"):
        imported("a b\nb c\nc\n", "net.edges")


def test_links_at_a_node_that_is_down_are_left_out():
    nodes = '<node id="A"/><node id="B"/><node id="C"><status>DOWN</status></node>'
    links = "".join(f'<link id="{end}"><from node="A"/><to node="{end}"/></link>' for end in "BC")
    text = f"<domain><topology><nodes>{nodes}</nodes><links>{links}</links></topology></domain>"
    assert capacities(imported(text, "domain.xml")).keys() == {"AB"}


def test_net2plans_largest_capacity_is_unknown():
    link = '<link originNodeId="0" destinationNodeId="1" capacity="1.7976931348623157E308"/>'
    text = f'<network><node name="A"/><node name="B"/><layer linkCapacityUnitsName="Gbps">{link}</layer></network>'
    assert capacities(imported(text, "net.n2p", capacity_mbps=5)) == {"AB": 5}


def test_arrows_in_yeds_gml():
    nodes = "".join(f'node [ id {index} label "{name}" ] ' for index, name in enumerate("ABCD"))
    shapes = ['fill "#000"', 'targetArrow "standard"', 'sourceArrow "standard"']
    edges = "".join(f"edge [ source {a} target {a + 1} graphics [ {shape} ] ] " for a, shape in enumerate(shapes))
    problem = imported(f'Creator "yFiles" graph [ directed 1 {nodes}{edges}]', "net.gml")
    assert capacities(problem).keys() == {"AB", "BA", "BC", "DC"}


def test_the_attributes_of_other_simulators():
    jointsp = nx.DiGraph([("A", "B", {"dr": 30, "delay": 2, "cost": 9})])
    jointsp.add_nodes_from([("A", {"cpu": 10, "mem": 20, "gpu": 1}), ("B", {"cpu": 0})])
    problem = greensfc.import_problem(jointsp)
    assert capacities(problem) == {"AB": 30}
    assert [(server.node, server.cpu, server.memory_gb) for server in problem.servers] == [("A", 10, 20)]
    assert "links were not used: 'cost' (on 1)" in notes(problem) and "nodes were not used: 'gpu'" in notes(problem)
    ends = {"capacity_st": "1.0E9", "capacity_ts": "2.0E9", "source_label": "B", "target_label": "A"}
    assert capacities(greensfc.import_problem(nx.Graph([("A", "B", ends)]), rate_unit="bps")) == {"BA": 1e3, "AB": 2e3}
    virne = greensfc.import_problem(nx.Graph([("A", "B", ends | {"bw": 70})]))
    assert capacities(virne) == {"AB": 70, "BA": 70} and "'capacity_st' (on 1), 'capacity_ts'" in notes(virne)


def test_map_reads_any_column_or_attribute():
    Path("l.dat").write_text("Here;There;capacity;Pipe [Gbit/s];latency\nA;B;1;2;9\n")
    flags = ["--map", "here=source", "--map", "There=target", "--map", "Pipe [Gbit/s]=capacity", "--map=latency=ignore"]
    done = CliRunner().invoke(app, ["import", "l.dat", *flags])
    assert json.loads(done.stdout)["links"] == [{"source": "A", "target": "B", "capacity_mbps": 2000, "delay_ms": 1}]
    graph = nx.Graph([("a", "b", {"weight": 250, "delay": 9, "qos": {"max": 4}})])
    graph.add_node("a", town="Oslo", size=6)
    mapping = {"weight": "delay_us", "qos.max": "capacity_gbps", "size": "cpu", "town": "name"}
    problem = greensfc.import_problem(graph, map=mapping)
    assert [(link.source, link.capacity_mbps, link.delay_ms) for link in problem.links] == [("Oslo", 4000, 0.25)]
    assert [server.cpu for server in problem.servers] == [6] and "not used: 'delay'" in notes(problem)


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ("capacity", "is not NAME=FIELD"),
        ("delay_ms=capcity", "did you mean capacity_mbps"),
        ("dealy_ms=length", "no file has a column or attribute 'dealy_ms'; did you mean 'delay_ms'"),
        ("delay_ms=cpu", "cpu is no field of the table"),
    ],
)
def test_a_map_that_cannot_apply_is_refused(mapping, words):
    with pytest.raises(InputError, match=words):
        imported(map=[mapping])


@pytest.mark.parametrize(
    "text",
    [
        "from,to,Speed,Unit,Length,Unit\nA,B,2,Gbps,400,m\n",
        "from,to,Unit of speed,Speed,UoM,Length\nA,B,G,2,m,400\n",
        "from,to,Speed,Length (m),Units\nA,B,2,400,gigabits per second\n",
    ],
)
def test_a_column_gives_the_unit(text):
    (link,) = imported(text).links
    assert (link.capacity_mbps, link.delay_ms) == (2000, 0.002)


def test_a_racks_unit_is_none():
    assert "ignored the column 'Unit'" in notes(imported(servers="site,cores,Unit\nA,8,U12\n"))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"text": "source,target,traffic\nA,B,5\n"}, "is a table of flows, by its column 'traffic'.*--flows"),
        ({"text": "source,target,rate_mbps,chain\nA,B,5,fw\n"}, "is a table of flows"),
        ({"text": "time,src,dst,value\n2024-01-01,A,B,5\n"}, "is a traffic series"),
        ({"text": "name,site,cores\ns,A,5\n"}, "is a table of servers.*--servers"),
        ({"text": ",A,B\nA,0,1\nB,1,0\n"}, "is a matrix"),
        ({"flows": LINKS}, "is a table of links, by its column 'capacity_mbps'"),
        ({"text": "from,to\nA,B\n\nDemands\nsource,dest\nA,C\n"}, "several tables, with headings in rows 1 and 5"),
        ({"text": "node,lat,lon\nA,1.5,2\nB,3,4\n\nfrom,to\nA,B\n"}, "several tables"),
        ({"text": "from,to\nA,B\nsource,destination\nA,C\n"}, "several tables, with headings in rows 1 and 3"),
        ({"text": "from,to,bw\nA,B,1\n\nNode,Role\nA,core\n"}, "several tables, with headings in rows 1 and 4"),
        ({"text": "from,to,bw,,source,target,traffic\nA,B,1,,A,C,3\n"}, "several tables, side by side"),
        ({"text": "time,src,dst,bw\n0,A,B,5\n60,A,B,6\n"}, "is a traffic series"),
        ({"flows": "from,to,Volume,Unit\nA,B,5,GB\n"}, "is an amount, not a rate"),
        ({"flows": "from,to,Traffic (GB)\nA,B,5\n"}, "is an amount, not a rate"),
        ({"text": "u,v\nA,B\nB,C\n"}, "has no source column.*--map"),
    ],
)
def test_a_table_of_another_kind_is_named(given, words):
    with pytest.raises(InputError, match=words):
        imported(**given)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,bandwidth,traffic\nA,B,7,5\n",
        "Owner,Ann,\nDate,2024,\n\nfrom,to,rate\nA,B,7\n",
        "Device A,Port A,Device Z,Port Z,Speed\nA,1,B,2,7\n",
        "A-End Site;Z-End Site;bw\nA;B;7\n",
        "side_a_device,side_b_device,speed\nA,B,7\n",
        "Local Router,Remote Router,speed\nA,B,7\n",
        "Node A,Node Z,speed\nA,B,7\n",
        "Site A,Device A,Site Z,Device Z,speed\nA,r1,B,r2,7\n",
        "Author,Date,Version\nAnn,2024-01-01,3\n\nfrom,to,rate\nA,B,7\n",
        "from,to,bandwidth,timestamp\nA,B,7,2024-01-01\n",
        "from,to,speed,duplex\nA,B,7,a-full\n",
    ],
)
def test_tables_of_links_as_people_head_them(text):
    assert capacities(imported(text)) == {"AB": 7, "BA": 7}


def test_words_of_planners():
    flows = (
        "Service,From,To,Priority,Chain\nWeb,A,B,Gold,Load Balancer\nWeb,A,C,,vFW + NAT64\nTV,B,C,best effort,CGNAT\n"
    )
    problem = imported(flows=flows, servers="Site,Cores,Status\nA,8,Powered on\nB,8,standby\nC,8,DOWN\n")
    assert [(flow.id, flow.priority) for flow in problem.flows] == [("Web", 3), ("Web-2", 2), ("TV", 1)]
    costs = {function.id: function.cpu_per_mbps for function in problem.functions}
    assert costs == {"Load Balancer": 0.001, "vFW": 0.002, "NAT64": 0.001, "CGNAT": 0.001}
    assert [server.state for server in problem.servers] == ["active", "idle", "off"]
    assert "ignored the column 'Status'" in notes(imported(servers="Site,Status\nA,ordered\nB,on\n"))


def test_other_headings_of_planners():
    problem = imported(flows="Application,From,To,Chain\nPACS,A,B,fw\n", servers="Site,Installed VNFs\nA,fw\n")
    assert (problem.flows[0].id, problem.servers[0].functions) == ("PACS", ("fw",))


def test_one_fault_down_a_column_is_one_message():
    rows = "".join(f"A,B,class{index % 2},{index}\n" for index in range(200))
    with pytest.raises(InputError) as caught:
        imported(flows=f"from,to,priority,rate\n{rows}A,B,1,-1\n")
    repeated, single = caught.value.faults
    assert "row 2: priority: 'class0'" in repeated and "rows 3, 4, 5, 6, 7 and 194 more, for 'class1'" in repeated
    assert "row 202" in single
    with pytest.raises(InputError) as caught:
        imported(servers="node,active_w,idle_w\nA,100,150\nB,110,170\n")
    assert len(caught.value.faults) == 1 and "likewise in row 3" in caught.value.faults[0]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"text": "from,to,capacity\nA,B,1e10\n"}, "The usual link has 10,000,000,000 Mbit/s"),
        ({"text": "from,to,capacity\nA,B,1e9\nB,C,1000\nC,D,1000\n"}, "The capacity of 'A-B'"),
        ({"text": "from,to,delay\nA,B,4000\n"}, "a delay of 4,000 ms"),
        ({"text": "from,to,delay\nA,B,0.002\n", "sites": "site,lat,lon\nA,51.5,0\nB,48.9,2.4\n"}, "that of fibre"),
        ({"flows": "from,to,rate\nA,B,5e7\n"}, "50,000 times the largest link"),
        ({"flows": "from,to,rate\nA,B,1e-4\n"}, "The largest flow is 1/10,000,000 of"),
        ({"flows": "from,to,max delay\nA,B,0.02\n"}, "The usual delay bound"),
        ({"servers": "node,power\nA,0.3\n"}, "draws at most 0.3 W"),
    ],
)
def test_figures_out_of_scale_are_pointed_out(given, words):
    assert [words in line for line in imported(**given).assumptions if "out of scale" in line] == [True]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("x.yaml", "services:\n  web: {image: nginx}\n"),
        ("x.yaml", "nodes: [r1, r2]\nlinks: [r1-r2]\nprovider: clab\n"),
        ("x.yml", "topology: {{ name }}\n  bad: [\n"),
        ("x.yaml", "nodes: [r1, r2]\nlinks: [r1-r2]\n"),
        ("x.json", '{"name": "site", "version": "1.0"}'),
        ("x.tgf", "1 A\n2 B\n#\n1 2\n"),
        ("x.txt", "1 2 1,5\n2 3 2,5\n"),
        ("x.yaml", "- a\n- b\n"),
        ("x.json", '{"version": "2.2", "name": "lab", "topology": {"nodes": [], "links": []}}'),
        ("x.json", '{"elements": {"nodes": [], "edges": []}}'),
        ("x.json", "[1, 2]"),
        ("x.xml", '<network><nodes><node id="1" x="0" y="0"/></nodes></network>'),
        ("x.gml", '<?xml version="1.0"?><gml:FeatureCollection/>'),
        ("x.net", '*Vertices 2\n1 "A"\n2 "B"\n*Edges\n1 2\n'),
        ("x.txt", "0 1 1\n1 0 1\n1 1 0\n"),
        ("x.txt", "Packets go from here to there, and back again if need be.\nThat is all.\n"),
        ("x.txt", "1.5 2.5\n1.5 3.5\n"),
        ("x.png", "\x89PNG\0\0\0"),
    ],
)
def test_any_other_file_is_of_an_unknown_format(name, text):
    with pytest.raises(InputError, match=r"its format is not known.*TOTEM") as caught:
        imported(text, name)
    assert len(caught.value.faults) == 1


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.yaml", "nodes: [{id: A}]\nlnks: []\n", "links"),
        ("p.yaml", "nodes:\n  - id: A\n links: [\n", r"p.yaml:\d"),
        ("p.txt", "nodes: [{id: A}]\nlinks: []\nservers: []\nfunctions: []\n", "flows: is required"),
        ("p.json", '{"version": 1, "nodes": [', "cut off"),
    ],
)
def test_a_faulty_problem_keeps_its_own_messages(name, text, words):
    with pytest.raises(InputError, match=words) as caught:
        imported(text, name)
    assert "format is not known" not in str(caught.value)
