"""The evaluation of Tajiki et al. (2018), as a study."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from ...model.plan import Horizon, Routing
from ...model.problem import Problem
from ..generate.paper import SCENARIOS, generate_paper
from .study import WITHOUT_RATES, Run, Study

NAME = "The evaluation of Tajiki et al. (2018)"
ALLOCATION = "allocation"
SHORT_TERM = "short-term"
LONG_TERM = "long-term"
RUN_TIME = "run time"
# At the paper's rates few draws can carry every flow, and power would mostly show who rejects more.
RATE_SCALE = 0.25

CLASSES: dict[str, tuple[Horizon, tuple[str, ...]]] = {
    ALLOCATION: ("short", ("sfra", "nsf", "esfra", "auto")),
    SHORT_TERM: ("short", ("st-grr", "st-3r", "st-ensf", "auto")),
    LONG_TERM: ("long", ("lt-grr", "lt-3r", "lt-ensf", "asr-like", "auto")),
}
TIMED = ("lt-grr", "lt-3r", "nsf", "lt-ensf", "auto")
TIMED_SCENARIO = 1
MAX_FLOWS_FOR_GRR = 40  # As far as the paper measured it.


@dataclass(frozen=True)
class _Form:
    scenarios: tuple[int, ...]
    iterations: int
    seeds: int
    flow_counts: tuple[int, ...]
    limits_s: dict[str, tuple[float, float]]  # By group: for GRR, and for auto.


_FULL = _Form(
    scenarios=tuple(SCENARIOS),
    iterations=5,
    seeds=3,
    flow_counts=(10, 20, 30, 40, 250, 500, 750, 1000, 1500, 2000),
    limits_s={ALLOCATION: (2, 0.3), SHORT_TERM: (2, 0.3), LONG_TERM: (3, 0.8), RUN_TIME: (6, 1)},
)
_QUICK = _Form(
    scenarios=(3, 5),
    iterations=2,
    seeds=2,
    flow_counts=(10, 250, 2000),
    limits_s=dict.fromkeys((*CLASSES, RUN_TIME), (0.25, 0.15)),
)


def paper_study(
    quick: bool = False,
    *,
    routing: Routing = "simple",
    rate_scale: float = RATE_SCALE,
    seeds: Sequence[int] | None = None,
    time_limit: float | None = None,
    algorithms: Sequence[str] = (),
) -> Study:
    """The three classes over scenarios and iterations, and run time over the number of flows.

    `time_limit` replaces the limits of GRR and auto. `algorithms` join every group, on its horizon and with all rates.
    """
    form = _QUICK if quick else _FULL
    problems: dict[str, Problem] = {}
    runs: list[Run] = []
    seeds = range(form.seeds) if seeds is None else seeds

    def entrants(group: str, horizon: Horizon, own: Sequence[str], problem: str, seed: int) -> Iterator[Run]:
        grr_s, auto_s = form.limits_s[group]
        for name in dict.fromkeys((*own, *algorithms)):
            if name.startswith({"short": "lt-", "long": "st-"}[horizon]):
                continue
            limit = grr_s if name.endswith("grr") else auto_s if name == "auto" else None
            yield Run(
                group=group,
                problem=problem,
                instance=f"{problem}, seed {seed}",
                algorithm=name,
                horizon=horizon,
                seed=seed,
                hidden_rates=group == ALLOCATION and name in WITHOUT_RATES,
                time_limit=(time_limit or limit) if limit or name not in own else None,
                gap=0,  # The paper measures against optima.
            )

    for scenario, seed in product(form.scenarios, seeds):
        problems[f"scenario {scenario}, seed {seed}"] = generate_paper(
            scenario=scenario, seed=seed, rate_scale=rate_scale
        )
    for (group, (horizon, own)), scenario, seed in product(CLASSES.items(), form.scenarios, seeds):
        for run in entrants(group, horizon, own, f"scenario {scenario}", seed):
            runs += (run.model_copy(update={"iteration": step + 1}) for step in range(form.iterations))
    for flows, seed in product(form.flow_counts, seeds):
        # The total traffic stays the scenario's, so that the times are of placing flows and not of rejecting them.
        scale = rate_scale * SCENARIOS[TIMED_SCENARIO]["flow_count"] / flows
        problems[f"{flows} flows, seed {seed}"] = generate_paper(
            scenario=TIMED_SCENARIO, seed=seed, rate_scale=scale, flow_count=flows
        )
        timed = [name for name in TIMED if name != "lt-grr" or flows <= MAX_FLOWS_FOR_GRR]
        runs += entrants(RUN_TIME, "long", timed, f"{flows} flows", seed)
    # auto waits for two free cores, so runs of one algorithm go together.
    order = list(dict.fromkeys((run.group, run.algorithm) for run in runs))
    runs.sort(key=lambda run: order.index((run.group, run.algorithm)))
    name = f"{NAME}, at {rate_scale:g} times its rates" + (" (quick form)" if quick else "")
    return Study(name=name, routing=routing, problems=problems, runs=tuple(runs))
