"""Nodes and links from their attributes, in any format that has such."""

from typing import Any

from ..meaning.directions import DIRECTION_FIELDS, Way, oriented, way_of
from ..meaning.fields import FORWARD_WORDS, LINKS, NODES, SITES, Field
from ..meaning.headings import bare
from ..meaning.renames import Mapped
from ..topology import RawLink
from ..units import scale_of, states_time
from .attributes import Attributes, Stated, choose, prepared, read_figure, report_unused
from .draft import Draft
from .figures import amount, is_number, scale, split_unit
from .positions import POSITION_NAMES, point_of

_OF_LINKS = tuple(field for field in LINKS if field.name not in ("source", "target", "risks"))
_OF_NODES = (
    *NODES,
    *(field for field in SITES if field.holds == "degrees"),
    Field("label", "text", "id name node"),
)
_FORWARD = FORWARD_WORDS.split()
_END_LABELS = ("source_label", "target_label")


def add_node(draft: Draft, key: str, attributes: Attributes, place: str) -> None:
    attributes = prepared(draft, attributes, _OF_NODES, place)
    label = attributes.get("label", attributes.get("name", ""))
    point = point_of(draft, attributes, place)
    draft.add_node(key, "" if isinstance(label, dict | list) else str(label), point, place)
    chosen = choose(attributes, NODES)
    if "cpu" in chosen:
        draft.servers[key] = {
            field: read_figure(draft, "nodes", attributes, each, place) for field, each in chosen.items()
        }
    used = [each.name for each in chosen.values() if "cpu" in chosen]
    report_unused(draft, "nodes", attributes, [*used, *POSITION_NAMES])


def add_link(draft: Draft, source: str, target: str, attributes: Attributes, place: str, way: Way | None) -> None:
    """`way` is what the format says, and yields to the attributes."""
    attributes = prepared(draft, attributes, _OF_LINKS, place)
    chosen = choose(attributes, _OF_LINKS)
    used: list[str] = []
    for field in reversed(DIRECTION_FIELDS):
        if (stated := chosen.pop(field, None)) and (own := way_of(attributes[stated.name], field)):
            way = own
            used.append(stated.name)
    _drop_doubtful(attributes, chosen)
    figures: dict[str, Any] = {}
    if "linkspeedraw" in attributes and not _is_mapped(chosen.get("capacity_mbps")):  # The Topology Zoo's, in bit/s
        figures["capacity_mbps"] = scale(amount(attributes["linkspeedraw"], "linkspeedraw", place), 1e-6)
        used += ["linkspeedraw", "linkspeed", "linklabel"]
        chosen.pop("capacity_mbps", None)
    elif "capacity_mbps" not in chosen and (labelled := _labelled_rate(attributes)):
        figures["capacity_mbps"] = labelled
        draft.assume("A link's label that is a rate, such as '10 Gbit/s', was read as its capacity.")
    figures |= {field: read_figure(draft, "links", attributes, each, place) for field, each in chosen.items()}
    for field in ("capacity_mbps", "reverse_mbps"):
        if figures.get(field) == 0:
            del figures[field]
            draft.assume("A capacity of 0 was read as unknown.")
    if "reverse_mbps" in figures and _is_turned(draft, source, target, attributes):
        source, target = target, source
    report_unused(draft, "links", attributes, [*used, *(each.name for each in chosen.values()), *_END_LABELS])
    draft.add_link(RawLink(**oriented(source, target, way) | figures), place)


def drawn_way(draft: Draft, arrow_at_source: bool, arrow_at_target: bool) -> Way | None:
    """To its editor a whole drawing is directed, but a plain line is not meant so."""
    if arrow_at_source != arrow_at_target:
        return "forward" if arrow_at_target else "backward"
    draft.assume("Lines with no arrow, or one at each end, were read as two-way links (--direction).")
    return "both" if arrow_at_source else None


def _is_mapped(stated: Stated | None) -> bool:
    return bool(stated and isinstance(stated.name.heading, Mapped))


def _drop_doubtful(attributes: Attributes, chosen: dict[str, Stated]) -> None:
    if (load := chosen.get("background_mbps")) and load.heading.scale is None and not _is_mapped(load):
        del chosen["background_mbps"]  # It may be a colour.
    # Virne's `bw` stands beside a capacity for each way, and the way back alone must not be mixed with it.
    if "capacity_mbps" in chosen and "reverse_mbps" in chosen and not _is_mapped(chosen["reverse_mbps"]):
        others = (name for name in attributes if name != chosen["capacity_mbps"].name)
        if any(bare(name) in _FORWARD for name in others):
            del chosen["reverse_mbps"]


def _labelled_rate(attributes: Attributes) -> float | None:
    value, unit = split_unit(attributes.get("label"))
    factor = scale_of(unit, "rate") if states_time(unit) and is_number(value) else None
    return scale(abs(float(str(value))), factor) if factor else None


def _is_turned(draft: Draft, source: str, target: str, attributes: Attributes) -> bool:
    """NetworkX may swap the ends of an undirected edge, but Virne keeps their labels beside them."""
    return [str(attributes.get(name)) for name in _END_LABELS] == [draft.labels.get(target), draft.labels.get(source)]
