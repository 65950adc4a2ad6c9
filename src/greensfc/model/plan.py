"""The plan: what each server does and how each flow is routed."""

from typing import Any, Literal

from pydantic import ConfigDict, Field

from .fields import Count, Ends, FailureKind, Integer, Minimize, Number, Record, ServerState, Version
from .notebook import Line, as_html, as_text
from .words import count, figure, first_few

Horizon = Literal["long", "short"]
Routing = Literal["walk", "simple"]

_REJECTIONS_SHOWN = 3


class PlanItem(Record):
    # Other tools may add fields of their own to a plan.
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, coerce_numbers_to_str=True)


class Settings(PlanItem):
    """What the plan was made with."""

    algorithm: str = Field(description="The algorithm's name.")
    horizon: Horizon = Field(description="long may switch servers and change placements; short may not.")
    routing: Routing = Field(description="walk may revisit nodes; simple may not.")
    minimize: Minimize = Field(default="power", description="What takes the place of power in the objective.")
    seed: Integer | None = Field(default=None, description="Seed of the random choices.")
    alpha: Number | None = Field(default=None, description="Weight of reconfiguration against power, from 0 to 1.")
    time_limit_s: Number | None = Field(default=None, description="The time limit, in s.")
    gap: Number | None = Field(default=None, description="The proven gap, as a share, that was good enough to stop.")
    shorten: Number | None = Field(
        default=None, description="The share of what is minimized that could be spent on fewer hops."
    )
    max_moves: Integer | None = Field(default=None, description="The cap on moved flows.")
    iterations: Integer | None = Field(default=None, description="The limit on search steps.")
    survive: tuple[FailureKind, ...] | None = Field(
        default=None, description="The kinds of single failure that the plan has contingencies for."
    )
    fail: tuple[str, ...] | None = Field(
        default=None, description="The parts that it does without: server:ID, link:A>B, node:ID or risk:ID."
    )


class Summary(PlanItem):
    """The plan's totals, and what is proven about them."""

    admitted: Integer = Field(description="Number of flows with a route.")
    rejected: Integer = Field(description="Number of flows without one.")
    power_w: Number = Field(description="Draw of all servers and links, with PUE, in W.")
    cost_per_h: Number | None = Field(default=None, description="Its price, if every node that draws has one.")
    carbon_g_per_h: Number | None = Field(default=None, description="Its CO2 in g, if every such node has a figure.")
    hops: Integer = Field(description="Arc crossings of all routes, without their replies.")
    status: Literal["optimal", "feasible"] = Field(
        default="feasible", description="optimal only if admission, loss and what is minimized are proven."
    )
    power_bound_w: Number | None = Field(
        default=None, description="Proven least draw of any plan that admits as much priority, in W."
    )
    cost_bound_per_h: Number | None = Field(default=None, description="Likewise, where cost is minimized.")
    carbon_bound_g_per_h: Number | None = Field(default=None, description="Likewise, where carbon is minimized.")
    admitted_priority: Number | None = Field(
        default=None, description="The priority of the admitted flows, where some are rejected and it has a bound."
    )
    admitted_priority_bound: Number | None = Field(
        default=None, description="Proven most priority that any plan with the same settings admits."
    )
    solve_s: Number | None = Field(default=None, description="Wall time of the solve alone, in s.")
    repairs: Integer | None = Field(
        default=None, description="Flows that the exact router placed after the greedy rule failed (nsf, ensf)."
    )
    objective: Number | None = Field(
        default=None, description="Weighted sum of power and reconfiguration, when alpha is above 0."
    )
    objective_bound: Number | None = Field(default=None, description="Proven lower bound on objective.")
    lost_priority: Number | None = Field(
        default=None, description="With survive: the priority of the flows that are lost, added up over all failures."
    )
    lost_priority_bound: Number | None = Field(
        default=None, description="Proven least lost_priority of any plan that admits as much priority."
    )
    unprotected_power_w: Number | None = Field(
        default=None, description="With survive: the draw of the best plan found that survives nothing, in W."
    )
    unshortened_hops: Integer | None = Field(default=None, description="With shorten: the hops before that.")
    unshortened_power_w: Number | None = Field(default=None, description="With shorten: the draw before that, in W.")
    interrupted: bool | None = Field(default=None, description="True if Ctrl-C or the caller ended the solve early.")


class ServerPlan(PlanItem):
    """What one server does."""

    server: str = Field(description="The server's id.")
    state: ServerState = Field(description="Its state under the plan.")
    functions: tuple[str, ...] = Field(description="The ids of the functions placed on it.")
    instances: dict[str, Count] | None = Field(
        default=None, description="By function, how many run. One left out has the fewest that carry its traffic."
    )

    def __hash__(self) -> int:
        return hash((self.server, self.state, self.functions))


class Stop(PlanItem):
    """One entry of a chain, served by one server."""

    function: str = Field(description="The function's id.")
    server: str = Field(description="The server's id.")
    at: Integer = Field(description="Index into the path, from 0, of the server's node.")


class Route(PlanItem):
    """The way of one admitted flow."""

    flow: str = Field(description="The flow's id.")
    path: tuple[str, ...] = Field(description="Node ids from its source to its target.")
    stops: tuple[Stop, ...] = Field(description="Its stops, in the order they are made.")
    assumed_mbps: Number | None = Field(
        default=None, description="The rate booked for a flow that has none, in Mbit/s."
    )


class Rejection(PlanItem):
    """A flow that is not carried."""

    flow: str = Field(description="The flow's id.")
    reason: str = Field(description="What blocks it.")


class Contingency(PlanItem):
    """What becomes of the flows that one failure hits. Nothing else moves, and nothing starts."""

    servers: tuple[str, ...] = Field(default=(), description="The ids of the servers that fail.")
    links: tuple[Ends, ...] = Field(default=(), description="The two nodes of each link that fails.")
    nodes: tuple[str, ...] = Field(default=(), description="The ids of the nodes that fail.")
    routes: tuple[Route, ...] = Field(default=(), description="The new route of each flow that is saved.")
    lost: tuple[Rejection, ...] = Field(default=(), description="The flows that are not.")


class Milestone(PlanItem):
    """The best plan and the bound at a moment of the search."""

    elapsed_s: Number = Field(description="Time since the solve began, in s.")
    admitted: Integer = Field(description="Number of flows with a route.")
    power_w: Number = Field(description="Draw of all servers and links, with PUE, in W.")
    bound_w: Number | None = Field(default=None, description="The proven lower bound, in W.")
    value: Number | None = Field(default=None, description="Cost or carbon for an hour, where that is minimized.")
    bound: Number | None = Field(default=None, description="The proven lower bound on value.")


class Plan(PlanItem):
    """What each server does, and a route or a rejection for each flow."""

    version: Version = Field(default=1, description="Version of the file format.")
    settings: Settings
    summary: Summary
    servers: tuple[ServerPlan, ...]
    routes: tuple[Route, ...]
    rejected: tuple[Rejection, ...]
    contingencies: tuple[Contingency, ...] | None = Field(
        default=None, description="With survive: an entry for each failure that touches a route."
    )
    progress: tuple[Milestone, ...] | None = Field(default=None, description="How the search went (auto, grr).")

    def _repr_html_(self) -> str:
        return as_html(*_in_brief(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython's plain text, which a notebook stores beside the HTML. `repr` has every route."""
        printer.text(as_text(*_in_brief(self)))


def _in_brief(plan: Plan) -> tuple[str, list[Line]]:
    settings, summary = plan.settings, plan.summary
    active = [entry.server for entry in plan.servers if entry.state == "active"]
    lines = [
        ("Flows", f"{summary.admitted:,} of {summary.admitted + summary.rejected:,} admitted"),
        ("Power", f"{figure(summary.power_w)} W"),
    ]
    if summary.cost_per_h is not None:
        lines.append(("Cost", f"{figure(summary.cost_per_h)} an hour"))
    if summary.carbon_g_per_h is not None:
        lines.append(("Carbon", f"{figure(summary.carbon_g_per_h)} g CO2 an hour"))
    servers = f"{len(active):,} of {len(plan.servers):,} active"
    lines.append(("Servers", f"{servers}: {first_few(active)}" if active else servers))
    if settings.survive:
        losing = sum(bool(case.lost) for case in plan.contingencies or ())
        lines.append(("Failures", f"{', '.join(settings.survive)}; flows are lost in {count(losing, 'failure')}"))
    if settings.fail:
        lines.append(("Without", first_few(settings.fail)))
    proof = "proven optimal" if summary.status == "optimal" else "feasible, not proven optimal"
    lines.append(("Status", f"{proof}; interrupted" if summary.interrupted else proof))
    lines += [("Rejected", f"{entry.flow}: {entry.reason}") for entry in plan.rejected[:_REJECTIONS_SHOWN]]
    if len(plan.rejected) > _REJECTIONS_SHOWN:
        lines.append(("Rejected", f"{len(plan.rejected) - _REJECTIONS_SHOWN:,} more, in .rejected"))
    return f"Plan by {settings.algorithm} for least {settings.minimize}, {settings.horizon} horizon", lines
