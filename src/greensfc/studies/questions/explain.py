"""`greensfc.explain`: why a server is on, or what would get a flow in."""

from ...model.errors import InputError, require
from ...model.facts import gather_valid
from ...model.faults import closest, quote
from ...model.plan import Plan
from ...model.problem import Flow, Problem, Server
from ...model.words import first_few
from .need import ServerAnswer, explain_server
from .remedies import FlowAnswer, explain_flow


def explain(
    problem: Problem, plan: Plan, subject: str, *, seed: int = 0, time_limit: float | None = None
) -> ServerAnswer | FlowAnswer:
    """Say what needs "server:ID" and what a plan without it would cost, or give tried remedies for "flow:ID".

    Args:
        time_limit: seconds for the search; by default 10 for a server and 15 for a flow.

    Raises:
        InputError: an argument is out of range or names nothing, or the plan is not valid.
    """
    require(
        (time_limit is None or time_limit > 0, f"time limit: {time_limit} is not a positive number of seconds"),
        (isinstance(seed, int) and seed >= 0, f"seed: {seed!r} is not a whole number from 0 up"),
    )
    item = _named(problem, subject)
    gather_valid(problem, plan)
    if isinstance(item, Server):
        return explain_server(problem, plan, item, seed, time_limit)
    return explain_flow(problem, plan, item, seed, time_limit)


def _named(problem: Problem, subject: str) -> Server | Flow:
    items: dict[str, Server | Flow] = {f"server:{server.id}": server for server in problem.servers}
    items |= {f"flow:{flow.id}": flow for flow in problem.flows}
    prefix, _, name = subject.partition(":")
    kind = prefix.strip().lower()
    if item := items.get(f"{kind}:{name}") or items.get(f"{kind}:{name.strip()}"):
        return item
    if kind not in ("server", "flow"):
        meant = next((each for each in (f"server:{subject}", f"flow:{subject}") if each in items), None)
        remedy = f"did you mean {quote(meant)}?" if meant else "write server:ID or flow:ID"
        raise InputError(f"{quote(subject)} does not say what to explain; {remedy}")
    names = [each.partition(":")[2] for each in items if each.startswith(kind)]
    if any(each.startswith(f"{name}>") for each in names):
        remedy = "put it in quotes, so that the shell leaves the > alone"
    elif guess := closest(name, names):
        remedy = f"did you mean {quote(f'{kind}:{guess}')}?"
    else:
        remedy = f"it has {first_few([quote(each) for each in names]) or 'none'}"
    raise InputError(f"{quote(subject)} names no {kind} of the problem; {remedy}")
