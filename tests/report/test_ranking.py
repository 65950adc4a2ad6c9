import re

import pytest

from greensfc.report.comparison import outputs
from greensfc.report.comparison.ranking import rankings
from greensfc.studies.compare import paper
from greensfc.studies.compare.study import Result, Study

STUDY = Study(problems={}, runs=())
FAILED = {"status": "failed", "admitted_share": None, "unserved_share": None}


def row(algorithm, power_w, **fields):
    plain = {"problem": "p", "horizon": "long", "routing": "walk", "seed": 0, "iteration": 1, "status": "feasible"}
    plain |= {"flows": 10, "admitted_share": 1, "unserved_share": 0}
    return Result(**plain | fields, algorithm=algorithm, power_w=power_w)


def places(*rows, study=STUDY):
    (ranking,) = rankings(study, rows)
    return {place.algorithm: place for place in ranking.places}


def order(*rows, study=STUDY):
    return [(place.rank, name) for name, place in places(*rows, study=study).items()]


def test_carrying_comes_before_power_and_equals_share_a_rank():
    found = places(
        row("broken", None, **FAILED),
        row("overloads", 1, overloaded_servers=1),
        row("drops", 10, admitted_share=0.9999, unserved_share=0.0001),
        row("drops more traffic", 5, admitted_share=0.9999, unserved_share=0.5),
        row("dear", 500),
        row("twin", 400.00000001),
        row("cheap", 400),
    )
    assert [(place.rank, name, place.flows, place.behind, place.best_in) for name, place in found.items()] == [
        (1, "cheap", "100", "", 1),
        (1, "twin", "100", "", 1),
        (3, "dear", "100", "+25%", 0),
        (4, "drops", "99.9", "fewer flows", 0),
        (5, "drops more traffic", "99.9", "fewer flows", 0),
        (None, "broken", "0.0", "", 0),
        (None, "overloads", "0.0", "", 0),
    ]


@pytest.mark.parametrize(
    ("hard", "fault"),
    [
        ([row("lucky", None, seed=1, **FAILED)], "1 run failed"),
        ([row("lucky", 1, seed=1, overloaded_links=2)], "1 run overloaded"),
        ([], "1 run missing"),
    ],
)
def test_escaping_the_hard_case_does_not_win(hard, fault):
    found = places(row("lucky", 1), *hard, row("steady", 100), row("steady", 900, seed=1))
    assert [(name, place.faults, place.flows) for name, place in found.items()] == [
        ("steady", [], "100"),
        ("lucky", [fault], "50.0"),
    ]


def test_each_problem_weighs_the_same():
    watts = {"a": (100, 11_000, 0), "b": (200, 10_000, 0)}
    found = places(*(row(name, w, problem=f"p{n}") for name, each in watts.items() for n, w in enumerate(each)))
    assert [(name, place.value, place.behind) for name, place in found.items()] == [
        ("a", "1,049", ""),  # The root of 100 * 11,000
        ("b", "1,414", "+34.8%"),
    ]


def test_what_is_minimized_decides():
    rows = row("frugal", 100, carbon_g_per_h=50), row("clean", 200, carbon_g_per_h=0)
    assert order(*rows) == [(1, "frugal"), (2, "clean")]
    assert order(*rows, study=STUDY.model_copy(update={"minimize": "carbon"})) == [(1, "clean"), (2, "frugal")]


def test_the_page_opens_with_a_ranking_for_each_group_but_that_of_run_time(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "draw", lambda chart: b"")
    watts = {paper.SHORT_TERM: (1, 2), paper.LONG_TERM: (2, 1), paper.RUN_TIME: (1, 2)}
    rows = [row(name, w, group=group) for group, both in watts.items() for name, w in zip("ab", both, strict=True)]
    page = outputs.write_comparison(STUDY.model_copy(update={"name": paper.NAME}), rows, tmp_path)
    first = page.read_text(encoding="utf-8").partition("<main>")[2].partition("</section>")[0]
    assert re.findall(r'(?:<h\d>|<th scope="row">)([^<]+)', first) == [
        "Ranking",
        "Short-term",
        *"ab",
        "Long-term",
        *"ba",
    ]
