"""In the lab, the server with the most flows dies under a stream, and nobody reports it. Prints Markdown.

It needs root, like `greensfc lab --redfish`. Exits 1 if a protected network's median outage is over 100 ms.
"""

import re
import signal
import sys
import time
from collections import Counter
from pathlib import Path
from statistics import median

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import harness
import problems
from harness import row, table
from support.lab import quick_emulator, ring, send

import greensfc
from greensfc.lab import testbed
from greensfc.lab.machine import missing, wait_for
from greensfc.lab.outage import PATIENCE_S, kill_under_stream

TARGET_S = 0.1
PROBLEMS = ("ring", "abilene", "geant")
MODES = ("server", "none")
# The stream is far below the booked rates, so measurements would shrink the plan to one server.
FLAGS = ["--time-limit=2", "--poll=3600"]
# For the emulator to finish powering off what the plan has let go.
REST_S = 1.5


def read_problem(name, boot_s):
    if name == "ring":
        servers = [(node.lower(), node, 100, {"cpu": 10, "functions": ["fw", "ids"]}) for node in "BD"]
        problem = ring(servers, [{"id": "web", "source": "A", "target": "C", "rate_mbps": 1, "chain": ["fw", "ids"]}])
    else:
        problem = greensfc.Problem.model_validate(problems.problem(name))
    servers = [server.model_copy(update={"boot_s": boot_s}) for server in problem.servers]
    return problem.model_copy(update={"servers": servers})


def is_ready(lab):
    lab.settle()
    health = lab.ask("/health")
    protected = health["protection"] is None or health["protection"]["protected"]
    return protected and not (health["waiting"] or health["failed_servers"] or health["replanning"])


def busiest(lab):
    routes = lab.ask("/v1/plan")["routes"]
    return Counter(name for route in routes for name in {stop["server"] for stop in route["stops"]}).most_common()[0][0]


def kill_in_turn(lab, options):
    """Yields each outage, and the controller's own time for it."""
    for number in range(1, options.kills + 1):
        wait_for("every flow to be served and any protection to hold", lambda: is_ready(lab))
        time.sleep(REST_S)
        outage = kill_under_stream(lab, server := busiest(lab), PATIENCE_S + options.boot)
        if outage.seconds is None:
            sys.exit(str(outage))
        yield outage, float(re.search(rb"^greensfc_failover_seconds (\S+)", send(lab, "GET", "/metrics"), re.M)[1])
        if number < options.kills:
            lab.revive(server)


def ms(seconds):
    return f"{1000 * seconds:,.0f} ms"


def measure(options):
    table("Problem", "`--survive`", "Flows hit", "Median outage", "Worst", "Packets lost", "Controller")
    for name in options.only:
        for mode in options.survive:
            flags = FLAGS if mode == "none" else [*FLAGS, f"--survive={mode}"]
            with testbed.Lab(read_problem(name, options.boot), flags, redfish=True) as lab:
                outages, controller_s = zip(*kill_in_turn(lab, options), strict=True)
            seconds = [outage.seconds for outage in outages]
            flows, lost = (f"{median(getattr(each, field) for each in outages):,.0f}" for field in ("flows", "lost"))
            row(name, mode, flows, ms(median(seconds)), ms(max(seconds)), lost, ms(median(controller_s)))
            if mode != "none" and median(seconds) > TARGET_S:
                yield f"{name}: the median outage is {ms(median(seconds))}"


def main():
    parser = harness.new_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=PROBLEMS[:2], help="default: ring abilene")
    parser.add_argument("--survive", nargs="+", choices=MODES, default=MODES, help="default: both")
    parser.add_argument("--kills", type=harness.positive(int), default=7)
    parser.add_argument("--boot", type=harness.positive(float), default=10, metavar="SECONDS", help="of every server")
    options = parser.parse_args()
    if faults := missing(redfish=True):
        parser.error("; ".join(faults))
    testbed.EMULATOR = quick_emulator("greensfc.lab.emulator", delay_s=0)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the lab is removed.
    harness.finish(measure(options))


if __name__ == "__main__":
    main()
