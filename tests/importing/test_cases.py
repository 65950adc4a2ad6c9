"""Small files of the kinds that people bring, each through the command, with its right result."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import greensfc
from greensfc.cli.main import app

CASES = Path(__file__).parent / "cases"
ANY = None


@pytest.fixture
def run(tmp_path, monkeypatch):
    def invoke(case, *arguments):
        monkeypatch.chdir(CASES / case)
        return CliRunner().invoke(app, [*arguments, "-o", str(tmp_path / "out.json")], catch_exceptions=False)

    return invoke


def both(*links):
    return {arc: figures for (a, b), *figures in links for arc in ((a, b), (b, a))}


def one(*links):
    return {tuple(ends): figures for ends, *figures in links}


NETWORKS = {
    "edge-list-no-headings": both(("AB", ANY, ANY), ("BC", ANY, ANY), ("CA", ANY, ANY)),
    "edge-list-suffix": both(("AB", 100, 2), ("BC", 200, 3)),
    "gephi-gml-edge-directed": both(("AB", 100, ANY)) | one(("BC", 40, ANY)),
    "gexf": both(("AB", ANY, ANY)),
    "graph-attributes-unreported": both(("AB", 300, 7), ("BC", 200, 3)),
    "linkfwdcap-ignored": both(("AB", 300, 7)) | one(("BC", 200, 3), ("CB", 50, 3)),
    "links-listed-both-ways": both(("AB", 100, ANY), ("BC", 40, ANY)),
    "net2plan": both(("AB", 40, 1)),
    "netbox-cables": both((("r1", "r2"), ANY, 0.2), (("r2", "r3"), ANY, 0.001)),
    "rocketfuel": both((("North,+XX1", "South,+XX2"), ANY, 7), (("South,+XX2", "South,+XX3"), ANY, 1)),
    "suffix-read-as-terabit": one(("AB", 100, ANY), ("BA", 40, ANY)),
    "totem-topology": both(("AB", 2500, ANY)),
    "unit-in-own-column": both(("AB", 10_000, 0.002), ("BC", 100, 0.2)),
    "yed-lines-one-way": both(("AB", 1000, ANY), ("BC", 1000, ANY)),
}
CPU = {"graph-attributes-unreported": {"A": 4, "B": 8}, "linkfwdcap-ignored": {"A": 4, "C": 8}}
NOTES = {
    "gephi-gml-edge-directed": "Kept 1 link one-way",
    "links-listed-both-ways": "2 links listed once each way",
    "suffix-read-as-terabit": "No unit is stated",
    "totem-topology": "(0, 0)",
    "yed-lines-one-way": "no arrow",
}


def only_file(case):
    (path,) = (CASES / case).iterdir()
    return path.name


@pytest.mark.parametrize("case", NETWORKS)
def test_networks(run, tmp_path, case):
    done = run(case, "import", only_file(case))
    assert done.exit_code == 0 and NOTES.get(case, "assumed") in done.stderr
    problem = greensfc.load(tmp_path / "out.json")
    assert problem.arcs().keys() == NETWORKS[case].keys()
    for arc, (capacity, delay) in NETWORKS[case].items():
        assert capacity in (ANY, problem.arcs()[arc].capacity_mbps) and delay in (ANY, problem.arcs()[arc].delay_ms)
    assert problem.flows and not any(node.lat == 0 for node in problem.nodes)
    if case in CPU:
        assert {server.node: server.cpu for server in problem.servers} == CPU[case]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        *(
            (case, "its format is not known; these are known: GML")
            for case in ("containerlab", "counted-topo", "graphviz-dot")
        ),
        ("sections-demands-as-links", "holds several tables, with headings in rows 2 and 9"),
    ],
)
@pytest.mark.parametrize("command", ["import", "plan"])
def test_refusals(run, tmp_path, command, case, words):
    done = run(case, command, only_file(case))
    assert done.exit_code == 2 and words in done.stderr and len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "out.json").exists()


SERIES = {
    "grafana-label-headings": ([], 300, [200, 180], "no unit"),
    "grafana-series-as-rows": ([], 300, [200, 180], "no unit"),
    "grafana-undefined": ([], 300, [120, 80], "empty rates"),
    "series-bare-matrices": (["--step", "5m"], 300, [200, 180], "in the order 'A', 'B', 'C'"),
    "series-bps-heading": ([], 300, [220, 210], "own rate"),  # B>C has no series, and sends its own 100.
    "series-bytes-per-step": ([], 300, [220, 220], "amount in each step of 5 min"),
    "series-name-case": ([], 300, [980, 970], "ignoring case"),
    "series-relative-time": ([], 300, [200, 180, 180], "in seconds"),
    "series-scrape-jitter": ([], 300, [200, 200], "as one step"),
    "series-wide-no-unit-note": (["--rate-unit", "bps"], 300, [200, 180], "UTC"),
    "totem-series": ([], 900, [220, 190], "UTC"),
}


def replayed(run, tmp_path, case, *flags):
    log = tmp_path / "log.jsonl"
    done = run(case, "replay", "../abc.json", only_file(case), "--policy", "always-on", "--log", str(log), *flags)
    assert done.exit_code == 0, done.stderr
    return done.stderr, [json.loads(line) for line in log.read_text().splitlines()]


@pytest.mark.parametrize("case", SERIES)
def test_series(run, tmp_path, case):
    flags, step_s, traffic, words = SERIES[case]
    notes, steps = replayed(run, tmp_path, case, *flags)
    assert [step["traffic_mbps"] for step in steps] == pytest.approx(traffic)
    assert [step["duration_s"] for step in steps] == pytest.approx([step_s] * len(traffic))
    assert words in notes and "out of scale" not in notes


def test_a_series_in_another_unit_is_pointed_out(run, tmp_path):
    notes, _ = replayed(run, tmp_path, "series-wide-no-unit-note")
    assert "took rate figures with no unit as Mbit/s; --rate-unit changes that" in notes
    assert "about 950,000 times the problem's" in notes


def test_a_blank_cpu_takes_the_median(run, tmp_path):
    run("blank-cpu-largest-server", "import", "links.csv", "--flows", "flows.csv", "--servers", "servers.csv")
    assert [server.cpu for server in greensfc.load(tmp_path / "out.json").servers] == [16, 16, 16]


def test_a_planners_spreadsheets_import_as_they_are(run, tmp_path):
    tables = [word for kind in ("flows", "servers", "sites") for word in (f"--{kind}", f"{kind}.csv")]
    done = run("regional-isp", "import", "links.csv", *tables)
    problem = greensfc.load(tmp_path / "out.json")
    flows = {flow.id: flow for flow in problem.flows}
    assert [flows[name].priority for name in ("Schools filter", "Broadband Kiel", "Voice")] == [1, 2, 3]
    assert (flows["Broadband Kiel"].rate_mbps, flows["Broadband Kiel"].chain) == (9500, ("CGNAT", "firewall"))
    assert [server.state for server in problem.servers] == ["active"] * 8 + ["off"]
    first = problem.servers[0]
    assert (first.id, first.idle_w, first.active_w, first.peak_w) == ("ham-nfv-01", 190, 190, 520)
    assert {function.id: function.cpu_per_mbps for function in problem.functions}["CGNAT"] == 0.001
    assert problem.arcs()["Kiel", "Neumünster"].capacity_mbps == 100_000
    assert "out of scale" not in done.stderr
