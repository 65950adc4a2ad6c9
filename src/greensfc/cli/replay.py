"""greensfc replay"""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..model.errors import InputError
from . import table_options as tables
from .options import Minimize, Routing, Seed, Survive, comma_separated
from .outputs import STDOUT, ensure_distinct, ensure_outputs, file_of
from .progress import replay_progress
from .streams import note, result

_SERIES = "Traffic over time: a table, an export of Grafana or Prometheus, or a folder of SNDlib or TOTEM matrices."
_POLICY = "auto (the default), paper or always-on. Repeat it, or give all, to compare them."
_SCORE_FROM = "Count the steps from this time on: ISO 8601, or an offset from the first step such as +7d."
_ITERATIONS = "Steps for each run of auto. More find better plans, and take longer. Default: 60."
_FAIL = "Such as 'server:ID@+2d/30m', or with link:A>B, node:ID or risk:ID. Repeatable. No duration: for good."


def replay(
    problem_file: Annotated[Path, Argument(metavar="PROBLEM", help="A problem in JSON or YAML.")],
    series_file: Annotated[Path, Argument(metavar="SERIES", help=_SERIES)],
    policy: Annotated[list[str] | None, Option(metavar="NAME", help=_POLICY)] = None,
    score_from: Annotated[str | None, Option(metavar="TIME", help=_SCORE_FROM)] = None,
    fail: Annotated[list[str] | None, Option(metavar="FAILURE", help=_FAIL)] = None,
    routing: Routing = "walk",
    minimize: Minimize = "power",
    survive: Survive = None,
    seed: Seed = 0,
    iterations: Annotated[int | None, Option(metavar="N", help=_ITERATIONS)] = None,
    max_step: Annotated[
        str | None, Option(metavar="DURATION", help="Count no more than this of a step, such as 15m, to skip gaps.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Save the result as JSON; - prints it instead.")
    ] = None,
    log: Annotated[
        Path | None, Option(metavar="FILE", help="Save a line of JSON for each step, with the plan when it changes.")
    ] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Plot the run in one HTML page.")] = None,
    encoding: tables.Encoding = None,
    delimiter: tables.Delimiter = None,
    decimal: tables.Decimal = None,
    date_order: tables.DateOrder = None,
    sheet: tables.Sheet = None,
    time_zone: tables.TimeZone = None,
    rate_unit: tables.RateUnit = None,
    map: tables.Map = None,
    step: tables.Step = None,
) -> None:
    """Run the controller over measured traffic, and count energy, money, carbon, unserved traffic and changes.

    The routes of each step are decided from earlier steps alone. Exits with 2 on bad input.
    """
    from ..files.json_text import format_json
    from ..files.tables import TableOptions
    from ..files.text import write_text, writing
    from ..importing.reading import load_series
    from ..importing.sources import finished_problem

    result_file = file_of(output)
    if STDOUT in (log, report):
        raise InputError("--log and --report need a file name; only -o takes -")
    outputs = [result_file, log, report]
    options = TableOptions(encoding, delimiter, decimal, date_order, sheet, time_zone, rate_unit, map, step)
    problem = finished_problem(problem_file)
    series = load_series(series_file, nodes=[node.id for node in problem.nodes], **asdict(options))
    series_files = (
        [*series_file.glob("demandMatrix*"), *series_file.glob("*.xml")] if series_file.is_dir() else [series_file]
    )
    ensure_distinct(outputs)
    ensure_outputs(outputs, [problem_file, *series_files])
    from ..report.replay.terminal import score_table
    from ..studies.replay.run import Setting

    policies = _policies(policy or ["auto"], survive)
    zone = options.zone()
    setting = Setting(
        problem, series, score_from, fail or (), routing, seed, max_step, zone, minimize, survive, iterations
    )
    for line in setting.traffic.notes:
        note(f"note: {line}")
    with writing(log) if log else nullcontext() as log_file:
        runs = []
        for name in policies:
            with replay_progress(name) as on_progress:
                runs.append(setting.run(name, log_file, on_progress))
    summaries = [run.summary() for run in runs]
    document = dict(summaries[0])
    if len(runs) > 1:
        document["policies"] = dict(zip(policies, summaries, strict=True))
    if result_file:
        write_text(result_file, format_json(document))
    if report:
        from ..report.replay.page import render_replay

        write_text(report, render_replay(runs))
    result(format_json(document, ascii_only=True) if output == STDOUT else score_table(runs))
    for what, path in zip(("result", "log", "report"), outputs, strict=True):
        if path:
            note(f"Saved the {what} to {path}")


def _policies(given: Sequence[str], survive: Sequence[str] | None) -> list[str]:
    from ..control.policies import POLICIES, policy_named
    from ..model.failures import failure_kinds

    kinds = failure_kinds(survive)
    able = [name for name, policy in POLICIES.items() if policy.protects or not kinds]
    names = comma_separated(given)
    chosen = [each for name in names for each in (able if name == "all" else [policy_named(name, kinds).name])]
    return list(dict.fromkeys(chosen))
