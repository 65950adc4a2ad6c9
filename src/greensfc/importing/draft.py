"""A problem while it is put together, and the figures that fill its gaps."""

from collections import Counter
from dataclasses import dataclass, field
from math import inf
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from ..files.limits import check_counts
from ..files.tables.repeats import merge_repeats
from ..model.errors import InputError
from ..model.faults import Fault, explain, quote
from ..model.fields import LARGEST, NUMERIC, Amount, Share
from ..model.problem import Item, Problem
from ..model.words import first_few

Fields = dict[str, Any]
Topic = Literal["Network", "Sites", "Functions", "Servers", "Flows", "Risks", "Limits", "Load"]
Positive = Annotated[float, Field(ge=1 / LARGEST, le=LARGEST), NUMERIC]
Infinity = Annotated[float, Field(ge=inf, allow_inf_nan=True)]


class Defaults(Item):
    """What to use where the files are silent. None leaves the choice to the rules in docs/reference/import.md."""

    direction: Literal["one-way", "two-way", "paired"] | None = None
    capacity_mbps: Positive | None = None
    link_delay_ms: Amount | None = None
    km_per_ms: Positive = 200
    span_km: Positive = 1000
    servers_per_node: Annotated[int, Field(ge=1, le=1000), NUMERIC] | None = None
    server_cpu: Positive | None = None
    server_w: Amount | None = None
    idle_share: Annotated[float, Field(ge=0, le=1), NUMERIC] = 0.6
    cpu_per_mbps: Amount = 0.005
    sizes: bool = False
    chain: tuple[str, ...] | None = None
    delay_allowance_ms: Amount | Infinity | None = None  # Infinity sets no bounds.
    flow_count: Annotated[int, Field(ge=1, le=1_000_000), NUMERIC] = 500
    load: Share = 0.25
    scale_demands: Positive | Literal["fit"] = 1
    split_mbps: Positive | None = None
    max_link_utilization: Share | None = None
    max_server_utilization: Share | None = None


@dataclass
class Draft:
    origin: str
    name: str = ""
    nodes: list[Fields] = field(default_factory=list)
    links: list[Fields] = field(default_factory=list)
    functions: list[Fields] = field(default_factory=list)
    servers: list[Fields] = field(default_factory=list)
    flows: list[Fields] = field(default_factory=list)
    policy: Fields = field(default_factory=dict)
    risks: list[Fields] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    #: By link index, how many of the links merged into it state no capacity.
    unsized: dict[int, int] = field(default_factory=dict)
    #: By kind of item, and for the pairs of `apart`, the file and row that each came from.
    places: dict[str, list[str]] = field(default_factory=dict)

    def assume(self, topic: Topic, *sentences: str) -> None:
        for sentence in sentences:
            if (line := f"{topic}: {sentence}") not in self.assumptions:
                self.assumptions.append(line)

    def forget(self, topic: Topic) -> None:
        self.assumptions = [line for line in self.assumptions if not line.startswith(f"{topic}: ")]

    def problem(self, **stand_ins: list[Fields]) -> Problem:
        """The validated problem. A fault is reported with the row that it came from."""
        data = {key: getattr(self, key) for key in Problem.model_fields if key != "version"} | stand_ins
        check_counts(data, self.origin)
        try:
            return Problem.model_validate(data)
        except ValidationError as error:
            faults = sorted(explain(Problem, data, error), key=lambda fault: [str(s).zfill(9) for s in fault.location])
            raise InputError(*merge_repeats(map(self._located, faults))) from None

    def _located(self, fault: Fault) -> str:
        match fault.location:
            case ("policy", "apart", int(index), *_) if "apart" in self.places:
                return f"{self.places['apart'][index]}, apart: {fault.message}"
            case ("servers", int(index), "pinned"):
                rows = self.places.get("servers")
                server = self.servers[index]
                place = (
                    f"{rows[index]}, server {quote(server['id'])}, pinned" if rows else f"{self.origin}: {fault.place}"
                )
                return f"{place}: {fault.message}{self._rows_of_functions(server['pinned'], fault.message)}"
            case (str(kind), int(index), *within) if index < len(rows := self.places.get(kind, [])):
                message = fault.message
                if message.startswith(repeat := f"repeats the id of {kind}["):
                    first, _, rest = message.removeprefix(repeat).partition("]")
                    message = f"repeats the id in {rows[int(first)]}{rest}"
                if message.startswith("unknown node"):
                    message = message.replace("add it to nodes or correct the name", f"{self.origin} has none so named")
                return f"{rows[index]}, {within[0]}: {message}" if within else f"{rows[index]}: {message}"
        return f"{self.origin}: {fault}"

    def _rows_of_functions(self, names: list[str], message: str) -> str:
        """The other side of a contradiction, where a table holds it."""
        rows = [
            f"{quote(function['id'])} is in {row}"
            for function, row in zip(self.functions, self.places.get("functions", ()), strict=False)
            if function["id"] in names and quote(function["id"]) in message
        ]
        return f" ({'; '.join(rows[:5])})" if rows else ""


def give_ids(items: list[Fields], stems: list[str], *, number_first: bool) -> None:
    """Name each item that has no id after its stem, with a number where that is taken."""
    taken = {item["id"] for item in items if "id" in item}
    last: Counter[str] = Counter()
    for item, stem in zip(items, stems, strict=True):
        while "id" not in item:
            last[stem] += 1
            name = f"{stem}-{last[stem]}" if number_first or last[stem] > 1 else stem
            if name not in taken:
                item["id"] = name
                taken.add(name)


def some(names: list[str], most: int = 5) -> str:
    return first_few([quote(name) for name in names], most)
