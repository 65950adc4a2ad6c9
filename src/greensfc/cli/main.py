"""The greensfc command. Its modules import the heavy libraries only once a command runs."""

import gc
import io
import os
import sys
import threading
from contextlib import suppress
from typing import Annotated

import typer

from ..version import __version__
from .check import check
from .compare import compare
from .example import example
from .explain import explain
from .generate import generate
from .import_ import import_
from .lab import lab
from .plan import plan
from .replay import replay
from .report import report
from .restore import restore
from .rules import rules
from .schema import schema
from .serve import serve
from .streams import INTERRUPTED, reporting_bad_input, result
from .stress import stress

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_PLANNING, _RUNNING = (plan, check, stress, explain, report, compare, replay), (serve, restore, rules, lab)
for command in (*_PLANNING, *_RUNNING, import_, generate, example, schema):
    app.command(command.__name__.rstrip("_"))(reporting_bad_input()(command))


def _print_version(asked: bool) -> None:
    if asked:
        result(f"greensfc {__version__}\n")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Plan service function chains that keep servers off."""


def run() -> None:
    """The console entry point."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the terminal cannot encode is no crash.
    gc.set_threshold(100_000)  # Imports and large files make many objects that last, and little garbage.
    status = 0
    try:
        app(prog_name="greensfc")
    except KeyboardInterrupt:
        status = INTERRUPTED
    except SystemExit as leaving:
        if not isinstance(leaving.code, int):
            raise
        status = leaving.code
    if threading.active_count() > 1:
        # HiGHS may still be working after an interrupted solve, and an orderly exit would wait for it or crash.
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with suppress(OSError):
                stream.flush()
        os._exit(status)
    gc.freeze()  # Spares the exit a slow search for cycles among Numba's objects.
    sys.exit(status)
