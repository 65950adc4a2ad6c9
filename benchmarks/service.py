"""Admissions during a replan against a bare FastAPI route, and readings against admissions. Prints Markdown."""

import argparse
import json
import random
import signal
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPException
from itertools import cycle
from pathlib import Path
from statistics import fmean, median, quantiles
from tempfile import TemporaryDirectory

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import harness
import problems
from harness import row, table
from support.process import Client, running

IN_PLACE = 5000
LOAD = 0.25
MOST_REQUESTS = 320
MOST_ROUND_S = 1.5
CONNECTIONS = (1, 8)
TARGET = 1 / 3
MOST_READING_PER_ADMISSION = 1.5
PRAGMAS = ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = FULL", "fullfsync = ON")


def serve_bare(database, port):
    import uvicorn
    from fastapi import FastAPI, Request, Response

    app, db = FastAPI(), sqlite3.connect(database, isolation_level=None)
    for pragma in PRAGMAS:
        db.execute(f"PRAGMA {pragma}")
    db.execute("CREATE TABLE flows (id INTEGER PRIMARY KEY, flow BLOB)")

    @app.get("/health")
    async def health():
        return {}

    @app.post("/v1/flows")
    async def add(request: Request):
        db.execute("INSERT INTO flows (flow) VALUES (?)", (await request.body(),))
        return Response(b"{}", 201, media_type="application/json")

    uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning", access_log=False, proxy_headers=False)


def draw_flows(problem, prefix, count, in_place):
    """The problem's ends, chains and bounds, at rates such that those in place carry LOAD times its traffic."""
    rng, mean = (
        random.Random(prefix),
        LOAD * sum(flow["rate_mbps"] for flow in problem["flows"]) / max(in_place, IN_PLACE),
    )
    return [
        rng.choice(problem["flows"]) | {"id": f"{prefix}-{index}", "rate_mbps": rng.uniform(0, 2 * mean)}
        for index in range(count)
    ]


class Side:
    def __init__(self):
        self.seconds = 0.0
        self.latencies = []
        self.admitted = 0

    def measure(self, port, flows, connections):
        """Return the ids that were sent."""

        def post(share):
            answers = []
            with Client(port) as client:
                for flow in share:
                    if (sent := time.perf_counter()) > began + MOST_ROUND_S:
                        break
                    status, body = client.send("POST", "/v1/flows", flow)
                    assert status in (201, 202), body
                    answers.append((flow["id"], status, time.perf_counter() - sent))
            return answers

        began, names = time.perf_counter(), []
        with ThreadPoolExecutor(connections) as pool:
            for answers in pool.map(post, [flows[first::connections] for first in range(connections)]):
                self.admitted += sum(status == 201 for _, status, _ in answers)
                self.latencies += [seconds for _, _, seconds in answers]
                names += [name for name, _, _ in answers]
        self.seconds += time.perf_counter() - began
        return names

    @property
    def rate(self):
        return self.admitted / self.seconds

    def cells(self):
        cuts = quantiles(self.latencies, n=100)
        return f"{self.rate:.0f}", f"{1000 * cuts[49]:.1f} ms", f"{1000 * cuts[98]:.1f} ms"


def keep_replanning(port, finished):
    with suppress(ConnectionError, HTTPException), Client(port) as client:
        while True:
            status, body = client.send("POST", "/v1/replans", {})
            assert status == 201, body
            finished.append(body["id"])


def cpu_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def compare(problem, service, bare, connections, options):
    """Print a row, and return what is amiss."""
    ours, theirs = Side(), Side()
    optimiser = service.children()
    optimiser_s = 0.0
    faults = set()
    for number in range(options.rounds):
        flows = draw_flows(problem, f"new-{connections}-{number}", MOST_REQUESTS, options.flows)
        theirs.measure(bare.port, flows, connections)
        before = cpu_s(optimiser)
        added = ours.measure(service.port, flows, connections)
        optimiser_s += cpu_s(optimiser) - before
        with Client(service.port) as client:
            for name in added:
                client.send("DELETE", f"/v1/flows/{name}")
            health = client.get("/health")
        if (health["flows"], health["waiting"], health["replanning"]) != (options.flows, 0, True):
            faults.add(f"{options.flows} flows were not in place with a replan running: {health}")
    ratio, busy = ours.rate / theirs.rate, optimiser_s / ours.seconds
    admitted = f"{ours.admitted} / {len(ours.latencies)}"
    row(connections, *ours.cells(), *theirs.cells(), f"{ratio:.2f}", admitted, f"{busy:.0%}")
    if not optimiser_s:
        faults.add("the optimiser did no work during the admissions")
    if ratio < TARGET:
        faults.add(f"with {connections} connections the ratio is {ratio:.2f}, which is under a third")
    return sorted(faults)


def readings(problem, port, options):
    """One flow's reading and one admission, in turn. Print a row, and return what is amiss."""
    rates = {flow["id"]: flow["rate_mbps"] for flow in draw_flows(problem, "old", options.flows, options.flows)}
    with Client(port) as client:

        def timed(path, body):
            began = time.perf_counter()
            assert client.send("POST", path, body)[0] in (200, 201)
            return 1000 * (time.perf_counter() - began)

        while client.get("/health")["replanning"]:
            time.sleep(0.1)
        of_all, of_one, admissions = timed("/v1/measurements", {"rates": rates}), [], []
        for flow, name in zip(draw_flows(problem, "new", MOST_REQUESTS * options.rounds, options.flows), cycle(rates)):
            of_one.append(timed("/v1/measurements", {"rates": {name: rates[name]}}))
            admissions.append(timed("/v1/flows", flow))
            client.send("DELETE", f"/v1/flows/{flow['id']}")
    ratio = fmean(of_one) / fmean(admissions)
    cells = [f"{figure(each):.2f} ms" for each in (of_one, admissions) for figure in (median, fmean)]
    row(f"{options.flows:,}", *cells, f"{ratio:.2f}", f"{of_all:.0f} ms")
    return [f"a reading takes {ratio:.2f} admissions"] if ratio > MOST_READING_PER_ADMISSION else []


def race(options):
    problem = problems.problem("germany50")
    with TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        folder, finished = Path(name), []
        flags = ["--survive", options.survive] if options.survive else []
        path = folder / "problem.json"
        flows = draw_flows(problem, "old", options.flows, options.flows)
        path.write_text(json.dumps(problem | {"flows": flows}), encoding="utf-8")
        with (
            running(
                ["-m", "greensfc", "serve", path, "--db", folder / "ours.db", *flags], folder / "ours.log"
            ) as service,
            running([__file__, "--bare", folder / "bare.db"], folder / "bare.log") as bare,
        ):
            if options.readings:
                table("Flows", "A reading, median", "Mean", "An admission, median", "Mean", "Ratio", "All readings")
                return readings(problem, service.port, options)
            # Two ask, so that the next replan is always waiting when one ends.
            askers = [pool.submit(keep_replanning, service.port, finished) for _ in range(2)]
            # Once one has ended, the optimiser is searching rather than starting up.
            while not finished and not any(asker.done() for asker in askers):
                time.sleep(0.1)
            table("Connections", "Admissions/s", "p50", "p99", "Bare/s", "p50", "p99", "Ratio", "Admitted", "Optimiser")
            faults = [fault for count in CONNECTIONS for fault in compare(problem, service, bare, count, options)]
            print(f"\n{len(finished) - 1} replans ended during the run.")
        for asker in askers:
            asker.result()
    return faults


def main():
    parser = harness.new_parser(__doc__)
    parser.add_argument("--flows", type=harness.positive(int), default=IN_PLACE, help="in place throughout")
    parser.add_argument("--rounds", type=harness.positive(int), default=10)
    parser.add_argument("--readings", action="store_true", help="time measurements, with no replan")
    parser.add_argument("--survive", metavar="KINDS", help="as for serve")
    # With these two, the script is the bare server.
    parser.add_argument("--bare", help=argparse.SUPPRESS)
    parser.add_argument("--port", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.bare:
        serve_bare(options.bare, options.port)
    else:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are ended too.
        harness.finish(race(options))


if __name__ == "__main__":
    main()
