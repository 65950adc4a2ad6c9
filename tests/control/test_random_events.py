"""Seeded random events. The world checks every promise after each one; GREENSFC_SEEDS asks for more runs."""

import os
import random
from collections import Counter
from dataclasses import replace

import pytest
from support.operating import with_every_field
from support.reference import load_script, reference_folder
from support.tiny import tiny_problem
from support.world import World, as_json

import greensfc
from greensfc import Flow
from greensfc.control import messages as m
from greensfc.model.failures import KINDS, Failure, failure_of, failures_of

SEEDS = int(os.environ.get("GREENSFC_SEEDS", "5"))
EVENTS = 150
REFEREE = reference_folder() / "referee.py"


class Chance:
    """Each public method is one thing that can happen."""

    WEIGHTS = (
        ("arrive", 5), ("change", 3), ("leave", 3), ("measure", 4), ("link", 2), ("server", 2), ("tick", 4),
        ("boot", 4), ("answer", 7), ("lose_task", 0.5), ("request", 1), ("restart", 1), ("bad", 1),
        ("parts", 0.5), ("batch", 0.5), ("drain", 1.5), ("power", 0.5), ("accept", 0.5), ("rebuild", 0.5),
        ("rest", 1),
    )  # fmt: skip

    def __init__(self, world, rng, models):
        self.world, self.rng, self.models = world, rng, models
        self.typical = max(flow.get("rate_mbps", 1) for flow in models) or 1
        self.failed, self.whole = set(), world.data
        self.two_way = any("return_mbps" in flow for flow in models)

    def step(self):
        names, weights = zip(*self.WEIGHTS, strict=True)
        getattr(self, self.rng.choices(names, weights)[0])()

    def _send(self, event):
        self.world.send(event, after_s=self.rng.choice([0, 0, 1, 20]))

    def _name(self):
        """Few names, so that flows come back under one that a proposal still knows."""
        return f"f{self.rng.randrange(14)}"

    def _rate(self):
        return self.typical * self.rng.choice([0, 0.1, 0.25, 0.25, 0.5, 1, 2, self.rng.random()])

    def _flow(self, name, **fields):
        rate = None if self.rng.random() < 0.2 else self._rate()
        return Flow.model_validate(self.rng.choice(self.models) | {"id": name, "rate_mbps": rate} | fields)

    def arrive(self):
        self._send(m.FlowSet(self._flow(self._name())))

    def change(self):
        if flows := list(self.world.flows.values()):
            old = self.rng.choice(flows)
            resized = old.model_copy(update={"rate_mbps": self._rate()})
            self._send(m.FlowSet(self.rng.choice([old, resized, resized, self._flow(old.id)])))

    def leave(self):
        self._send(m.FlowLeft(self.rng.choice([*self.world.flows, "never there"])))

    def measure(self):
        names = [name for name in [*self.world.flows, "never there"] if self.rng.random() < 0.7]
        replies = {name: self._rate() for name in self.world.flows if self.rng.random() < 0.1} if self.two_way else {}
        self._send(m.Measured({name: self._rate() for name in names}, replies, trusted=self.rng.random() < 0.3))

    def link(self):
        if self.world.failed_arcs and self.rng.random() < 0.6:
            self._send(m.LinkChanged(*self.rng.choice(sorted(self.world.failed_arcs)), up=True))
        elif self.world.problem.links:
            link = self.rng.choice(self.world.problem.links)
            self._send(m.LinkChanged(link.source, link.target, up=self.rng.random() < 0.2))

    def server(self):
        if self.world.failed_servers and self.rng.random() < 0.6:
            self._send(m.ServerChanged(self.rng.choice(sorted(self.world.failed_servers)), up=True))
        else:
            self._send(m.ServerChanged(self.rng.choice(list(self.world.servers)), up=self.rng.random() < 0.4))

    def parts(self):
        failures = failures_of(self.world.problem, ("node", "risk"))
        down = [each for each in failures if each in self.failed]
        failure = self.rng.choice(down or failures)
        self.failed ^= {failure}
        self._send(m.PartsChanged(failure, up=bool(down)))

    def batch(self):
        names = {self._name() for _ in range(4)} - self.world.flows.keys()
        self._send(m.FlowsAdded(tuple(map(self._flow, sorted(names)))))

    def drain(self):
        ends = self.world.drained and self.rng.random() < 0.6
        part = self.rng.choice(
            sorted(self.world.drained if ends else [*self.world.servers, *self.world.problem.arcs()], key=str)
        )
        self._send(
            m.DrainChanged(Failure(servers=(part,)) if isinstance(part, str) else Failure(links=(part,)), not ends)
        )

    def power(self):
        server = self.rng.choice(list(self.world.servers))
        self._send(m.PowerChanged(server, on=self.world.power[server] != "on"))

    def accept(self):
        task = self.world.controller.replanner.request(self.world.now, 0, None)
        self._send(m.Proposed(-1, replace(task.run(), name=f"replan {self.rng.random()}")))
        assert self.world.replans

    def rebuild(self):
        """The whole network, but for a link or a server, or with a narrower link, or with the other routing."""
        data, rng = dict(self.whole), self.rng
        kind = rng.choice(["links", "servers"])
        items = data[kind] = rng.sample(data[kind], len(data[kind]))
        if kind == "links" and rng.random() < 0.5:
            items[0] = items[0] | {"capacity_mbps": items[0]["capacity_mbps"] / 2}
        elif len(items) > 1:
            del items[0]
        try:
            greensfc.Problem(**data)
        except greensfc.InputError:  # A rule or a risk names the part.
            return
        self.world.restart_on(data, routing=rng.choice(["walk", "simple", self.world.options.routing]))

    def rest(self):
        self.world.come_to_rest()

    def tick(self):
        self.world.send(m.Tick(), after_s=self.rng.choice([1, 60, 60, 400, 1000, 4000]))

    def boot(self):
        """With none booting, it is news of a boot that was given up or already known."""
        self._send(m.ServerBooted(self.rng.choice(self.world.in_state("booting") or list(self.world.servers))))

    def answer(self):
        if self.world.tasks:
            self.world.answer(self.rng.randrange(len(self.world.tasks)))

    def lose_task(self):
        if self.world.tasks:
            self.world.reply(self.world.tasks.pop(), None)

    def request(self):
        alpha, max_moves = self.rng.choice([0, 0.5]), self.rng.choice([None, None, 1])
        task = self.world.controller.replanner.request(self.world.now, alpha, max_moves)
        if self.rng.random() < 0.5:
            self.world.tasks.append(task)
        else:
            plan = self.world.controller.plan()
            self.world.controller.replanner.preview(task.run())
            assert self.world.controller.plan() == plan

    def restart(self):
        self.world.restart()

    def bad(self):
        name, node = self._name(), self.world.problem.nodes[0].id
        rates = dict.fromkeys(self.world.flows, 1.0) | {name: self.rng.choice([-1, float("nan"), float("inf")])}
        for event in (
            m.FlowSet(self._flow(name, target="nowhere")),
            m.FlowSet(self._flow(name, chain=["no such function"])),
            m.FlowSet(self._flow(name, serve_at=["nowhere"])),
            m.Measured(rates),
            m.Measured({}, rates),
            m.LinkChanged(node, "nowhere", up=False),
            m.ServerChanged("no such server", up=False),
            m.ServerBooted("no such server"),
            m.PowerChanged("no such server", on=False),
            m.Measured({}, time=self.world.now + 3600),
            m.FlowsAdded((self._flow("good"), self._flow("bad", target="nowhere"))),
            m.DrainChanged(Failure(servers=tuple(self.world.servers), links=((node, "nowhere"),)), drained=True),
            m.PartsChanged(Failure(servers=tuple(self.world.servers), nodes=("nowhere",)), up=False),
        ):
            self.world.refuse(event)


def tiny(seed):
    data = tiny_problem(seed)
    nodes = {node["id"] for node in data["nodes"]}
    others = [flow for other in range(12) for flow in tiny_problem(1000 * seed + other)["flows"]]
    return data, data["flows"] + [flow for flow in others if {flow["source"], flow["target"]} <= nodes]


def deployed(seed):
    data, models = tiny(seed)
    flows = [flow | {"id": f"f{number}"} for number, flow in enumerate(models)]
    mixed = with_every_field(data | {"flows": flows}, seed, mbps=2)
    return mixed | {"flows": mixed["flows"][:4]}, mixed["flows"]


def generated(seed):
    if seed % 2:
        data = as_json(greensfc.generate_paper(scenario=1 + seed % 5, seed=seed))
    else:
        data = as_json(greensfc.generate_services(seed=seed, flow_count=12, load=0.8))
    return data | {"flows": data["flows"][:8]}, data["flows"]


@pytest.mark.slow
@pytest.mark.parametrize("routing", ["walk", "simple"])
@pytest.mark.parametrize("policy", ["auto", "paper", "always-on"])
@pytest.mark.parametrize(
    ("make", "runs"),
    [(tiny, SEEDS), (deployed, max(2, SEEDS // 3)), (generated, max(1, SEEDS // 5))],
    ids=["tiny", "deployed", "generated"],
)
def test_every_promise_holds_after_every_event(make, runs, policy, routing):
    referee, outcomes = load_script(REFEREE) if REFEREE.is_file() else None, Counter()
    for seed in range(runs):
        print("seed", seed)
        data, models = make(seed)
        minimize = ("power", "cost", "carbon")[seed % 3] if make is deployed else "power"
        world = World(data, policy, referee, routing=routing, seed=seed, minimize=minimize)
        chance = Chance(world, random.Random(f"{seed} {policy} {routing}"), models)
        for _ in range(EVENTS):
            chance.step()
        world.come_to_rest().restart()
        world.come_to_rest()
        outcomes.update(decision.outcome.split()[0] for decision in world.history)
    # A controller that admitted or replanned nothing would keep every promise.
    assert {"admitted", "applied", "rerouted", "removed"} <= outcomes.keys()


class Calmer(Chance):
    """Tasks are answered sooner, so that more failures meet a current repair."""

    WEIGHTS = (*Chance.WEIGHTS, ("answer", 25), ("boot", 4), ("foreseen", 1))

    def foreseen(self):
        """A failure that has a current repair, if there is one."""
        plan = self.world.repairs_of
        if plan and (entries := [each for each in plan.contingencies if each.routes]):
            self._send(m.PartsChanged(failure_of(self.rng.choice(entries)), up=False))


def with_risks(data, rng):
    links = [[link["source"], link["target"]] for link in data["links"]]
    servers = [server["id"] for server in data["servers"]]
    risks = [
        {"id": "duct", "links": rng.sample(links, min(2, len(links)))},
        {"id": "rack", "servers": rng.sample(servers, min(2, len(servers))), "links": links[:1]},
    ]
    shares = {name: rng.choice([0.6, 0.8, 1]) for name in ("max_link_utilization", "max_server_utilization")}
    policy = data.get("policy", {}) | shares | {"max_utilization_in_failure": rng.choice([0.7, 1, 1, 1])}
    return data | {"risks": risks, "policy": policy}


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["auto", "always-on"])
def test_every_promise_of_protection_holds_too(policy):
    referee, repaired = load_script(REFEREE) if REFEREE.is_file() else None, 0
    for seed in range(SEEDS * 3 // 5):
        print("seed", seed)
        rng = random.Random(f"{seed} {policy} survive")
        data, models = (generated, deployed, tiny)[seed % 3](seed // 3)
        options = {"routing": rng.choice(["walk", "simple"]), "seed": seed, "iterations": 2}
        kinds = tuple(kind for kind in KINDS if rng.random() < 0.6) if seed else KINDS
        world = World(with_risks(data, rng), policy, referee, survive=kinds or KINDS, **options)
        chance = Calmer(world, rng, models)
        for _ in range(EVENTS):
            chance.step()
        world.restart()
        assert world.come_to_rest().controller.protection().current
        chance.foreseen()
        repaired += world.repaired
    assert repaired
