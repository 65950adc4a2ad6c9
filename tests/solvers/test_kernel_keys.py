"""A kernel is compiled again when anything that it bakes in changes, and only then."""

import importlib
import os
import subprocess
import sys

import pytest

from greensfc.routing.fingerprint import fingerprint

SOURCES = {
    "limits": "MOST = 100\nTABLE = (1, 2)\nclass Shape: pass\nSHAPE = Shape()\nSHAPE.size = 7000\n",
    "tuning": "FACTOR = 3\nFOR_PYTHON = 0.5\n",
    "callees": """
from functools import wraps
from typing import NamedTuple
from numba import int64
from numba.extending import intrinsic
from greensfc.routing.compiled import inner, kernel
from .limits import MOST, SHAPE, TABLE

class Pair(NamedTuple):
    first: int
    second: int

def emit(context):
    return context.get_constant(int64, SHAPE.size)

def operation(build):
    return intrinsic(wraps(build)(lambda *_: (int64(), lambda context, *_: build(context))))

offset = operation(emit)

@inner
def capped(number, step=10):
    return min(number, MOST) + step + TABLE[1]

@kernel
def shifted(number):
    return capped(number) + offset()
""",
    "caller": """
from greensfc.routing.compiled import kernel
from . import tuning
from .callees import shifted

@kernel
def top(pair):
    return tuning.FACTOR * shifted(pair.first)

def policy():
    return tuning.FOR_PYTHON
""",
}
RUN = """
from baked import callees, caller
print(caller.top(callees.Pair(first=500, second=1)), caller.top.stats.cache_misses.total(),
      callees.shifted.stats.cache_misses.total())
"""


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Writes the package `baked`, and gives a way to change its text."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "baked").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "baked" / f"{name}.py").write_text(source)

    def change(name, old, new):
        path = tmp_path / "baked" / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    return change


def key():
    try:
        return fingerprint(importlib.import_module("baked.caller").top)
    finally:
        for name in ("baked", *(f"baked.{name}" for name in SOURCES)):
            sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("change", "matters"),
    [
        (("limits", "100", "101"), True),
        (("limits", "100", "100.0"), True),
        (("limits", "(1, 2)", "(1, 3)"), True),
        (("tuning", "3", "4"), True),
        (("callees", "min(", "max("), True),
        (("callees", "step=10", "step=11"), True),
        (("callees", "SHAPE.size", "8000"), True),
        (("callees", "(int64(), lambda", "(int64(int64), lambda"), True),
        (("limits", "7000", "8000"), True),
        (("tuning", "0.5", "0.6"), False),
        (("caller", "return tuning.FOR_PYTHON", "return 1"), False),
        (("callees", "@inner", "# A comment.\n@inner"), False),
    ],
)
def test_the_key_follows_what_is_baked_in(edit, change, matters):
    before = key()
    edit(*change)
    assert (key() != before) == matters


def in_new_process(code, folder=None):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONHASHSEED": "random"}
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_each_process_runs_todays_code_and_compiles_no_more_than_it_must(edit, tmp_path):
    def answer_and_compilations():
        return tuple(map(int, in_new_process(RUN, tmp_path)))

    assert answer_and_compilations() == (3 * 7112, 1, 1)
    edit("tuning", "0.5", "0.6")
    assert answer_and_compilations() == (3 * 7112, 0, 0)
    edit("tuning", "3", "4")
    assert answer_and_compilations() == (4 * 7112, 1, 0)
    edit("limits", "100", "200")
    assert answer_and_compilations() == (4 * 7212, 1, 1)
    edit("callees", "first: int\n    second: int", "second: int\n    first: int")
    assert answer_and_compilations() == (4 * 7212, 1, 0)


@pytest.mark.slow
def test_a_warm_solve_compiles_nothing_and_leaves_the_compiler_unloaded():
    code = """
import sys, greensfc
from pathlib import Path
phases = set()
problem = greensfc.load(Path(greensfc.__file__).parent / "examples" / "abilene.yaml")
greensfc.solve(problem, iterations=20, on_progress=lambda progress: phases.add(progress.phase))
print("compiling" in phases, "numba.np.arraymath" in sys.modules)
"""
    in_new_process(code)
    assert in_new_process(code) == ["False", "False"]
