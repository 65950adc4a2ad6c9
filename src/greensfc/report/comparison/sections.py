"""What is shown for each group of runs: its charts and its tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ...model.words import figure
from ...studies.compare import paper
from ...studies.compare.study import Result, Study
from .figures import Chart
from .intervals import Estimate
from .summary import (
    ADMITTED,
    METRICS,
    MINIMIZED,
    POWER,
    TIME,
    UTILIZATIONS,
    Metric,
    by_algorithm,
    measure,
    split,
    tally,
)

PROBLEMS_PER_CHART = 5
_PAPER_NOTES = {
    paper.ALLOCATION: "All servers are on. SFRA and NSF see no rates; loads are measured at the true ones.",
    paper.SHORT_TERM: "All servers are on and placements are fixed; an unused server is idle.",
    paper.LONG_TERM: "Unused servers are off and functions may move. asr-like is a stand-in, not the paper's ASR.",
    paper.RUN_TIME: f"The same total traffic in more and more flows. GRR runs up to {paper.MAX_FLOWS_FOR_GRR} flows.",
}


@dataclass(frozen=True)
class Line:
    algorithm: str
    cells: list[tuple[str, str]]  # Mean and margin of each metric.
    runs: int
    proven: int | None  # None for an algorithm that gave no bound.
    failed: int
    seeds: int


@dataclass(frozen=True)
class Section:
    title: str
    notes: list[str]
    metrics: Sequence[Metric]
    overviews: list[Chart]
    growth: list[Chart]
    tables: dict[str, list[Line]]  # By problem.


def sections(study: Study, results: Sequence[Result]) -> Iterator[Section]:
    for group, rows in split(results, lambda row: row.group).items():
        yield _section(study, group, rows)


def role_and_title(study: Study, group: str) -> tuple[str | None, str]:
    """Only the groups of the paper's evaluation have a role."""
    role = group if study.name.startswith(paper.NAME) else None
    return role, group.capitalize() if role else group or "Results"


def _section(study: Study, group: str, rows: list[Result]) -> Section:
    role, title = role_and_title(study, group)
    series = by_algorithm(rows)
    problems = list(split(rows, lambda row: row.problem))
    iterations = sorted({row.iteration for row in rows})
    # Allocation moves no flow, so the paper counts the entries that it installs.
    set_up = role == paper.ALLOCATION or len(iterations) == 1
    metrics = [
        metric for metric in METRICS if metric is POWER or any(getattr(row, metric.column) is not None for row in rows)
    ]

    def chart(
        name: str,
        axis: Literal["problem", "iteration", "flows"],
        places: Sequence[Any],
        shown: Sequence[Metric],
        keep: Callable[[Result], bool] = lambda _: True,
    ) -> Chart:
        parts = {label: split(filter(keep, runs), lambda row: getattr(row, axis)) for label, runs in series.items()}
        panels = {
            metric: {
                label: [measure(part.get(place, []), metric, set_up=set_up) for place in places]
                for label, part in parts.items()
            }
            for metric in shown
        }
        return Chart(name, axis, places, panels)

    def growth(problem: str) -> Chart:
        shown = (MINIMIZED[study.minimize], ADMITTED, *UTILIZATIONS)
        return chart(f"{title}: {problem}", "iteration", iterations, shown, lambda row: row.problem == problem)

    if role == paper.RUN_TIME:
        metrics = [TIME, POWER, ADMITTED]
        overviews = [chart(title, "flows", sorted({row.flows for row in rows}), metrics)]
    else:
        starts = range(0, len(problems), PROBLEMS_PER_CHART)
        overviews = [chart(title, "problem", problems[at : at + PROBLEMS_PER_CHART], metrics) for at in starts]
    tables: dict[str, list[Line]] = {problem: [] for problem in problems}
    for label, runs in series.items():
        for problem, part in split(runs, lambda row: row.problem).items():
            tables[problem].append(_line(label, part, metrics, set_up))
    notes = [_PAPER_NOTES[role]] if role in _PAPER_NOTES else []
    if role != paper.RUN_TIME:
        notes.append(
            "Reconfiguration is that of setting up the first plan."
            if set_up
            else "Reconfiguration is that from each iteration's plan to the next."
        )
    notes += _limits(study, group) + _proofs(series)
    grown = [growth(problem) for problem in problems] if len(iterations) > 1 else []
    return Section(title, notes, metrics, overviews, grown, tables)


def _line(label: str, rows: list[Result], metrics: Sequence[Metric], set_up: bool) -> Line:
    power, proven = measure(rows, POWER), tally(rows, "optimal")
    return Line(
        algorithm=label,
        cells=[_cell(measure(rows, metric, set_up=set_up), metric) for metric in metrics],
        runs=len(rows),
        proven=proven if proven or any(row.bounded for row in rows) else None,
        failed=tally(rows, "failed"),
        seeds=power.samples if power else 0,
    )


def _cell(value: Estimate | None, metric: Metric) -> tuple[str, str]:
    if value is None:
        return "", ""

    def text(number: float) -> str:
        if 0 < number < 0.001 and metric.scale == 1:
            return f"{number:.5f}"
        return f"{number:.1f}" if metric.scale == 100 else figure(number)

    # Rounding must not hide a rejection.
    mean = min(value.mean, 99.9) if metric is ADMITTED and value.mean < 100 else value.mean
    return text(mean), "" if value.margin is None else text(value.margin)


def _proofs(series: dict[str, list[Result]]) -> list[str]:
    """Without this, an exact algorithm that ran out of time would be read as the optimum."""
    provers = {label: runs for label, runs in series.items() if any(row.bounded for row in runs)}
    counts = [f"{label} {tally(runs, 'optimal')} of {len(runs)}" for label, runs in provers.items()]
    notes = [f"Runs proven optimal: {', '.join(counts)}."] if counts else []
    if any(tally(runs, "feasible") for runs in provers.values()):
        notes.append("An unproven run shows the best plan found within its limit, which may be far from the optimum.")
    return notes


def _limits(study: Study, group: str) -> list[str]:
    runs = [run for run in study.runs if run.group == group]
    limits = [f"{run.algorithm} {run.time_limit:g} s" for run in runs if run.time_limit]
    limits += [f"auto {run.iterations:,} steps" for run in runs if run.algorithm == "auto" and run.iterations]
    return [f"Limits per run: {', '.join(dict.fromkeys(limits))}."] if limits else []
