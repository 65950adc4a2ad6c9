from itertools import product

import networkx as nx
import pytest
from samples import edited, plan_data, problem_data

from greensfc import Plan, Problem, render_report
from greensfc.model.stretch import fewest_hops, measure_stretch
from greensfc.report import wording


@pytest.mark.parametrize("seed", range(5))
def test_fewest_hops_are_those_of_networkx(seed):
    graph = nx.relabel_nodes(nx.gnm_random_graph(70, 130, seed, directed=True), str)
    lengths = dict(nx.all_pairs_shortest_path_length(graph))
    pairs = list(product(graph, graph))[:: seed + 1]
    assert fewest_hops(graph.edges, pairs) == {(a, b): lengths[a][b] for a, b in pairs if b in lengths[a]}


SHORTCUT = {"links.2": {"source": "Oslo", "target": "Roma", "capacity_mbps": 1, "delay_ms": 9}}


@pytest.mark.parametrize(
    ("to_problem", "to_plan", "words"),
    [
        ({}, {}, "2.00 times the 2 hops of the shortest paths; at most 2 more, for loop"),
        (SHORTCUT, {}, "4.00 times the 1 hop of the shortest paths; at most 2 more, for loop"),
        (SHORTCUT, {"routes.1": ..., "settings.fail": ["link:Oslo>Roma"]}, "none: every route is a shortest path"),
        ({}, {"routes.0": ...}, "2 hops where the shortest paths have none; at most 2 more, for loop"),
    ],
)
def test_stretch(to_problem, to_plan, words):
    problem, plan = Problem(**edited(problem_data(), to_problem)), Plan(**edited(plan_data(), to_plan))
    assert wording.stretch(measure_stretch(problem, plan)) == words


def test_a_plan_without_routes_has_no_stretch():
    assert measure_stretch(Problem(**problem_data()), Plan(**plan_data() | {"routes": []})) is None


def test_the_page_shows_it():
    plan = edited(plan_data(), {"summary.unshortened_hops": 6, "summary.unshortened_power_w": 160})
    page = render_report(Problem(**problem_data()), Plan(**plan))
    assert "Stretch: 2.00 times the 2 hops of the shortest paths" in page
    assert "Shortened from 6 hops at 160 W." in page
