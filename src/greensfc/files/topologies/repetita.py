"""REPETITA graphs and demands: directed edges, kbit/s, microseconds, and nodes named by position."""

from ...model.errors import InputError
from ...model.faults import quote
from ..limits import check_count
from ..topology import RawDemand
from .attributes import given
from .draft import Draft
from .figures import amount, number
from .graph_items import add_link
from .source import Source

_COLUMNS = {
    "NODES": ["label", "x", "y"],
    "EDGES": ["label", "src", "dest", "weight", "bw", "delay"],
    "DEMANDS": ["label", "src", "dest", "bw"],
}
_COUNTED = {"NODES": "nodes", "EDGES": "links", "DEMANDS": "flows"}
_WITH_UNITS = {"bw": "bw (kbit/s)", "delay": "delay (us)"}
Row = tuple[dict[str, str], str]


def read_repetita(source: Source, draft: Draft) -> None:
    sections = _parse(source)
    for index, (row, place) in enumerate(sections.get("NODES", [])):
        point = number(row["x"], "x", place), number(row["y"], "y", place)
        draft.add_node(str(index), row["label"], point if any(point) else None, place)
    if draft.labels and "EDGES" not in sections:
        raise InputError(f"{source.path}: has no EDGES section; was the file cut off?")
    if unplaced := len(draft.labels) - len(draft.points):
        draft.assume(f"{unplaced} nodes at (0, 0) were read as having no coordinates.")
    for row, place in sections.get("EDGES", []):
        figures = {
            _WITH_UNITS.get(name, name): value for name, value in row.items() if name not in _COLUMNS["EDGES"][:3]
        }
        add_link(draft, row["src"], row["dest"], given(figures.items()), place, "forward")
    if draft.links and (longest := max(link.delay_ms or 0 for link in draft.links)) < 0.2:
        draft.assume(
            f"Delays were read as microseconds, as REPETITA defines, though the longest is then only {longest:g} ms."
        )
    if draft.labels:
        _add_demands(draft, sections.get("DEMANDS", []))


def add_repetita_demands(draft: Draft, source: Source) -> None:
    sections = _parse(source)
    if "DEMANDS" not in sections:
        raise InputError(f"{source.path}: has no DEMANDS section; give the .demands file that goes with the graph")
    _add_demands(draft, sections["DEMANDS"])


def _add_demands(draft: Draft, rows: list[Row]) -> None:
    keys = {str(index): key for index, key in enumerate(draft.labels)}
    for row, place in rows:
        for end in ("src", "dest"):
            if row[end] not in keys:
                raise InputError(
                    f"{place}: {end} is {quote(row[end])}, but {draft.name} has nodes 0 to {len(keys) - 1}; "
                    "give the demands that go with this graph"
                )
        draft.add_demand(RawDemand(keys[row["src"]], keys[row["dest"]], amount(row["bw"], "bw", place) / 1000), place)


def _parse(source: Source) -> dict[str, list[Row]]:
    sections: dict[str, list[Row]] = {}
    promised: dict[str, tuple[int, str]] = {}
    section = ""
    columns: list[str] = []
    for line, text in source.scan():
        words, place = text.split(), source.at(line)
        if len(words) == 2 and words[0].upper() in _COLUMNS:
            section = words[0].upper()
            if section in sections:
                raise InputError(f"{place}: is a second {section} section; keep one")
            promised[section] = int(amount(words[1], "the count", place)), place
            check_count(_COUNTED[section], promised[section][0], place)
            sections[section] = []
            columns = _COLUMNS[section]
        elif not section:
            raise InputError(f"{place}: expected 'NODES n' or 'DEMANDS n', not {quote(text[:40])}; is it REPETITA?")
        elif not sections[section] and set(columns) <= set(text.lower().split()):
            columns = text.lower().split()
        elif len(words) != len(columns):
            raise InputError(f"{place}: has {len(words)} values; write {len(columns)}: {' '.join(columns)}")
        else:
            sections[section].append((dict(zip(columns, words, strict=True)), place))
            check_count(_COUNTED[section], len(sections[section]), source.path)
    for section, (count, place) in promised.items():
        if len(sections[section]) != count:
            raise InputError(
                f"{place}: announces {count} {section.lower()}, but {len(sections[section])} follow; "
                "correct the count, or check that the file is whole"
            )
    return sections
