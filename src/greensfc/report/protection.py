"""Phrases about failures that the terminal and the page share. Names in them are not yet made printable."""

from collections.abc import Sequence
from math import fsum

from ..model.facts import Facts
from ..model.failure_cases import FailureCase
from ..model.fields import FailureKind
from ..model.plan import Plan
from ..model.rules import is_over
from ..model.usage import unused_state
from ..model.words import count, figure, percent

BEST_FOUND = "checked; the best found on what is running, not proven the best"


def any_failure(kinds: Sequence[FailureKind]) -> str:
    """Such as `any one server, link or node`."""
    *others, last = dict.fromkeys(kinds)
    return f"any one {', '.join(others)} or {last}" if others else f"any one {last}"


def against(kinds: Sequence[FailureKind]) -> str:
    return f"against the failure of {any_failure(kinds)}"


def verdict(plan: Plan, cases: Sequence[FailureCase]) -> str:
    """The answer to "Protected?", for a plan that is to survive something."""
    threats = against(plan.settings.survive or ())
    if not cases:
        return "no; the problem has nothing of the kinds to survive"
    if not any(case.lost for case in cases):
        return f"yes, {threats}: no flow is lost"
    return f"in part, {threats}: {losses([case.lost_flows for case in cases])}; {unavoidable(plan)}"


def losses(counts: Sequence[int]) -> str:
    """From the flows that each failure loses. Such as `3 of 25 failures lose flows, at most 4 at a time`."""
    losing = [number for number in counts if number]
    if not losing:
        return f"no flow is lost in {count(len(counts), 'failure')}"
    share = f"{len(losing):,} of {count(len(counts), 'failure')}"
    if len(losing) == 1:
        return f"{share} loses {count(losing[0], 'flow')}"
    return f"{share} lose flows, at most {max(losing):,} at a time"


def unavoidable(plan: Plan) -> str:
    lost, bound = plan.summary.lost_priority or 0.0, plan.summary.lost_priority_bound
    if bound is not None and not is_over(lost, bound):
        return "proven: no plan loses less priority"
    if bound:
        return f"of the lost priority of {figure(lost)}, {figure(bound)} is proven unavoidable"
    return "not proven unavoidable"


def loss(case: FailureCase, facts: Facts) -> str:
    """Such as `7 flows, 3,800 Mbit/s (40.0% of the traffic)`."""
    carried = fsum(entry.rate_mbps or 0.0 for entry in facts.flows if entry.route)
    share = f" ({percent(case.lost_mbps / carried)} of the traffic)" if carried else ""
    return f"{count(case.lost_flows, 'flow')}, {figure(case.lost_mbps)} Mbit/s{share}"


def cost(plan: Plan, facts: Facts) -> tuple[float, str]:
    """The watts that protection costs, and the words that follow that figure."""
    without = plan.summary.unprotected_power_w
    if without is None:
        return _reserve_w(plan, facts), "for standbys and spare instances; what else it adds is not known"
    extra = plan.summary.power_w - without
    # It can be less where cost or carbon is minimized.
    side = "less" if is_over(without, plan.summary.power_w) else "more"
    share = f"({percent(abs(extra) / without)}) " if without else ""
    signed = extra if side == "less" else max(0.0, round(extra, 6))
    return signed, f"{share}{side} than the {figure(without)} W of the best plan found without protection"


def _reserve_w(plan: Plan, facts: Facts) -> float:
    """With PUE: what standbys draw above being off, and what spare instances add to active servers."""
    pue, watts = {site.node: site.pue for site in facts.sites}, 0.0
    for entry in facts.servers:
        server = entry.server
        if entry.standby and unused_state(server, plan.settings.horizon) == "off":
            watts += (server.idle_w - server.off_w) * pue[server.node]
        elif entry.state == "active":
            spare_cpu = sum(pool.spare * pool.function.instance_cpu for pool in entry.pools)
            watts += spare_cpu * server.watts_per_cpu * pue[server.node]
    return watts
