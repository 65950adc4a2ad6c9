"""Savings and warnings, in the words of the terminal and the page."""

from collections.abc import Iterator, Sequence

from ..model.facts import Facts
from ..model.plan import Plan
from ..model.savings import Saving
from ..model.usage import TOLERANCE
from ..model.words import count, figure, first_few, percent

ILLUSTRATIVE = "illustrative, since the servers' watts are invented"
TODAY_IS_HIGHER = "today is the higher, since every deployed function is taken to run an instance, used or not"
#: Above this share, a link or a server has little room for a burst.
NEARLY_FULL = 0.95


def baseline(saving: Saving) -> str:
    watts = f"{figure(saving.baseline_w)} W"
    watts = f"estimated {watts}" if saving.estimated else watts
    return f"today's {watts}" if saving.against == "today" else f"the {watts} of all servers active"


def yearly(saving: Saving) -> str:
    """Such as `4,470 kWh, 1,120 in money and 1,560 kg CO2 a year`."""
    figures = ((saving.kwh_a_year, "kWh"), (saving.cost_a_year, "in money"), (saving.carbon_kg_a_year, "kg CO2"))
    sign = -1 if (saving.power_w or 0) < 0 else 1
    known = [(sign * value, f"{figure(abs(value))} {unit}") for value, unit in figures if value is not None]
    text = f"{_listed([words for value, words in known if value >= 0])} a year"
    # Where tariffs differ by site, fewer watts may cost more.
    if opposite := [words for value, words in known if value < 0]:
        text += f", but {'saves' if sign < 0 else 'adds'} {_listed(opposite)}"
    return text


def _listed(parts: Sequence[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def sentences(savings: Sequence[Saving], facts: Facts) -> Iterator[str]:
    for saving in savings:
        if saving.power_w is not None and saving.share is not None:
            size = f"{figure(abs(saving.power_w))} W ({percent(abs(saving.share))})"
            if saving.power_w < 0:
                yield f"none: {size} more than {baseline(saving)}, which adds {yearly(saving)}"
            else:
                yield f"{size} against {baseline(saving)}: {yearly(saving)}"
    today, everything = savings[0], savings[-1]
    if today.estimated and today.power_w is not None and today.baseline_w > everything.baseline_w:
        yield TODAY_IS_HIGHER
    if unclaimed := [baseline(saving) for saving in savings if saving.power_w is None and saving.baseline_w]:
        yield f"none is claimed against {' or '.join(unclaimed)}: {dropped(facts)}"


def dropped(facts: Facts) -> str:
    return f"the plan rejects {count(sum(not entry.route for entry in facts.flows), 'flow')}"


def warnings(plan: Plan, facts: Facts, previous: Plan | None) -> list[str]:
    return [text for text in (unprotected(plan, previous), nearly_full(facts)) if text]


def unprotected(plan: Plan, previous: Plan | None) -> str:
    """Empty unless the plan in force outlasts failures that this one does not plan for."""
    before = previous.settings.survive or () if previous else ()
    if lost := [kind for kind in before if kind not in (plan.settings.survive or ())]:
        remedy = f"--survive {','.join(before)} keeps it"
        return f"this gives up today's protection against {', '.join(lost)} failures; {remedy}"
    return ""


def nearly_full(facts: Facts) -> str:
    """Empty if nothing that the plan loads is."""
    links = [(arc.utilization, f"link {arc.source} > {arc.target}") for arc in facts.arcs if arc.planned_mbps]
    servers = [(entry.busy_share, f"server {entry.server.id}") for entry in facts.servers]
    for entry in facts.servers:
        servers += [(pool.utilization or 0, f"{pool.function.id} on {entry.server.id}") for pool in entry.pools]
    kinds = {"link": links, "server": servers}
    full = {kind: [part for part in parts if part[0] > NEARLY_FULL + TOLERANCE] for kind, parts in kinds.items()}
    if not (parts := sorted((part for parts in full.values() for part in parts), reverse=True)):
        return ""
    names = first_few([f"{name} ({percent(share)})" for share, name in parts], 3)
    flags = " and ".join(f"--max-{kind}-utilization" for kind in full if full[kind])
    return f"running above {NEARLY_FULL:.0%}: {names}; {flags} would leave room for bursts"
