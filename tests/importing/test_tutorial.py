import re
import shlex
import shutil

from support.reference import CHECKOUT
from typer.testing import CliRunner

import greensfc
from greensfc.cli.main import app

PAGE = (CHECKOUT / "docs" / "tutorial.md").read_text(encoding="utf-8")
FILES = CHECKOUT / "docs" / "tutorial"


def test_the_commands_run_and_give_the_stated_watts(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "copy"))
    commands = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S)).splitlines()
    assert len(commands) >= 4
    for command in commands:
        done = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
        assert done.exit_code == 0, (command, done.output)
    all_active = sum(server.active_w for server in greensfc.load("alpine.yaml").servers)
    assert f"on {greensfc.load_plan('plan.json').summary.power_w:.0f} W, against {all_active:.0f} W" in PAGE


def test_the_page_shows_the_tables_as_they_are():
    for name in ("flows.csv", "servers.csv"):
        assert (FILES / name).read_text(encoding="utf-8") in PAGE
