"""greensfc lab"""

import os
import select
import signal
import sys
import time
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Exit, Option

from ..model.errors import InputError
from ..model.words import printable
from .importing import ImportFlags, with_import_flags
from .options import Source, Survive
from .streams import INTERRUPTED, REJECTIONS, VIOLATIONS, note, result

if TYPE_CHECKING:
    from ..lab.testbed import Lab

_COMMANDS = "Enter checks every flow; `kill SERVER` times a failure; `revive SERVER` mends it"


@with_import_flags
def lab(
    source: Source,
    check: Annotated[bool, Option("--check", help="Send packets for every flow, print what arrived, and end.")] = False,
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="Of the API, on loopback. 0: a free one.")] = 0,
    redfish: Annotated[bool, Option("--redfish", help="Switch servers through the Redfish emulator.")] = False,
    dead: Annotated[
        list[str] | None, Option(metavar="SERVER", help="An emulated server that never boots. Implies --redfish.")
    ] = None,
    policy: Annotated[Literal["auto", "paper", "always-on"], Option(help="When and how to replan.")] = "auto",
    routing: Annotated[Literal["walk", "simple"], Option(help="simple visits no node twice.")] = "walk",
    survive: Survive = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each search of a replan.")] = 2,
    serve_flag: Annotated[
        list[str] | None, Option(metavar="FLAG", help="For `greensfc serve`, as in --serve-flag=--hold=10. Repeatable.")
    ] = None,
    *,
    flags: ImportFlags,
) -> None:
    """Build the network on this machine with Open vSwitch, and run the controller on it. Needs Linux and root.

    Exits with 1 if packets went wrong, 2 on bad input or if the lab cannot run, and 3 if some flows have no route.
    """
    from ..lab.machine import LabError, missing
    from ..lab.testbed import STOP_SIGNALS, Lab
    from ..model.failures import failure_kinds

    if not 0 < time_limit <= 30:
        raise InputError(f"--time-limit: must be above 0 and at most 30, not {time_limit:g}")
    problem = flags.read(source)
    redfish = redfish or bool(dead)
    serve_flags = [f"--policy={policy}", f"--routing={routing}", f"--time-limit={time_limit}"]
    if kinds := failure_kinds(survive):
        serve_flags.append(f"--survive={','.join(kinds)}")
    testbed = Lab(problem, [*serve_flags, *(serve_flag or ())], port, redfish, dead or ())
    if check and not problem.flows:
        raise InputError(f"{source}: has no flows to check; add some, or leave out --check")
    if faults := missing(redfish):
        raise InputError(*faults)
    if any(flow.match for flow in problem.flows):
        note("note: the lab replaces the flows' matches with its own")
    for name in STOP_SIGNALS:
        signal.signal(getattr(signal, name), _stop)
    note(f"Building {testbed.name}: {len(problem.nodes)} switches, {len(problem.flows)} flows")
    try:
        with testbed:
            testbed.settle()
            if check:
                raise Exit(print_check(testbed))
            _describe(testbed)
            _attend(testbed)
    except LabError as error:
        raise InputError(*str(error).splitlines()) from None
    except KeyboardInterrupt:
        note("Stopped, and removed the lab")
        raise Exit(INTERRUPTED) from None


def _stop(*_: object) -> None:
    from ..lab.testbed import STOP_SIGNALS

    for name in STOP_SIGNALS:  # A second one must not cut the clean-up short.
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    raise KeyboardInterrupt


def print_check(testbed: "Lab") -> int:
    """Returns the exit status."""
    from ..lab.check import check

    outcomes = check(testbed)
    width = max((len(printable(outcome.flow)) for outcome in outcomes), default=0)
    for outcome in outcomes:
        verdict = "WRONG" if not outcome.right else "waits" if outcome.planned is None else "ok"
        result(f"{verdict:5}  {printable(outcome.flow):{min(width, 30)}}  {printable(str(outcome))}\n")
    wrong = sum(not outcome.right for outcome in outcomes)
    waiting = sum(outcome.right and outcome.planned is None for outcome in outcomes)
    total = f"{len(outcomes) - wrong - waiting} of {len(outcomes)} flows crossed exactly their planned instances"
    if answered := sum(bool(outcome.right and outcome.planned is not None and outcome.replies) for outcome in outcomes):
        total += f", and the replies of {answered} crossed them backwards"
    if wrong:
        total += f"; {wrong} went wrong"
    if waiting:
        total += f"; {waiting} have no route"
    result(total + "\n")
    return VIOLATIONS if wrong else REJECTIONS if waiting else 0


def _describe(testbed: "Lab") -> None:
    from ..lab.layout import host_in

    layout, problem = testbed.layout, testbed.layout.problem
    lines = [f"API and live page: {testbed.url}"]
    if testbed.redfish_url:
        lines.append(f"Redfish: {testbed.redfish_url}/redfish/v1/Systems")
    lines.append(f"Problem, inventory and logs: {testbed.folder}")
    for node in (node.id for node in problem.nodes):
        lines.append(f"  {node}: switch {layout.bridge(node)}, host {layout.address(node)} in {testbed.host(node)}")
    lines.append(f"Show rules: OVS_RUNDIR={testbed.ovs.folder} ovs-ofctl -O OpenFlow13 dump-flows s1")
    for flow in [flow for flow in problem.flows if flow.source != flow.target][:1]:
        assert flow.match
        lines.append(
            f"Send on flow {flow.id}: ip netns exec {testbed.host(flow.source)} "
            f"bash -c 'echo hello > /dev/udp/{host_in(flow.match.target_ip)}/{flow.match.target_port}'"
        )
    for link in layout.inventory.links[:1]:
        interface = layout.interface(link.source, link.source_port)
        lines.append(f"Cut {link.source}-{link.target}: ip -n {testbed.switches} link set {interface} down")
    servers = testbed.ask("/v1/servers")["servers"]
    for role, standby in (("in use", False), ("standing by", True)):
        if names := [each["id"] for each in servers if each["functions"] and each["standby"] == standby]:
            lines.append(f"Servers {role}: {', '.join(names)}")
    result("".join(f"{printable(line)}\n" for line in lines))
    note(f"Ready. {_COMMANDS}; Ctrl-C removes the lab")


def _attend(testbed: "Lab") -> None:
    from ..lab.machine import LabError

    # A background job that reads the terminal would be suspended; ignoring the signal makes the read fail instead.
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    inputs = [sys.stdin.fileno()] if sys.stdin else []
    while True:
        testbed.watch()
        if not select.select(inputs, [], [], 1)[0]:
            continue
        try:
            typed = os.read(inputs[0], 4096)
        except OSError:
            time.sleep(1)
            continue
        if not typed:
            inputs = []
            continue
        for line in typed.decode(errors="replace").splitlines():
            try:
                _obey(testbed, line)
            except LabError as error:
                note(f"error: {error}")


def _obey(testbed: "Lab", line: str) -> None:
    from ..lab.outage import kill_under_stream

    match line.strip().split(maxsplit=1):
        case []:
            print_check(testbed)
        case ["kill", server]:
            result(printable(str(kill_under_stream(testbed, server))) + "\n")
        case ["revive", server]:
            testbed.revive(server)
            result(f"{printable(server)} is mended\n")
        case _:
            note(_COMMANDS)
