"""Seeded plans with contingencies that no solver of ours has made."""

import random
from collections import Counter

from samples import stop

from greensfc import Problem
from greensfc.model.failures import KINDS as FAILURE_KINDS
from greensfc.model.failures import failures_of

from .auto import roomy
from .brute import all_ways
from .network import Network
from .planning import settings_for, solve
from .tiny import KINDS, tiny_problem, with_deployment


class Drawn:
    """A seeded problem, and a plan that the referee's own rules protect with whichever repair fits first."""

    def __init__(self, referee, seed):
        rng, settings = random.Random(seed), settings_for(seed)
        problem = roomy(tiny_problem(seed, max_flows=6, max_chain=2), 1 + seed % 3)
        self.problem = problem = with_deployment(problem, seed) if seed % 4 else problem
        problem["policy"]["max_utilization_in_failure"] = rng.choice([1, 1, 0.875, 0.75, 0.5])
        problem["risks"] = [{"id": name} | some_parts(rng, problem) for name in ("one", "other")]
        self.plan = plan = solve(problem, "sfra", **settings | {"minimize": "power"})
        network = Network(problem, settings["horizon"], settings["routing"])
        # With no bound on delay, so that some of these are too slow.
        self.ways = {flow["id"]: all_ways(network, flow | {"max_delay_ms": 99}) for flow in problem["flows"]}
        plan["settings"]["survive"] = rng.sample(FAILURE_KINDS, rng.randint(1, 4))
        case = referee.Case(problem, plan["settings"])
        running = self._stand_by(referee, case, rng)
        failures = failures_of(Problem(**problem), plan["settings"]["survive"])
        plan["contingencies"] = [self._entry(referee, case, running, failure._asdict()) for failure in failures]

    def routes(self, flow):
        return [{"flow": flow, "path": way.path, "stops": [stop(*at) for at in way.stops]} for way in self.ways[flow]]

    def _stand_by(self, referee, case, rng):
        load, running = referee.Load(case, self.plan["routes"]), {}
        for entry in self.plan["servers"]:
            name = entry["server"]
            traffic = load.servers.get(name, Counter())
            for kind in rng.sample(KINDS, 3):
                state = "active" if traffic else "idle"
                more = entry | {"state": state, "functions": sorted({*entry["functions"], kind})}
                counts = referee.instances_of(case, more, traffic)
                if not any(referee.server_faults(case, case.servers[name], more, counts, bool(traffic))):
                    entry |= more
            running[name] = referee.instances_of(case, entry, traffic) if entry["state"] != "off" else {}
        return running

    def _entry(self, referee, case, running, parts):
        failure, share = referee.failure_of(parts), case.policy["max_utilization_in_failure"]
        hit = [route for route in self.plan["routes"] if referee.touches(route, failure)]
        carried = [route for route in self.plan["routes"] if route not in hit]
        entry = parts | {"routes": [], "lost": []}
        for normal in (route for route in hit if not {route["path"][0], route["path"][-1]} & set(parts["nodes"])):
            for route in self.routes(normal["flow"]):
                load = referee.Load(case, [*carried, normal | route])
                faults = [
                    *referee.route_faults(case, route),
                    *referee.capacity_faults(case, load, running, share, share),
                ]
                if not faults and not referee.touches(route, failure):
                    carried.append(normal | route)
                    entry["routes"].append(route)
                    break
            else:
                entry["lost"].append({"flow": normal["flow"], "reason": "nothing fits"})
        return entry


def some_parts(rng, problem):
    return {
        "servers": [server["id"] for server in rng.sample(problem["servers"], rng.randint(0, 2))],
        "links": [rng.sample([link["source"], link["target"]], 2) for link in rng.sample(problem["links"], 1)],
        "nodes": [node["id"] for node in rng.sample(problem["nodes"], rng.randint(0, 1))],
    }
