"""Where the time of a warm `greensfc plan` of the example goes. Each figure is a median over fresh processes."""

import json
import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from statistics import median
from time import time

import harness

import greensfc

EXAMPLE = Path(greensfc.__file__).parent / "examples" / "abilene.yaml"
# The command as it is, with a note of the time as each stage ends. `time` is the same clock in every process.
TIMED_COMMAND = """
import time
ends = {"Starting Python": time.time()}
import atexit, builtins, json, sys

def after(owner, name, stage):
    function = getattr(owner, name)
    def timed(*arguments, **keywords):
        answer = function(*arguments, **keywords)
        ends[stage] = time.time()
        return answer
    setattr(owner, name, timed)

def importing(name, globals=None, locals=None, fromlist=(), level=0, plain=builtins.__import__):
    if name == "solvers.solve":
        ends["Reading the problem, with Pydantic and YAML"] = time.time()
        import numba
        ends["Importing NumPy and Numba"] = time.time()
        builtins.__import__ = plain
        from greensfc.solvers import solve
        from greensfc.solvers.auto import auto
        ends["Importing the solver and HiGHS"] = time.time()
        after(auto, "load_kernels", "Loading the kernels")
        after(solve, "solve", "Solving and checking")
    return plain(name, globals, locals, fromlist, level)

from greensfc.cli.main import run
ends["Importing the command, with Typer"] = time.time()
builtins.__import__ = importing
atexit.register(lambda: print(json.dumps(ends), file=sys.stderr))
run()
"""


def stages():
    """The seconds of each, in one run."""
    # As after an installation, Python finds its bytecode cached.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    command, start = [sys.executable, "-c", TIMED_COMMAND, "plan", EXAMPLE], time()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    ends = json.loads(done.stderr.splitlines()[-1]) | {"Printing the summary, and exiting": time()}
    seconds = {stage: end - begin for stage, (begin, end) in zip(ends, pairwise([start, *ends.values()]), strict=True)}
    return seconds | {"In all": sum(seconds.values())}


def main():
    parser = harness.new_parser(__doc__)
    parser.add_argument("--rounds", type=harness.positive(int), default=9, help="default: 9")
    options = parser.parse_args()
    stages()  # It fills the caches.
    runs = [stages() for _ in range(options.rounds)]
    harness.table("Stage", "Time")
    for stage in runs[0]:
        harness.row(stage, f"{median(run[stage] for run in runs):.2f} s")


if __name__ == "__main__":
    main()
