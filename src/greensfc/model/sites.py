"""Where a plan's watts go: by node, and by what draws them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, get_args

from .problem import Problem
from .tariffs import Tariffs, Totals

# A server's state, with standbys told apart from other idle servers.
Role = Literal["active", "standby", "idle", "off"]
ROLES: tuple[Role, ...] = get_args(Role)


class Draw(NamedTuple):
    """Parts that add up to `power_w`. All but the last are before PUE."""

    active_w: float
    standby_w: float
    idle_w: float
    off_w: float
    link_w: float
    overhead_w: float  # What PUE adds.


class Site(NamedTuple):
    """A node that has servers, or whose links draw."""

    node: str
    pue: float
    price_per_kwh: float | None
    carbon_g_per_kwh: float | None
    roles: Counter[Role]
    draw: Draw
    totals: Totals

    @property
    def has_tariff(self) -> bool:
        return self.pue > 1 or self.price_per_kwh is not None or self.carbon_g_per_kwh is not None


def measure_sites(
    problem: Problem, servers: Iterable[tuple[str, Role, float]], link_w: Mapping[str, float]
) -> list[Site]:
    """From each server's node, role and watts, and the watts of links by node, all before PUE."""
    drawing = defaultdict(list)
    for node, role, watts in servers:
        drawing[node].append((role, watts))
    tariffs, sites = Tariffs(problem), []
    for node in (each.id for each in problem.nodes if each.id in drawing or link_w.get(each.id)):
        by_role = dict.fromkeys(ROLES, 0.0)
        for role, watts in drawing[node]:
            by_role[role] += watts
        links, pue = link_w.get(node, 0.0), tariffs.per_watt["power"][node]
        equipment = sum(by_role.values()) + links
        draw = Draw._make([*by_role.values(), links, equipment * (pue - 1)])
        a_kilowatt = tariffs.totals({node: 1000 / pue})
        roles = Counter(role for role, _ in drawing[node])
        totals = tariffs.totals({node: equipment})
        sites.append(Site(node, pue, a_kilowatt.cost_per_h, a_kilowatt.carbon_g_per_h, roles, draw, totals))
    return sites


def whole_draw(sites: list[Site]) -> Draw:
    return Draw(*(sum((getattr(site.draw, part) for site in sites), 0.0) for part in Draw._fields))
