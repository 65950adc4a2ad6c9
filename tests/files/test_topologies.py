import gzip
import json
import random
from collections import Counter
from datetime import UTC, datetime

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from greensfc import load_series
from greensfc.files.topologies import is_topology, read_matrix_series, read_topology
from greensfc.files.topology import RawDemand, RawLink, RawNode
from greensfc.model.errors import InputError

SAMPLES = {
    "gml": """Creator "me"
graph [
  node [ id 0 label "Zürich" Longitude 8.5 Latitude 47.4 ]
  node [ id 1 label "Bern" Longitude 7.4 Latitude 46.9 ]
  edge [ source 0 target 1 LinkSpeed "2.5" LinkSpeedUnits "G" LinkSpeedRaw 2500000000.0 ]
]
""",
    "graphml": """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="a" for="node" attr.name="lon"/><key id="b" for="node" attr.name="lat"/>
<key id="c" for="edge" attr.name="Capacity (Gbps)"><default>2.5</default></key>
<graph edgedefault="undirected">
<node id="Zürich"><data key="a">8.5</data><data key="b">47.4</data></node>
<node id="Bern"><data key="a">7.4</data><data key="b">46.9</data></node>
<edge source="Zürich" target="Bern"/>
</graph></graphml>
""",
    "txt": """?SNDlib native format; type: network; version: 1.0
META (
  unit = GBITPERSEC
)
NODES (
  Zürich ( 8.5 47.4 )
  Bern ( 7.4 46.9 )
)
LINKS (
  L1 ( Zürich Bern ) 2.5 0 0 0 ( 10 1 )
)
DEMANDS (
  D1 ( Bern Zürich ) 1 0.5 UNLIMITED
)
""",
    "xml": """<network xmlns="http://sndlib.zib.de/network"><meta><unit>MBITPERSEC</unit></meta>
<networkStructure><nodes coordinatesType="geographical">
<node id="Zürich"><coordinates><x>8.5</x><y>47.4</y></coordinates></node>
<node id="Bern"><coordinates><x>7.4</x><y>46.9</y></coordinates></node></nodes>
<links><link id="L"><source>Zürich</source><target>Bern</target>
<preInstalledModule><capacity>2500</capacity></preInstalledModule></link></links>
</networkStructure></network>
""",
    "graph": """NODES 2
label x y
Zürich 8.5 47.4
Bern 7.4 46.9

EDGES 1
label src dest weight bw delay
e 0 1 1 2500000 600
""",
    "json": """{"directed": false, "multigraph": false, "graph": {},
"nodes": [{"id": "Zürich", "pos": [8.5, 47.4]}, {"id": "Bern", "pos": [7.4, 46.9]}],
"links": [{"source": "Zürich", "target": "Bern", "bandwidth": "2.5 Gbit/s"}]}
""",
}
properties = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("topologies")

    def write(content, name="net"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return write


@pytest.mark.parametrize("form", SAMPLES)
def test_each_format_is_known_by_content_however_it_is_saved(save, form):
    text = SAMPLES[form]
    saved = [text.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")]
    saved += [text.replace("utf-8", "ISO-8859-1").encode("latin-1"), gzip.compress(text.encode())]
    saved.append(text.replace("ü", "u\u0308", 1))
    for content in [*saved, text.replace("\n", "\r\n"), text.replace("\n", "\r"), "\n" + text.rstrip()]:
        assert is_topology(save(content))
        network = read_topology(save(content))
        assert network.nodes == [RawNode("Zürich", 47.4, 8.5), RawNode("Bern", 46.9, 7.4)]
        assert [(k.source, k.target, k.capacity_mbps) for k in network.links] == [("Zürich", "Bern", 2500)]


@pytest.mark.parametrize(
    "text", ['{"version": 1, "nodes": [], "links": []}', "name: a graph [x]\nnodes: []", "source,target\nA,B\n", ""]
)
def test_problems_and_tables_are_not_topologies(save, text):
    assert not is_topology(save(text))


@st.composite
def multigraphs(draw):
    graph = draw(st.sampled_from([nx.MultiGraph, nx.MultiDiGraph]))()
    names = st.sampled_from(["A", "A#0", "A#1", "NA", "007", "Nan"]) | st.text('é京&<>"[]#;\\a', min_size=1, max_size=5)
    for index, name in enumerate(draw(st.lists(names, min_size=1, max_size=8))):
        graph.add_node(index, name=name, lat=draw(st.floats(-90, 90)), lon=draw(st.floats(-180, 180)))
    ends = st.sampled_from(list(graph))
    for a, b, capacity in draw(st.lists(st.tuples(ends, ends, st.floats(1e-3, 1e9)), max_size=12)):
        graph.add_edge(a, b, capacity_mbps=capacity)
    return graph


@properties
@given(multigraphs())
def test_what_networkx_writes_is_read_back(save, graph):
    # GML's label is the node's key, so the names have to go in by hand.
    gml = "\n".join(line for line in nx.generate_gml(graph) if not line.lstrip().startswith("label "))
    texts = gml, "\n".join(nx.generate_graphml(graph)), json.dumps(nx.node_link_data(graph, edges="edges"))
    direct = read_topology(graph)
    ids = [node.id for node in direct.nodes]
    labels = Counter(name for _, name in graph.nodes(data="name"))
    assert len(set(ids)) == len(graph)
    for node, (_, data) in zip(direct.nodes, graph.nodes(data=True), strict=True):
        assert (node.lat, node.lon) == (data["lat"], data["lon"])
        assert node.id == data["name"] if labels[data["name"]] == 1 else node.id.startswith(data["name"] + "#")
    edges = graph.edges(data="capacity_mbps")
    assert direct.links == [RawLink(ids[a], ids[b], c, directed=graph.is_directed() or None) for a, b, c in edges]
    for text in texts:
        network = read_topology(save(text))
        assert (network.nodes, network.links) == (direct.nodes, direct.links)


triples = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(1, 10**9)), max_size=8)


@properties
@given(st.lists(st.text("aZé0._-+,", min_size=1, max_size=5), min_size=4, max_size=4, unique=True), triples, triples)
def test_sndlib_and_repetita_round_trips(save, names, links, demands):
    named_links, named_demands = ([(names[a], names[b], v) for a, b, v in rows] for rows in (links, demands))
    native = ["NODES (", *names, ")", "LINKS (", *(f"L ( {a} {b} ) {v} 0 0 0 ( )" for a, b, v in named_links), ")"]
    native += ["DEMANDS (", *(f"D ({a}\t{b}) 1 {v} UNLIMITED # why" for a, b, v in named_demands), ")"]
    ends = "<source>{}</source><target>{}</target>"
    link = f"<link>{ends}<preInstalledModule><capacity>{{}}</capacity></preInstalledModule></link>"
    demand = f"<demand>{ends}<demandValue> {{}} </demandValue></demand>"
    xml = ["<network><networkStructure><nodes>", *(f'<node id="{name}"/>' for name in names), "</nodes><links>"]
    xml += [*(link.format(*row) for row in named_links), "</links></networkStructure><demands>"]
    xml += [*(demand.format(*row) for row in named_demands), "</demands></network>"]
    repetita = ["NODES 4", "label x y", *(f"{name} 0 0" for name in names), f"EDGES {len(links)}"]
    repetita += [f"e {a} {b} 1 {v} 5" for a, b, v in links]
    repetita += [f"DEMANDS {len(demands)}", *(f"d {a} {b} {v}" for a, b, v in demands)]
    for lines in (native, xml, repetita):
        network = read_topology(save("\n".join(lines)), rate_unit="kbps")
        assert network.nodes == list(map(RawNode, names))
        assert [(k.source, k.target, k.capacity_mbps) for k in network.links] == [
            (a, b, v / 1000) for a, b, v in named_links
        ]
        assert network.demands == [RawDemand(a, b, v / 1000) for a, b, v in named_demands]


@pytest.mark.parametrize("form", SAMPLES)
def test_damaged_files_are_read_whole_or_refused_by_name(save, form):
    rng, text, refused = random.Random(0), SAMPLES[form], 0
    for _ in range(300):
        start = rng.randrange(len(text))
        patch = rng.choice(["", *'[]()<>"&#-\n{', "1e999", "nan", "null", "[[1]]", "&#0;"])
        try:
            network = read_topology(save(text[:start] + patch + text[start + rng.choice([0, 1, 5, 999]) :], "damaged"))
        except InputError as error:
            assert "damaged" in str(error)
            refused += 1
        else:
            assert {end for k in network.links for end in (k.source, k.target)} <= {node.id for node in network.nodes}
    assert refused > 100


@pytest.mark.parametrize(
    ("form", "old", "new", "message"),
    [
        ("gml", "target 1", "target 7", ":5: the link's target '7' is not a node"),
        ("gml", "id 1", "id 0", ":4: the node id '0' is used twice"),
        ("gml", "8.5", "8,5", ":3: longitude is '8,5'"),
        ("gml", "\n]", "", ":2: 'graph' is never finished"),
        ("gml", "id 1", "a [ " * 99, ":4: is nested over the limit"),
        ("gml", "graph [", "graph [" + "node [ ] " * 5001, "over the limit of 5,000"),
        ("graphml", "<graphml ", '<!DOCTYPE graphml [<!ENTITY a "aa">]><graphml ', ":2: XML entities"),
        ("graphml", "<edge", "<a>" * 99, ":8: is nested over the limit"),
        ("graphml", "<edge", '<node id="n"/>' * 5001, "over the limit of 5,000"),
        ("graphml", '"Bern"/>', '"B&B"/>', ":8: is not valid XML"),
        ("txt", "2.5 0", "-2.5 0", ":10: the capacity is negative"),
        ("txt", "1 0.5", "0.5", ":13: .* does not fit the DEMANDS section"),
        ("txt", "UNLIMITED\n)", "UNLIMITED", ":12: the DEMANDS section is never closed"),
        ("txt", "type: network", "type: model", ":1: is an SNDlib model file"),
        ("xml", "<target>Bern", "<target>Basel", ":5: the link's target 'Basel'"),
        ("graph", "EDGES 1", "EDGES 2", ":6: announces 2 edges, but 1 follow"),
        ("graph", "NODES 2", "NODES 999999999", ":1: .* over the limit of 5,000"),
        ("json", "Gbit/s", "furlongs", r"links\[0\]: bandwidth, in 'furlongs', has an unknown unit"),
        ("json", '"graph": {}', '"graph": ' + "[" * 200_000, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_name_their_place_and_cause(save, form, old, new, message):
    with pytest.raises(InputError, match=message):
        read_topology(save(SAMPLES[form].replace(old, new)))


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"bw": 10, "delay": "250us"}, RawLink("a", "b", 10_000, 0.25)),
        ({"capacity": "5 MB/s", "latency_s": 0.5, "length_m": 1500}, RawLink("a", "b", 40, 500, 1.5)),
        ({"LinkSpeed": "155", "LinkSpeedUnits": "M", "dist": 3}, RawLink("a", "b", 155, None, 3)),
        ({"capacity": "NAN", "delay": float("nan"), "weight": 4}, RawLink("a", "b")),
    ],
)
def test_units(attributes, expected):
    assert read_topology(nx.Graph([("a", "b", attributes)]), rate_unit="Gbps").links == [expected]


@pytest.mark.parametrize(
    ("position", "asked", "in_degrees"),
    [
        ((8.5, 47), None, True),
        ((8.5, 47), "pixels", False),
        ((8, 47), None, False),
        ((8, 47), "degrees", True),
        ((8.5, 247), None, False),
        ((0.3, -0.9), None, False),
    ],
)
def test_degrees_or_pixels(position, asked, in_degrees):
    graph = nx.Graph()
    graph.add_node("a", pos=position)
    x, y = position
    expected = RawNode("a", lat=y, lon=x) if in_degrees else RawNode("a", x=x, y=y)
    assert read_topology(graph, coordinates=asked).nodes == [expected]


def test_demands_file_replaces_the_networks_own(save):
    network = read_topology(save(SAMPLES["txt"]), demands=save("DEMANDS 1\nlabel src dest bw\nd 0 1 1500\n", "d"))
    assert network.demands == [RawDemand("Zürich", "Bern", 1.5)]
    network = read_topology(save(SAMPLES["gml"]), demands=save(SAMPLES["txt"], "d"))
    assert network.demands == [RawDemand("Bern", "Zürich", 500)]


def test_series_orders_sums_and_keeps_empty_matrices(tmp_path):
    def matrix(name, time, *rows):
        demands = "".join(f"d ( {a} {b} ) 1 {rate} UNLIMITED\n" for a, b, rate in rows)
        (tmp_path / name).write_text(f"META (\ntime = {time}\n)\nNODES (\nA\nB\n)\nDEMANDS (\n{demands})\n")

    matrix("a.txt", "20040301-0010", ("B", "A", 1), ("B", "A", 2))
    matrix("b.txt", "20040301-0005")
    matrix("c.txt", "20040301-0000", ("A", "B", 7))
    (tmp_path / "README").write_text("Measured traffic")
    series = read_matrix_series(tmp_path)
    assert series.times == tuple(datetime(2004, 3, 1, 0, minute, tzinfo=UTC) for minute in (0, 5, 10))
    assert series.pairs == (("A", "B"), ("B", "A"))
    assert series.rates.tolist() == [[7, 0], [0, 0], [0, 3]]
    assert any("no demands (first b.txt)" in note for note in series.assumptions)
    matrix("d.txt", "20040301-0000")
    with pytest.raises(InputError, match="same time as c"):
        read_matrix_series(tmp_path)


def test_the_unit_of_rate_applies_to_a_folder_of_matrices(tmp_path):
    (tmp_path / "20040301-0000.txt").write_text("DEMANDS (\nd ( A B ) 1 7 UNLIMITED\n)\n")
    assert load_series(tmp_path).rates.tolist() == [[7]]
    assert load_series(tmp_path, rate_unit="Gbps").rates.tolist() == [[7000]]


def test_one_stray_byte_does_not_garble_the_other_names(save):
    with pytest.raises(InputError, match=":4: mixes UTF-8"):
        read_topology(save(SAMPLES["gml"].encode().replace(b"Bern", b"B\xe9rn")))


def test_a_gap_in_pos_means_no_coordinates(save):
    assert read_topology(save(SAMPLES["json"].replace("8.5", "null"))).nodes[0] == RawNode("Zürich")
