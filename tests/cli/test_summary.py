import io
import json

import pytest
from rich.console import Console
from samples import edited, plan_data, problem_data

from greensfc import Plan, Problem, Progress, render_report
from greensfc.cli.progress import planning_progress
from greensfc.report.terminal import summarize


def rendered(problem, plan, **options):
    console = Console(file=io.StringIO(), width=80, color_system=None)
    console.print(summarize(Problem(**problem), Plan(**plan), **options))
    return console.file.getvalue()


def test_the_figures():
    plan = edited(plan_data(), {"summary.power_bound_w": 132, "summary.repairs": 1, "summary.interrupted": True})
    text = " ".join(rendered(problem_data(), plan).split())
    for expected in (
        "165 W, 32.7% below the 245 W of all servers active",
        "not proven optimal; lower bound 132 W, gap 20.0%",
        "Stretch 2.00 times the 2 hops of the shortest paths",
        "Repairs 1 flow ",
        "interrupted",
        "b1 Bern active 65.0% 165 fw, ids",
        "r1 Roma off - 0",
        "Bern > Roma 50.0% 50 100",
        "web 100.0% 6 6",
    ):
        assert expected in text


ASKED = {"settings.gap": 0.001}
REJECTING = {"routes.1": ..., "rejected.0": {"flow": "loop", "reason": "full"}, "summary.power_w": 160}
REJECTING |= {"summary.admitted": 1, "summary.rejected": 1, "summary.hops": 2, "summary.admitted_priority": 1}


@pytest.mark.parametrize(
    ("changes", "in_terminal", "on_page"),
    [
        (
            ASKED | {"summary.power_bound_w": 164.96},
            ["Status feasible, within 0.03% of optimal; lower bound 165 W Assumed"],
            [">0.03%<", "Within 0.03% of optimal"],
        ),
        (
            {"summary.power_bound_w": 164.999},
            ["not proven optimal; lower bound 165 W, gap 0.01%"],
            [">0.01%<", "Not proven optimal"],
        ),
        (
            {"settings.gap": 0.5, "summary.power_bound_w": 99},
            ["not proven optimal; lower bound 99 W, gap 40.0%"],
            [">40.0%<", "Not proven optimal"],
        ),
        (
            ASKED | {"summary.power_bound_w": 165, "summary.status": "optimal"},
            ["optimal (proven); lower bound 165 W, gap 0%"],
            [">0%<", "Proven optimal"],
        ),
        (
            ASKED | {"summary.power_bound_w": 100, "summary.objective": 0.5, "summary.objective_bound": 0.4999},
            ["within 0.02% of optimal in power and changes together"],
            ["Within 0.02% of optimal in power and changes together"],
        ),
        (
            ASKED | REJECTING | {"summary.power_bound_w": 159.9, "summary.admitted_priority_bound": 1},
            ["Priority 1 admitted; no plan admits more Stretch", "within 0.07% of optimal"],
            ["Priority: 1 admitted; no plan admits more<", "Within 0.07% of optimal"],
        ),
        (
            ASKED | REJECTING | {"summary.power_bound_w": 159.9, "summary.admitted_priority_bound": 2},
            ["Priority 1 admitted; no plan admits more than 2", "not proven optimal; lower bound 160 W, gap 0.07%"],
            ["no plan admits more than 2", "Not proven optimal"],
        ),
        (
            ASKED | REJECTING | {"summary.power_bound_w": 160},
            ["not proven optimal; lower bound 160 W, which it meets"],
            [">Bound met<", "Not proven optimal"],
        ),
    ],
)
def test_what_is_proven_is_worded_plainly(changes, in_terminal, on_page):
    plan = edited(plan_data(), changes)
    text, page = (
        " ".join(rendered(problem_data(), plan).split()),
        render_report(Problem(**problem_data()), Plan(**plan)),
    )
    assert [words for words in in_terminal if words not in text] == []
    assert [words for words in on_page if words not in page] == []


def test_names_stay_text():
    def renamed(data):
        return json.loads(json.dumps(data).replace("b1", "[/red]:smile:\\u001b[2J").replace("line", "[bold]x"))

    text = rendered(renamed(problem_data()), renamed(plan_data()))
    assert r"[/red]:smile:\x1b[2J" in text
    assert "[bold]x" in text
    assert "\x1b" not in text


def test_a_large_plan_is_cut_short_unless_all_is_asked_for():
    problem, plan = problem_data(), plan_data()
    for n in range(500):
        problem["servers"].append({"id": f"spare{n}", "node": "Oslo", "cpu": 1, "active_w": 1, "idle_w": 1})
        plan["servers"].append({"server": f"spare{n}", "state": "off", "functions": []})
        problem["flows"].append({"id": f"f{n}", "source": "Oslo", "target": "Roma", "priority": n})
        plan["rejected"].append({"flow": f"f{n}", "reason": "blocked"})
    short, full = rendered(problem, plan), rendered(problem, plan, everything=True)
    assert len(short.splitlines()) < 70
    assert all(part in short for part in ("478 more servers", "490 more rejections", "f499: blocked"))
    assert (full.count("spare"), full.count("blocked")) == (500, 500)


def test_progress_in_a_log_is_occasional(capsys):
    with planning_progress() as listen:
        for _ in range(2):
            listen(Progress("compiling", 0, 10, None, None, None))
        for tenth in range(150):
            listen(Progress("searching", tenth / 10, 10, 9, 200, 150))
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith("Compiling")
    assert err.splitlines()[1:] == [f"Searching, {s} s: 9/10 flows, 200 W, bound 150 W, gap 25.0%" for s in (2, 12)]
