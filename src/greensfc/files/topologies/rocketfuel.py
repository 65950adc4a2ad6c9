"""Rocketfuel's maps of routers, the .cch files. Its weights and latencies are lists of edges."""

import re

from ...model.errors import InputError
from ...model.faults import quote
from ...model.words import count
from ..limits import check_count
from ..topology import RawLink
from .draft import Draft
from .source import Source

#: `uid @location [+] [bb] (neighbours) [&external] -> <uid>... {-uid}... =name rN`, or `-uid =address rN` outside.
ROUTER = r"(\d++)\s++@[^\n>]*?->([^=\n]*+)"
_OUTSIDER = re.compile(r"-\d++\s++=")


def read_rocketfuel(source: Source, draft: Draft) -> None:
    links: dict[frozenset[str], tuple[str, str, str]] = {}
    outside = 0
    for line, text in source.scan():
        place = source.at(line)
        if router := re.match(ROUTER, text):
            draft.add_node(router[1], "", None, place)
            outside += router[2].count("{")
            for other in re.findall(r"<(\d++)>", router[2]):  # Both ends list a link.
                links.setdefault(frozenset((router[1], other)), (router[1], other, place))
            check_count("links", len(links), source.path)
        elif not _OUTSIDER.match(text):
            raise InputError(f"{place}: {quote(text)} is not a router; write UID @PLACE (N) -> <UID> ... =NAME")
    absent = 0
    for a, b, place in links.values():
        if b in draft.labels:
            draft.add_link(RawLink(a, b, directed=False), place)
        else:
            absent += 1
    if outside + absent:
        draft.assume(f"Left out {count(outside + absent, 'link')} to routers outside the map.")
