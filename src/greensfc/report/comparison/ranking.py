"""The algorithms of each group in order, such that carrying less is never a way to win."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf, isclose
from statistics import fmean, geometric_mean
from typing import NamedTuple

from ...model.words import count, figure
from ...studies.compare import paper
from ...studies.compare.study import Result, Study
from .sections import role_and_title
from .summary import MINIMIZED, by_algorithm, split, tally

TIE = 1e-6  # Relative. Solvers add the same watts up in different orders.


class _Score(NamedTuple):
    """Less is better. The first two are shares that are not carried."""

    flows: float
    traffic: float
    value: float

    def equals(self, other: "_Score") -> bool:
        return self[:2] == other[:2] and isclose(self.value, other.value, rel_tol=TIE)


@dataclass(frozen=True)
class Place:
    rank: int | None  # Shared by equals. None without a run that counts.
    algorithm: str
    faults: list[str]
    flows: str
    traffic: str
    value: str
    behind: str
    best_in: int
    seconds: str


@dataclass(frozen=True)
class Ranking:
    title: str
    heading: str  # Of what is minimized.
    problems: int
    cases: int  # Problems times seeds times iterations.
    places: list[Place]


def rankings(study: Study, results: Sequence[Result]) -> Iterator[Ranking]:
    for group, rows in split(results, lambda row: row.group).items():
        role, title = role_and_title(study, group)
        if role != paper.RUN_TIME:  # Its algorithms do not all get the same problems.
            metric, problems = MINIMIZED[study.minimize], len({row.problem for row in rows})
            cases = split(rows, _case)
            yield Ranking(title, metric.title, problems, len(cases), _places(rows, len(cases), metric.column))


def _places(rows: Sequence[Result], cases: int, column: str) -> list[Place]:
    series = by_algorithm(rows)
    # A problem that is free for all would make every geometric mean zero.
    priced = {row.problem for row in rows if getattr(row, column)}
    values = {label: _value(runs, cases, column, priced) for label, runs in series.items()}
    scores = {label: _score(runs, cases, values[label]) for label, runs in series.items()}
    best = {case: min(_alone(row, column) for row in runs) for case, runs in split(rows, _case).items()}
    order = sorted(series, key=lambda label: (scores[label], not any(map(_counts, series[label]))))
    places = []
    for label in order:
        runs, score, value = series[label], scores[label], values[label]
        counted = list(filter(_counts, runs))
        times = [row.solve_s for row in runs if row.solve_s is not None]
        rank = next(number for number, other in enumerate(order, 1) if scores[other].equals(score))
        places.append(
            Place(
                rank=rank if counted else None,
                algorithm=label,
                faults=_faults(runs, cases),
                flows=_carried(score.flows),
                traffic=_carried(score.traffic),
                value="" if value is None else figure(value),
                behind=_behind(score, scores[order[0]]) if counted and rank > 1 else "",
                best_in=sum(_alone(row, column).equals(best[_case(row)]) for row in counted),
                seconds=figure(fmean(times)) if times else "",
            )
        )
    return places


def _case(row: Result) -> tuple[str, int, int]:
    return row.problem, row.seed, row.iteration


def _counts(row: Result) -> bool:
    return row.status != "failed" and not row.overloaded_links and not row.overloaded_servers


def _value(runs: Sequence[Result], cases: int, column: str, priced: set[str]) -> float | None:
    """Geometric over problems, so that the largest does not decide alone. With a run short, it would not compare."""
    if len(runs) < cases or any(getattr(row, column) is None for row in runs):
        return None
    parts = split((row for row in runs if row.problem in priced), lambda row: row.problem)
    means = [fmean(getattr(row, column) for row in part) for part in parts.values()]
    return geometric_mean(means) if means and min(means) > 0 else 0.0


def _score(runs: Sequence[Result], cases: int, value: float | None) -> _Score:
    counted = list(filter(_counts, runs))
    flows = sum(1 if row.admitted_share is None else row.admitted_share for row in counted)
    traffic = sum(1 - (row.unserved_share or 0) for row in counted)
    compared = inf if value is None or len(counted) < cases else value
    return _Score(round(1 - flows / cases, 12), round(1 - traffic / cases, 12), compared)


def _alone(row: Result, column: str) -> _Score:
    return _score([row], 1, getattr(row, column))


def _faults(runs: Sequence[Result], cases: int) -> list[str]:
    failed = tally(runs, "failed")
    numbers = {"failed": failed, "overloaded": sum(not _counts(row) for row in runs) - failed}
    numbers["missing"] = cases - len(runs)
    return [f"{count(number, 'run')} {what}" for what, number in numbers.items() if number > 0]


def _carried(lost: float) -> str:
    """Rounding must not hide a rejection."""
    return f"{min(100 * (1 - lost), 99.9):.1f}" if lost > 0 else "100"


def _behind(score: _Score, first: _Score) -> str:
    """The first rule on which it loses."""
    if score.flows != first.flows:
        return "fewer flows"
    if score.traffic != first.traffic:
        return "less traffic"
    if score.value == inf:
        return "fewer valid runs"
    if not first.value:
        return f"+{figure(score.value)}"
    excess = 100 * (score.value / first.value - 1)
    return f"+{figure(excess)}%"
