"""Risks in problem files, in tables, and in what is made of a problem."""

import json
from pathlib import Path

import pytest
from samples import edited, plan_data, problem_data

import greensfc
from greensfc import InputError, Plan, Problem
from greensfc.files.documents import to_data

DUCT = {"id": "duct", "links": [["Bern", "Oslo"], ["Bern", "Roma"]]}
RACK = {"id": "rack", "servers": ["b1", "r1"]}
SITE = {"id": "site", "servers": ["r1"], "nodes": ["Oslo"]}
LINKS = "From;To;SRLG\nA;B;North duct\nB;C;north  Duct, bridge\nC;A;-\nC;D;101 102\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def risky():
    return Problem(**problem_data(), risks=[DUCT, RACK, SITE], policy={"max_utilization_in_failure": 0.9})


def table(name, text):
    Path(f"{name}.csv").write_text(text, encoding="utf-8")
    return f"{name}.csv"


def risks_of(problem):
    return to_data(problem).get("risks", [])


@pytest.mark.parametrize(
    ("risks", "fault"),
    [
        ([RACK, RACK], "risks[1] 'rack', id: repeats the id of risks[0]"),
        ([{"id": "x", "servers": ["B1"]}], "servers[0]: unknown server 'B1'; did you mean 'b1'?"),
        ([{"id": "x", "nodes": ["Rome"]}], "nodes[0]: unknown node 'Rome'; did you mean 'Roma'?"),
        ([{"id": "x", "links": [["Bern", "Rome"]]}], "links[0][1]: unknown node 'Rome'; did you mean 'Roma'?"),
        ([{"id": "x", "links": [["Oslo", "Roma"]]}], "no link joins 'Oslo' and 'Roma'; 'Oslo' is linked to 'Bern'"),
        ([{"id": "x", "links": [["Oslo", "Bern", "Roma"]]}], "must be the two nodes of a link, not a list of 3"),
        ([{"id": "x", "links": ["Oslo>Bern"]}], "not 'Oslo>Bern'; write links like [[A, B], [A, C]]"),
        ([{"id": "x", "links": [{"source": "Oslo", "target": "Bern"}]}], "two nodes of a link, not a mapping"),
        ([{"id": "x", "links": [["Oslo", None]]}], "links[0][1]: must be text, not null"),
        ([{"id": "x", "servers": "b1"}], "servers: must be a list"),
        ([{"id": "x", "nodes": []}], "risks[0] 'x': names nothing that fails"),
        ([{"id": "x", "server": ["b1"]}], "unknown field; did you mean 'servers'?"),
        ([{"servers": ["b1"]}], "id: is required"),
        (["duct"], "risks[0]: must be a mapping"),
        ({"duct": DUCT}, "risks: must be a list"),
    ],
)
def test_a_bad_risk_is_one_fault_with_its_place(risks, fault):
    with pytest.raises(InputError) as raised:
        Problem(**problem_data(), risks=risks)
    assert [fault in each for each in raised.value.faults] == [True], raised.value.faults


def test_numbers_are_ids_in_risks_and_contingencies():
    data = json.loads(json.dumps(problem_data()).replace('"Oslo"', "1").replace('"Bern"', "2").replace('"b1"', "3"))
    parts = {"servers": [3], "links": [[2, 1]], "nodes": [1]}
    (risk,) = Problem(**data, risks=[{"id": 7} | parts]).risks
    (entry,) = Plan(**plan_data(), contingencies=[parts]).contingencies
    assert (risk.id, risk.servers, risk.links, risk.nodes) == ("7", ("3",), (("2", "1"),), ("1",))
    assert (entry.servers, entry.links, entry.nodes) == (risk.servers, risk.links, risk.nodes)


@pytest.mark.parametrize("suffix", ["json", "yaml"])
def test_the_new_fields_come_back_from_files_and_are_absent_when_unused(risky, suffix):
    entry = {"links": [["NO", "007"]], "routes": plan_data()["routes"], "lost": [{"flow": "x", "reason": "y"}]}
    changes = {"settings.survive": ["link"], "settings.fail": ["link:a>b"], "summary.lost_priority": 0}
    plan = Plan(**edited(plan_data(), changes), contingencies=[entry])
    for document, plain, load in ((risky, problem_data(), greensfc.load), (plan, plan_data(), greensfc.load_plan)):
        path = Path(f"saved.{suffix}")
        greensfc.save(document, path)
        assert to_data(load(path)) == to_data(document)
        greensfc.save(type(document)(**plain), path)
        assert not [word for word in ("risk", "fail", "surviv", "conting", "lost") if word in path.read_text()]


def test_each_table_names_the_risks_of_its_rows():
    problem = greensfc.import_problem(
        table("links", LINKS),
        servers=table("servers", "node,Failure domain\nA,rack 7,bridge\nA,rack 7\nB,\n"),
        sites=table("sites", "site,risks\nC,flood\nD,flood|101\n"),
    )
    assert risks_of(problem) == [
        {"id": "North duct", "links": [["A", "B"], ["B", "C"]]},
        {"id": "bridge", "servers": ["A-1"], "links": [["B", "C"]]},
        {"id": "101", "links": [["C", "D"]], "nodes": ["D"]},
        {"id": "102", "links": [["C", "D"]]},
        {"id": "flood", "nodes": ["C", "D"]},
        {"id": "rack 7", "servers": ["A-1", "A-2"]},
    ]
    assert any("'north  Duct' as 'North duct'" in line for line in problem.assumptions)


def test_merged_links_have_the_risks_of_each_and_the_import_says_so():
    problem = greensfc.import_problem(table("links", "source,target,risks\nA,B,east\nB,A,west\nB,B,loop\n"))
    assert risks_of(problem) == [{"id": name, "links": [["A", "B"]]} for name in ("east", "west")]
    assert any("differ in their risks" in line for line in problem.assumptions)


def test_a_column_that_rates_the_risk_names_none():
    assert greensfc.import_problem(table("links", "source,target,Risk\nA,B,High\nB,C,low\n")).risks == ()


def test_a_sheet_of_servers_and_their_sites_gives_its_risks_to_the_servers(risky):
    both = table("both", "site,cores,pue,risks\nBern,8,1.2,left\nBern,8,1.2,right\n")
    found = risks_of(greensfc.import_problem(risky, servers=both, sites=both))
    assert found[-2:] == [{"id": "left", "servers": ["Bern-1"]}, {"id": "right", "servers": ["Bern-2"]}]


def test_the_row_for_all_other_sites_has_no_risks(risky):
    with pytest.raises(InputError, match="row 2: risks: all other sites"):
        greensfc.import_problem(risky, sites=table("sites", "site,risks\n*,flood\n"))


def test_new_tables_replace_only_the_members_that_they_describe(risky):
    fewer = greensfc.import_problem(risky, servers=table("servers", "id,node\nr1,Roma\n"))
    assert risks_of(fewer) == [DUCT, RACK | {"servers": ["r1"]}, SITE]
    regrouped = greensfc.import_problem(risky, servers=table("servers", "id,node,risks\nr1,Roma,\nb1,Bern,DUCT\n"))
    assert risks_of(regrouped) == [DUCT | {"servers": ["b1"]}, {"id": "site", "nodes": ["Oslo"]}]
    assert any("nothing left to fail: 'rack'" in line for line in regrouped.assumptions)
    moved = greensfc.import_problem(risky, sites=table("sites", "site,pue,risks\nOslo,,none\nRoma,2,\nBern,,site\n"))
    assert risks_of(moved) == [DUCT, RACK, SITE | {"nodes": ["Bern"]}]


def test_scaling_and_growing_keep_the_risks_and_the_limit(risky):
    for made in (greensfc.import_problem(risky, scale_demands=0.5), greensfc.grow(risky, 3)):
        assert (made.risks, made.policy.max_utilization_in_failure) == (risky.risks, 0.9)


@pytest.mark.parametrize("generate", [greensfc.generate_services, greensfc.generate_paper])
def test_generators_keep_the_risks_of_the_network(risky, generate):
    greensfc.save(risky, "risky.json")
    for source in (risky, "risky.json"):
        assert risks_of(generate(source)) == [DUCT, {"id": "site", "nodes": ["Oslo"]}]
