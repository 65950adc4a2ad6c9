"""What the summary, the tables and the figure say of standbys and failures."""

import csv
import io
import json
from collections import Counter
from itertools import pairwise

import pytest
from rich.console import Console
from samples import edited, stop
from support.protected import TOO_SLOW, protected_plan_data, square_data, unprotected_plan_data

import greensfc
from greensfc import Plan, Problem
from greensfc.model.failure_cases import stated_cases
from greensfc.report import failure_data
from greensfc.report.terminal import summarize


def valid(problem_changes=(), plan_changes=(), plan=protected_plan_data):
    pair = Problem(**edited(square_data(), dict(problem_changes))), Plan(**edited(plan(), dict(plan_changes)))
    assert greensfc.check(*pair) == []
    return pair


def lines(problem, plan, width=200):
    console = Console(file=io.StringIO(), width=width, color_system=None)
    console.print(summarize(problem, plan))
    return [" ".join(line.split()) for line in console.file.getvalue().splitlines()]


def line(label, problem, plan):
    return next(text for text in lines(problem, plan) if text.startswith(f"{label} "))


def test_an_unprotected_plan_says_so_in_one_line():
    shown = lines(*valid(plan=unprotected_plan_data), width=80)
    assert "Protected no: `greensfc stress` shows the risk, and --survive plans for it" in shown
    assert not any("standby" in text.lower() or "spare" in text.lower() for text in shown)


def test_the_summary_equals_a_count_by_hand():
    assert set(lines(*valid())) >= {
        "Servers 1 active, 1 standby, 1 off",
        "Protected in part, against the failure of any one server, link or node: 4 of 11 failures lose flows, "
        "at most 1 at a time; not proven unavoidable",
        "Protection draws 55 W for standbys and spare instances; what else it adds is not known",  # 50 - 5 + 2 * 5
        "Standbys d1",
        "fw 3 2 2 50 33.3% 6",
        "b1 B active 56.2% 145 fw x2 50% (1 spare)",
        "d1 D standby - 50 fw x1 spare",
        "node B 1 1 10 1 40% A > D",
        "80% d1",
        "link B-C 2 1 10 0 45% A > D",
        "Lost without server b1",
        f"voice: {TOO_SLOW}",
    }


@pytest.mark.parametrize(
    ("bound", "words"),
    [(12, "proven: no plan loses less"), (9, "of 12, 9 is proven unavoidable"), (0, "not proven unavoidable")],
)
def test_a_loss_is_unavoidable_only_with_a_proof(bound, words):
    assert words in line("Protected", *valid(plan_changes={"summary.lost_priority_bound": bound}))


@pytest.mark.parametrize(("without", "words"), [(130, "65 W (50.0%) more than the 130 W"), (200, "5 W (2.5%) less")])
def test_the_cost_is_against_the_best_plan_without_protection(without, words):
    assert words in line("Protection", *valid(plan_changes={"summary.unprotected_power_w": without}))


def test_a_server_that_a_rule_keeps_on_stands_by_for_nothing():
    pair = valid(
        {"servers.2.keep_on": True, "servers.1.keep_on": True}, {"servers.1.state": "idle", "summary.power_w": 995}
    )
    assert {"Servers 1 active, 1 standby, 1 idle", "Standbys d1", "Idle c1 (kept on)"} <= set(lines(*pair))
    assert "draws 10 W" in line("Protection", *pair)


def test_a_plan_that_loses_nothing():
    repairs = [{"flow": name, "path": ["A", "D", "C"], "stops": [stop("fw", "d1")]} for name in ("web", "voice")]
    changes = {
        "settings.survive": ["server"],
        "summary.lost_priority": 0,
        "contingencies": [{"servers": ["b1"], "routes": repairs}],
    }
    pair = valid({"flows.1.max_delay_ms": ...}, changes)
    assert line("Protected", *pair) == "Protected yes, against the failure of any one server: no flow is lost"


def test_a_plan_with_nothing_to_survive_is_not_called_protected():
    pair = valid({"risks": ...}, {"settings.survive": ["risk"], "summary.lost_priority": 0, "contingencies": []})
    assert line("Protected", *pair).startswith("Protected no;")
    assert 'href="#failures"' not in greensfc.render_report(*pair)


def test_the_parts_that_a_plan_does_without_are_named():
    pair = valid(plan_changes={"settings.fail": ["server:c1"]})
    assert "Without server:c1" in lines(*pair)
    assert "Planned without server:c1" in greensfc.render_report(*pair)


def test_the_tables(tmp_path):
    greensfc.write_tables(*valid(), tmp_path)
    rows = {}
    for file in tmp_path.iterdir():
        with file.open(encoding="utf-8-sig", newline="") as text:
            rows[file.stem] = list(csv.DictReader(text))
    assert [(row["state"], row["standby"]) for row in rows["servers"]][1:] == [("off", "False"), ("idle", "True")]
    assert [row["spare_instances"] for row in rows["instances"]] == ["1", "1"]
    assert [rows["sites"][2][name] for name in ("standby_servers", "standby_w", "idle_w")] == ["1", "50.0", "0.0"]
    assert len(rows["contingencies"]) == 11
    assert ",".join(rows["contingencies"][0].values()) == "node B,,,B,,1,40.0,1,10.0,3.0,1,5.0,d1,A>D,0.4,d1,0.8"
    assert [",".join(row.values()) for row in rows["repairs"][:3]] == [
        f"node B,voice,lost,,,{TOO_SLOW}",
        "node B,web,moved,A>D>C,d1,",
        "node B,local,cut off,,,",
    ]


def test_the_figure_has_a_mark_for_standbys_only_if_there_are_any():
    for plan, has_one in ((protected_plan_data, True), (unprotected_plan_data, False)):
        legend = greensfc.draw_plan(*valid(plan=plan)).axes[0].get_legend()
        assert ("standby" in [text.get_text() for text in legend.get_texts()]) == has_one


def test_names_stay_text_in_the_summary():
    def renamed(data):
        return json.loads(json.dumps(data).replace('"b1"', '"[/red]\\u001b[2J"').replace(TOO_SLOW, "[bold]\\u0007"))

    shown = lines(Problem(**renamed(square_data())), Plan(**renamed(protected_plan_data())))
    assert {r"Lost without server [/red]\x1b[2J", r"voice: [bold]\x07"} <= set(shown)


def test_the_fullest_link_equals_a_recount_of_all_routes(reference):
    problem = greensfc.load(reference / "problems/backbones/geant.json")
    plan = greensfc.load_plan(reference / "deployments/surviving/geant.server-link.json")
    rates, arcs = {flow.id: flow.rate_mbps for flow in problem.flows}, problem.arcs()
    cases = stated_cases(problem, plan)
    assert (len(cases), sum(case.lost_flows for case in cases)) == (58, 23)
    for case in cases:
        paths = {route.flow: route.path for route in (*plan.routes, *case.routes)}
        loads = Counter()
        for flow in paths.keys() - {loss.flow for loss in case.lost}:
            for arc in pairwise(paths[flow]):
                loads[arc] += rates[flow] / arcs[arc].capacity_mbps
        assert case.fullest_link[1] == pytest.approx(max(loads.values()))


def test_a_page_with_too_much_keeps_the_largest_loads_and_counts_the_rest(monkeypatch):
    monkeypatch.setattr(failure_data, "_LOADS", (4, 2))
    problem, plan = valid()
    row = next(row for row in failure_data.failure_data(problem, stated_cases(problem, plan)) if row["arcCount"] == 3)
    assert (row["name"], [mbps for _, mbps, _ in row["arcLoads"]]) == ("link B-C", [45, 45])
