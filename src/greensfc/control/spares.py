"""Standbys and spare instances: what the books keep running beyond the needs of their routes."""

from collections.abc import Iterable, Mapping

from ..routing.ledger.draws import spare_watts
from .books import Books
from .hosting import Counts, Running


def standbys(books: Books) -> tuple[str, ...]:
    used = set(books.servers_in_use())
    return tuple(server.id for server in books.network.servers if books.kept.get(server.id) and server.id not in used)


def spare_w(books: Books) -> float:
    """What they add to `Books.standing_w`."""
    counts = books.counts()
    return 0.0 if counts is None else float(spare_watts(books.allocator.net, books.loads, counts).sum())


def has_running(books: Books, servers: Iterable[str]) -> bool:
    """Whether what is kept on these servers is all that the routes need there."""
    return all(
        number <= books.kept[server].get(function, 0)
        for server in servers
        for function, number in books.needed(server).items()
    )


def keep_placed(books: Books, servers: Iterable[str]) -> None:
    """Whatever is placed on these servers now goes on running."""
    if changed := {name: counts for name in servers if (counts := books.placed(name)) != books.kept.get(name)}:
        books.kept = {**books.kept, **changed}


def kept_within(books: Books, most: Running) -> Running:
    """What would run with no more spares than these. Functions that take no room stay wherever their server does."""
    staying = {*most, *books.servers_in_use(), *(server.id for server in books.network.servers if server.stays_on)}
    return {name: _within(books, name, most.get(name, {})) for name in books.kept if name in staying}


def shed(books: Books, most: Running) -> list[str]:
    """Keep no more spare instances than these. Returns the servers that lose some."""
    before = books.kept
    books.kept = {name: _within(books, name, most.get(name, {})) for name in before}
    return [name for name, counts in before.items() if counts != books.kept[name]]


def _within(books: Books, server: str, most: Mapping[str, int]) -> Counts:
    counts, on_demand = books.needed(server), books.allocator.hosting.on_demand
    for function, number in books.kept[server].items():
        spare = min(number, most.get(function, 0)) if function in on_demand else number
        if spare > counts.get(function, 0):
            counts[function] = spare
    return counts
