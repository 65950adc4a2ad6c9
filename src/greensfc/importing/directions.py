"""Decide which way each listed link runs."""

from collections import Counter
from dataclasses import replace

from ..files.topology import RawLink
from ..model.words import count
from .draft import Draft, some


def settle_directions(draft: Draft, links: list[RawLink], asked: str | None) -> list[RawLink]:
    """The links with `directed` true or false, and with one capacity each."""
    links = _as_asked(draft, links, asked) if asked else _pair_opposites(draft, links)
    links = [half for link in links for half in _halves(link)]
    served = {arc for link in links for arc in _arcs(link)}
    if not asked and (lone := [f"{a}>{b}" for a, b in dict.fromkeys(map(_ends, links)) if (b, a) not in served]):
        draft.assume(
            "Network",
            f"Kept {count(len(lone), 'link')} one-way, as the file states: {some(lone)}; "
            "--direction two-way changes that.",
        )
    return links


def _ends(link: RawLink) -> tuple[str, str]:
    return link.source, link.target


def _arcs(link: RawLink) -> list[tuple[str, str]]:
    return [_ends(link)] if link.directed else [_ends(link), (link.target, link.source)]


def _mirrored(links: list[RawLink]) -> set[tuple[str, str]]:
    """The ends that are listed as often one way as the other."""
    listed = Counter(map(_ends, links))
    return {(a, b) for (a, b), number in listed.items() if number == listed[b, a]}


def _pair_opposites(draft: Draft, links: list[RawLink]) -> list[RawLink]:
    """Where most links are listed from both ends, a row is a direction. Elsewhere, opposite rows are parallel links."""
    unstated = [link for link in links if link.directed is None and link.reverse_mbps is None]
    mirrored = _mirrored(unstated)
    pairs, joined = len(mirrored) // 2, len({frozenset(_ends(link)) for link in unstated})
    if 2 * pairs > joined:
        listed = set(map(_ends, unstated))
        mirrored = {(a, b) for a, b in listed if (b, a) in listed}  # Even where one way has more parallel links.
        pairs = len(mirrored) // 2
        rest = f", and the other {joined - pairs:,} as two-way" if joined > pairs else ""
        draft.assume(
            "Network",
            f"Read {count(pairs, 'link')} listed once each way as one direction each time{rest}; "
            "--direction two-way takes them as parallel links.",
        )
    elif pairs:
        example = some(["-".join(next(_ends(link) for link in unstated if _ends(link) in mirrored))])
        draft.assume(
            "Network",
            f"Read {count(pairs, 'link')} listed from both ends, such as {example}, as parallel links; "
            "--direction paired takes each as one.",
        )
        mirrored = set()
    return [link if link.directed is not None else replace(link, directed=_ends(link) in mirrored) for link in links]


def _as_asked(draft: Draft, links: list[RawLink], asked: str) -> list[RawLink]:
    if asked == "one-way":
        draft.assume("Network", "Read each listed link as one-way (--direction).")
        return [replace(link, directed=True) for link in links]
    # Two links that the file itself calls one-way are never meant to be added up.
    halves = {_ends(link) for link in links if link.directed or asked == "paired"}
    settled = [
        replace(link, directed=bool(link.directed or asked == "paired") and (link.target, link.source) in halves)
        for link in links
    ]
    paired = ", and opposite ones as its two directions" if any(link.directed for link in settled) else ""
    draft.assume("Network", f"Read each listed link as two-way{paired} (--direction).")
    return settled


def _halves(link: RawLink) -> list[RawLink]:
    if link.reverse_mbps is None:
        return [link]
    forward = replace(link, directed=True, reverse_mbps=None)
    if link.capacity_mbps == link.reverse_mbps:
        return [replace(forward, directed=False)]
    return [forward, replace(forward, source=link.target, target=link.source, capacity_mbps=link.reverse_mbps)]
