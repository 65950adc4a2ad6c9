"""A series matched to a problem: when each step starts, how long it lasts and what each flow sends."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, median_low
from typing import Any

import numpy as np

from ...files.tables.names import CellError, NodeNames
from ...model import words
from ...model.durations import span
from ...model.errors import InputError
from ...model.fields import LARGEST
from ...model.problem import Flow, Problem
from ...model.series import Series
from ...model.words import first_few
from .times import stamp

Vector = np.ndarray[Any, Any]
ONLY_STEP_S = 300.0
# A step this many times as long as the usual one is reported as a gap.
GAP_FACTOR = 1.5
# Traffic this many times above or below the problem's is more likely in another unit.
OUT_OF_SCALE = 100


class Traffic:
    def __init__(self, problem: Problem, series: Series, max_step_s: float | None = None) -> None:
        self._rates = _checked_rates(series)
        self.notes = list(series.assumptions)
        self.starts = [time.timestamp() for time in series.times]
        self.lengths = self._lengths(max_step_s)
        self.end = self.starts[-1] + self.lengths[-1]
        flows, columns = problem.flows, self._match_names(problem, series)
        by_pair: dict[tuple[str, str], list[int]] = defaultdict(list)
        for index, flow in enumerate(flows):
            by_pair[flow.source, flow.target].append(index)
        if by_pair.keys().isdisjoint(columns):
            raise InputError(
                f"series: none of its pairs ({first_few([f'{a}>{b}' for a, b in columns])}) has a flow in the problem "
                f"({first_few([f'{a}>{b}' for a, b in by_pair]) or 'which has no flows'}); use the same names of nodes"
            )
        self._columns = np.zeros(len(flows), dtype=int)
        self._shares, self._steady = np.zeros(len(flows)), np.zeros(len(flows))
        for pair, members in by_pair.items():
            if pair in columns:
                self._columns[members], self._shares[members] = columns[pair], _shares([flows[i] for i in members])
            else:
                self._steady[members] = [flows[index].rate_mbps or 0 for index in members]
        self._ids = [flow.id for flow in flows]
        absent = [flow for flow in flows if (flow.source, flow.target) not in columns]
        self._unknown = [flow.id for flow in absent if flow.rate_mbps is None]
        unrated = [flow.id for flow in flows if flow.rate_mbps is None and (flow.source, flow.target) in columns]
        for names, text in (
            ([flow.id for flow in absent if flow.rate_mbps is not None], "no series send their own rate throughout"),
            (self._unknown, "neither a series nor a rate are routed, but count as sending nothing"),
            (unrated, "no rate take the mean share of their pair's flows"),
        ):
            if names:
                self.notes.append(f"Flows with {text}: {first_few(names)}.")
        if unused := [pair for pair in columns if pair not in by_pair]:
            volume = np.array(self.lengths) @ self._rates
            share = volume[[columns[pair] for pair in unused]].sum() / (volume.sum() or 1)
            self.notes.append(
                f"Pairs with no flow are left out, with {share:.2%} of the series' traffic: "
                f"{first_few([f'{a}>{b}' for a, b in unused])}."
            )
        self._note_scale(flows)

    def rates(self, step: int) -> Vector:
        """Mbit/s, in the order of the problem's flows."""
        rates: Vector = self._rates[step, self._columns] * self._shares + self._steady
        return rates

    def measured(self, step: int) -> dict[str, float]:
        rates = dict(zip(self._ids, self.rates(step).tolist(), strict=True))
        for name in self._unknown:
            del rates[name]
        return rates

    def _match_names(self, problem: Problem, series: Series) -> dict[tuple[str, str], int]:
        """The column of each pair, spelt as the problem does. Columns that differ only in spelling are added up."""
        names = NodeNames([node.id for node in problem.nodes], lenient=True)
        try:
            pairs = [(names.match(source), names.match(target)) for source, target in series.pairs]
        except CellError as error:
            raise InputError(f"series: {error}") from None
        self.notes += [f"The series: {note}." for note in names.notes()]
        columns = {pair: column for column, pair in enumerate(dict.fromkeys(pairs))}
        if len(columns) < len(pairs):
            parts, self._rates = self._rates, np.zeros((len(self._rates), len(columns)))
            np.add.at(self._rates.T, [columns[pair] for pair in pairs], parts.T)
        return columns

    def _note_scale(self, flows: Sequence[Flow]) -> None:
        stated = np.array([flow.rate_mbps or 0 for flow in flows]) * (self._shares > 0)
        measured = float((self._rates.mean(axis=0)[self._columns] * self._shares)[stated > 0].sum())
        ratio = measured / stated.sum() if measured else 1
        if not 1 / OUT_OF_SCALE < ratio < OUT_OF_SCALE:
            self.notes.append(
                f"The series' rates are about {words.times(ratio)} the problem's, which is out of scale; "
                "if their unit is wrong, state it in the file, or with --rate-unit."
            )

    def _lengths(self, max_step_s: float | None) -> list[float]:
        lengths: list[float] = np.diff(self.starts).tolist()
        if not lengths:
            self.notes.append(f"The series has one step, which is taken to last {span(max_step_s or ONLY_STEP_S)}.")
            return [max_step_s or ONLY_STEP_S]
        usual, longest = median_low(lengths), max(lengths)
        if gaps := sum(length > GAP_FACTOR * usual for length in lengths):
            self.notes.append(
                f"Gaps in the series: {gaps:,}, the longest {span(longest)} from "
                f"{stamp(self.starts[lengths.index(longest)])}, where steps usually last {span(usual)}."
                + ("" if max_step_s else " Rates and routes hold through a gap; --max-step leaves it out of the score.")
            )
        elif longest - min(lengths) > 0.01 * usual:
            self.notes.append(f"Steps last from {span(min(lengths))} to {span(longest)}, and are weighted by length.")
        lengths.append(usual)
        if max_step_s and (cut := sum(max(length - max_step_s, 0) for length in lengths)):
            self.notes.append(f"Only the first {span(max_step_s)} of a step count, which leaves out {span(cut)}.")
            return [min(length, max_step_s) for length in lengths]
        return lengths


def _shares(flows: Sequence[Flow]) -> Vector:
    mean = fmean([flow.rate_mbps for flow in flows if flow.rate_mbps is not None] or [0])
    weights = np.array([mean if flow.rate_mbps is None else flow.rate_mbps for flow in flows], dtype=float)
    shares: Vector = weights / weights.sum() if weights.any() else np.full(len(flows), 1 / len(flows))
    return shares


def _checked_rates(series: Series) -> Vector:
    """A series made in Python has passed no reader."""
    rates, times = np.asarray(series.rates, dtype=float), series.times
    if not rates.size or rates.shape != (len(times), len(series.pairs)):
        raise InputError(
            f"series: has {len(times)} times, {len(series.pairs)} pairs and rates of shape {rates.shape}; "
            "give a row for each time and a column for each pair, and at least one of both"
        )
    if len(set(series.pairs)) < len(series.pairs):
        raise InputError("series: names a pair twice; add its columns up")
    if any(time.tzinfo is None for time in times) or (np.diff([time.timestamp() for time in times]) <= 0).any():
        raise InputError("series: its times must rise and have a time zone")
    if len(bad := np.argwhere(~((rates >= 0) & (rates <= LARGEST)))):
        step, column = bad[0]
        raise InputError(
            f"series: {'>'.join(series.pairs[column])} at {times[step].isoformat()}: "
            f"{rates[step, column]} is not a rate in Mbit/s"
        )
    return rates
