"""What a comparison is made of, and what each of its runs yields. `running.run_study` carries it out."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from ...model.fields import Amount, Minimize, Name, Record, Version
from ...model.plan import Horizon, Routing
from ...model.problem import Problem
from ...model.tariffs import MEASURES
from ..generate.draws import Fraction
from ..generate.growth import MAX_ITERATIONS
from .rows import Row

WITHOUT_RATES = ("sfra", "nsf")  # The paper's experiment hides the rates from these.


class _Frozen(Record):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Run(_Frozen):
    """One solve. Runs that differ only in `iteration` and limits form a chain, which is solved in order."""

    problem: Name  # As shown in results. Its key in `Study.problems`, unless `instance` is given.
    algorithm: Name
    instance: Name | None = None  # The key in `Study.problems`, where each seed has a draw of its own.
    horizon: Horizon | None = None  # None: what the algorithm's name implies, or else long.
    seed: Annotated[int, Field(ge=0)] = 0  # Of the algorithm and of the growth.
    iteration: Annotated[int, Field(ge=1, le=MAX_ITERATIONS)] = 1  # Of growth; the first is the problem itself.
    hidden_rates: bool = False  # The algorithm sees no flow's rate, and books `assumed_mbps` for each.
    assumed_mbps: Amount | None = None  # None: the mean of the hidden rates; for nsf and ensf their median.
    alpha: Fraction = 0  # Above 0, each later iteration replans from the one before.
    time_limit: Annotated[float, Field(gt=0)] | None = None
    iterations: Annotated[int, Field(ge=0)] | None = None  # auto's limit on search steps.
    gap: Annotated[float, Field(ge=0, lt=1)] | None = None  # At which auto stops. None: its default.
    group: str = ""


class Study(_Frozen):
    """Problems, and the runs to make on them under one routing rule and one objective."""

    version: Version = 1
    name: str = ""
    routing: Routing = "walk"
    minimize: Minimize = "power"
    max_growth: Fraction = 0.2
    problems: dict[str, Problem]
    runs: tuple[Run, ...]

    def problem_of(self, run: Run) -> Problem:
        """The run's problem before any growth."""
        return self.problems[run.instance or run.problem]

    def chains(self) -> list[list[int]]:
        """The index of each run, by chain and then by iteration."""
        chains: dict[Run, list[int]] = {}
        for index, run in enumerate(self.runs):
            key = run.model_copy(update={"iteration": 1, "time_limit": None, "iterations": None})
            chains.setdefault(key, []).append(index)
        return [sorted(chain, key=lambda index: self.runs[index].iteration) for chain in chains.values()]


class Result(_Frozen, Row):
    """One row of results.csv. Loads and power are at true rates; shares run from 0 to 1.

    A failed run has its `error` and no figures.
    """

    group: str = ""
    problem: str
    algorithm: str  # As the run names it, such as st-ensf.
    horizon: Horizon
    routing: Routing
    seed: int
    iteration: int
    hidden_rates: bool = False
    status: Literal["optimal", "feasible", "failed"]
    flows: int
    admitted: int | None = None
    admitted_share: float | None = None  # Of flows.
    admitted_mbps_share: float | None = None  # Of traffic.
    power_w: float | None = None
    all_active_w: float | None = None
    power_bound_w: float | None = None
    gap: float | None = None  # In what is minimized.
    active_servers: int | None = None
    mean_hops: float | None = None  # Path length, over admitted flows.
    reconfiguration: int | None = None  # Arc crossings changed since the chain's previous plan, or an empty network.
    reconfiguration_overhead: float | None = None  # That over (nodes - 1) * flows.
    changed_stops: int | None = None
    started_functions: int | None = None
    mean_link_utilization: float | None = None  # Over all arcs with capacity, background load included.
    max_link_utilization: float | None = None
    mean_server_utilization: float | None = None  # Over all servers, whatever their state.
    mean_active_server_utilization: float | None = None
    max_server_utilization: float | None = None
    overloaded_links: int | None = None  # Arcs that routes take beyond their full capacity.
    overloaded_servers: int | None = None  # In their CPU, or in the instances of some function.
    unserved_share: float | None = None  # Of traffic: what is rejected, and what overload drops.
    assumed_mbps: float | None = None  # What was booked for each hidden rate.
    repairs: int | None = None
    solve_s: float | None = None
    error: str = ""
    minimize: Minimize = "power"
    cost_per_h: float | None = None
    carbon_g_per_h: float | None = None
    cost_bound_per_h: float | None = None
    carbon_bound_g_per_h: float | None = None
    instances: int | None = None  # Of sized functions.
    max_instance_utilization: float | None = None  # Over each function's instances on each server.
    added_instances: int | None = None
    removed_instances: int | None = None

    @property
    def bounded(self) -> bool:
        """Whether its algorithm proved a bound on what is minimized."""
        return getattr(self, MEASURES[self.minimize].bound) is not None


def columns_of(results: Iterable[Result]) -> list[str]:
    """Those after `error` come all together, where some result has anything to say in them."""
    names = list(Result.model_fields)
    further = names[names.index("error") + 1 :]
    needed = any(result.model_dump(include=set(further), exclude_defaults=True) for result in results)
    return names if needed else names[: -len(further)]
