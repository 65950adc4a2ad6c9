"""The answers of `explain` and `stress --growth`, in a form that both the terminal and the page show."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from rich.console import Group
from rich.text import Text

from ..model.facts import gather
from ..model.plan import Plan
from ..model.tariffs import MEASURES
from ..model.usage import TOLERANCE
from ..model.words import count, figure, first_few, percent, printable
from . import protection, wording
from .blocks import Lines, heading, labelled, more

if TYPE_CHECKING:
    from ..studies.questions.headroom import Headroom, Limit
    from ..studies.questions.need import ServerAnswer
    from ..studies.questions.remedies import FlowAnswer, Remedy

MAX_ITEMS = 8
_NEGLIGIBLE = 0.001  # A search stops within this share of the optimum.


class Answer(NamedTuple):
    title: str
    lines: list[tuple[str, str]]
    items_title: str = ""
    items: tuple[tuple[str, str], ...] = ()


def in_terminal(answer: Answer, *, everything: bool = False) -> Group:
    shown = answer.items if everything else answer.items[:MAX_ITEMS]
    items = [*heading(answer.items_title), labelled(list(shown)), *more(len(answer.items) - len(shown), "line")]
    return Group(Text(printable(answer.title), style="bold"), labelled(answer.lines), *(items if shown else ()))


def about_growth(found: "Headroom") -> Answer:
    plan, problem = found.plan, found.problem
    running = sum(entry.state != "off" for entry in plan.servers)
    lines = [*_limit(f"On the {running:,} kept on", found.kept_on)]
    if found.all_on is not found.kept_on:
        lines += _limit(f"On all {count(len(problem.servers), 'server')}", found.all_on)
    tried = f"{found.additions_tried:,} of {found.additions:,} judged"
    if found.addition:
        lines.append(("Best addition", f"{found.addition.text}, with all servers on (found; {tried})"))
        lines += _limit("With it", found.addition.limit)
        is_proven = found.all_on.at_most is not None and found.addition.limit.factor > found.all_on.at_most
        lines.append(("  the gain", "is proven" if is_proven else "is not proven: a longer search may match it"))
    else:
        lines.append(("Best addition", f"no one server or doubled link was found to help by 1% or more ({tried})"))
    scope = ["all admitted flows grow alike, and may be moved"]
    if found.survive:
        scope.append(f"they stay protected {protection.against(found.survive)}")
    elif plan.settings.survive:
        scope.append(f"protection is not kept, unless you add --survive {','.join(plan.settings.survive)}")
    if plan.rejected:
        scope.append(f"{count(len(plan.rejected), 'rejected flow')} left out")
    return Answer("How much growth fits?", [*lines, ("Assumes", "; ".join(scope))])


def _limit(label: str, limit: "Limit") -> Lines:
    proof = "no limit is proven" if limit.at_most is None else f"at most {limit.at_most:,g} times (proven)"
    yield label, f"{limit.factor:,g} times the traffic fits (found and checked); {proof}"
    yield "  runs out first", limit.runs_out


def about_server(found: "ServerAnswer") -> Answer:
    name, facts = found.server.id, gather(found.problem, found.plan)
    entry = next(entry for entry in facts.servers if entry.server.id == name)
    if entry.state == "off":
        return Answer(f"Server {name} is off", [("State", f"at {found.server.node}; the plan needs nothing of it")])
    load = f", {percent(entry.utilization)} full" if entry.state == "active" else ""
    lines = [("State", f"{entry.role} at {found.server.node}{load}, drawing {figure(entry.power_w)} W")]
    if entry.functions:
        lines.append(("Runs", wording.placed(entry)))
    if found.server.stays_on:
        lines.append(("Rule", f"it may not be switched off ({wording.why_on(found.server)})"))
    elif found.plan.settings.horizon == "short":
        lines.append(("Rule", "the short horizon switches no server off"))
    if found.flows:
        lines.append(("Serves", f"{count(len(found.flows), 'flow')}: {first_few(found.flows)}"))
        stuck = f"{len(found.stuck):,} of them: no other server that is on can take them, while the other flows stay"
        lines.append(("Needed by", stuck if found.stuck else "none of them: each fits on another server that is on"))
    if found.failures:
        lines.append(("Takes over", f"in {count(len(found.failures), 'failure')}: {first_few(found.failures)}"))
    if found.without:
        lines += _without(found.plan, found.without)
    items = tuple((each.flow, each.reason) for each in found.stuck)
    return Answer(f"Why is server {name} on?", lines, "What stops them on the other servers that are on", items)


def _without(plan: Plan, other: Plan) -> Iterator[tuple[str, str]]:
    minimize, measure = plan.settings.minimize, MEASURES[plan.settings.minimize]
    now, then = (getattr(each.summary, measure.total) for each in (plan, other))
    admitted = {route.flow for route in plan.routes}
    lost = [entry for entry in other.rejected if entry.flow in admitted]
    is_same = abs(then - now) <= _NEGLIGIBLE * now
    difference = (
        "about the same"
        if is_same
        else f"{wording.amount(abs(then - now), minimize)} {'more' if then > now else 'less'}"
    )
    text = f"takes {wording.amount(then, minimize)}"
    if len(other.rejected) > len(plan.rejected) or lost:
        text = f"rejects {count(len(lost), 'flow')} that this one carries, and {text}"
    else:
        text += f", {difference}"
    bound = getattr(other.summary, measure.bound)
    proof = "found" if bound is None else f"found; at least {wording.amount(bound, minimize)} is proven"
    yield "Without it", f"the best plan {text} ({'proven optimal' if other.summary.status == 'optimal' else proof})"
    for entry in lost[:3]:
        yield "  rejects", f"{entry.flow}: {entry.reason}"
    exposed = (other.summary.lost_priority or 0) - (plan.summary.lost_priority or 0)
    if exposed > TOLERANCE:
        yield "  protects less", f"failures lose {figure(exposed)} more priority in all"
    elif then < now and not (lost or is_same):
        yield "  so", "this plan is not the best; plan again with more time, or with --fail for this server"
    was_off = {entry.server for entry in plan.servers if entry.state == "off"}
    if woken := [entry.server for entry in other.servers if entry.state != "off" and entry.server in was_off]:
        yield "  switches on", first_few(woken)


def about_flow(found: "FlowAnswer") -> Answer:
    flow = found.flow
    rate = "no known rate" if flow.rate_mbps is None else f"{figure(flow.rate_mbps)} Mbit/s"
    rate += "" if found.assumed_mbps is None else f" (tried at {figure(found.assumed_mbps)} Mbit/s)"
    bound = "" if flow.max_delay_ms is None else f", within {flow.max_delay_ms:g} ms"
    lines = [
        ("Flow", f"{flow.source} to {flow.target}, {rate}, through {' > '.join(flow.chain) or 'no function'}{bound}")
    ]
    entry = next(entry for entry in gather(found.problem, found.plan).flows if entry.flow.id == flow.id)
    if entry.route:
        lines.append(("Route", f"{' > '.join(entry.route.path)}, in {figure(entry.delay_ms or 0)} ms"))
        lines.append(("Stops", ", ".join(f"{stop.function} on {stop.server}" for stop in entry.route.stops) or "none"))
        return Answer(f"Flow {flow.id} is admitted", lines)
    lines.append(("Rejected", found.reason or ""))
    if not found.remedies:
        lines.append(("Remedies", "none of those tried works"))
    title = "Remedies: each was tried alone, admits it and keeps every other flow"
    title += ", in normal running" if found.plan.settings.survive else ""
    items = tuple((f"{number}.", _remedy(remedy)) for number, remedy in enumerate(found.remedies, 1))
    return Answer(f"What would get flow {flow.id} in?", lines, title, items)


def _remedy(remedy: "Remedy") -> str:
    return f"{remedy.text} (on {figure(remedy.plan.summary.power_w)} W or less)"
