"""GEXF, TOTEM, Net2Plan, Rocketfuel and lists of edges."""

import gzip
import random

import networkx as nx
import pytest

from greensfc import InputError
from greensfc.files import limits
from greensfc.files.topologies import read_topology
from greensfc.files.topology import RawDemand

SAMPLES = {
    "gexf": """<gexf xmlns:viz="http://gexf.net/1.3/viz"><graph defaultedgetype="undirected">
<attributes class="edge"><attribute id="0" title="Speed (Gbps)"><default>2.5</default></attribute>
<attribute id="1" title="latency"/></attributes>
<nodes><node id="0" label="1"><viz:position x="3" y="4"/></node>
<node id="1" label="2"/><node id="2" label="3"/></nodes><edges>
<edge source="0" target="1" type="directed"><attvalues><attvalue for="1" value="2"/></attvalues></edge>
<edge source="1" target="2" type="mutual" weight="4"/></edges></graph></gexf>
""",
    "totem": """<domain><info><units><unit type="bandwidth" value="kbps"/><unit type="delay" value="ms"/></units></info>
<topology><nodes><node id="1"><location latitude="47.4" longitude="8.5"/></node>
<node id="2"/><node id="3"/></nodes><links>
<link id="a"><from node="1"/><to node="2"/><bw>2500000</bw><delay>2</delay></link>
<link id="b"><from node="2"/><to node="3"/></link>
<link id="c"><from node="3"/><to node="1"/><status>DOWN</status></link></links></topology>
<igp><links><link id="b"><static><metric>4</metric><mrbw>2500000</mrbw></static></link></links></igp></domain>
""",
    "n2p": """<network version="5"><node id="7" name="1" xCoord="8.5" yCoord="47.4"/>
<node id="8" name="2" xCoord="7.4" yCoord="46.9"/><node id="9" name="3" xCoord="0.0" yCoord="0.0"/>
<layer name="WDM"><link originNodeId="7" destinationNodeId="9" capacity="80"/></layer>
<layer name="IP" isDefaultLayer="true" linkCapacityUnitsName="Gbps" demandTrafficUnitsName="Gbps">
<link originNodeId="7" destinationNodeId="8" capacity="2.5" lengthInKm="200" propagationSpeedInKmPerSecond="1e5"/>
<link originNodeId="8" destinationNodeId="9" capacity="2.5"><attribute key="weight" value="4"/></link>
<demand ingressNodeId="7" egressNodeId="9" offeredTraffic="0.5"/></layer></network>
""",
    "edges": "# A comment\n1 2 {'capacity_gbps': 2.5, 'delay': 2}\n2 3 {'capacity_gbps': 2.5, 'weight': 4}\n",
    "cch": "1 @Bern,+CH + bb\t(1) &1 -> <2> {-9}  =a.example r0\n2 @Bern,+CH (2) -> <1> <3> =b! r0\n"
    "3 @? (1) -> <2> =c r1\n-9 =10.0.0.1 r1\n",
}


@pytest.fixture
def save(tmp_path):
    def write(content, name="net"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", SAMPLES)
def test_each_is_known_by_content_however_it_is_saved(save, form):
    text = SAMPLES[form]
    for content in (text, text.encode("utf-16"), gzip.compress(text.encode()), text.replace("\n", "\r\n"), "\n" + text):
        network = read_topology(save(content))
        assert [node.id for node in network.nodes] == ["1", "2", "3"]
        assert [(link.source, link.target) for link in network.links] == [("1", "2"), ("2", "3")]
        if form != "cch":
            assert [(link.capacity_mbps, link.delay_ms) for link in network.links] == [(2500, 2), (2500, None)]
            assert any("not used: 'weight'" in note or "not used: 'metric'" in note for note in network.assumptions)


@pytest.mark.parametrize("seed", range(6))
def test_what_networkx_writes_is_read_back(tmp_path, seed):
    rng = random.Random(seed)
    graph = nx.gnm_random_graph(7, 12, seed=seed, directed=seed % 2)
    for _, _, data in graph.edges(data=True):
        data["capacity_mbps"] = rng.uniform(1, 1000)
    expected = [(str(a), str(b), capacity) for a, b, capacity in graph.edges(data="capacity_mbps")]
    for write in (nx.write_gexf, nx.write_edgelist):
        write(graph, tmp_path / "net.any")
        links = read_topology(tmp_path / "net.any").links
        assert [(link.source, link.target, link.capacity_mbps) for link in links] == expected
        assert {bool(link.directed) for link in links} == {graph.is_directed() and write is nx.write_gexf}


@pytest.mark.parametrize(
    "text",
    [
        "A,B\nB,C\n",
        "A;B;1\nB;C;2\n",
        "A\tB\nB\tC\n",
        "% x\nA B 1 2\nB C 3 4 # y\n",
        "A -- B\nB -> C\n",
        "3 2\nA B\nB C",
    ],
)
def test_shapes_of_an_edge_list(save, text):
    assert [link.source + link.target for link in read_topology(save(text, "n.graph")).links] == ["AB", "BC"]


def test_demands_in_these_formats(save):
    assert read_topology(save(SAMPLES["n2p"])).demands == [RawDemand("1", "3", 500)]
    totem = """<TrafficMatrixFile><info><units><unit type="bandwidth" value="kbps"/></units></info>
    <IntraTM><src id="3"><dst id="1">7000</dst></src></IntraTM></TrafficMatrixFile>"""
    nodes = "".join(f'<node id="{10 + index}" name="Node {index}" xCoord="0" yCoord="0"/>' for index in range(3))
    net2plan = (
        f'<network>{nodes}<layer><demand ingressNodeId="12" egressNodeId="10" offeredTraffic="7"/></layer></network>'
    )
    for matrix in (totem, net2plan):
        assert read_topology(save(SAMPLES["totem"]), demands=save(matrix, "tm")).demands == [RawDemand("3", "1", 7)]
    with pytest.raises(InputError, match="with --demands"):
        read_topology(save(totem))


@pytest.mark.parametrize("form", SAMPLES)
def test_damaged_files_are_read_whole_or_refused_by_name(save, form):
    rng, text, refused = random.Random(0), SAMPLES[form], 0
    for _ in range(200):
        start = rng.randrange(len(text))
        patch = rng.choice(["", *'[]()<>"&#-\n{', "1e999", "nan", "null"])
        try:
            network = read_topology(save(text[:start] + patch + text[start + rng.choice([0, 1, 5, 999]) :], "damaged"))
        except InputError as error:
            assert "damaged" in str(error)
            refused += 1
        else:
            assert {end for k in network.links for end in (k.source, k.target)} <= {node.id for node in network.nodes}
    assert refused > 40


@pytest.mark.parametrize("form", SAMPLES)
@pytest.mark.parametrize("kind", ["nodes", "links"])
def test_the_limits_on_size_hold(save, monkeypatch, form, kind):
    monkeypatch.setitem(limits.MAX_COUNTS, kind, 1)
    with pytest.raises(InputError, match=f"{kind}, over the limit of 1;"):
        read_topology(save(SAMPLES[form]))


@pytest.mark.parametrize("form", ["gexf", "totem", "n2p"])
def test_the_limits_on_nesting_and_entities_hold(save, form):
    with pytest.raises(InputError, match="nested over the limit"):
        read_topology(save(SAMPLES[form].replace("<node ", "<a>" * 99 + "<node ", 1)))
    root = SAMPLES[form][1:].replace(">", " ").split()[0]
    with pytest.raises(InputError, match="XML entities"):
        read_topology(save(f'<!DOCTYPE {root} [<!ENTITY a "aa">]>{SAMPLES[form]}'))


def test_deep_attributes_are_refused(save):
    for depth in (40, 100_000):
        with pytest.raises(InputError, match=r":21: "):
            read_topology(save("1 2 {}\n2 3 {}\n" * 10 + "1 3 " + "{'a':" * depth + "1" + "}" * depth))
