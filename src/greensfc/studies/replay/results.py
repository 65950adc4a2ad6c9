"""What a replay found, step by step and in total."""

from dataclasses import dataclass
from datetime import UTC, datetime
from math import fsum, inf
from typing import Any, NamedTuple

from .failures import Failure
from .times import stamp

JOULES_PER_KWH = 3.6e6


class Step(NamedTuple):
    """`time` is in seconds since 1970. The counts are of what happened then, and the rest are means over the step."""

    time: float
    duration_s: float
    traffic_mbps: float
    power_w: float
    unserved_mbps: float
    active_servers: float
    powered_servers: float
    route_changes: int
    server_starts: int
    server_stops: int
    #: None unless every node that draws anything has a figure.
    cost_per_h: float | None = None
    carbon_g_per_h: float | None = None
    #: With `survive`: the share of the step in which no single failure would have lost a flow, at the booked rates.
    protected: float | None = None


@dataclass(frozen=True)
class Replay:
    """The totals are those of the `scored` steps."""

    problem: str
    policy: str
    routing: str
    seed: int
    steps: tuple[Step, ...]
    first_scored: int
    failures: tuple[Failure, ...]
    notes: tuple[str, ...]
    wall_s: float
    minimize: str = "power"
    survive: tuple[str, ...] = ()

    @property
    def scored(self) -> tuple[Step, ...]:
        return self.steps[self.first_scored :]

    @property
    def energy_kwh(self) -> float:
        return fsum(step.power_w * step.duration_s for step in self.scored) / JOULES_PER_KWH

    @property
    def cost(self) -> float | None:
        """In the currency of the prices. None unless it can be counted in every scored step."""
        return self._over_time("cost_per_h")

    @property
    def carbon_kg(self) -> float | None:
        """Of CO2. None likewise."""
        grams = self._over_time("carbon_g_per_h")
        return None if grams is None else grams / 1000

    def _over_time(self, hourly: str) -> float | None:
        if any(getattr(step, hourly) is None for step in self.scored):
            return None
        return fsum(getattr(step, hourly) * step.duration_s for step in self.scored) / 3600

    @property
    def unserved_share(self) -> float:
        offered = fsum(step.traffic_mbps * step.duration_s for step in self.scored)
        return min(1.0, fsum(step.unserved_mbps * step.duration_s for step in self.scored) / (offered or 1))

    @property
    def protected_share(self) -> float | None:
        """Of the scored time. None without `survive`."""
        hours = self._over_time("protected")
        return None if hours is None else min(1.0, hours / self._scored_hours)

    @property
    def _scored_hours(self) -> float:
        return fsum(step.duration_s for step in self.scored) / 3600

    @property
    def route_changes(self) -> int:
        """Flows whose route differs from the step before, which includes gaining or losing one."""
        return sum(step.route_changes for step in self.scored)

    @property
    def power_cycles(self) -> int:
        """Starts of a server that was off."""
        return sum(step.server_starts for step in self.scored)

    @property
    def server_stops(self) -> int:
        return sum(step.server_stops for step in self.scored)

    def rows(self) -> list[dict[str, Any]]:
        """The steps as `pandas.DataFrame` takes them, with `time` as a datetime in UTC and whether each is `scored`."""
        return [
            step._asdict() | {"time": datetime.fromtimestamp(step.time, UTC), "scored": index >= self.first_scored}
            for index, step in enumerate(self.steps)
        ]

    def summary(self) -> dict[str, Any]:
        """The content of RESULT.json."""
        counted = {name: value for name in ("cost", "carbon_kg") if (value := getattr(self, name)) is not None}
        return {
            "version": 1,
            "problem": self.problem,
            "policy": self.policy,
            "energy_kwh": self.energy_kwh,
            **counted,
            "unserved_share": self.unserved_share,
            **({"survive": list(self.survive), "protected_share": self.protected_share} if self.survive else {}),
            "route_changes": self.route_changes,
            "power_cycles": self.power_cycles,
            "server_starts": self.power_cycles,
            "server_stops": self.server_stops,
            "score_from": stamp(self.scored[0].time),
            "scored_steps": len(self.scored),
            "scored_hours": self._scored_hours,
            "steps": len(self.steps),
            "routing": self.routing,
            "minimize": self.minimize,
            "seed": self.seed,
            "failures": [
                {"part": each.name, "from": stamp(each.start), "until": stamp(each.end) if each.end < inf else None}
                for each in self.failures
            ],
            "notes": list(self.notes),
        }
