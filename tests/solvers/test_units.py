"""A change of units changes no answer."""

import pytest
from support.planning import solve
from support.tiny import tiny_problem

SCALED = {"links": ("capacity_mbps", "background_mbps"), "flows": ("rate_mbps",), "servers": ("cpu",)}


def in_other_units(problem, traffic, watts):
    def scale(item, fields, factor):
        return item | {field: item[field] * factor for field in fields if field in item}

    scaled = problem | {key: [scale(item, fields, traffic) for item in problem[key]] for key, fields in SCALED.items()}
    return scaled | {"servers": [scale(item, ("active_w", "idle_w", "peak_w"), watts) for item in scaled["servers"]]}


@pytest.mark.parametrize("algorithm", ["grr", "auto"])
@pytest.mark.parametrize(("traffic", "watts"), [(2.0**26, 1), (2.0**-10, 1), (1, 2.0**24), (1, 2.0**-14)])
def test_the_optimum_follows_the_units(algorithm, traffic, watts):
    for seed in range(25):
        problem = tiny_problem(seed)
        plain = solve(problem, "grr", assumed_mbps=2)["summary"]
        other = solve(in_other_units(problem, traffic, watts), algorithm, assumed_mbps=2 * traffic, time_limit=2)[
            "summary"
        ]
        assert (other["status"], other["power_w"]) == ("optimal", pytest.approx(plain["power_w"] * watts)), seed
