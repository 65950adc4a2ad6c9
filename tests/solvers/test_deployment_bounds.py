"""Each layer of the prover alone, with instances, replies, rules of placement and tariffs, against brute force.

A plan's stated bound is cut down to its power, which hides one that is too high. These tests read the claims before.
"""

from functools import cache, partial
from math import inf

import numpy as np
import pytest
from support.auto import job_for, least_power, middling_problem, roomy, set_mode, varied_deployment, ways_of
from support.network import MEASURES
from support.planning import seeds, settings_for, slow_except, solve
from support.tiny import with_deployment

from greensfc.routing.booking import new_ledger
from greensfc.solvers.auto import tuning
from greensfc.solvers.auto.cut_pool import CutPool
from greensfc.solvers.auto.master import quick_bound
from greensfc.solvers.auto.prover import Prover
from greensfc.solvers.auto.sizing.site_prover import SiteProver
from greensfc.solvers.incumbent import Incumbent

# Tiny problems have all ways of every flow listed. With these limits they get the relaxations of larger ones.
RELAXATIONS = {
    "whole chains": {},
    "some chains": {"FEW_WAYS": 2, "MOST_PRICED_WAYS": 12},
    "stop by stop": {"FEW_WAYS": 0, "MOST_PRICED_WAYS": 0},
    "anywhere": {"FEW_WAYS": 0, "MOST_PRICED_WAYS": 0, "MANY_SITES": 0},
}


class Witness(Incumbent):
    """Never gets a plan, so the prover goes as far as it can. Notes each (priority, least power) that is claimed."""

    def __init__(self, job):
        super().__init__(job, new_ledger(job.net))
        self.claims = []
        self.find_unroutable(job)

    def offer(self, ledger):
        return False

    def bound_power(self, priority, watts):
        self.claims.append((priority, watts * self.job.meter.unit))
        super().bound_power(priority, watts)

    def rule_out(self, priority):
        self.claims.append((priority, inf))


@cache
def case(seed):
    """A problem, and its least power by priority. In most of them all flows fit, which gives a bound more to say."""
    problem, settings = roomy(varied_deployment(seed), 1 + seed % 2), settings_for(seed)
    if seed % 5:
        carried = ways_of(solve(problem, "sfra", **settings))
        problem["flows"] = [flow for flow in problem["flows"] if flow["id"] in carried] or problem["flows"]
    return problem, cache(partial(least_power, problem, *settings.values()))


@cache
def middling_case(seed):
    """Too large for brute force, so GRR stands in. Each server has a twin, and only flows that fit together remain."""
    problem, settings = with_deployment(middling_problem(seed), seed), settings_for(seed)
    problem["servers"] = [each | {"id": each["id"] + twin} for each in problem["servers"][:4] for twin in ("", "'")]
    names = {item["id"] for item in problem["servers"] + problem["nodes"]}
    for function in problem["functions"]:
        if "hosts" in function:
            function["hosts"] = [
                name + twin for name in function["hosts"] for twin in ("", "'") if name + twin in names
            ]
    carried = ways_of(solve(problem, "sfra", **settings))
    problem["flows"] = [flow for flow in problem["flows"] if flow["id"] in carried][:8]
    summary = solve(problem, "grr", **settings)["summary"]
    assert (summary["status"], summary["rejected"]) == ("optimal", 0)
    # A plan that admits less needs no more.
    return problem, lambda _: summary[MEASURES[settings["minimize"]][0]]


def share_reached(layer, count, case=case):
    """Asserts that every claim is true. Returns the share of problems whose best claim is the optimum itself."""
    reached = []
    for seed in seeds(count, "layers"):
        problem, least = case(seed)
        job = job_for(problem, **settings_for(seed))
        witness = Witness(job)
        priorities = job.net.flows["priority"][~witness.unroutable]
        for priority in {priorities.sum(), priorities[1:].sum()} - {0}:
            layer(job, witness, CutPool(job.net), float(priority))
        for priority, bound in witness.claims:
            assert bound <= least(priority) * (1 + 1e-6) + 1e-9, (seed, priority)
        if witness.claims:
            reached.append(any(bound >= least(priority) * (1 - 1e-4) for priority, bound in witness.claims))
    return np.mean(reached)


def test_the_quick_bound():
    assert share_reached(lambda _, witness, __, priority: quick_bound(witness, priority), 72) > 0.05


@pytest.mark.parametrize("relaxation", slow_except(RELAXATIONS, "some chains"))
def test_the_site_model(monkeypatch, relaxation):
    for name, value in RELAXATIONS[relaxation].items():
        monkeypatch.setattr(tuning, name, value)
    assert share_reached(lambda *arguments: list(SiteProver(*arguments).first_steps()), 72) > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["master", "server-sets"])
def test_the_master_with_its_covers_and_useful_cpu(monkeypatch, mode):
    set_mode(monkeypatch, mode)

    def choose_servers(job, witness, cuts, priority):
        list(Prover(job, witness, cuts, np.random.default_rng(0))._choose_servers(priority))

    assert share_reached(choose_servers, 72) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize(("case", "count"), [(case, 48), (middling_case, 8)])
@pytest.mark.parametrize("relaxation", ["whole chains", "anywhere"])
def test_the_site_model_with_the_masters_covers(monkeypatch, relaxation, case, count):
    set_mode(monkeypatch, "master")
    for name, value in RELAXATIONS[relaxation].items():
        monkeypatch.setattr(tuning, name, value)

    def relax(job, witness, cuts, priority):
        list(Prover(job, witness, cuts, np.random.default_rng(0))._relax(priority))

    assert share_reached(relax, count, case) > 0.3
