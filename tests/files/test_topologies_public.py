"""The public collections, against their published counts and other readers."""

import csv
import re
import shutil
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pytest
import topohub

from greensfc import import_problem
from greensfc.files.topologies import is_topology, read_matrix_series, read_topology
from greensfc.model.errors import InputError


def test_zoo_counts_and_both_forms_agree(reference):
    rows = list(csv.DictReader((reference / "files/zoo/COUNTS.csv").read_text().splitlines()))
    assert len(rows) == 27
    for row in rows:
        name = row.pop("name")
        gml, graphml = (read_topology(reference / f"files/zoo/{name}.{form}") for form in ("gml", "graphml"))
        assert gml.nodes == graphml.nodes, name
        assert Counter(gml.links) == Counter(graphml.links), name
        graph = nx.Graph((link.source, link.target) for link in gml.links)
        graph.add_nodes_from(node.id for node in gml.nodes)
        # Internet2 has blank labels, for which the file's own numbers stand in.
        labels = {"" if name == "Internet2" and n.id.isdigit() else n.id.split("#")[0] for n in gml.nodes}
        assert {key: int(count) for key, count in row.items()} == {
            "nodes": len(graph),
            "edges": len(gml.links),
            "parallel": len(gml.links) - graph.number_of_edges(),
            "selfloops": sum(link.source == link.target for link in gml.links),
            "dup_labels": len(gml.nodes) - len(labels),
            "no_coords": sum(node.lat is None for node in gml.nodes),
            "no_speed": sum(link.capacity_mbps is None for link in gml.links),
            "components": nx.number_connected_components(graph),
        }, name
        speeds = nx.read_graphml(reference / f"files/zoo/{name}.graphml").edges(data="LinkSpeedRaw", default=0)
        assert sum(link.capacity_mbps or 0 for link in gml.links) == pytest.approx(sum(e[2] for e in speeds) / 1e6)


@pytest.mark.parametrize("name", ["abilene", "atlanta", "geant", "germany50", "janos-us", "ta1"])
def test_sndlib_forms_agree(reference, name):
    native, xml = (read_topology(reference / f"files/sndlib/{name}.{form}") for form in ("txt", "xml"))
    assert (native.nodes, native.links, native.demands) == (xml.nodes, xml.links, xml.demands)
    tree = ElementTree.parse(reference / f"files/sndlib/{name}.xml")
    counts = [len(tree.findall(f".//{{*}}{tag}")) for tag in ("node", "link", "demand")]
    assert [len(native.nodes), len(native.links), len(native.demands)] == counts
    assert {node.lat is None for node in native.nodes} == {name in ("atlanta", "ta1")}
    listed = import_problem(reference / f"files/sndlib/{name}.txt").assumptions
    assert any("listed once each way" in line for line in listed) == (name == "janos-us")
    if name == "ta1":
        assert sum(demand.rate_mbps for demand in native.demands) == pytest.approx(10.13e6, rel=1e-3)


@pytest.mark.parametrize("name", ["Abilene", "Geant2012", "rf3967_real_hard"])
def test_repetita_counts(reference, name):
    graph, demands = (reference / f"files/repetita/{name}.{end}" for end in ("graph", "0000.demands"))
    network = read_topology(graph, demands=demands)
    announced = re.findall(r"^[A-Z]+ (\d+)$", graph.read_text() + "\n" + demands.read_text(), re.M)
    assert [len(network.nodes), len(network.links), len(network.demands)] == list(map(int, announced))


def test_series_of_real_matrices(reference, tmp_path):
    folder = reference / "files/sndlib-series"
    with pytest.raises(InputError, match="different networks"):
        read_matrix_series(folder)
    for name, empty in (("abilene", 0), ("geant", 2)):
        (tmp_path / name).mkdir()
        paths = [shutil.copy(path, tmp_path / name) for path in sorted(folder.glob(f"*{name}*"))]
        totals = [sum(float(v.text) for v in ElementTree.parse(p).findall(".//{*}demandValue")) for p in paths]
        assert totals.count(0) == empty
        assert list(read_matrix_series(tmp_path / name).rates.sum(axis=1)) == pytest.approx(totals)


def test_own_problems_are_not_topologies(reference):
    problems = list((reference / "problems").rglob("*.json"))
    assert problems
    assert not any(map(is_topology, problems))


@pytest.mark.parametrize(("group", "count"), [("topozoo", 203), ("sndlib", 26)])
def test_every_topohub_network(group, count):
    names = [path.stem for path in (Path(topohub.__file__).parent / "data" / group).glob("*.json")]
    assert len(names) >= count
    drawn = set()
    for name in names:
        network, data = read_topology(f"{group}/{name}"), topohub.get(f"{group}/{name}")
        assert len({node.id for node in network.nodes}) == len(data["nodes"])
        assert len(network.demands) == sum(map(len, data["graph"]["demands"].values()))
        in_pixels = network.nodes[0].lat is None
        assert [link.length_km for link in network.links] == [None if in_pixels else e["dist"] for e in data["edges"]]
        drawn |= {name} if in_pixels else set()
    pixels = "atlanta di-yuan france giul39 india35 newyork norway pioro40 sun ta1 ta2 zib54"
    assert drawn == (set(pixels.split()) if group == "sndlib" else set())


def test_topohub_names():
    assert read_topology("TopoZoo/abilene").name == "Abilene"
    assert all(link.length_km for link in read_topology("gabriel/25/0").links)
    with pytest.raises(InputError, match="nearest names are sndlib/geant"):
        read_topology("sndlib/gaent")
