"""Stress on seeded tiny problems, judged by the referee."""

import os

import pytest
from support.tiny import deployed_problem, tiny_problem

import greensfc
from greensfc.files.documents import to_data

KINDS = ["server", "link", "node", "risk"]


@pytest.mark.parametrize("seed", range(16 * int(os.environ.get("GREENSFC_SWEEP", 1))))
def test_the_referee_accepts_the_repairs_and_counts_the_same_loss(seed, referee):
    data = (deployed_problem if seed % 2 else tiny_problem)(seed)
    link = data["links"][0]
    data["risks"] = [{"id": "both", "links": [[link["source"], link["target"]]], "servers": [data["servers"][0]["id"]]}]
    problem = greensfc.Problem(**data)
    plan = greensfc.solve(problem, "st-ensf" if seed % 4 < 2 else "lt-ensf")
    found = greensfc.stress(problem, plan, KINDS)
    result, repaired = found.summary(), to_data(plan)
    repaired["settings"]["survive"] = KINDS
    repaired["summary"]["lost_priority"] = result["lost_priority"]
    repaired["contingencies"] = [
        entry | {"routes": [route.model_dump(mode="json", exclude_none=True) for route in case.routes]}
        for entry, case in zip(result["failures"], found.failures, strict=True)
    ]
    assert referee.judge(data, repaired)[0] == []
    lost = [entry["lost_mbps"] for entry in result["failures"]]
    assert lost == sorted(lost, reverse=True)
    assert all(case.fullest_server[1] < 1.00001 for case in found.failures if case.fullest_server)
    assert "risk both" in [case.name for case in found.failures]
    assert f"{len(found.losing)} of {len(lost)}<" in greensfc.render_stress(found)
