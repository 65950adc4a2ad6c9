"""The plan: what each server does and how each flow is routed."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from .problem import ServerState

Horizon = Literal["long", "short"]
Routing = Literal["walk", "simple"]


class PlanItem(BaseModel):
    # Other tools may add fields of their own to a plan.
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Settings(PlanItem):
    algorithm: str
    horizon: Horizon
    routing: Routing
    seed: int | None = None
    alpha: float | None = None
    time_limit_s: float | None = None


class Summary(PlanItem):
    admitted: int
    rejected: int
    power_w: float
    hops: int
    status: Literal["optimal", "feasible"] = "feasible"
    power_bound_w: float | None = None
    solve_s: float | None = None
    # Flows that the exact router placed after the published greedy rule failed (nsf, ensf).
    repairs: int | None = None
    # The weighted sum of power and reconfiguration, and its proven bound (alpha > 0).
    objective: float | None = None
    objective_bound: float | None = None
    # True when Ctrl-C or the caller ended the solve early.
    interrupted: bool | None = None


class ServerPlan(PlanItem):
    server: str
    state: ServerState
    functions: tuple[str, ...]


class Stop(PlanItem):
    function: str
    server: str
    at: int


class Route(PlanItem):
    flow: str
    path: tuple[str, ...]
    stops: tuple[Stop, ...]
    assumed_mbps: float | None = None


class Rejection(PlanItem):
    flow: str
    reason: str


class Plan(PlanItem):
    version: Literal[1] = 1
    settings: Settings
    summary: Summary
    servers: tuple[ServerPlan, ...]
    routes: tuple[Route, ...]
    rejected: tuple[Rejection, ...]
