"""Options that several commands have, and values that Typer has no type for."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from ..model.errors import InputError

SOURCE_HELP = "A problem, a topology file, a table of links, or a topohub name such as sndlib/geant."

Source = Annotated[str, Argument(metavar="PROBLEM", help=SOURCE_HELP)]
Seed = Annotated[int, Option(metavar="N", help="Seed of the random choices.")]
Routing = Annotated[Literal["walk", "simple"], Option(help="A walk may revisit nodes; a simple path not.")]
Minimize = Annotated[
    Literal["power", "cost", "carbon"],
    Option(help="cost and carbon need price_per_kwh or carbon_g_per_kwh, by node or in the policy."),
]
# Pass the texts on as they are, or through `model.failures.failure_kinds`; None means no kinds.
Survive = Annotated[
    list[str] | None,
    Option(metavar="KINDS", help="Outlast any one failure of these kinds: server, link, node, risk. Join with commas."),
]
Iterations = Annotated[
    int | None, Option(metavar="N", help="auto: stop after N steps, so that a seed always gives the same plan.")
]
Steps = Annotated[
    Path | None,
    Option("--steps", metavar="FILE", help="Save the steps from today to the plan, as text or .csv; - prints them."),
]
ProblemOutput = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="Save the problem (JSON, or YAML by suffix). Default: print it."),
]


def flag_of(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def comma_separated(texts: Iterable[str]) -> list[str]:
    """The values of a flag that may be repeated, or given a list."""
    return [name.strip() for text in texts for name in text.split(",")]


def share(text: str, flag: str) -> float:
    """A share written as 0.02 or as 2%."""
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a share; write it like 0.02 or 2%") from None
