"""`greensfc lab` as a user runs it."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from support.lab import require_lab, ring
from support.reference import SCENARIOS, read_problem
from typer.testing import CliRunner

import greensfc
from greensfc.cli.main import app
from greensfc.lab.machine import wait_for

SMALL = ring(
    [("b", "B", 100, {"cpu": 10, "functions": ["fw", "ids"]})],
    [
        {"id": "twice", "source": "A", "target": "C", "rate_mbps": 1, "chain": ["fw", "ids", "fw"]},
        {"id": "home", "source": "D", "target": "D", "rate_mbps": 1, "chain": ["ids"]},
        {"id": "plain", "source": "C", "target": "A", "rate_mbps": 1},
        {"id": "huge", "source": "A", "target": "B", "rate_mbps": 100, "chain": ["fw"]},
    ],
)


@contextmanager
def running(tmp_path, problem, *flags):
    """Yields the process and the lab's name, and then asserts that nothing is left."""
    require_lab()
    command = [sys.executable, "-m", "greensfc", "lab", str(problem), "--policy=paper", *flags]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, cwd=tmp_path, **pipes) as process:
        try:
            line = process.stderr.readline()
            found = re.match(r"Building (greensfc-\w+)", line)
            assert found, line
            yield process, found[1]
        finally:
            if process.poll() is None:
                process.terminate()
            process.wait(120)
    name = found[1]
    assert not [*Path("/run/netns").glob(f"{name}*"), *Path(tempfile.gettempdir()).glob(f"{name}*")]
    assert not [each for each in psutil.process_iter(["cmdline"]) if name in " ".join(each.info["cmdline"] or ())]
    assert not [path for path in tmp_path.iterdir() if path != problem]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["authors-10", "scenario1"])
def test_every_flow_crosses_its_chain(name, tmp_path, request):
    path = SCENARIOS / f"{name}.json"
    if not path.exists():
        path = request.getfixturevalue("reference") / "problems" / "authors" / path.name
    with running(tmp_path, path, "--check") as (process, _):
        printed, errors = process.communicate(timeout=400)
    assert process.returncode == 0, printed + errors
    seen = {flow: re.findall(r"(f\d+)@", way) for flow, way in re.findall(r"ok +(\S+) +3/3 arrived: (.*)", printed)}
    assert seen == {flow["id"]: flow["chain"] for flow in json.loads(path.read_text())["flows"]}


@pytest.mark.slow
def test_a_running_lab_answers_checks_on_enter_and_goes_on_sigterm(tmp_path):
    greensfc.save(SMALL, path := tmp_path / "small.json")
    with running(tmp_path, path) as (process, _):
        url = process.stdout.readline().rpartition(" ")[2].strip()
        assert url.startswith("http://127.0.0.1:"), process.stderr.read()
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{url}/health", timeout=60) as answer:
            assert [switch["connected"] for switch in json.load(answer)["switches"]] == [True] * 4
        children = psutil.Process(process.pid).children(recursive=True)
        print(file=process.stdin, flush=True)
        printed = ""
        while "planned instances" not in printed:
            line = process.stdout.readline()
            assert line, process.stderr.read()
            printed += line
        process.terminate()
        assert process.wait(120) == 130
    assert re.search(r"ok +twice +3/3 arrived: fw@b > ids@b > fw@b\n", printed), printed
    assert re.search(r"ok +home +3/3 arrived: ids@b\n", printed), printed
    assert re.search(r"ok +plain +3/3 arrived: no function\n", printed), printed
    assert re.search(r"waits +huge +0/3 arrived", printed), printed
    assert len(children) >= 4
    wait_for("the children to end", lambda: not any(map(alive, children)), 30)


@pytest.mark.slow
def test_it_runs_replies_instances_and_rules_of_placement(tmp_path):
    two_way = {"rate_mbps": 150, "return_mbps": 100}
    problem = ring(
        [
            ("a", "A", 100, {"cpu": 4, "keep_on": True, "functions": []}),
            ("b", "B", 100, {"cpu": 8, "slots": 2}),
            ("d", "D", 200, {"cpu": 8, "slots": 2, "pinned": ["ids"]}),
        ],
        [
            {"id": "web", "source": "A", "target": "C", "chain": ["fw", "ids"], **two_way},
            {"id": "home", "source": "D", "target": "D", "chain": ["ids"], "serve_at": ["D"], **two_way},
            {"id": "plain", "source": "C", "target": "A", **two_way},
            {"id": "huge", "source": "A", "target": "B", "chain": ["fw"], "rate_mbps": 1, "return_mbps": 2000},
        ],
    )
    functions = [
        {"id": "fw", "instance_mbps": 100, "instance_cpu": 2, "hosts": ["B"]},
        {"id": "ids", "instance_mbps": 200, "instance_cpu": 1, "hosts": ["d"]},
    ]
    greensfc.save(problem.model_copy(update={"functions": functions}), path := tmp_path / "sized.json")
    with running(tmp_path, path, "--check") as (process, _):
        printed, errors = process.communicate(timeout=400)
    assert process.returncode == 3, printed + errors
    assert printed.splitlines() == [
        "ok     web    3/3 arrived: fw@b > ids@d; replies: 3/3 arrived: ids@d > fw@b",
        "ok     home   3/3 arrived: ids@d; replies: 3/3 arrived: ids@d",
        "ok     plain  3/3 arrived: no function; replies: 3/3 arrived: no function",
        "waits  huge   0/3 arrived; replies: 0/3 arrived; it has no route",
        "3 of 4 flows crossed exactly their planned instances, and the replies of 3 crossed them backwards; "
        "1 have no route",
    ]


@pytest.mark.slow
def test_a_standby_takes_over_from_a_server_that_dies_unreported(tmp_path):
    servers = [
        (node.lower(), node, watts, {"cpu": 10, "functions": ["fw", "ids"]}) for node, watts in (("B", 100), ("D", 200))
    ]
    greensfc.save(ring(servers, [flow.model_dump() for flow in SMALL.flows[:3]]), path := tmp_path / "two.json")
    with running(tmp_path, path, "--survive=server", "--policy=auto", "--time-limit=0.2") as (process, _):

        def answer(typed, awaited):
            print(typed, file=process.stdin, flush=True)
            printed = ""
            while awaited not in printed:
                printed += (line := process.stdout.readline())
                assert line, process.stderr.read()
            return printed

        printed = answer("kill nobody\nkill b", "died")
        assert "Servers in use: b\nServers standing by: d\n" in printed
        assert re.search(r"b died under 2 flows: \d+ packets? lost in [\d,]+ ms; now through d\n", printed), printed
        assert "fw@d > ids@d > fw@d" in answer("revive b\n", "3 of 3 flows crossed")
        process.terminate()
        assert "error: the lab has no server 'nobody'" in process.stderr.read()


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
@pytest.mark.parametrize("namespaces", [1, 6])
def test_ctrl_c_while_building_leaves_nothing(tmp_path, namespaces):
    greensfc.save(SMALL, path := tmp_path / "small.json")
    with running(tmp_path, path) as (process, name):
        wait_for("namespaces", lambda: len(list(Path("/run/netns").glob(f"{name}*"))) >= namespaces)
        for _ in range(3):
            process.send_signal(signal.SIGINT)
        assert process.wait(120) == 130
        assert "Traceback" not in process.stderr.read()


def refusal(*arguments):
    done = CliRunner().invoke(app, ["lab", *map(str, arguments)])
    assert done.exit_code == 2, done.output
    return done.output


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it asks for Linux")
def test_it_says_what_is_missing(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    said = refusal(SCENARIOS / "scenario1.json")
    assert "needs root" in said
    assert "apt-get install --no-install-recommends openvswitch-switch iproute2 ethtool" in said


def test_it_refuses_a_large_problem_and_an_unknown_server(tmp_path):
    problem = read_problem("scenario1")
    problem["servers"] = [{**problem["servers"][0], "id": f"s{number}"} for number in range(60)]
    (path := tmp_path / "large.json").write_text(json.dumps(problem))
    assert "it needs 639 switch ports" in refusal(path)
    assert "no server 'nowhere'" in refusal(SCENARIOS / "scenario1.json", "--dead", "nowhere")
