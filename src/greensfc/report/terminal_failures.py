"""Failures in the terminal: the lines in a plan's summary, and the result of `stress`."""

from collections.abc import Iterator, Sequence

from rich.console import Group
from rich.text import Text

from ..model.facts import Facts, gather
from ..model.failure_cases import FailureCase
from ..model.plan import Plan
from ..model.words import count, figure, printable
from ..studies.stress import Stress
from . import protection, wording
from .blocks import Lines, Section, heading, labelled, more, reasons, some, table

MAX_STRESSED = 10
MAX_LOSING = 3
MAX_LOSSES = 3  # For each failure.
_FULLEST = "Fullest link, server"


def protection_lines(plan: Plan, facts: Facts, cases: Sequence[FailureCase], limit: int | None) -> Lines:
    if not plan.settings.survive:
        yield "Protected", "no: `greensfc stress` shows the risk, and --survive plans for it"
        return
    yield "Protected", protection.verdict(plan, cases)
    watts, against = protection.cost(plan, facts)
    yield "Protection", f"draws {figure(abs(watts))} W {against}"
    if standbys := [entry.server.id for entry in facts.servers if entry.standby]:
        yield "Standbys", some(standbys, limit)


def summarize_stress(found: Stress, *, everything: bool = False) -> Group:
    """Long lists are cut short unless `everything` is set."""
    facts, cases = gather(found.problem, found.plan), found.failures
    title = f"{found.problem.name or 'Plan'}: the failure of {protection.any_failure(found.survive)}"
    lines = [
        ("Plan", f"{figure(facts.power_w)} W; servers: {', '.join(wording.roles(facts)) or 'none'}"),
        ("Result", protection.losses([case.lost_flows for case in cases])),
    ]
    if found.losing:
        lines.append(("Worst", f"{cases[0].name} loses {protection.loss(cases[0], facts)}"))
    if harmless := sum(not case.hit_flows for case in cases):
        lines.append(("Harmless", f"no flow is hit by {count(harmless, 'failure')}"))
    if found.plan.rejected:
        lines.append(("Rejected", f"{count(len(found.plan.rejected), 'flow')} with no route at all, not counted"))
    lines.append(("Repairs", protection.BEST_FOUND))
    return Group(
        Text(printable(title), style="bold"),
        labelled(lines),
        *failure_table(cases, None if everything else MAX_STRESSED),
        *lost_flows(cases, everything),
    )


def failure_table(cases: Sequence[FailureCase], limit: int | None) -> Section:
    hitting = [case for case in cases if case.hit_flows]
    shown = hitting[:limit]
    cutting = any(case.cut_off for case in shown)
    title = "Failures, worst first: the flows moved, and the flows and Mbit/s lost"
    yield from table(title, [row for case in shown for row in _rows(case, cutting)], text=("Failure", _FULLEST))
    yield from more(len(hitting) - len(shown), "failure")
    if cutting:
        yield Text("  Flows that start or end at a failed node are cut off, and not counted as lost.", style="dim")


def _rows(case: FailureCase, cutting: bool) -> Iterator[dict[str, str | None]]:
    """Two, since three names side by side do not fit a terminal."""
    link, server = case.fullest_link, case.fullest_server
    row = {
        "Failure": case.name,
        "Moved": f"{len(case.routes):,}",
        "Lost": f"{case.lost_flows:,}",
        "Mbit/s": figure(case.lost_mbps),
        "Cut off": f"{len(case.cut_off):,}" if cutting else None,
    }
    yield row | {_FULLEST: f"{link[1]:4.0%} {' > '.join(link[0])}" if link else "   -"}
    blank = {header: cell and "" for header, cell in row.items()}
    yield blank | {_FULLEST: f"{server[1]:4.0%} {server[0]}" if server else "   -"}


def lost_flows(cases: Sequence[FailureCase], everything: bool) -> Section:
    losing = [case for case in cases if case.lost]
    listed = losing if everything else losing[:MAX_LOSING]
    for case in listed:
        shown = case.lost if everything else case.lost[:MAX_LOSSES]
        yield from heading(f"Lost without {case.name}")
        yield reasons([(loss.flow, loss.reason) for loss in shown])
        yield from more(case.lost_flows - len(shown), "flow")
    if len(listed) < len(losing):
        yield Text()
        yield from more(len(losing) - len(listed), "losing failure")
