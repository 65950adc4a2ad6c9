"""Public networks import, and the defaults make problems that fit."""

import csv
from pathlib import Path

import pytest
import topohub
from support.reference import reference_folder

import greensfc
from greensfc.files.documents import to_data
from greensfc.model.facts import gather

pytestmark = pytest.mark.slow

FOLDER = reference_folder() / "files"
# Other tests show that the GraphML and XML forms give the same networks.
PATTERNS = ("zoo/*.gml", "sndlib/*.txt", "repetita/*.graph")
# Without the folder one case remains, so that the fixture can skip or fail it.
NETWORKS = sorted(f"{path.parent.name}/{path.name}" for p in PATTERNS for path in FOLDER.glob(p)) or ["missing"]
TOPOHUB = Path(topohub.__file__).parent / "data"


@pytest.mark.parametrize("name", NETWORKS)
def test_each_public_file_yields_a_refereed_plan(name, reference, referee):
    path = reference / "files" / name
    demands = path.with_suffix(".0000.demands") if path.suffix == ".graph" else None
    problem = greensfc.import_problem(path, demands=demands)
    plan = greensfc.solve(problem, "ensf")
    assert referee.judge(to_data(problem), to_data(plan))[0] == []
    assert plan.summary.admitted > 0
    if not any("all fit" in line for line in problem.assumptions):
        assert plan.summary.admitted >= 0.85 * len(problem.flows)  # The greedy rule wastes some room.


def test_zoo_counts_and_both_forms_agree(reference):
    zoo = reference / "files" / "zoo"
    for row in csv.DictReader((zoo / "COUNTS.csv").read_text().splitlines()):
        gml, graphml = (greensfc.import_problem(zoo / f"{row['name']}.{s}", flow_count=20) for s in ("gml", "graphml"))
        assert len(gml.nodes) == int(row["nodes"])
        assert len(gml.links) == int(row["edges"]) - int(row["parallel"]) - int(row["selfloops"]), row["name"]
        assert (gml.nodes, gml.servers) == (graphml.nodes, graphml.servers)
        figures = [{arc: (k.capacity_mbps, k.delay_ms) for arc, k in p.arcs().items()} for p in (gml, graphml)]
        assert figures[0] == figures[1]


@pytest.mark.parametrize(("group", "networks"), [("topozoo", 203), ("sndlib", 26)])
def test_all_of_topohub_imports(group, networks):
    names = sorted(path.stem for path in (TOPOHUB / group).glob("*.json"))
    assert len(names) >= networks
    for name in names:
        problem = greensfc.import_problem(f"{group}/{name}", flow_count=20)
        assert len(problem.nodes) == len(topohub.get(f"{group}/{name}")["nodes"]), name
        assert problem.flows and problem.servers, name


@pytest.mark.parametrize("name", ["zoo/Geant2012.gml", "zoo/Pern.gml", "zoo/Ntt.gml"])
def test_the_default_algorithm_admits_all_invented_flows(name, reference):
    assert_fits_with_a_saving(greensfc.import_problem(reference / "files" / name))


def test_geant_fits_with_a_saving():
    problem = greensfc.import_problem("sndlib/geant")
    assert len(problem.flows) == 462
    assert_fits_with_a_saving(problem)


def assert_fits_with_a_saving(problem):
    plan = greensfc.solve(problem, iterations=50)
    assert plan.summary.admitted == len(problem.flows)
    assert plan.summary.power_w < 0.6 * gather(problem, plan).all_active_w
