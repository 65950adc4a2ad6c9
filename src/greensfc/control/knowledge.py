"""The knowledge base: what flows send now, and what they are likely to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import exp, log

import numpy as np

DAY_S, SLOT_S = 86_400, 1_800
# How long a flow's level takes to follow its measurements.
LEVEL_S = 600
# The weight of the latest day in the daily pattern.
PATTERN_WEIGHT = 0.35
# Headroom is this quantile of the last errors, once there are enough of them.
ERROR_QUANTILE = 0.95
ERRORS_NEEDED, ERRORS_KEPT = 24, 1000
FIRST_HEADROOM, MOST_HEADROOM = 0.15, 0.6
BY_FLOW = ("last", "level", "last_replies", "reply_level", "read_at")


@dataclass
class Knowledge:
    """Every field is plain JSON. Times are seconds since 1970, in UTC."""

    last: dict[str, float] = field(default_factory=dict)
    level: dict[str, float] = field(default_factory=dict)
    updated_at: float | None = None
    #: By half hour of a weekday or weekend day: the logarithm of the growth of demand during it.
    pattern: dict[str, float] = field(default_factory=dict)
    slot: int | None = None
    growth_in_slot: float = 0.0
    #: By measurement: the share by which the worst link or server exceeded its forecast.
    errors: list[float] = field(default_factory=list)
    #: As `last` and `level`, for the flows whose replies are measured.
    last_replies: dict[str, float] = field(default_factory=dict)
    reply_level: dict[str, float] = field(default_factory=dict)
    #: By flow, when its last measurement was read.
    read_at: dict[str, float] = field(default_factory=dict)

    def knows(self, flow: str) -> bool:
        return flow in self.last or flow in self.last_replies

    def figures(self, flow: str) -> dict[str, float]:
        """All that is known of one flow, by field."""
        return {name: known[flow] for name in BY_FLOW if flow in (known := getattr(self, name))}

    def set_figures(self, flow: str, figures: Mapping[str, float]) -> None:
        self.forget(flow)
        for name, figure in figures.items():
            getattr(self, name)[flow] = figure

    def forget(self, flow: str) -> None:
        for name in BY_FLOW:
            getattr(self, name).pop(flow, None)

    def note(self, rates: Mapping[str, float], replies: Mapping[str, float]) -> None:
        """A reply that was measured beside an earlier rate says nothing about a new one."""
        for flow in rates.keys() - replies.keys() if self.last_replies else ():
            self.last_replies.pop(flow, None)
            self.reply_level.pop(flow, None)
        self.last.update(rates)
        self.last_replies.update(replies)

    def update(self, now: float) -> None:
        """Take the last measurements into the levels and the daily pattern."""
        weight = 1.0 if self.updated_at is None else 1 - exp(-max(now - self.updated_at, 0) / LEVEL_S)
        # Only flows seen before count towards growth, so that arrivals and departures do not pass for a pattern.
        known, before = list(self.level), sum(self.level.values())
        for last, level in ((self.last, self.level), (self.last_replies, self.reply_level)):
            for flow, rate in last.items():
                level[flow] = weight * rate + (1 - weight) * level.get(flow, rate)
        after = sum(self.level[flow] for flow in known)
        slot = int(now // SLOT_S)
        if slot != self.slot:
            if self.slot == slot - 1:
                key, growth = _key(self.slot), min(max(self.growth_in_slot, -0.3), 0.3)
                self.pattern[key] = PATTERN_WEIGHT * growth + (1 - PATTERN_WEIGHT) * self.pattern.get(key, growth)
            self.slot, self.growth_in_slot = slot, 0.0
        if before > 0 and after > 0:
            self.growth_in_slot += log(after / before)
        self.updated_at = now

    def note_error(self, error: float) -> None:
        self.errors = [*self.errors[1 - ERRORS_KEPT :], round(error, 4)]

    @property
    def headroom(self) -> float:
        if len(self.errors) < ERRORS_NEEDED:
            return FIRST_HEADROOM
        return float(np.clip(np.quantile(self.errors, ERROR_QUANTILE), 0, MOST_HEADROOM))

    def growth(self, now: float, seconds: float) -> float:
        """The peak of demand in the time ahead, against today's, going by earlier days. At least 1."""
        total = peak = 0.0
        moment = now
        while moment < now + seconds:
            slot = int(moment // SLOT_S)
            end = min((slot + 1) * SLOT_S, now + seconds)
            growth = self.pattern.get(_key(slot), self.pattern.get(_key(slot, as_weekday=True), 0.0))
            total += growth * (end - moment) / SLOT_S
            peak = max(peak, total)
            moment = end
        return exp(peak)

    def current(self, declared: Mapping[str, float]) -> dict[str, float]:
        """The last measurement of each flow, or else the given rate."""
        return {flow: self.last.get(flow, rate) for flow, rate in declared.items()}

    def forecast_of(self, flow: str, declared: float) -> tuple[float, float | None]:
        """Its next measurement, halfway between its last one and its level; and that of its replies, if measured."""
        rate, reply = self.last.get(flow, declared), self.last_replies.get(flow)
        if reply is not None:
            reply = (reply + self.reply_level.get(flow, reply)) / 2
        return (rate + self.level.get(flow, rate)) / 2, reply


def _key(slot: int, as_weekday: bool = False) -> str:
    day, half_hour = divmod(slot, DAY_S // SLOT_S)
    # The first of January 1970 was a Thursday.
    weekend = (day + 3) % 7 >= 5
    return f"weekend {half_hour}" if weekend and not as_weekday else f"weekday {half_hour}"
