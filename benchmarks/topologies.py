"""How reading time and memory grow when a topology or a series is ten times the size. Prints Markdown."""

import json
import tempfile
import time
import tracemalloc
from pathlib import Path

import harness
import networkx as nx
from harness import row, table

from greensfc import load_series
from greensfc.files.topologies import read_topology


def texts(nodes):
    graph = nx.gnm_random_graph(nodes, 4 * nodes, seed=0)
    nx.set_edge_attributes(graph, 100, "capacity")
    yield "GML", nx.generate_gml(graph)
    yield "GraphML", nx.generate_graphml(graph)
    yield "node-link", [json.dumps(nx.node_link_data(graph, edges="edges"))]
    links = [f"L ( {a} {b} ) 100 0 0 0 ( )" for a, b in graph.edges]
    yield "SNDlib native", ["NODES (", *map(str, graph), ")", "LINKS (", *links, ")"]
    links = [f"<link><source>{a}</source><target>{b}</target></link>" for a, b in graph.edges]
    head = ["<network><networkStructure><nodes>", *(f'<node id="{node}"/>' for node in graph), "</nodes><links>"]
    yield "SNDlib XML", [*head, *links, "</links></networkStructure></network>"]
    links = [f"e {a} {b} 1 100 5" for a, b in graph.edges]
    yield "REPETITA", [f"NODES {nodes}", *(f"{node} 0 0" for node in graph), f"EDGES {len(links)}", *links]
    yield "GEXF", nx.generate_gexf(graph)
    links = [f'<link><from node="{a}"/><to node="{b}"/><bw>100</bw></link>' for a, b in graph.edges]
    head = ["<domain><topology><nodes>", *(f'<node id="{node}"/>' for node in graph), "</nodes><links>"]
    yield "TOTEM", [*head, *links, "</links></topology></domain>"]
    links = [f'<link originNodeId="{a}" destinationNodeId="{b}" capacity="100"/>' for a, b in graph.edges]
    yield "Net2Plan", ["<network>", *(f'<node id="{node}"/>' for node in graph), *links, "</network>"]
    yield "Rocketfuel", [f"{node} @X -> {' '.join(f'<{other}>' for other in graph[node])} =r r0" for node in graph]
    yield "List of edges", nx.generate_edgelist(graph)


def series(nodes):
    """Ten pairs, polled one after the other."""
    samples = [[[1_700_000_000 + 60 * step + pair / 10, "5"] for step in range(nodes)] for pair in range(10)]
    result = [{"metric": {"src": "A", "dst": str(pair)}, "values": values} for pair, values in enumerate(samples)]
    yield "Prometheus", [json.dumps({"data": {"resultType": "matrix", "result": result}})]
    rows = [f"A>{pair};{time};{value}" for pair, values in enumerate(samples) for time, value in values]
    yield "Grafana", ["Series;Time;Value", *rows]


def cost(read, lines, path):
    path.write_text("\n".join(lines))
    seconds = []
    for _ in range(3):
        start = time.process_time()
        read(path)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def main():
    parser = harness.new_parser(__doc__)
    parser.add_argument("--nodes", type=harness.positive(int), default=500, help="of the smaller network")
    nodes = parser.parse_args().nodes
    table("Format", "Growth of time", "Growth of memory")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "network"
        for forms, read in ((texts, read_topology), (series, load_series)):
            for (name, small), (_, large) in zip(forms(nodes), forms(10 * nodes), strict=True):
                small_s, small_bytes = cost(read, small, path)
                large_s, large_bytes = cost(read, large, path)
                row(name, f"{large_s / small_s:.1f}", f"{large_bytes / small_bytes:.1f}")


if __name__ == "__main__":
    main()
