"""Runs the commands and the Python of the pages, as a reader would.

GREENSFC_EXAMPLES_BIN names the `bin` folder of another environment to run them in. CI gives that of the built wheel.
"""

import csv
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.process import PATIENCE_S, Client
from support.reference import CHECKOUT

import greensfc

BIN = Path(os.environ.get("GREENSFC_EXAMPLES_BIN") or Path(sys.executable).parent)
KARST = CHECKOUT / "docs/start/karst"
# `.ci/run` does these itself.
SETUP = ("make ", "pip install ")
CHECK_THE_PLAN = "assert greensfc.check(problem, plan) == []"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(BIN), prepend=os.pathsep)
    monkeypatch.delenv("GREENSFC_TOKEN", raising=False)


def read(page):
    return (CHECKOUT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", read(page), re.S | re.M))


def run(*arguments):
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=PATIENCE_S)
    status = 3 if "# exits with 3" in arguments[-1] else 0
    assert done.returncode == status, f"{arguments[-1]}\n{done.stdout}{done.stderr}"
    return done.stdout


def serve(command):
    """On a free port, since the page's own may be taken."""
    arguments = [*shlex.split(command, comments=True), "--port", "0"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as server:
        try:
            line = server.stderr.readline()
            address = re.search(r"http://127\.0\.0\.1:(\d+)", line)
            assert address, line
            with Client(int(address[1])) as client:
                for path in ("/health", "/", "/docs", "/metrics"):
                    client.get(path)
        finally:
            server.terminate()


def run_commands(page):
    commands = [line for line in blocks(page, "sh").splitlines() if not line.startswith(SETUP)]
    assert len(commands) >= 4
    printed = ""
    for command in commands:
        if command.startswith("greensfc serve "):
            serve(command)
        else:
            printed += run("sh", "-c", command)
    return " ".join(printed.split())


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/how-to/plan.md", "docs/how-to/survive.md"])
def test_the_commands_and_the_python_run(page):
    run_commands(page)
    run("python", "-c", blocks(page, "python") + CHECK_THE_PLAN)


@pytest.mark.slow
def test_the_tutorial_runs_and_gives_the_stated_answers():
    page = "docs/start/tutorial.md"
    shutil.copytree(KARST, ".", dirs_exist_ok=True)
    printed = run_commands(page)
    for stated in (re.search(r"^Saving .*", read(page), re.M)[0], re.search(r"`(splitting .*?)`", read(page))[1]):
        assert " ".join(stated.split()) in printed
    for words in ("Why is server", "Without it", "Best addition", "no flow is lost"):
        assert words in printed
    with open("steps.csv", encoding="utf-8-sig") as file:
        assert {row["valid"] for row in csv.DictReader(file)} == {"True"}


@pytest.mark.slow
def test_the_python_of_the_questions_runs():
    run("sh", "-c", "greensfc example > abilene.yaml")
    run("python", "-c", blocks("docs/reference/questions.md", "python"))


@pytest.mark.slow
def test_the_page_on_carbon_runs_and_gives_the_stated_figures():
    page = "docs/how-to/carbon.md"
    shutil.copytree(CHECKOUT / "docs/how-to/carbon", ".", dirs_exist_ok=True)
    assert all(table.read_text(encoding="utf-8") in read(page) for table in Path().glob("*.csv"))
    run_commands(page)
    for aim in ("power", "carbon"):
        totals = greensfc.load_plan(f"{aim}.json").summary
        assert f"| {totals.power_w:.0f} | {totals.cost_per_h:.3f} | {totals.carbon_g_per_h:.0f} |" in read(page)


@pytest.mark.parametrize("name", ["flows.csv", "servers.csv"])
def test_the_tutorial_shows_its_tables_as_they_are(name):
    assert (KARST / name).read_text(encoding="utf-8") in read("docs/start/tutorial.md")
