"""A change of units changes no answer."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from support.auto import job_for, set_mode
from support.planning import slow_except, solve
from support.tiny import tiny_problem

from greensfc.solvers.auto.sizing.counts import Counts
from greensfc.solvers.exact.layered import LayeredModel

SCALED = {"links": ("capacity_mbps", "background_mbps"), "flows": ("rate_mbps",), "servers": ("cpu",)}


def in_other_units(problem, traffic, watts):
    def scale(item, fields, factor):
        return item | {field: item[field] * factor for field in fields if field in item}

    scaled = problem | {key: [scale(item, fields, traffic) for item in problem[key]] for key, fields in SCALED.items()}
    return scaled | {"servers": [scale(item, ("active_w", "idle_w", "peak_w"), watts) for item in scaled["servers"]]}


@cache
def least_watts(seed):
    return solve(tiny_problem(seed), "grr", assumed_mbps=2)["summary"]["power_w"]


@pytest.mark.parametrize("algorithm", ["grr", "auto"])
@pytest.mark.parametrize(
    ("traffic", "watts"), slow_except([(2.0**26, 1), (2.0**-10, 1), (1, 2.0**24), (1, 2.0**-14)], (2.0**-10, 1))
)
def test_the_optimum_follows_the_units(algorithm, traffic, watts):
    for seed in range(25):
        problem = in_other_units(tiny_problem(seed), traffic, watts)
        summary = solve(problem, algorithm, assumed_mbps=2 * traffic, gap=0, time_limit=2)["summary"]
        assert (summary["status"], summary["power_w"]) == ("optimal", pytest.approx(least_watts(seed) * watts)), seed


def line_of_servers(functions, rates):
    nodes = ["a", "b", "c"]
    server = {"cpu": 16, "idle_w": 50, "peak_w": 200}
    return {
        "version": 1,
        "nodes": [{"id": node} for node in nodes],
        "links": [{"source": a, "target": b, "capacity_mbps": 1e12, "delay_ms": 1} for a, b in pairwise(nodes)],
        "functions": functions,
        "servers": [server | {"id": node, "node": node, "active_w": 150 - 20 * i} for i, node in enumerate(nodes)],
        "flows": [
            {
                "id": f"f{i}",
                "source": "a",
                "target": "c",
                "rate_mbps": rate,
                "chain": [each["id"] for each in functions],
            }
            for i, rate in enumerate(rates)
        ],
    }


@pytest.mark.parametrize("algorithm", ["grr", "auto"])
@pytest.mark.parametrize("price", slow_except([1e4, 1e8, 1e11], 1e8))
def test_a_forbidding_price_at_one_node_does_not_hide_the_others(algorithm, price):
    for seed in range(25):
        problem = tiny_problem(seed)
        problem["nodes"].append({"id": "dear", "price_per_kwh": price})
        problem["servers"].append({"id": "dear", "node": "dear", "cpu": 1, "active_w": 1, "idle_w": 1})
        problem["policy"] = problem.get("policy", {}) | {"price_per_kwh": 0.01}
        summary = solve(problem, algorithm, assumed_mbps=2, minimize="cost", gap=0, time_limit=2)["summary"]
        assert (summary["status"], summary["power_w"]) == ("optimal", pytest.approx(least_watts(seed))), seed


@pytest.mark.parametrize("mode", ["whole", "master"])
@pytest.mark.parametrize("size", [1e-3, 1e-6, 1e-8])
def test_countless_instances_draw_what_their_traffic_would(monkeypatch, mode, size):
    set_mode(monkeypatch, mode)
    function = {"id": "fw", "instance_mbps": size, "instance_cpu": size / 10, "instance_memory_gb": size}
    summary = solve(line_of_servers([function], [70, 50, 30, 10, 40]), "auto", iterations=60)["summary"]
    # 16 cpu fill b, where each draws least, and the other 4 go to c.
    least = 200 + 110 + 4 * 90 / 16
    assert least * (1 - 1e-4) <= summary["power_bound_w"] <= least * (1 + 1e-6)
    assert summary["power_w"] >= least * (1 - 1e-6)


def test_no_column_of_the_exact_model_counts_millions():
    """HiGHS then proves false bounds, though on few problems."""
    function = {"id": "fw", "instance_mbps": 1e-6, "instance_cpu": 1e-8}
    job = job_for(line_of_servers([function], [70, 50]))
    layered = LayeredModel(job.net, job.net.may_host, job.clock)
    assert max(layered.model._to_highs(layered.power_costs()).getLp().col_upper_) < 1e6


def test_an_instance_that_is_lost_in_a_huge_count_is_not_reported_as_started():
    """Resizing would ask for it for ever, whatever the time limit."""
    net = job_for(line_of_servers([{"id": "fw", "instance_mbps": 1e-9}], [1e9])).net
    proposal = Counts(net, np.full((3, 1), 1e18), np.zeros(3), np.random.default_rng(0))
    assert proposal.add(0, 1, 0, 0) == 0
    assert proposal.add(0, 8e9, 0, 0) == pytest.approx(1e9)
